"""`bowline run --local` on the node, watching the cluster."""

import os
import signal
import subprocess

from harness import network, objects, processes
from harness.api import Api
from harness.gateways import accepts_class
from harness.paths import CACHE, KUBECONFIG, OUTPUT, SCRATCH
from harness.shell import until

PID = SCRATCH / "bowline.pid"
LOG = OUTPUT / "bowline.log"


def start(api: Api) -> None:
    """Returns once it has accepted the GatewayClass. It runs until `stop`, or for as long as the cluster."""
    command = [
        f"{SCRATCH}/bowline",
        "run",
        "--local",
        f"--kubeconfig={KUBECONFIG}",
        f"--state-dir={OUTPUT}/state",
        f"--haproxy-binary={CACHE}/haproxy-3.4/haproxy",
        f"--set=gateway.addressPool={network.GATEWAY_POOL}",
        # The suite's Gateways use the default ports.
        "--http-port=18080",
        "--https-port=18443",
        "--drain-timeout=1s",
    ]
    with LOG.open("w") as log:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True)
    PID.write_text(str(process.pid))
    api.apply(objects.gateway_class())

    def has_started() -> bool:
        assert process.poll() is None, f"bowline exited:\n{LOG.read_text()}"
        return accepts_class(api)

    until(f"the GatewayClass to be accepted; see {LOG}", has_started)


def stop() -> None:
    if not PID.exists():
        return
    pid = int(PID.read_text())
    PID.unlink()
    if processes.is_running(pid):
        os.kill(pid, signal.SIGTERM)
        until("bowline to exit", lambda: not processes.is_running(pid), every=0.05)
