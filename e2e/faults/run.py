"""One run of one fault, and what a fault can ask of it."""

import contextlib
import random
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from faults import leftovers, model
from faults.deployment import Deployment
from faults.hosts import Host, Proxy
from faults.traffic import Traffic
from harness.shell import until

T = TypeVar("T")

# Beyond the limit, so that a slow run still tells how slow it is.
GRACE_SECONDS = 30


class Run:
    def __init__(self, deployment: Deployment, seed: str, number: int, limit: float) -> None:
        self.deployment, self.changes, self.traffic = deployment, deployment.changes, Traffic()
        self.dice, self._number, self._limit = random.Random(seed), number, limit
        # Unwound once the fleet has converged, before the search for leftovers.
        self.afterwards = contextlib.ExitStack()
        # By what each one undoes. The fleet has converged only when they all hold.
        self.repairs: dict[str, Callable[[], bool]] = {}
        self.convergence = 0.0
        self._before = self.changes.state()
        self._log_starts = {host: host.log.stat().st_size for host in deployment.hosts}

    def variant(self, *choices: T) -> T:
        """Each in turn, so that a single run gets the first."""
        return choices[self._number % len(choices)]

    def hold(self, least: float, most: float) -> None:
        """Lets a random time pass, in which every kind of change is made."""
        self.changes.one_of_each()
        time.sleep(self.dice.uniform(least, most))

    def wait(self, what: str, problems: Callable[[], Iterable[str]]) -> None:
        deadline = time.monotonic() + self._limit + GRACE_SECONDS
        while True:
            try:
                problem = next(iter(problems()), None)
            except OSError as error:
                problem = str(error)
            if problem is None:
                return
            assert time.monotonic() < deadline, f"waited in vain for {what}: {problem}"
            time.sleep(0.1)

    def has_logged(self, hosts: Sequence[Host], pattern: str) -> bool:
        return any(re.search(pattern.encode(), host.log.read_bytes()[self._log_starts[host] :]) for host in hosts)

    def logs(self, hosts: Sequence[Host], pattern: str) -> None:
        """Shows that the fault has been felt."""
        until(f"a log to say {pattern!r}", lambda: self.has_logged(hosts, pattern), self._limit + GRACE_SECONDS)

    def lag(self, owed: model.State, proxies: Sequence[Proxy] = ()) -> Iterator[str]:
        for proxy in proxies or self.deployment.proxies:
            found = model.lag(proxy.host.address, self._before, owed, self.changes.state)
            yield from (f"on {proxy.host.name}, {each}" for each in found)

    def catch_up(self, *proxies: Proxy) -> None:
        """Waits until these, or all, serve the changes made so far."""
        owed = self.changes.state()
        self.wait("the changes so far", lambda: self.lag(owed, proxies))

    def endpoints_follow(self) -> None:
        self.changes.one_of_each()
        owed, addresses = self.changes.state(), [proxy.host.address for proxy in self.deployment.proxies]
        self.wait("endpoints to follow", lambda: (x for each in addresses for x in model.endpoint_lag(each, owed)))

    def forbid_reloads(self) -> None:
        """So that only the audit can undo what comes next."""
        self.changes.may_reload = False
        self.catch_up()

    def converge(self, since: float) -> None:
        """Counts the time from that moment of the wall clock."""
        owed = self.changes.state()

        def problems() -> Iterator[str]:
            yield from (f"{what} remains" for what, is_repaired in self.repairs.items() if not is_repaired())
            yield from self.lag(owed)

        self.wait("convergence", problems)
        self.convergence = max(self.convergence, time.time() - since)

    def perform(self, fault: "Fault") -> None:
        deployment = self.deployment
        until("the controllers", lambda: all(each.is_ready() for each in deployment.controllers))
        self.catch_up()
        with self.traffic.flowing(deployment.proxies):
            with self.afterwards, self.changes.flowing(random.Random(self.dice.random())):
                time.sleep(self.dice.uniform(0.2, 2.2))
                ended = fault(self) or time.time()
                # A later change could hide a missing retry, and a quiet cluster a starved one.
                if self.dice.random() < 0.5:
                    self.changes.stop()
                self.converge(ended)
                self.traffic.excuse_no_more()
            self.catch_up()
            self.wait("leftovers to go", lambda: leftovers.find(deployment))
        failures = self.traffic.failures
        assert not failures, f"{len(failures)} requests failed:\n  " + "\n  ".join(failures[:5])
        assert self.convergence <= self._limit, f"it took {self.convergence:.1f} s to converge"
        assert not self.has_logged(deployment.hosts, "panicked"), "bowline panicked"


# Returns when the fault is over; or sooner, with the moment on the wall clock from which convergence counts.
Fault = Callable[[Run], float | None]
