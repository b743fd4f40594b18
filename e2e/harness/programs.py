"""Starting and stopping programs, and what they use of the machine."""

import os
import re
import subprocess
import time
from pathlib import Path

from harness.paths import OUTPUT

Process = subprocess.Popen[bytes]


def start(name: str, *command: str | Path, folder: Path | None = None) -> Process:
    """Standard output is HAProxy's access log, which is written but not kept."""
    with (OUTPUT / f"{name}.log").open("a") as log:
        nothing = subprocess.DEVNULL
        return subprocess.Popen(command, cwd=folder, stdin=nothing, stdout=nothing, stderr=log, start_new_session=True)


def stop(process: Process) -> None:
    process.terminate()
    try:
        process.wait(60)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def cpu_seconds(pid: int) -> float:
    """Includes the children that have ended, such as `haproxy -c`."""
    # What clock_getcpuclockid(3) returns. /proc counts only in ticks of 10 ms.
    own = time.clock_gettime(~pid << 3 | 2)
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[13:15]
    return own + (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def mebibytes(pid: int, field: str = "VmRSS") -> float:
    """Zero for a process that has ended."""
    try:
        found = re.search(rf"{field}:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    except OSError:
        return 0
    return int(found[1]) / 1024 if found else 0
