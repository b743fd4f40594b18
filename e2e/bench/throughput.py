"""Requests a second through the bundled libraries, against the least configuration that serves and logs them."""

import dataclasses
import re
import statistics
import time
from argparse import Namespace
from collections import defaultdict

from bench.bowline import serving
from bench.case import Case
from bench.world import World
from harness import haproxy, manifests, probe, programs
from harness.api import Json
from harness.progress import say
from harness.shell import run, until

SECONDS = 4
CONNECTIONS = 32
MINIMAL_PORT = 8090
MINIMAL = """
global
  maxconn 4000
  {log}
defaults
  mode http
  timeout connect 5s
  timeout client 60s
  timeout server 60s
frontend http
  bind :{port}
  log global
  {log_format}
  http-request set-var(txn.host) req.hdr(host)
  default_backend app
backend app
  server pod {server}
"""


def _minimal(rendered: str, address: str) -> str:
    """Takes the log's target and format from bowline's configuration, so that the two cannot drift apart."""
    lines = [line.strip() for line in rendered.splitlines()]
    log, log_format = (next(line for line in lines if line.startswith(key)) for key in ("log stdout", "log-format"))
    return MINIMAL.format(log=log, log_format=log_format, port=MINIMAL_PORT, server=f"{address}:{manifests.POD_PORT}")


def _load(port: int, host: str, pid: int, seconds: int) -> tuple[float, float]:
    """Returns the requests a second, and HAProxy's microseconds of CPU for each."""
    cpu = programs.cpu_seconds(pid)
    report = run(
        "wrk", "-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", f"-HHost: {host}", f"http://{probe.ADDRESS}:{port}/"
    )
    found = re.search(r"(\d+) requests in.*Requests/sec:\s*([\d.]+)", report, re.DOTALL)
    assert found and "Non-2xx" not in report and "Socket errors" not in report, f"requests failed:\n{report}"
    return float(found[2]), 1e6 * (programs.cpu_seconds(pid) - cpu) / int(found[1])


def measure(world: World, case: Case, options: Namespace) -> Json:
    seconds = options.duration or SECONDS
    world.fill(case, newcomers=2)
    plain, with_policy = (dataclasses.replace(case.newcomer(number), policy=number) for number in (0, 1))
    rounds: dict[str, list[tuple[float, float]]] = defaultdict(list)
    with serving(world, case) as bowline:
        for route in (plain, with_policy):
            world.add(case, route)
            bowline.wait_for(route, time.perf_counter())
        result: Json = {"settled": bowline.settle(), "seconds": seconds, "rounds": options.rounds}
        address = world.addresses[plain.service]
        minimal = haproxy.start("minimal", _minimal((bowline.master.folder / "haproxy.cfg").read_text(), address))
        try:
            until("the minimal HAProxy", lambda: probe.answer(MINIMAL_PORT, plain.host) == address)
            worker = bowline.master.workers()[0]
            targets = {
                "minimal": (MINIMAL_PORT, plain.host, minimal.pid),
                "plain": (bowline.port(), plain.host, worker),
                "policy": (bowline.port(), with_policy.host, worker),
            }
            for _ in range(options.rounds):
                for name, target in targets.items():
                    rounds[name].append(_load(*target, seconds))
                say("  " + ", ".join(f"{name} {each[-1][0]:,.0f}/s" for name, each in rounds.items()))
        finally:
            programs.stop(minimal)
    for name, each in rounds.items():
        result[name] = {
            "rate": statistics.median(rate for rate, _ in each),
            "cpu_us": statistics.median(cpu for _, cpu in each),
            # Within each round, which cancels the machine's slower swings.
            "percent": statistics.median(100 * own[0] / base[0] for own, base in zip(each, rounds["minimal"])),
        }
    say(f"  plain {result['plain']['percent']:.0f}%, policy {result['policy']['percent']:.0f}% of the minimal one")
    return result
