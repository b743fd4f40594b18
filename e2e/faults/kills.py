"""Processes that die, freeze or hang."""

import contextlib
import os
import signal
import subprocess
import time
from collections.abc import Iterator

from faults.hosts import Controller, Proxy
from faults.run import Run
from harness import processes, programs
from harness.shell import until


@contextlib.contextmanager
def _hanging_checks(run: Run) -> Iterator[None]:
    for controller in run.deployment.controllers:
        controller.hang.touch()
    run.changes.one_of_each()
    try:
        yield
    finally:
        for controller in run.deployment.controllers:
            controller.hang.unlink()


def _checking_leader(run: Run) -> Controller:
    def checking() -> Controller | None:
        return next((each for each in run.deployment.controllers if each.has_hung_check()), None)

    return until("a check to start", checking, every=0.05)


def _kill_controller(run: Run) -> Controller:
    is_in_check = run.variant(True, False, False)
    with _hanging_checks(run) if is_in_check else contextlib.nullcontext():
        leader = _checking_leader(run) if is_in_check else run.deployment.leader()
        leader.kill()
    return leader


def _outlast_lease(run: Run) -> float:
    expiry = run.deployment.lease_expiry()
    run.changes.one_of_each()
    time.sleep(max(0, expiry - time.time()))
    return expiry


def kill_leader(run: Run) -> float:
    leader = _kill_controller(run)
    if run.variant(False, True):
        leader.start()
    else:
        run.afterwards.callback(leader.start)
    return _outlast_lease(run)


def kill_local(run: Run) -> None:
    controller = _kill_controller(run)
    run.hold(0, 3)
    controller.start()


def frozen_leader(run: Run) -> None:
    old = run.deployment.leader()
    old.process.send_signal(signal.SIGSTOP)
    try:
        run.converge(_outlast_lease(run))
        run.hold(0, 1)
        served = run.changes.state()
        run.catch_up()
    finally:
        old.process.send_signal(signal.SIGCONT)
    watched_until = time.monotonic() + 1
    while time.monotonic() < watched_until:
        undone = next(run.lag(served), None)
        assert not undone, f"the old leader undid a change: {undone}"
        time.sleep(0.05)
    run.logs([old], "no longer leads")
    run.changes.one_of_each()


def kill_agent(run: Run) -> None:
    pod = run.dice.choice(run.deployment.pods)
    for _ in range(run.dice.randint(1, 3)):
        run.hold(0, 1)
        [agent] = until("the agent", lambda: processes.children(pod.supervisor.pid))
        os.kill(agent, signal.SIGKILL)
        until("the agent to die", lambda: not processes.is_running(agent), every=0.01)  # noqa: B023 - called at once
    run.changes.one_of_each()


def _kill_haproxy(run: Run, proxy: Proxy, role: str) -> None:
    def kill() -> bool:
        found = proxy.master.processes(role)[:1]
        for pid, _ in found:
            os.kill(pid, signal.SIGKILL)
        return bool(found)

    run.traffic.excuse(proxy)
    until(f"a {role} to kill", kill, every=0.01)
    run.changes.one_of_each()


def _kill_in_pod(run: Run, role: str) -> None:
    pod = run.dice.choice(run.deployment.pods)
    _kill_haproxy(run, pod.proxy, role)
    # A master outlives only a worker that a reload is bringing in or replacing.
    with contextlib.suppress(subprocess.TimeoutExpired):
        pod.haproxy.wait(5)
        # The container goes with its first process, and the kubelet starts another.
        with contextlib.suppress(ProcessLookupError):
            os.killpg(pod.haproxy.pid, signal.SIGKILL)
        run.hold(0, 3)
        pod.start_haproxy()


def kill_worker(run: Run) -> None:
    _kill_in_pod(run, "worker")


def kill_master(run: Run) -> None:
    _kill_in_pod(run, "master")


def kill_local_worker(run: Run) -> None:
    _kill_haproxy(run, run.deployment.proxies[0], "worker")


def kill_local_master(run: Run) -> None:
    _kill_haproxy(run, run.deployment.proxies[0], "master")


def hung_check(run: Run) -> None:
    with _hanging_checks(run):
        run.logs(run.deployment.controllers, "did not end within 2s")
        run.endpoints_follow()
        run.hold(0, 3)
        if run.variant(False, True):
            leader = _checking_leader(run)
            programs.stop(leader.process)
            run.wait(
                "SIGTERM to leave nothing", lambda: map(str, [*leader.processes().values(), *leader.disk.iterdir()])
            )
            leader.start()
