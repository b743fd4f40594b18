"""Disks, ports, files and workers that something else has meddled with."""

import contextlib
import errno
import functools
import subprocess
import sys
from collections.abc import Sequence

from faults import leftovers, model
from faults.hosts import Host
from faults.run import Run
from harness import probe, programs
from harness.shell import until

PORT = 9001
SQUATTER = f"import signal, socket; held = socket.create_server(('', {PORT})); print(flush=True); signal.pause()"
VICTIM = "web-1.test"


def _disk_owners(run: Run) -> Sequence[Host]:
    """A Pod, whose disk has HAProxy's files, or the controllers, whose disks have those of their checks."""
    pod: list[Host] = [run.dice.choice(run.deployment.pods)]
    return run.variant(pod, pod, list(run.deployment.controllers))


def _fill(host: Host) -> None:
    try:
        with (host.disk / "ballast").open("ab", buffering=0) as ballast:
            while True:
                ballast.write(bytes(1 << 16))
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise


def full_disk(run: Run) -> None:
    hosts = _disk_owners(run)

    def is_felt() -> bool:
        # Again and again, since a write that was under way gives space back.
        for host in hosts:
            _fill(host)
        return run.has_logged(hosts, "No space left on device")

    until("a write to fail", is_felt)
    run.endpoints_follow()
    run.hold(0, 4)
    for host in hosts:
        (host.disk / "ballast").unlink()


def _remount(host: Host, mode: str) -> bool:
    """It fails while a file is open for writing."""
    command = ["mount", "-o", f"remount,{mode}", str(host.disk)]
    return subprocess.run(command, capture_output=True, check=False).returncode == 0


def read_only_disk(run: Run) -> None:
    hosts = _disk_owners(run)
    for host in hosts:
        until("the disk to be read-only", functools.partial(_remount, host, "ro"), every=0.01)
    run.logs(hosts, "Read-only file system")
    run.endpoints_follow()
    run.hold(0, 4)
    for host in hosts:
        assert _remount(host, "rw")


def _squat(pod: Host) -> programs.Process | None:
    command = [*pod.inside, sys.executable, "-Sc", SQUATTER]
    squatter = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    if squatter.stdout and squatter.stdout.readline():
        return squatter
    squatter.wait()
    return None


def taken_port(run: Run) -> None:
    pods, door = run.deployment.pods, run.changes.door("side", PORT, 1)
    with contextlib.ExitStack() as squatters:
        for pod in run.variant(pods, [run.dice.choice(pods)]):
            # The reload that closes the last run's door may be yet to come.
            squatter = until("the port to be free", functools.partial(_squat, pod), timeout=10)
            squatters.callback(programs.stop, squatter)
        run.changes.put(door)
        run.afterwards.callback(run.changes.delete, door)
        run.logs(run.deployment.controllers, "quarantined .*side.*cannot bind socket")
        run.hold(0, 4)
        run.catch_up()
    run.repairs["a closed port"] = lambda: all(probe.answer(PORT, "door", address=pod.address) == "1" for pod in pods)


def edited_file(run: Run) -> None:
    run.forbid_reloads()
    proxy = run.dice.choice(run.deployment.proxies)
    paths = sorted(leftovers.digests(proxy))
    # No change writes a Lua file again.
    constant = run.dice.choice([path for path in paths if path.endswith(".lua")])
    for path in dict.fromkeys([constant, run.dice.choice(paths), "haproxy.cfg"]):
        file = proxy.files / path
        match run.dice.randrange(3):
            case 0:
                file.write_text(file.read_text() + "an edit\n")
            case 1:
                file.write_text("")
            case _:
                file.unlink()
        run.repairs[f"the edit of {path}"] = functools.partial(leftovers.is_intact, proxy, path)
    run.changes.one_of_each()


def changed_map(run: Run) -> None:
    run.forbid_reloads()
    proxy = run.dice.choice(run.deployment.proxies)
    [routes] = [reference for reference in leftovers.maps(proxy) if reference.endswith("routes.map")]
    entry = next(each for each in leftovers.map_entries(proxy, routes) if each.startswith(VICTIM))
    key, _, value = entry.partition(" ")
    command, harmed = run.variant(
        (f"set map {routes} {key} unavailable", VICTIM),
        (f"del map {routes} {key}", VICTIM),
        (f"add map {routes} {key.replace(VICTIM, 'stray.test')} {value}", "stray.test"),
        (f"clear map {routes}", ""),
    )
    run.traffic.excuse(proxy, harmed)
    refusal = proxy.master.ask(f"@1 {command}").strip()
    assert not refusal, f"{command}: {refusal}"
    run.repairs["a stray route"] = lambda: " 404 " in model.ask(proxy.host.address, "stray.test")
    run.changes.one_of_each()


def changed_crt_list(run: Run) -> None:
    """Drift that only a reload repairs, which the agent has to ask for."""
    run.forbid_reloads()
    pod = run.dice.choice(run.deployment.pods)
    master = pod.proxy.master
    [name] = master.ask("@1 show ssl crt-list").split()
    [line] = [each for each in master.ask(f"@1 show ssl crt-list {name}").splitlines() if model.SECURE in each]
    run.traffic.excuse(pod.proxy, model.SECURE)
    until("the entry to go", lambda: "deleted" in master.ask(f"@1 del ssl crt-list {name} {line.split()[0]}"), 10)
    found_then_reloaded = "(?s)certificates.txt differ.*reloaded HAProxy: HAProxy has drifted"
    run.repairs["a worker that was not reloaded"] = lambda: run.has_logged([pod], found_then_reloaded)
