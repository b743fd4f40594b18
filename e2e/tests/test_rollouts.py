"""Pods come and go, and no request fails."""

from harness import objects, traffic
from harness.release import NAME, NAMESPACE, Release, http_address, name_of
from harness.shell import until


def test_the_application_rolls_without_a_reload(release: Release) -> None:
    with release.under_traffic(), release.without_reload():
        release.api.apply(objects.deployment("web", version="2"))
        release.deployment_rolled_out(objects.NAMESPACE, "web")
    for pod in release.pods("haproxy"):
        assert {traffic.get(http_address(pod), "web.test").echo["version"] for _ in range(10)} == {"2"}


def test_haproxy_rolls_and_its_old_pods_stop_gracefully(release: Release) -> None:
    node = release.cluster.node
    old = [
        node.container(NAMESPACE, name_of(pod), name)
        for pod in release.pods("haproxy")
        for name in ("haproxy", "agent")
    ]
    with release.under_traffic():
        release.cluster.kubectl("rollout", "restart", f"--namespace={NAMESPACE}", f"deployment/{NAME}-haproxy")
        release.rolled_out()
    assert [container.status["state"]["terminated"]["exitCode"] for container in old] == [0, 0, 0, 0]


def test_an_old_pod_fails_readiness_while_it_serves_and_a_new_one_is_ready_with_every_route(release: Release) -> None:
    hosts = [release.add_route() for _ in range(20)]
    release.routes(hosts[-1])
    old = release.pods("haproxy")
    probe = old[0]["spec"]["containers"][0]["readinessProbe"]["httpGet"]

    def passes_probe(address: str) -> bool:
        try:
            return traffic.get((address, probe["port"]), address, probe["path"]).status == 200
        except ConnectionError:
            return False

    def new_address() -> str | None:
        new = [pod for pod in release.pods("haproxy") if name_of(pod) not in map(name_of, old)]
        return new[0]["status"].get("podIP") if new else None

    with release.under_traffic():
        release.delete_pod(old[0])
        leaving, port = http_address(old[0])
        until("the old Pod to fail readiness", lambda: not passes_probe(leaving), every=0.01)
        assert traffic.get((leaving, port), "web.test").echo

        # Asked far more often than a kubelet would, to catch the first moment.
        arriving = until("a new Pod", new_address, every=0.05)
        until("the new Pod to pass readiness", lambda: passes_probe(arriving), every=0.002)
        assert {host: traffic.get((arriving, port), host).status for host in hosts} == dict.fromkeys(hosts, 200)
        release.rolled_out()
