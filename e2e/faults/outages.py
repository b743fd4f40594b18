"""Partitions, and an API server that goes away."""

import contextlib
import itertools
import re
from collections.abc import Iterator, Sequence

from faults.hosts import Controller
from faults.run import Run
from harness import control_plane, etcd, shell
from harness.api import PORT
from harness.network import NODE_ADDRESS

# Up to past 12.6 s, after which TCP next retransmits at 25 s.
PARTITION_SECONDS = (1, 15)

_tables = itertools.count()


@contextlib.contextmanager
def _dropping(inside: Sequence[str], packets: str) -> Iterator[None]:
    """On arrival, so that the sender learns nothing."""
    table = f"cut{next(_tables)}"
    chain = f"chain input {{\n type filter hook input priority 0\n {packets} drop\n }}"
    shell.run(*inside, "nft", "-f", "-", stdin=f"table ip {table} {{\n {chain}\n }}\n")
    try:
        yield
    finally:
        shell.run(*inside, "nft", "delete", "table", "ip", table)


def pod_partition(run: Run) -> None:
    cut, other = run.dice.sample(run.deployment.pods, 2)
    with contextlib.ExitStack() as rules:
        for controller in run.deployment.controllers:
            rules.enter_context(_dropping(cut.inside, f"ip saddr {controller.address}"))
            rules.enter_context(_dropping(controller.inside, f"ip saddr {cut.address}"))
        run.hold(*PARTITION_SECONDS)
        run.catch_up(other.proxy)
        assert any(run.lag(run.changes.state(), [cut.proxy])), "changes crossed the partition"


def _cut_from_api(rules: contextlib.ExitStack, controller: Controller, ports: str = "1-65535") -> None:
    rules.enter_context(_dropping((), f"ip saddr {controller.address} tcp dport {PORT} tcp sport {ports}"))
    rules.enter_context(_dropping(controller.inside, f"ip saddr {NODE_ADDRESS} tcp sport {PORT} tcp dport {ports}"))


def api_partition(run: Run) -> None:
    everyone = run.deployment.controllers
    cut, loses_connections = run.variant((everyone, True), (everyone, False), ([run.deployment.leader()], True))
    with contextlib.ExitStack() as rules:
        for controller in cut:
            listing = shell.run(*controller.inside, "ss", "-Htn", "state", "established", f"dport = :{PORT}")
            _cut_from_api(rules, controller)
            # As when a gateway forgets them: these connections stay silent after the partition.
            if loses_connections:
                ports = re.findall(rf"{re.escape(controller.address)}:(\d+)", listing)
                _cut_from_api(run.afterwards, controller, f"{{ {', '.join(ports)} }}")
        run.hold(*PARTITION_SECONDS)
        assert cut != everyone or any(run.lag(run.changes.state())), "changes crossed the partition"


def api_restart(run: Run) -> None:
    with control_plane.without_api_server(run.deployment.api):
        run.hold(0, 3)
        etcd.compact()
