"""Requests to every HAProxy, each on a new connection and none repeated."""

import contextlib
import itertools
import math
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from faults import model
from faults.hosts import Proxy

PAUSE_SECONDS = 0.03


@dataclass
class Excuse:
    proxy: Proxy
    # Every host when empty.
    host: str
    until: float = math.inf


class Traffic:
    def __init__(self) -> None:
        self.requests = self.excused = 0
        self.failures: list[str] = []
        self._excuses: list[Excuse] = []
        self._lock, self._stop = threading.Lock(), threading.Event()

    def excuse(self, proxy: Proxy, host: str = "") -> None:
        """Lets requests there fail from now until `excuse_no_more`."""
        self._excuses.append(Excuse(proxy, host))

    def excuse_no_more(self) -> None:
        for excuse in self._excuses:
            excuse.until = min(excuse.until, time.time())

    def _send(self, proxy: Proxy) -> None:
        for host, is_right in itertools.cycle(model.ALWAYS.items()):
            began = time.time()
            answer = model.ask(proxy.host.address, host)
            with self._lock:
                self.requests += 1
                if not is_right(answer):
                    self._judge(proxy, host, began, answer)
            if self._stop.wait(PAUSE_SECONDS):
                return

    def _judge(self, proxy: Proxy, host: str, began: float, answer: str) -> None:
        if any(each.proxy is proxy and each.host in ("", host) and began < each.until for each in self._excuses):
            self.excused += 1
        else:
            moment = f"{time.strftime('%X', time.gmtime(began))}.{int(began % 1 * 1000):03}"
            self.failures.append(f"{moment} {host} on {proxy.host.name}: {answer!r}")

    @contextlib.contextmanager
    def flowing(self, proxies: list[Proxy]) -> Iterator[None]:
        with ThreadPoolExecutor(len(proxies)) as pool:
            clients = [pool.submit(self._send, proxy) for proxy in proxies]
            try:
                yield
            finally:
                self._stop.set()
        for client in clients:
            client.result()
