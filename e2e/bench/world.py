"""The API server, the objects in it, and the backend that their endpoints lead to."""

import itertools
from collections.abc import Iterable, Iterator

from bench import routing
from bench.case import NAMESPACES, SHARED_SERVICE, Case, Route, plain_route
from bench.store import Store
from harness import certificates, fleet, manifests, objects
from harness.api import Json, url
from harness.fleet import ENDPOINTS
from harness.paths import GATEWAY_SUITE


def _certificate(host: str) -> certificates.Pair:
    original = plain_route(0).host
    return certificates.overwritten(certificates.self_signed(original), original, host)


class World:
    def __init__(self) -> None:
        self.api = fleet.start_cluster(GATEWAY_SUITE / "crds")
        self.api.apply(*(manifests.manifest("v1", "Namespace", "", name) for name in NAMESPACES))
        self.api.apply(objects.gateway_class())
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
                yield manifests.tls_secret(each.namespace, each.name, *_certificate(each.host))
        if case.kind == "ingress":
            yield from map(routing.ingress, routes)
        else:
            namespace, name = routing.GATEWAY["namespace"], routing.GATEWAY["name"]
            yield manifests.tls_secret(namespace, name, *certificates.self_signed(f"{name}.test"))
            yield from routing.gateway_objects(routes)

    def _new_address(self, service: str) -> str:
        self.addresses[service] = str(ENDPOINTS[next(self._numbers)])
        return self.addresses[service]

    def add(self, case: Case, route: Route) -> None:
        self.api.call("POST", url(case.resource, route.namespace), routing.route(case.kind, route))
        self._added.add(url(case.resource, route.namespace, route.name))

    def remove(self, case: Case, route: Route) -> None:
        path = url(case.resource, route.namespace, route.name)
        self.api.delete(path)
        self._added.remove(path)

    def move(self, route: Route) -> None:
        """Replaces the one endpoint of the route's Service."""
        moved = manifests.endpoint_slice(route.namespace, route.service, self._new_address(route.service))
        self.api.call("PUT", url("endpointslices", route.namespace, route.service), moved)
