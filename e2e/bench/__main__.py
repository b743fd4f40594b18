"""Measures bowline against a real API server and HAProxy. With no arguments, measures everything."""

import argparse
import itertools
import shutil
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from bench import churn, flood, idle, propagation, report, results, throughput
from bench.bowline import rehearse
from bench.case import KINDS, MIXES, MODES, NAMESPACES, Case
from bench.world import World
from harness.api import Json
from harness.fleet import BINARY
from harness.progress import say


@dataclass(frozen=True)
class Scenario:
    """With the cases that it runs unless the arguments name others."""

    measure: Callable[[World, Case, argparse.Namespace], Json]
    sizes: Sequence[int] = (3000,)
    kinds: Sequence[str] = ("ingress",)
    mixes: Sequence[str] = ("plain",)
    modes: Sequence[str] = ("agent",)


SCENARIOS = {
    "propagation": Scenario(propagation.measure, (300, 3000, 30000), tuple(KINDS), MIXES, MODES),
    "churn": Scenario(churn.measure),
    "flood": Scenario(flood.measure),
    "idle": Scenario(idle.measure, modes=MODES),
    "throughput": Scenario(throughput.measure),
}


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/e2e bench", description=__doc__)
    add = parser.add_argument
    add("scenarios", nargs="*", metavar="SCENARIO", help=f"{', '.join(SCENARIOS)}; or `report`, which measures nothing")
    add("--sizes", nargs="+", type=_positive, metavar="ROUTES", help="300 3000 30000 for propagation, else 3000")
    add("--kinds", nargs="+", choices=KINDS, help="both for propagation, else ingress")
    add("--mixes", nargs="+", choices=MIXES, help="both for propagation, else plain")
    add("--modes", nargs="+", choices=MODES, help="both for propagation and idle, else agent")
    add("--samples", type=_positive, default=40, help="propagation: changes of each sort (%(default)s)")
    add(
        "--quiet",
        type=_positive,
        default=6,
        metavar="SECONDS",
        help="propagation: the wait for a late check (%(default)s)",
    )
    timed = {"churn": churn, "the flood": flood, "idling": idle, "each run of wrk": throughput}
    durations = ", ".join(f"of {name} ({scenario.SECONDS})" for name, scenario in timed.items())
    add("--duration", type=_positive, metavar="SECONDS", help=durations)
    add("--rate", type=_positive, default=200, help="churn: changes a second (%(default)s)")
    add("--secrets", type=_positive, default=10000, help="idle: Secrets that no route names (%(default)s)")
    add("--rounds", type=_positive, default=15, help="throughput: runs of wrk on each route (%(default)s)")
    add("--docs", action="store_true", help="also write the tables and the plot into docs/")
    options = parser.parse_args()
    options.scenarios = options.scenarios or list(SCENARIOS)
    if options.scenarios != ["report"] and not set(options.scenarios) <= set(SCENARIOS):
        parser.error(f"expected some of {', '.join(SCENARIOS)}, or only report")
    if options.sizes and min(options.sizes) < len(NAMESPACES):
        parser.error(f"the least size is {len(NAMESPACES)}, a route for each namespace")
    if "throughput" in options.scenarios and not shutil.which("wrk"):
        parser.error("throughput needs wrk, which Debian calls wrk: install it, or name the other scenarios")
    return options


def _plan(options: argparse.Namespace) -> Iterator[tuple[str, Case]]:
    for name in options.scenarios:
        axes = (
            getattr(options, axis) or getattr(SCENARIOS[name], axis) for axis in ("sizes", "kinds", "mixes", "modes")
        )
        yield from ((name, Case(*values)) for values in itertools.product(*axes))


def _run(options: argparse.Namespace) -> list[str]:
    """Returns the cases that failed."""
    # By size, so that the cluster only grows.
    plan = sorted(_plan(options), key=lambda step: step[1].size)
    say("starting the API server")
    world = World()
    setting = results.describe_setting(world.api, BINARY)
    say("binary {binary} on {machine}".format(**setting))
    for kind, mode in sorted({(case.kind, case.mode) for _, case in plan}):
        rehearse(world, kind, mode)
    failed = []
    for number, (name, case) in enumerate(plan, 1):
        say(f"{number} of {len(plan)}, {name}: {case}")
        try:
            results.record(name, case, SCENARIOS[name].measure(world, case, options), setting)
        except Exception:  # noqa: BLE001 - one case must not cost the rest of a long run
            traceback.print_exc()
            failed.append(f"{name}: {case}")
    return failed


def main() -> None:
    options = _parse()
    failed = [] if options.scenarios == ["report"] else _run(options)
    report.write(options.docs)
    if failed:
        sys.exit("FAILED, and any earlier result kept:\n" + "\n".join(failed))


if __name__ == "__main__":
    main()
