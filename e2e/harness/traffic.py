"""Requests to HAProxy, one at a time or as a steady stream."""

import contextlib
import http.client
import itertools
import json
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

from harness.api import Json

Address = tuple[str, int]
CLIENTS = 2
PAUSE_SECONDS = 0.04


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes

    @property
    def echo(self) -> Json:
        """What the echo application said, or nothing if the request did not reach it."""
        return json.loads(self.body) if self.status == 200 else {}


def get(address: Address, host: str, path: str = "/") -> Reply:
    """Uses a new connection and never retries, so that no failure is hidden."""
    with contextlib.closing(http.client.HTTPConnection(*address, timeout=15)) as connection:
        connection.request("GET", path, headers={"Host": host})
        reply = connection.getresponse()
        return Reply(reply.status, reply.read())


@contextlib.contextmanager
def without_failures(address: Address, *hosts: str) -> Iterator[None]:
    """Sends requests for as long as the block runs, and fails unless the application answered them all."""
    done = threading.Event()
    outcomes: list[str] = []

    def outcome(host: str) -> str:
        try:
            reply = get(address, host)
            problem = "" if "pod" in reply.echo else repr(reply)
        except (OSError, ValueError, http.client.HTTPException) as error:
            problem = repr(error)
        return problem and f"{time.strftime('%X', time.gmtime())} {host}: {problem}"

    def send() -> None:
        for host in itertools.cycle(hosts):
            outcomes.append(outcome(host))
            if done.wait(PAUSE_SECONDS):
                return

    clients = [threading.Thread(target=send, daemon=True) for _ in range(CLIENTS)]
    for client in clients:
        client.start()
    try:
        yield
    finally:
        done.set()
        for client in clients:
            client.join()
    failures = list(filter(None, outcomes))
    assert outcomes, "no request was sent"
    assert not failures, f"{len(failures)} of {len(outcomes)} requests failed:\n" + "\n".join(failures[:10])
