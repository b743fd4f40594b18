"""The `gateway` library in a cluster that gets its CRDs after the chart. The conformance suite tests the rest."""

from harness import objects, traffic
from harness.api import url
from harness.gateways import accepts_class, programmed_address
from harness.release import CONFIG, NAMESPACE, Release
from harness.shell import until

FOR_A_GATEWAY = "gateway.networking.k8s.io/gateway-name"


def test_the_library_wakes_when_its_crds_appear(release: Release) -> None:
    api, services = release.api, url("services", NAMESPACE)
    assert "gateway" in api.get(CONFIG)["spec"]["libraries"]
    assert not api.find(url("gatewayclasses"))
    restarts = release.restarts()

    with release.under_traffic():
        release.cluster.install_gateway_api()
        release.upgrade()
        until("the GatewayClass to be accepted", lambda: accepts_class(api))
        api.apply(objects.gateway("edge"), objects.http_route("shop", "edge", "web"))
        address = programmed_address(api, "edge")
        until("the route to answer", lambda: traffic.get(address, "shop.test").echo)
        assert traffic.get(address, "web.test").status == 404
        assert traffic.get(release.address, "shop.test").status == 404
        assert len(api.items(services, FOR_A_GATEWAY)) == 1

        api.delete(url("httproutes", objects.NAMESPACE, "shop"))
        api.delete(url("gateways", objects.NAMESPACE, "edge"))
        until("the Service to go with its Gateway", lambda: not api.items(services, FOR_A_GATEWAY))
    assert release.restarts() == restarts
