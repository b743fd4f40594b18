"""The API server, the objects in it, and the backend that their endpoints lead to."""

import itertools
import shutil
from collections.abc import Iterable, Iterator
from ipaddress import IPv4Network

from bench import certificates, haproxy, manifests
from bench.case import NAMESPACES, SHARED_SERVICE, Case, Route, plain_route
from bench.store import Store
from harness import control_plane, network, objects
from harness.api import Json, url
from harness.paths import BIN, BOWLINE, CHECKOUT, GATEWAY_SUITE, KUBECONFIG, SCRATCH
from harness.shell import run

BINARY = SCRATCH / "bowline"
ENDPOINTS = IPv4Network("10.128.0.0/10")
# Stands in for every Pod, and answers with the address that was asked.
BACKEND = f"""
global
  nbthread 1
  maxconn 4000
frontend pods
  mode http
  timeout client 60s
  bind :{manifests.POD_PORT}
  http-request return status 200 content-type text/plain lf-string %[dst]
"""


def _install_definitions() -> None:
    kubectl = (BIN / "kubectl", f"--kubeconfig={KUBECONFIG}", f"--cache-dir={SCRATCH}")
    run(*kubectl, "create", "--validate=false", f"-f={GATEWAY_SUITE}/crds", f"-f={CHECKOUT}/charts/bowline/crds")
    run(*kubectl, "wait", "--for=condition=Established", "--timeout=90s", "customresourcedefinitions", "--all")


class World:
    def __init__(self) -> None:
        network.set_up()
        run("ip", "route", "add", "local", str(ENDPOINTS), "dev", "lo")
        SCRATCH.mkdir()
        # A build during the run must change nothing.
        shutil.copy(BOWLINE, BINARY)
        haproxy.start("backend", BACKEND)
        self.api = control_plane.start_api_server()
        _install_definitions()
        self.api.apply(*(manifests.manifest("v1", "Namespace", "", name) for name in NAMESPACES))
        gateway_class = objects.gateway_class()
        spec = {"controller": gateway_class["spec"]["controllerName"]}
        self.api.apply(
            gateway_class, manifests.manifest("networking.k8s.io/v1", "IngressClass", "", "bowline", spec=spec)
        )
        self.store = Store(self.api)
        # By Service. None is used twice, so a stale server never passes for a new one.
        self.addresses: dict[str, str] = {}
        self._numbers = itertools.count(1)
        self._added: set[str] = set()

    def fill(self, case: Case, newcomers: int = 0, others: Iterable[Json] = ()) -> None:
        """Leaves the cluster with the case's routes, the Services of that many newcomers, and `others`."""
        while self._added:
            self.api.delete(self._added.pop())
        self.store.hold(itertools.chain(self._services(case, newcomers), self._routes(case), others))

    def _services(self, case: Case, newcomers: int) -> Iterator[Json]:
        # Both mixes have the same Services, which spares writing them twice.
        owners = [*map(plain_route, range(case.size)), *map(case.newcomer, range(newcomers))]
        for namespace, name in [(NAMESPACES[0], SHARED_SERVICE), *((each.namespace, each.service) for each in owners)]:
            address = self.addresses.get(name) or self._new_address(name)
            yield manifests.service(namespace, name)
            yield manifests.endpoint_slice(namespace, name, address)

    def _routes(self, case: Case) -> Iterator[Json]:
        routes = case.routes()
        for each in routes:
            if each.has_certificate:
                yield manifests.tls_secret(each.namespace, each.name, *certificates.renamed(each.host))
        if case.kind == "ingress":
            yield from map(manifests.ingress, routes)
        else:
            namespace, name = manifests.GATEWAY["namespace"], manifests.GATEWAY["name"]
            yield manifests.tls_secret(namespace, name, *certificates.self_signed(f"{name}.test"))
            yield from manifests.gateway_objects(routes)

    def _new_address(self, service: str) -> str:
        self.addresses[service] = str(ENDPOINTS[next(self._numbers)])
        return self.addresses[service]

    def add(self, case: Case, route: Route) -> None:
        self.api.call("POST", url(case.resource, route.namespace), manifests.route(case.kind, route))
        self._added.add(url(case.resource, route.namespace, route.name))

    def remove(self, case: Case, route: Route) -> None:
        path = url(case.resource, route.namespace, route.name)
        self.api.delete(path)
        self._added.remove(path)

    def move(self, route: Route) -> None:
        """Replaces the one endpoint of the route's Service."""
        moved = manifests.endpoint_slice(route.namespace, route.service, self._new_address(route.service))
        self.api.call("PUT", url("endpointslices", route.namespace, route.service), moved)
