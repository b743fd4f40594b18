"""What is measured: a set of routes, and the way in which bowline reaches HAProxy."""

from dataclasses import dataclass

KINDS = {"ingress": "ingresses", "httproute": "httproutes"}
MIXES = ("plain", "realistic")
MODES = ("local", "agent")
NAMESPACES = [f"team-{number:02}" for number in range(50)]
SHARED_SERVICE = "shared"
MOST_SHARERS = 1000
# Policy 0 is none.
POLICIES = 5


@dataclass(frozen=True)
class Route:
    name: str
    namespace: str
    service: str
    policy: int = 0
    has_certificate: bool = False

    @property
    def host(self) -> str:
        return f"{self.name}.test"


def plain_route(number: int, prefix: str = "app") -> Route:
    name = f"{prefix}-{number:06}"
    return Route(name, NAMESPACES[number % len(NAMESPACES)], name)


def _realistic_route(number: int) -> Route:
    plain, (triple, place) = plain_route(number), divmod(number, 3)
    if place == 1 and triple < MOST_SHARERS:
        return Route(plain.name, NAMESPACES[0], SHARED_SERVICE, triple % POLICIES)
    return Route(plain.name, plain.namespace, plain.service, triple % POLICIES, has_certificate=place == 0)


@dataclass(frozen=True)
class Case:
    size: int
    kind: str
    mix: str
    mode: str

    def __str__(self) -> str:
        return f"{self.size:,} {self.mix} {self.resource}, {self.mode}"

    @property
    def resource(self) -> str:
        return KINDS[self.kind]

    def routes(self) -> list[Route]:
        return [plain_route(n) if self.mix == "plain" else _realistic_route(n) for n in range(self.size)]

    def newcomer(self, number: int) -> Route:
        """A route to add while bowline runs."""
        plain = plain_route(number, "new")
        return Route(plain.name, plain.namespace, plain.service, 0 if self.mix == "plain" else number % POLICIES)
