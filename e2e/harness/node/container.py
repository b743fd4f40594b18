"""One container's life: start, probes, restarts and a graceful stop."""

import signal
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime

from harness.api import ApiError, Json
from harness.node import probes
from harness.node.logs import Log
from harness.node.process import Process


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class Container:
    def __init__(
        self, spec: Json, policy: str, grace: float, log: Log, describe: Callable[[], Json], changed: Callable[[], None]
    ) -> None:
        """`describe` gives the input of runtime.py, and `changed` is told of each new status."""
        self.spec, self.log = spec, log
        self._policy, self._grace, self._describe, self._changed = policy, grace, describe, changed
        self._stopping = threading.Event()
        self._starting = threading.Lock()
        self._runs = 0
        self.process: Process | None = None
        self.finished = False
        self.status: Json = {
            "name": spec["name"],
            "image": spec["image"],
            "imageID": spec["image"],
            "ready": False,
            "started": False,
            "restartCount": 0,
            "state": {"waiting": {"reason": "ContainerCreating"}},
        }

    def start(self) -> None:
        threading.Thread(target=self._supervise, daemon=True).start()

    def stop(self, deadline: float) -> None:
        with self._starting:
            self._stopping.set()
        if self.process:
            self._terminate(self.process, deadline)
            while not self.finished:
                time.sleep(0.02)

    @property
    def succeeded(self) -> bool:
        return self.finished and self.process is not None and self.process.exit_code == 0

    def _report(self, **change: object) -> None:
        if (status := self.status | change) != self.status:
            self.status = status
            self._changed()

    def _supervise(self) -> None:
        delay = 0
        while not self._stopping.wait(delay):
            try:
                process = self._launch()
            except (LookupError, NotImplementedError, OSError, ApiError) as error:
                self._report(state={"waiting": {"reason": "CreateContainerError", "message": repr(error)}})
                delay = 1
                continue
            if not process:
                break
            self._attend(process)
            if self._policy == "Never" or (self._policy == "OnFailure" and process.exit_code == 0):
                break
            delay = min(2 ** (self._runs - 1), 10)
        self.finished = self.log.finished = True
        self._changed()

    def _launch(self) -> Process | None:
        with self._starting:
            if self._stopping.is_set():
                return None
            self.process = Process(self._describe(), self.log.add)
            self._runs += 1
            return self.process

    def _attend(self, process: Process) -> None:
        began = now()
        self._report(state={"running": {"startedAt": began}}, restartCount=self._runs - 1)
        threading.Thread(target=self._probe, args=[process], daemon=True).start()
        process.exited.wait()
        reason = "Error" if process.exit_code else "Completed"
        ended = {"exitCode": process.exit_code, "reason": reason, "startedAt": began, "finishedAt": now()}
        self._report(state={"terminated": ended}, ready=False, started=False)

    def _probe(self, process: Process) -> None:
        if (startup := self.spec.get("startupProbe")) and not next(probes.verdicts(startup, self.spec, process), False):
            self._restart(process, "startup")
            return
        readiness = self.spec.get("readinessProbe")
        if not process.exited.is_set():
            self._report(started=True, ready=not readiness)
        if "livenessProbe" in self.spec:
            threading.Thread(target=self._probe_liveness, args=[process], daemon=True).start()
        if readiness:
            for passed in probes.verdicts(readiness, self.spec, process):
                self._report(ready=passed and not process.exited.is_set())

    def _probe_liveness(self, process: Process) -> None:
        if not all(probes.verdicts(self.spec["livenessProbe"], self.spec, process)):
            self._restart(process, "liveness")

    def _restart(self, process: Process, probe: str) -> None:
        if not self._stopping.is_set() and not process.exited.is_set():
            self.log.add(f"node: the {probe} probe failed\n")
            self._terminate(process, time.monotonic() + self._grace)

    def _terminate(self, process: Process, deadline: float) -> None:
        hook = self.spec.get("lifecycle", {}).get("preStop")
        runs_hook = hook and not process.exited.is_set() and deadline > time.monotonic()
        if runs_hook and not probes.succeeds(hook, self.spec, process, deadline - time.monotonic()):
            self.log.add("node: the preStop hook failed\n")
        process.send(signal.Signals[process.spec["stop_signal"]])
        # The kubelet always leaves two seconds between the signals.
        process.wait_or_kill(max(deadline - time.monotonic(), 2))
