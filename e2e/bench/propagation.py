"""How long a cold start and each sort of change take, and what they cost."""

import functools
import random
import statistics
import time
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from bench import pod
from bench.bowline import Bowline, serving
from bench.case import SHARED_SERVICE, Case, Route
from bench.stopwatch import Stopwatch
from bench.world import World
from harness import etcd, traffic
from harness.api import Json, url
from harness.progress import say

REST_SECONDS = 0.1
PAGE = {"routes": "routes", "search": "routes?q=no-such-host", "config": "config?limit=500"}
TITLES = {"route": "new route", "endpoint": "new endpoint", "shared": "new endpoint of the shared Service"}


def _listing_seconds(world: World, case: Case) -> float:
    """The floor of a cold start: the routes, Services and EndpointSlices, fetched at once and not parsed."""

    def fetch(resource: str) -> None:
        with world.api.stream(f"{url(resource)}?resourceVersion=0") as reply:
            while reply.read(1 << 20):
                pass

    began = time.perf_counter()
    with ThreadPoolExecutor() as pool:
        list(pool.map(fetch, [case.resource, "services", "endpointslices"]))
    return time.perf_counter() - began


def _series(bowline: Bowline, sort: str, routes: list[Route], quiet_seconds: int) -> Json:
    world, case = bowline.world, bowline.case
    write: Callable[[Route], None] = functools.partial(world.add, case) if sort == "route" else world.move
    resource = case.resource if sort == "route" else "endpointslices"
    stopwatch = Stopwatch(bowline, resource)
    reloads, sent, cpu = bowline.master.reloads(), pod.bytes_sent(), bowline.cpu_seconds()
    for route in routes:
        stopwatch.time(write, route)
        time.sleep(REST_SECONDS)
    # The controller puts off a check for up to five seconds, and it is part of the cost.
    bowline.settle(quiet_seconds)
    result = stopwatch.finish()
    result["cpu_ms"] = 1000 * (bowline.cpu_seconds() - cpu) / len(routes)
    result["reloads"] = bowline.master.reloads() - reloads
    if bowline.agent:
        growth = (count - sent.get(source, 0) for source, count in pod.bytes_sent().items())
        result["agent_bytes"] = sum(growth) / len(routes)
    summary = "median {median_ms:.1f} ms (floor {floor_median_ms:.1f}), slowest {max_ms:.1f} ms, CPU {cpu_ms:.1f} ms"
    say(f"  {TITLES[sort]}: {summary.format(**result)}, {result['reloads']} reloads")
    return result


def _page_ms(path: str) -> float:
    """The median time of one of the status page's requests."""

    def once() -> float:
        began = time.perf_counter()
        assert traffic.get(("127.0.0.1", 9090), "localhost", path).status == 200
        return 1000 * (time.perf_counter() - began)

    return statistics.median(once() for _ in range(5))


def measure(world: World, case: Case, options: Namespace) -> Json:
    samples = options.samples
    world.fill(case, newcomers=samples)
    result: Json = {"listing_s": _listing_seconds(world, case)}
    # A TLS handshake would be a good part of the time.
    routes = [each for each in case.routes() if not each.has_certificate]
    own = [each for each in routes if each.service != SHARED_SERVICE]
    sharing = [each for each in routes if each.service == SHARED_SERVICE]
    changes = {
        "route": [case.newcomer(number) for number in range(samples)],
        "endpoint": random.Random(0).choices(own, k=samples),
        "shared": sharing[: max(1, samples // 2)],
    }
    say("  filled")
    revision = etcd.revision()
    with serving(world, case) as bowline:
        say(f"  cold start: {bowline.cold_start:.2f} s (listing {result['listing_s']:.2f})")
        result |= {"cold_start_s": bowline.cold_start, "settled": bowline.settle()}
        # Few, unless the stored statuses are not the ones that bowline wants.
        result["writes_at_start"] = etcd.revision() - revision
        for sort, changed in changes.items():
            if changed:
                result[sort] = _series(bowline, sort, changed, options.quiet)
        memory = bowline.memory()
        result["page_ms"] = {name: _page_ms(f"/debug/{path}") for name, path in PAGE.items()}
    say("  " + ", ".join(f"{name} {size:.0f}" for name, size in memory.items()))
    return result | memory
