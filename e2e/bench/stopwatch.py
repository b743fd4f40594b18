"""Times writes twice: to their watch event, which no controller can beat, and to their first good response."""

import json
import math
import queue
import statistics
import threading
import time
from collections.abc import Callable

from bench.bowline import Bowline
from bench.case import Route
from harness.api import url

# The format of what `finish` returns.
SUMMARY = "; ".join(
    f"{title} {{{prefix}median_ms:.1f}} / {{{prefix}p99_ms:.0f}} / {{{prefix}max_ms:.0f}} ms"
    for title, prefix in [("lag", ""), ("floor", "floor_"), ("after the event", "own_")]
)


class Stopwatch:
    def __init__(self, bowline: Bowline, resource: str, namespace: str = "") -> None:
        self._bowline, self._path = bowline, url(resource, namespace)
        self._is_of_endpoints = resource == "endpointslices"
        self._events: queue.SimpleQueue[tuple[float, bytes]] = queue.SimpleQueue()
        self._live: list[float] = []
        self._floor: list[float] = []
        api = bowline.world.api
        version = api.get(f"{self._path}?limit=1")["metadata"]["resourceVersion"]
        self._stream = api.stream(f"{self._path}?watch=true&resourceVersion={version}&timeoutSeconds=86400")
        self._has_ended = False
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with self._stream:
            for line in self._stream:
                if self._has_ended:
                    return
                self._events.put((time.perf_counter(), line))

    def time(self, write: Callable[[Route], None], route: Route) -> None:
        began = time.perf_counter()
        write(route)
        self._live.append(1000 * self._bowline.wait_for(route, began))
        name = route.service if self._is_of_endpoints else route.name
        while True:
            at, line = self._events.get(timeout=60)
            if at > began and json.loads(line)["object"]["metadata"].get("name") == name:
                self._floor.append(1000 * (at - began))
                return

    def finish(self) -> dict[str, float]:
        self._has_ended = True
        own = [live - floor for live, floor in zip(self._live, self._floor, strict=True)]
        result: dict[str, float] = {"samples": len(own)}
        for prefix, times in [("", sorted(self._live)), ("floor_", sorted(self._floor)), ("own_", sorted(own))]:
            result[f"{prefix}median_ms"] = statistics.median(times)
            result[f"{prefix}p99_ms"] = times[math.ceil(0.99 * len(times)) - 1]
            result[f"{prefix}max_ms"] = times[-1]
        return result
