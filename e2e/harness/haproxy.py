"""Starting an HAProxy, and questioning one through its master socket."""

import re
import socket
from pathlib import Path

from harness import programs
from harness.paths import CACHE, SCRATCH

BINARY = CACHE / "haproxy-3.4/haproxy"


def start(name: str, configuration: str) -> programs.Process:
    path = SCRATCH / f"{name}.cfg"
    path.write_text(configuration)
    return programs.start(name, BINARY, "-db", "-f", path)


class Master:
    def __init__(self, path: Path) -> None:
        self.folder, self._path = path.parent, path

    def ask(self, command: str) -> str:
        with socket.socket(socket.AF_UNIX) as stream:
            stream.settimeout(120)
            stream.connect(str(self._path))
            stream.sendall(f"{command}\n".encode())
            stream.shutdown(socket.SHUT_WR)
            return b"".join(iter(lambda: stream.recv(1 << 16), b"")).decode()

    def processes(self, role: str) -> list[tuple[int, int]]:
        """The id of each, and the reloads that it has seen."""
        rows = re.findall(rf"^(\d+)\s+{role}\s+(\d+)", self.ask("show proc"), re.MULTILINE)
        return [(int(pid), int(reloads)) for pid, reloads in rows]

    def pid(self) -> int:
        return self.processes("master")[0][0]

    def reloads(self) -> int:
        return self.processes("master")[0][1]

    def workers(self) -> list[int]:
        """The current one comes first."""
        return [pid for pid, _ in self.processes("worker")]

    def backends(self) -> set[str]:
        return {line for line in self.ask("@1 show backend").splitlines() if line and not line.startswith("#")}

    def server_addresses(self) -> list[str]:
        rows = (line.split() for line in self.ask("@1 show servers state").splitlines())
        return [row[4] for row in rows if len(row) > 4 and row[0] != "#"]
