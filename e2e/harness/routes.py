"""`make bench-gateway`: the time from writing an HTTPRoute to its first good response, as their number grows."""

import os
import statistics
import sys
import time

from harness import local, objects, traffic
from harness.api import Api, url
from harness.cluster import Cluster
from harness.gateways import programmed_address
from harness.paths import BOWLINE
from harness.shell import until

RECENT = 100
PROGRESS_EVERY = 500


def add_route(api: Api, address: traffic.Address, name: str) -> tuple[float, float]:
    """Returns the milliseconds from the start of the write until the API server answered, and until the route did."""
    began = time.monotonic()
    api.call("POST", url("httproutes", objects.NAMESPACE), objects.http_route(name, "bench", "web"))
    written = time.monotonic()
    until(f"{name}.test", lambda: traffic.get(address, f"{name}.test").status == 200, every=0.001)
    return 1000 * (written - began), 1000 * (time.monotonic() - began)


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else 3000
    cluster = Cluster()
    cluster.install_gateway_api()
    api = cluster.api
    local.start(api)
    # The suite's backend answers far sooner than the one in Python.
    backend = objects.deployment("web", replicas=1)
    [container] = backend["spec"]["template"]["spec"]["containers"]
    container |= {"image": "echo-basic", "env": [{"name": "HTTP_PORT", "value": "8080"}]}
    del container["readinessProbe"]
    api.apply(backend, objects.service("web"), objects.gateway("bench"))
    address = programmed_address(api, "bench")
    add_route(api, address, "warm-up")

    print(f"{BOWLINE}, {os.cpu_count()} cores", flush=True)
    writes, times = [], []
    for number in range(1, count + 1):
        write, total = add_route(api, address, f"route-{number}")
        writes.append(write)
        times.append(total)
        if number % PROGRESS_EVERY == 0 or number == count:
            recent = times[-RECENT:]
            print(
                f"{number} routes: median {statistics.median(times):.1f} ms, worst {max(times):.1f} ms;"
                f" the last {len(recent)}: median {statistics.median(recent):.1f} ms",
                flush=True,
            )
    print(f"These include the API server's answer to the write: median {statistics.median(writes):.1f} ms.")


if __name__ == "__main__":
    main()
