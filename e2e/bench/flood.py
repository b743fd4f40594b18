"""One tenant rewrites its largest possible Ingresses without pause, while another's endpoints change."""

import itertools
import threading
import time
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor

from bench.bowline import serving
from bench.case import NAMESPACES, Case
from bench.stopwatch import SUMMARY, Stopwatch
from bench.world import World
from harness import manifests
from harness.api import Json, url
from harness.progress import say

SECONDS = 30
INGRESSES = 5
# The default of tenants.maxRoutes.
PATHS = 2000
HOSTILE, QUIET = NAMESPACES[1:3]


def _huge(number: int, version: int, service: str) -> Json:
    """No path is the same in two versions."""
    backend = {"service": {"name": service, "port": {"number": 80}}}
    paths = [{"path": f"/{version}/{n}", "pathType": "Prefix", "backend": backend} for n in range(PATHS)]
    spec = {"ingressClassName": "bowline", "rules": [{"host": f"huge-{number}.test", "http": {"paths": paths}}]}
    return manifests.manifest("networking.k8s.io/v1", "Ingress", HOSTILE, f"huge-{number}", spec=spec)


def _flood(world: World, service: str, stop: threading.Event) -> int:
    world.api.apply(*(_huge(number, 0, service) for number in range(INGRESSES)))
    edits = 0
    while not stop.is_set():
        edits += 1
        number = edits % INGRESSES
        world.api.call("PUT", url("ingresses", HOSTILE, f"huge-{number}"), _huge(number, edits, service))
    for number in range(INGRESSES):
        world.api.delete(url("ingresses", HOSTILE, f"huge-{number}"))
    return edits


def measure(world: World, case: Case, options: Namespace) -> Json:
    seconds, stop = options.duration or SECONDS, threading.Event()
    world.fill(case)
    service = next(each.service for each in case.routes() if each.namespace == HOSTILE)
    timed = [each for each in case.routes() if each.namespace == QUIET and not each.has_certificate]
    with serving(world, case) as bowline, ThreadPoolExecutor(1) as pool:
        result: Json = {"settled": bowline.settle(), "seconds": seconds, "paths": PATHS}
        stopwatch, reloads = Stopwatch(bowline, "endpointslices", QUIET), bowline.master.reloads()
        flood, end = pool.submit(_flood, world, service, stop), time.monotonic() + seconds
        try:
            for route in itertools.takewhile(lambda _: time.monotonic() < end, itertools.cycle(timed)):
                stopwatch.time(world.move, route)
                time.sleep(0.1)
        finally:
            stop.set()
        result |= {"rate": flood.result() / seconds, "lag": stopwatch.finish(), **bowline.memory()}
        result["reloads"] = bowline.master.reloads() - reloads
    say(f"  {result['rate']:.0f} edits a second: {SUMMARY.format(**result['lag'])}")
    return result
