"""`make bench-failover`: the time from a signal to the leader until every HAProxy Pod serves a new Ingress."""

import os
import signal
import statistics
import sys
import time

from harness import processes
from harness.cluster import Cluster
from harness.paths import BOWLINE
from harness.release import LEASE, Release
from harness.shell import until


def stop_leader(release: Release, how: signal.Signals) -> float:
    """Returns the seconds until changes flow again."""
    leader = release.leader()
    pid = release.first_pid(leader, "controller")
    began = time.monotonic()
    os.kill(pid, how)
    # Otherwise the container would restart, and might take its own Lease back.
    release.delete_pod(leader)
    # An Ingress applied any earlier might still be deployed by the old leader.
    until("the leader to exit", lambda: not processes.exists(pid), every=0.01)
    release.routes(release.add_route())
    return time.monotonic() - began


def main() -> None:
    runs = int(sys.argv[1]) if sys.argv[1:] else 3
    release = Release(Cluster())
    release.install()
    release.serve("web")
    lease_seconds = release.api.get(LEASE)["spec"]["leaseDurationSeconds"]
    print(f"{BOWLINE}, {os.cpu_count()} cores, a Lease of {lease_seconds} s", flush=True)
    with release.under_traffic(), release.without_reload():
        for how in (signal.SIGTERM, signal.SIGKILL):
            times = []
            for _ in range(runs):
                times.append(stop_leader(release, how))
                release.rolled_out()
            each = ", ".join(f"{seconds:.2f}" for seconds in times)
            print(f"{how.name}: median {statistics.median(times):.2f} s, worst {max(times):.2f} s ({each})", flush=True)
    print("No request failed, and HAProxy did not reload.")


if __name__ == "__main__":
    main()
