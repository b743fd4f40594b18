"""A command running in a container."""

import contextlib
import json
import os
import signal
import subprocess
import threading
from collections.abc import Callable
from pathlib import Path

from harness.api import Json
from harness.node.images import PYTHON


class Process:
    """`spec` is the input of runtime.py."""

    def __init__(self, spec: Json, on_line: Callable[[str], None]) -> None:
        self.spec = spec
        self.exited = threading.Event()
        self._runtime = subprocess.Popen(
            [PYTHON, "-IS", Path(__file__).with_name("runtime.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            start_new_session=True,
        )
        assert self._runtime.stdin and self._runtime.stdout and self._runtime.stderr
        with self._runtime.stdin as stdin:
            json.dump(spec, stdin)
        if not (pid := self._runtime.stdout.readline()):
            with self._runtime:
                raise OSError(f"cannot run {spec['command']}: {self._runtime.stderr.read()}")
        self.pid = int(pid)
        threading.Thread(target=self._follow, args=[on_line], daemon=True).start()

    def _follow(self, on_line: Callable[[str], None]) -> None:
        with self._runtime:
            for line in self._runtime.stderr or ():
                on_line(line)
        self.exited.set()

    @property
    def exit_code(self) -> int | None:
        return self._runtime.returncode

    def send(self, number: signal.Signals) -> None:
        if not self.exited.is_set():
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def wait_or_kill(self, timeout: float) -> None:
        if not self.exited.wait(timeout):
            self.send(signal.SIGKILL)
            self.exited.wait()

    def run_beside(self, command: list[str], timeout: float) -> tuple[int | None, str]:
        """Runs another command in the same container, and returns its exit code and output."""
        output: list[str] = []
        process = Process(self.spec | {"command": command, "join": self.pid}, output.append)
        process.wait_or_kill(timeout)
        return process.exit_code, "".join(output)
