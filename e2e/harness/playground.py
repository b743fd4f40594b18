"""`make cluster`: the installed chart and a sample application, until Ctrl-C."""

import contextlib
import os
import signal
import sys

from harness.cluster import Cluster
from harness.paths import BIN, KUBECONFIG, OUTPUT
from harness.release import NAMESPACE, Release


def main() -> None:
    print("Starting the cluster and installing the chart.", flush=True)
    release = Release(Cluster())
    release.install(*sys.argv[1:])
    release.serve("web")
    print(
        f"""
The cluster has a network of its own. In another terminal, as root, open a shell in it:

    nsenter --net --target {os.environ["BOWLINE_E2E_PID"]} env KUBECONFIG={KUBECONFIG} PATH="{BIN}:$PATH" bash

Then try:

    kubectl --namespace {NAMESPACE} get pods,haproxytemplateconfigs
    kubectl get ingress
    curl --noproxy '*' -H 'Host: web.test' http://{release.address[0]}/

Logs are in {OUTPUT}. Ctrl-C stops the cluster.""",
        flush=True,
    )
    signal.pause()


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
