"""The processes inside a container, as /proc shows them."""

import contextlib
from pathlib import Path


def exists(pid: int) -> bool:
    return Path(f"/proc/{pid}").exists()


def is_running(pid: int) -> bool:
    """Unlike `exists`, false for a process that nobody has waited for."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def children(parent: int) -> set[int]:
    found = set()
    for stat in Path("/proc").glob("[0-9]*/stat"):
        # A process may end at any moment.
        with contextlib.suppress(OSError):
            state, its_parent = stat.read_text().rpartition(")")[2].split()[:2]
            if int(its_parent) == parent and state != "Z":
                found.add(int(stat.parent.name))
    return found


def in_network(namespace: str) -> dict[int, str]:
    """The command of each running process in the network namespace at that path."""
    found, wanted = {}, f"net:[{Path(namespace).stat().st_ino}]"
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if str((process / "ns/net").readlink()) == wanted:
                found[int(process.name)] = (process / "cmdline").read_text().replace("\0", " ").strip()
    return found
