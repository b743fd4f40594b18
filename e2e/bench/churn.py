"""A steady stream of endpoint changes: the lag, the memory over time, and what is left behind in HAProxy."""

import itertools
import threading
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from bench.bowline import Bowline, serving
from bench.case import NAMESPACES, SHARED_SERVICE, Case, Route
from bench.stopwatch import SUMMARY, Stopwatch
from bench.world import World
from harness.api import Json
from harness.progress import say

SECONDS = 600
WRITERS = 4
TIMED_SHARE = 0.05
# The timed changes have a namespace to themselves, so that the floor's watch sees no others.
TIMED_NAMESPACE = NAMESPACES[2]
READINGS = 10
# Routes come and go too, or no backend could be left behind.
VISITORS = 30
# The driver deletes within 5 s, and tries again within 30 s.
DRAIN_SECONDS = 40


def _ticks(rate: float, seconds: float, stop: threading.Event, phase: float = 0) -> Iterator[int]:
    """Keeps to a timetable, so that a slow write does not lower the rate."""
    began = time.monotonic()
    for number in range(round(rate * seconds)):
        if stop.wait(began + (number + phase) / rate - time.monotonic()) or time.monotonic() > began + seconds:
            return
        yield number


def _leftovers(bowline: Bowline, backends: set[str]) -> dict[str, int]:
    wanted = {bowline.world.addresses[route.service] for route in bowline.case.routes()}
    deadline = time.monotonic() + DRAIN_SECONDS
    while True:
        servers = bowline.master.server_addresses()
        counts = {
            "dead_servers": sum(address not in wanted for address in servers),
            "dead_backends": len(bowline.master.backends() - backends),
            "missing_servers": len(wanted - set(servers)),
        }
        if not any(counts.values()) or time.monotonic() > deadline:
            return counts
        time.sleep(2)


def _churn(bowline: Bowline, rate: float, seconds: float) -> Json:
    world, case, stop = bowline.world, bowline.case, threading.Event()
    routes = [each for each in case.routes() if each.service != SHARED_SERVICE]
    timed = [each for each in routes if each.namespace == TIMED_NAMESPACE and not each.has_certificate]
    others = [each for each in routes if each.namespace != TIMED_NAMESPACE]
    stopwatch = Stopwatch(bowline, "endpointslices", TIMED_NAMESPACE)

    def change(action: Callable[[Route], None], among: list[Route], share: float, phase: float) -> int:
        count = 0
        for _, route in zip(_ticks(rate * share, seconds, stop, phase), itertools.cycle(among)):
            action(route)
            count += 1
        return count

    def visit() -> int:
        present: list[Route] = []
        for number in _ticks(1, seconds, stop):
            present.append(case.newcomer(number % VISITORS))
            world.add(case, present[-1])
            if len(present) > 2:
                world.remove(case, present.pop(0))
        for route in present:
            world.remove(case, route)
        return 0

    def read() -> dict[str, float]:
        reading = {"at_s": time.monotonic() - began, **bowline.memory()}
        say("  " + ", ".join(f"{name} {value:.0f}" for name, value in reading.items()))
        return reading

    began, cpu = time.monotonic(), bowline.cpu_seconds()
    with ThreadPoolExecutor(WRITERS + 2) as pool:
        try:
            share = (1 - TIMED_SHARE) / WRITERS
            jobs = [pool.submit(change, world.move, others[n::WRITERS], share, n / WRITERS) for n in range(WRITERS)]
            jobs.append(pool.submit(change, lambda route: stopwatch.time(world.move, route), timed, TIMED_SHARE, 0))
            jobs.append(pool.submit(visit))
            memory = [read() for _ in _ticks(READINGS / seconds, seconds, stop)]
            changes = sum(job.result() for job in jobs)
        finally:
            stop.set()
    return {
        "seconds": seconds,
        "rate": changes / seconds,
        "cpu_percent": 100 * (bowline.cpu_seconds() - cpu) / seconds,
        "lag": stopwatch.finish(),
        "memory": [*memory, read()],
    }


def measure(world: World, case: Case, options: Namespace) -> Json:
    world.fill(case, newcomers=VISITORS)
    with serving(world, case) as bowline:
        result: Json = {"settled": bowline.settle()}
        backends, reloads = bowline.master.backends(), bowline.master.reloads()
        assert backends, "HAProxy lists no backends"
        result |= _churn(bowline, options.rate, options.duration or SECONDS)
        say(f"  {result['rate']:.0f} changes a second: {SUMMARY.format(**result['lag'])}")
        counts = _leftovers(bowline, backends) | {"reloads": bowline.master.reloads() - reloads}
    say("  " + ", ".join(f"{name} {count}" for name, count in counts.items()))
    return result | counts
