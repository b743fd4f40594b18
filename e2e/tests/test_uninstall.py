"""Runs last, since it takes the shared release away."""

import contextlib

from harness.api import url
from harness.gateways import programmed_address
from harness.objects import gateway
from harness.release import NAME, NAMESPACE, Release
from harness.shell import until

# What Kubernetes puts in every namespace.
BUILT_IN = {"serviceaccount/default", "configmap/kube-root-ca.crt"}


def test_only_the_crd_is_left(release: Release) -> None:
    kubectl = release.cluster.kubectl

    def objects(namespaced: bool) -> set[str]:
        kinds = kubectl("api-resources", "--verbs=list", f"--namespaced={namespaced}", "--output=name").split()
        lasting = ",".join(kind for kind in kinds if not kind.startswith("events"))
        return set(kubectl("get", lasting, f"--namespace={NAMESPACE}", "--output=name").split())

    # The controller makes a Service for a Gateway, which Helm knows nothing of.
    if not release.api.find(url("gatewayclasses")):
        release.cluster.install_gateway_api()
        release.upgrade()
    release.api.apply(gateway("left-behind"))
    programmed_address(release.api, "left-behind")

    release.cluster.helm("uninstall", NAME, f"--namespace={NAMESPACE}")
    # The comparison below says more than a timeout would.
    with contextlib.suppress(AssertionError):
        until("an empty namespace", lambda: objects(namespaced=True) == BUILT_IN, every=2)
    assert objects(namespaced=True) == BUILT_IN
    assert {name for name in objects(namespaced=False) if NAME in name or "haproxytemplateconfigs" in name} == {
        f"namespace/{NAMESPACE}",
        "customresourcedefinition.apiextensions.k8s.io/haproxytemplateconfigs.haproxy-haptic.org",
    }
