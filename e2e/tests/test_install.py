"""What `helm install` and `helm upgrade` give."""

import json

from harness import objects, traffic
from harness.api import url
from harness.release import NAMESPACE, SECRET, Release, http_address, name_of
from harness.shell import until


def test_both_haproxy_pods_reach_every_pod_of_the_application(release: Release) -> None:
    wanted = {name_of(pod) for pod in release.api.items(url("pods", objects.NAMESPACE), "app=web")}
    proxies = release.pods("haproxy")
    assert len(proxies) == len(wanted) == 2
    for address in map(http_address, proxies):
        assert {traffic.get(address, "web.test").echo["pod"] for _ in range(40)} == wanted
        assert traffic.get(address, "unknown.test").status == 404


def test_the_status_shows_every_pod_on_one_checksum(release: Release) -> None:
    wanted = {name_of(pod) for pod in release.pods("haproxy")}

    def is_in_step() -> bool:
        pods = release.status().get("pods", [])
        return {pod["name"] for pod in pods} == wanted and len({pod.get("checksum") for pod in pods}) == 1

    until("both Pods in the status", is_in_step)
    release.reports("Valid", True)
    status = release.status()
    assert status["validationStatus"] == "Valid"
    assert all(pod["checksum"] and not pod.get("lastError") for pod in status["pods"])


def test_only_our_ingresses_show_the_address_of_the_service(release: Release) -> None:
    release.api.apply(objects.ingress("foreign", "web", ingress_class="another"), objects.ingress("ours", "web"))

    def published(name: str) -> object:
        return release.api.get(url("ingresses", objects.NAMESPACE, name))["status"]["loadBalancer"].get("ingress")

    assert until("the Ingress's address", lambda: published("ours")) == [{"ip": release.address[0]}]
    assert not published("foreign")


def test_only_the_controller_holds_an_api_token(release: Release) -> None:
    def has_token(component: str, container: str) -> bool:
        process = release.cluster.node.container(NAMESPACE, name_of(release.pods(component)[0]), container).process
        assert process
        return process.run_beside(["test", "-s", "/var/run/secrets/kubernetes.io/serviceaccount/token"], 30)[0] == 0

    assert has_token("controller", "controller")
    assert not has_token("haproxy", "haproxy")
    assert not has_token("haproxy", "agent")


def test_an_upgrade_replaces_every_pod_and_keeps_the_credentials(release: Release) -> None:
    credentials, old_pods = release.api.get(SECRET)["data"], set(release.restarts())
    with release.under_traffic():
        release.upgrade("--set=image.tag=next", "--set=controller.logFormat=json")
        release.routes(release.add_route())
    assert release.api.get(SECRET)["data"] == credentials
    assert not old_pods & set(release.restarts())
    log = release.cluster.kubectl("logs", f"--namespace={NAMESPACE}", name_of(release.leader()))
    assert [json.loads(line) for line in log.splitlines()]
