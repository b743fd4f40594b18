"""Each mistake is reported with its cause and cure, hurts no traffic, and heals with no restart."""

import base64
import contextlib
import re
import time
from collections.abc import Iterator

from harness import traffic
from harness.api import Json, condition, url
from harness.release import CONFIG, NAME, NAMESPACE, SECRET, Release, http_address, name_of
from harness.shell import until


@contextlib.contextmanager
def healing(release: Release) -> Iterator[None]:
    """The block makes a mistake and mends it."""
    restarts = release.restarts()
    with release.under_traffic():
        yield
        release.reports("Ready", True)
        release.routes(release.add_route())
    assert release.restarts() == restarts


def explains(release: Release, since: float, *patterns: str) -> None:
    """Waits for a `Ready` condition or a log line that matches all the patterns."""

    def is_explained() -> bool:
        texts = [condition(release.api.get(CONFIG), "Ready").get("message", ""), *release.controller_log(since)]
        return any(all(re.search(pattern, text, re.IGNORECASE) for pattern in patterns) for text in texts)

    until(f"a message that matches {patterns}", is_explained)


def copy_of_the_secret(release: Release, name: str, **changes: str) -> Json:
    data = release.api.get(SECRET)["data"] | {
        key: base64.b64encode(new.encode()).decode() for key, new in changes.items()
    }
    return {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name, "namespace": NAMESPACE}, "data": data}


def test_wrong_credentials(release: Release) -> None:
    began = time.time()
    release.api.apply(copy_of_the_secret(release, "mistyped", dataplane_password="not-the-password"))
    with release.configured({"credentialsSecretRef": {"name": "mistyped"}}), healing(release):
        host = release.add_route()
        release.reports("Ready", False)
        explains(release, began, "refused the credentials", "dataplane_password", "credentialsSecretRef")
        assert "not-the-password" not in str(release.status()) + "".join(release.controller_log())
        release.api.apply(copy_of_the_secret(release, "mistyped"))
        release.routes(host)
    release.api.delete(url("secrets", NAMESPACE, "mistyped"))


def test_a_missing_secret(release: Release) -> None:
    began = time.time()
    with release.configured({"credentialsSecretRef": {"name": "late"}}), healing(release):
        release.reports("Ready", False)
        explains(release, began, "Secret", r"\blate\b", "create")
        release.api.apply(copy_of_the_secret(release, "late"))
    release.api.delete(url("secrets", NAMESPACE, "late"))


def test_a_selector_that_matches_nothing(release: Release) -> None:
    began = time.time()
    with healing(release), release.configured({"podSelector": {"matchLabels": {"tier": "nowhere"}}}):
        release.reports("Ready", False)
        explains(release, began, "podSelector", "tier=nowhere")


def test_missing_rbac(release: Release) -> None:
    began = time.time()
    watch = {"watchedResources": {"quotas": {"apiVersion": "v1", "resources": "resourcequotas"}}}
    kubectl, account = release.cluster.kubectl, f"{NAMESPACE}:{NAME}-controller"
    with release.configured(watch), healing(release):
        release.reports("Ready", False)
        explains(release, began, "resourcequotas", "forbidden|not allowed|may not", "RBAC|Role|grant")
        kubectl("create", "clusterrole", "quotas", "--verb=get,list,watch", "--resource=resourcequotas")
        kubectl("create", "clusterrolebinding", "quotas", "--clusterrole=quotas", f"--serviceaccount={account}")
    kubectl("delete", "clusterrolebinding,clusterrole", "quotas")


def test_a_new_leader_that_cannot_render_gives_a_new_pod_the_last_good_configuration(release: Release) -> None:
    host = release.add_route()
    release.routes(host)
    broken = {"templateSnippets": {"unfinished": {"template": "{% if %}"}}}
    with release.under_traffic():
        with release.without_admission(), release.configured(broken):
            release.reports("Valid", False)
            assert "unfinished" in release.status()["validationMessage"]

            controllers = release.pods("controller")
            for pod in controllers:
                release.delete_pod(pod)
            paths = [url("pods", NAMESPACE, name_of(pod)) for pod in controllers]
            until("the old controllers to go", lambda: not any(map(release.api.find, paths)))

            release.delete_pod(release.pods("haproxy")[0])
            release.deployment_rolled_out(NAMESPACE, f"{NAME}-haproxy")
            assert [traffic.get(http_address(pod), host).status for pod in release.pods("haproxy")] == [200, 200]
        release.reports("Valid", True)
        release.routes(release.add_route())
