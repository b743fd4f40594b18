"""What the routes should answer. Every value only grows, so it can be judged while changes go on."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from ipaddress import IPv4Address

from harness import probe
from harness.fleet import ENDPOINTS

HTTP, HTTPS, DOOR = 8080, 8443, 9000
# Services by number. Those of the steady routes keep replacing their endpoint; the first has a certificate.
STEADY, FLIPPED, VISITED = range(3), range(3, 5), range(5, 13)
SECURE = "web-0.test"
VERSION = "version-{:08}"


@dataclass(frozen=True)
class State:
    # How often each steady route's endpoint has been replaced.
    endpoints: tuple[int, ...] = (0,) * len(STEADY)
    # The routes that come and go.
    visitors: range = range(0)
    # One route changes its Service and its policy.
    flips: int = 0
    certificate: int = 0
    door: int = 0


def endpoint(service: int, generation: int = 0) -> str:
    return str(ENDPOINTS[(generation + 1) * VISITED.stop + service])


def _origin(answer: str) -> tuple[int, int]:
    """The generation and the Service of the endpoint that answered, or else two negative numbers."""
    try:
        number, service = divmod(int(IPv4Address(answer)) - int(ENDPOINTS[0]), VISITED.stop)
    except ValueError:
        return -1, -1
    return number - 1, service


def ask(address: str, host: str) -> str:
    port = {SECURE: HTTPS, "door": DOOR}.get(host, HTTP)
    return probe.answer(port, host, port == HTTPS, address)


# For each route that always exists, whether an answer is one that it has ever been meant to give.
ALWAYS: dict[str, Callable[[str], bool]] = {
    SECURE: lambda answer: _origin(answer)[1] == 0,
    "web-1.test": lambda answer: _origin(answer)[1] == 1,
    "web-2.test": lambda answer: _origin(answer)[1] == 2,
    "flip.test": lambda answer: _origin(answer)[1] in FLIPPED,
    "door": str.isdecimal,
}


def endpoint_lag(address: str, owed: State) -> Iterator[str]:
    for service, generation in enumerate(owed.endpoints):
        answer = ask(address, f"web-{service}.test")
        if _origin(answer)[0] < generation or _origin(answer)[1] != service:
            yield f"web-{service}.test gives {answer!r} in place of {endpoint(service, generation)}"


def lag(address: str, before: State, owed: State, latest: Callable[[], State]) -> Iterator[str]:
    """The changes from `before` to `owed` that this HAProxy lacks, and that nothing has overtaken since."""
    yield from endpoint_lag(address, owed)
    if not (answer := ask(address, "door")).isdecimal() or int(answer) < owed.door:
        yield f"the door gives {answer!r} in place of {owed.door}"
    wanted = endpoint(FLIPPED[owed.flips % len(FLIPPED)])
    if (answer := ask(address, "flip.test")) != wanted and latest().flips == owed.flips:
        yield f"flip.test gives {answer!r} in place of {wanted}"
    for number in reversed(range(before.visitors.start, owed.visitors.stop)):
        answer = ask(address, f"visitor-{number}.test")
        is_served = number in owed.visitors and answer == endpoint(VISITED[number % len(VISITED)])
        is_gone = answer.startswith("HTTP/1.1 404") and number not in latest().visitors
        if not is_served and not is_gone:
            yield f"visitor-{number}.test gives {answer!r}, and the visitors are {owed.visitors}"
    try:
        found = re.search(rb"version-(\d{8})", probe.certificate(HTTPS, SECURE, address))
    except OSError:
        found = None
    if not found or int(found[1]) < owed.certificate:
        yield f"{SECURE} lacks certificate {owed.certificate}"
