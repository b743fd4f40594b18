"""Injects faults at random moments, while requests flow and routes and endpoints change."""

import argparse
import os
import random
import sys
import traceback
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from faults import damage, kills, outages, rotations
from faults.deployment import Deployment
from faults.run import Fault, Run
from harness import fleet
from harness.api import Api
from harness.paths import OUTPUT
from harness.progress import say

LOCAL: list[Fault] = [kills.kill_local, kills.kill_local_worker, kills.kill_local_master]
# The slowest first, so that the lanes end together.
IN_PODS: list[Fault] = [
    outages.pod_partition,
    outages.api_partition,
    kills.frozen_leader,
    kills.hung_check,
    kills.kill_leader,
    kills.kill_agent,
    kills.kill_worker,
    kills.kill_master,
    damage.full_disk,
    damage.read_only_disk,
    damage.taken_port,
    damage.edited_file,
    damage.changed_map,
    damage.changed_crt_list,
    rotations.rotated_password,
    rotations.rotated_agent_certificate,
    rotations.rotated_route_certificate,
]
# Every lane would feel it.
ALONE: list[Fault] = [outages.api_restart]
FAULTS = {fault.__name__.replace("_", "-"): fault for fault in [*IN_PODS, *LOCAL, *ALONE]}


@dataclass(frozen=True)
class Result:
    name: str
    requests: int
    failures: int
    excused: int
    convergence: float
    error: str


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/e2e faults", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"all, unless some are named: {', '.join(FAULTS)}")
    add("--runs", type=int, default=20, help="of each fault (%(default)s)")
    add("--seed", type=int, default=random.randrange(10**6), help="for the moments, victims and changes (random)")
    add("--limit", type=float, default=10, metavar="SECONDS", help="for convergence (%(default)s)")
    lanes = min(8, 3 * len(os.sched_getaffinity(0)))
    add("--lanes", type=int, default=lanes, help="installations under test at once (%(default)s)")
    options = parser.parse_args()
    if unknown := set(options.names) - set(FAULTS):
        parser.error(f"no fault is called {min(unknown)}; choose from {', '.join(FAULTS)}")
    if min(options.runs, options.lanes, options.limit) <= 0:
        parser.error("--runs, --lanes and --limit must be positive")
    return options


def _lane(api: Api, jobs: deque[tuple[str, int]], options: argparse.Namespace) -> list[Result]:
    """Keeps one installation from run to run, until a run fails or needs the other sort."""
    results: list[Result] = []
    deployment = None
    while True:
        try:
            name, number = jobs.popleft()
        except IndexError:
            break
        is_local = FAULTS[name] in LOCAL
        if deployment and (deployment.is_local != is_local or results[-1].error):
            deployment.destroy()
            deployment = None
        deployment = deployment or Deployment(api, is_local)
        run, error = Run(deployment, f"{options.seed} {name} {number}", number, options.limit), ""
        try:
            run.perform(FAULTS[name])
        except Exception as caught:  # noqa: BLE001 - one run must not cost the rest
            cause = str(caught) if isinstance(caught, AssertionError) else traceback.format_exc()
            error = f"{name} {number + 1}, on {deployment.name}: {cause}"
        say(f"FAILED {error}" if error else f"{name} {number + 1}, on {deployment.name}: {run.convergence:.1f} s")
        traffic = run.traffic
        results.append(Result(name, traffic.requests, len(traffic.failures), traffic.excused, run.convergence, error))
    if deployment:
        deployment.destroy()
    return results


def _table(results: list[Result]) -> str:
    rows = ["| Fault | Runs | Passed | Requests | Failures | Excused | Slowest convergence |", "|---" * 7 + "|"]
    for name in FAULTS:
        if own := [each for each in results if each.name == name]:
            counts = [len(own), sum(not each.error for each in own)]
            counts += [sum(getattr(each, field) for each in own) for field in ("requests", "failures", "excused")]
            slowest = max(each.convergence for each in own)
            rows.append(f"| `{name}` | {' | '.join(f'{count:,}' for count in counts)} | {slowest:.1f} s |")
    return "\n".join(rows)


def main() -> None:
    options = _parse()
    say(f"seed {options.seed}; starting the API server")
    api = fleet.start_cluster(Path(__file__).with_name("doors.yaml"))
    results = []
    for group, lanes in ((IN_PODS + LOCAL, options.lanes), (ALONE, 1)):
        names = [name for name, fault in FAULTS.items() if fault in group and name in (options.names or FAULTS)]
        jobs = deque((name, number) for name in names for number in range(options.runs))
        with ThreadPoolExecutor(lanes) as pool:
            try:
                for lane in [pool.submit(_lane, api, jobs, options) for _ in range(lanes)]:
                    results += lane.result()
            finally:
                jobs.clear()
    print(f"\n{_table(results)}\n")
    if errors := [each.error for each in results if each.error]:
        sys.exit(f"FAILED, with --seed {options.seed}; the logs are in {OUTPUT}\n" + "\n".join(errors))


if __name__ == "__main__":
    main()
