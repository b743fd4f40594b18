"""`make bench-admission`: how long the API server takes to admit one Ingress among many."""

import os
import statistics
import sys
import time

from harness import objects
from harness.api import url
from harness.cluster import Cluster
from harness.paths import BOWLINE
from harness.release import Release

SAMPLES = 200


def admit(release: Release) -> str:
    """Times dry runs of a new Ingress with a backend of its own, from request to reply."""
    times = []
    for number in range(SAMPLES):
        ingress = objects.ingress(f"trial-{number}", f"trial-{number}")
        began = time.perf_counter()
        release.api.call("POST", url("ingresses", objects.NAMESPACE) + "?dryRun=All", ingress)
        times.append((time.perf_counter() - began) * 1000)
    return f"median {statistics.median(times):.1f} ms, worst {max(times):.1f} ms"


def main() -> None:
    routes = int(sys.argv[1]) if sys.argv[1:] else 3000
    cluster = Cluster()
    print(f"{BOWLINE}, {os.cpu_count()} cores; making {routes} routes", flush=True)
    for number in range(routes):
        cluster.api.apply(objects.service(f"app-{number}"), objects.ingress(f"app-{number}", f"app-{number}"))
    release = Release(cluster)
    release.install()
    release.serve("web")
    release.until_admitting()
    print(f"With the webhook: {admit(release)}", flush=True)
    with release.without_admission():
        print(f"The API server alone: {admit(release)}")


if __name__ == "__main__":
    main()
