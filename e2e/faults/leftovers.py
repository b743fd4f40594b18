"""What must not remain after a fault: processes, transactions, temporary files and files that differ."""

import hashlib
import json
import re
from collections.abc import Iterator

from faults.deployment import Deployment
from faults.hosts import Proxy

PERMANENT = {"master.sock", "relay.sock", ".bowline/state.json", ".bowline/term.json"}


def digests(proxy: Proxy) -> dict[str, str]:
    """Of the files that the driver says it wrote."""
    state = json.loads((proxy.files / ".bowline/state.json").read_text())
    return {path: record["sha256"] for path, record in state["files"].items()}


def is_intact(proxy: Proxy, path: str) -> bool:
    return hashlib.sha256((proxy.files / path).read_bytes()).hexdigest() == digests(proxy).get(path)


def map_entries(proxy: Proxy, reference: str) -> list[str]:
    return [line.partition(" ")[2] for line in proxy.master.ask(f"@1 show map {reference}").splitlines() if line]


def maps(proxy: Proxy) -> dict[str, int]:
    """By reference, how many entries each holds, those of uncommitted versions included."""
    rows = re.findall(r"^-?\d+ \((.+?)\) .* entry_cnt=(\d+)", proxy.master.ask("@1 show map"), re.MULTILINE)
    return {reference: int(count) for reference, count in rows}


def _files(proxy: Proxy) -> Iterator[str]:
    written = digests(proxy)
    present = {str(path.relative_to(proxy.files)) for path in proxy.files.rglob("*") if not path.is_dir()}
    yield from (f"the file {path}" for path in sorted(present - PERMANENT - set(written)))
    yield from (f"a changed {path}" for path in written if not is_intact(proxy, path))


def _worker(proxy: Proxy) -> Iterator[str]:
    for store in ("cert", "ca-file"):
        if "# transaction" in proxy.master.ask(f"@1 show ssl {store}"):
            yield f"a transaction on a {store}"
    counts = maps(proxy)
    if not counts:
        yield "no maps"
    for reference, count in counts.items():
        entries = map_entries(proxy, reference)
        if len(entries) != count:
            yield f"an uncommitted version of {reference}"
        stored = set(filter(None, (proxy.files / reference).read_text().splitlines()))
        # Policies are retained for a while after they leave the file.
        unlike = stored - set(entries) if reference.endswith("policies.map") else stored ^ set(entries)
        yield from (f"a difference between {reference} and its file: {entry}" for entry in unlike)


def find(deployment: Deployment) -> Iterator[str]:
    for host in deployment.hosts:
        # A controller; or else a master and its worker, with the agent and its supervisor or a local controller.
        expected = 3 if deployment.is_local else 1 if host in deployment.controllers else 4
        if len(running := host.processes()) != expected:
            yield f"{host.name} has not {expected} processes but {running}"
    for controller in deployment.controllers:
        yield from (f"{controller.name} has the temporary {path.name}" for path in controller.disk.iterdir())
    for proxy in deployment.proxies:
        yield from (f"{proxy.host.name} has {found}" for search in (_files, _worker) for found in search(proxy))
    if any(digests(proxy) != digests(deployment.proxies[0]) for proxy in deployment.proxies):
        yield "the Pods have different files"
