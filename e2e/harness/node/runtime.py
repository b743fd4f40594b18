"""Runs one command in a container, described as JSON on standard input.

It prints the command's process id on standard output, and exits as the command does. The command's own output goes
to standard error. With `join` it enters the container of that process, and otherwise it makes a new one.
"""

import ctypes
import json
import os
import signal
import sys
from pathlib import Path
from typing import Any

NEW_MOUNTS, NEW_HOSTNAME, NEW_PIDS = 0x20000, 0x4000000, 0x20000000
READ_ONLY, REMOUNT, BIND = 0x1, 0x20, 0x1000
SET_NO_NEW_PRIVILEGES = 38
FROM_THE_MACHINE = (
    *("/usr", "/bin", "/sbin", "/lib", "/lib64", "/etc/alternatives", "/etc/ld.so.cache", "/etc/ssl/certs"),
    *("/dev/null", "/dev/zero", "/dev/random", "/dev/urandom"),
)

libc = ctypes.CDLL(None, use_errno=True)


def call(function: str, *arguments: bytes | int | None) -> None:
    if getattr(libc, function)(*arguments):
        raise OSError(ctypes.get_errno(), f"{function}{arguments}: {os.strerror(ctypes.get_errno())}")


def enter(namespace: str) -> None:
    call("setns", os.open(namespace, os.O_RDONLY), 0)


def mount_new(kind: bytes, target: Path, options: bytes | None = None) -> None:
    target.mkdir(parents=True, exist_ok=True)
    call("mount", kind, bytes(target), kind, 0, options)


def seal(target: Path) -> None:
    call("mount", None, bytes(target), None, REMOUNT | BIND | READ_ONLY, None)


def bind(source: Path, target: Path, read_only: bool) -> None:
    if not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        if source.is_dir():
            target.mkdir()
        else:
            target.touch()
    call("mount", bytes(source), bytes(target), None, BIND, None)
    if read_only:
        seal(target)


def build_root(root: Path, spec: dict[str, Any]) -> None:
    call("unshare", NEW_MOUNTS | NEW_HOSTNAME)
    call("sethostname", spec["hostname"].encode(), len(spec["hostname"]))
    mount_new(b"tmpfs", root, b"mode=755")
    for path in FROM_THE_MACHINE:
        if os.path.exists(path):
            bind(Path(path), root / path[1:], read_only=True)
    mount_new(b"tmpfs", root / "usr/local", b"mode=755")
    mount_new(b"tmpfs", root / "dev/shm")
    mount_new(b"proc", root / "proc")
    (root / "tmp").mkdir()
    (root / "tmp").chmod(0o1777)
    (root / "run").mkdir()
    (root / "var").mkdir()
    (root / "var/run").symlink_to("../run")
    (root / "etc/hosts").write_text(f"127.0.0.1 localhost\n{spec['address']} {spec['hostname']}\n")
    (root / "etc/resolv.conf").touch()
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        (root / "dev" / name).symlink_to(f"/proc/self/fd/{number}")
    # Sorted, so that a folder is mounted before what lies in it.
    for target, source, read_only in sorted(spec["mounts"]):
        bind(Path(source), root / target.lstrip("/"), read_only)
    (root / spec["directory"].lstrip("/")).mkdir(parents=True, exist_ok=True)
    if spec["read_only"]:
        seal(root)
        seal(root / "usr/local")


def become(spec: dict[str, Any]) -> None:
    os.chroot(spec["root"])
    os.chdir(spec["directory"])
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    # Lets the command open /dev/stdout.
    os.fchown(1, spec["user"], spec["group"])
    os.setgroups(spec["groups"])
    os.setgid(spec["group"])
    os.setuid(spec["user"])
    call("prctl", SET_NO_NEW_PRIVILEGES, 1, 0, 0, 0)
    # Python ignores these, and the command would inherit that.
    for ignored in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(ignored, signal.SIG_DFL)
    # os.execvpe imports a module, and Python's library is out of reach by now.
    program = spec["command"][0]
    candidates = (os.path.join(folder, program) for folder in spec["environment"]["PATH"].split(":"))
    os.execve(next(filter(os.path.exists, candidates), program), spec["command"], spec["environment"])


def main() -> None:
    spec = json.load(sys.stdin)
    os.umask(0o022)
    enter(spec["network"])
    if joined := spec.get("join"):
        for kind in ("pid", "uts", "mnt"):
            enter(f"/proc/{joined}/ns/{kind}")
    else:
        call("unshare", NEW_PIDS)
    if child := os.fork():
        print(child, flush=True)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        sys.exit(code if code >= 0 else 128 - code)
    if not joined:
        build_root(Path(spec["root"]), spec)
    become(spec)


if __name__ == "__main__":
    main()
