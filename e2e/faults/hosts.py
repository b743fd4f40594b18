"""Controllers and HAProxy Pods, each with a network namespace and a small disk of its own."""

import contextlib
import http.client
import os
import signal
from pathlib import Path

from harness import fleet, haproxy, network, processes, programs
from harness.paths import KUBECONFIG, OUTPUT, SCRATCH
from harness.shell import run

ADMIN_PORT = 9090
# A check that starts while the flag exists never ends by itself.
HAPROXY = """#!/bin/sh
case " $* " in *" -c "*) [ ! -e '{flag}' ] || exec /bin/sleep 3600 ;; esac
exec '{binary}' "$@"
"""


class Host:
    def __init__(self, name: str) -> None:
        self.name, self.folder = name, SCRATCH / name
        self._network = network.PodNetwork({})
        self.address = self._network.address
        self.inside = ("nsenter", f"--net={self._network.namespace}")
        self.log = OUTPUT / f"{name}.log"
        self.disk = self.folder / "disk"
        self.disk.mkdir(parents=True)
        run("mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", self.disk)

    def processes(self) -> dict[int, str]:
        return processes.in_network(self._network.namespace)

    def destroy(self) -> None:
        for pid in self.processes():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)


class Proxy:
    """An HAProxy and its folder."""

    def __init__(self, host: Host, files: Path) -> None:
        self.host, self.files = host, files
        self.master = haproxy.Master(files / "master.sock")


class Controller(Host):
    """Its disk is its TMPDIR."""

    def __init__(self, name: str, namespace: str, is_local: bool) -> None:
        super().__init__(name)
        self.hang = self.folder / "hang"
        binary, kubeconfig = self.folder / "haproxy", self.folder / "kubeconfig"
        # Written by another process, or a thread that forks meanwhile would keep the file busy.
        run("install", "/dev/stdin", binary, stdin=HAPROXY.format(flag=self.hang, binary=haproxy.BINARY))
        kubeconfig.write_text(KUBECONFIG.read_text().replace("localhost", network.NODE_ADDRESS))
        self._flags = [f"--kubeconfig={kubeconfig}", f"--haproxy-binary={binary}", f"--admin=0.0.0.0:{ADMIN_PORT}"]
        self._flags += [f"--config-name={fleet.NAME}", f"--namespace={namespace}", f"--pod-name={name}"]
        self._flags += ["--local", f"--state-dir={self.folder}/state"] if is_local else []
        self.start()

    def start(self) -> None:
        command = (*self.inside, "env", f"TMPDIR={self.disk}", str(fleet.BINARY), "run", *self._flags)
        self.process = programs.start(self.name, *command)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def is_ready(self) -> bool:
        with contextlib.closing(http.client.HTTPConnection(self.address, ADMIN_PORT, timeout=10)) as connection:
            connection.request("GET", "/readyz")
            return connection.getresponse().status == 200

    def has_hung_check(self) -> bool:
        return any(command.startswith("/bin/sleep") for command in self.processes().values())


class Pod(Host):
    """Its disk is HAProxy's folder."""

    def __init__(self, name: str, credentials: dict[str, str]) -> None:
        super().__init__(name)
        self.proxy, self.secret = Proxy(self, self.disk), self.folder / "secret"
        fleet.mount_secret(self.secret, credentials)
        self.start_haproxy()
        self.supervisor = fleet.start_agent(
            name, self.disk, self.secret, self.address, "--supervise", inside=self.inside
        )

    def start_haproxy(self) -> None:
        self.haproxy = fleet.start_haproxy(f"{self.name}-haproxy", self.disk, self.inside)
