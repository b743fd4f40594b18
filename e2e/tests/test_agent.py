"""The agent is killed, frozen, and sent requests that it must refuse, and its folder turns read-only."""

import os
import signal

from harness import processes, traffic
from harness.agent import Agent
from harness.api import Json, condition
from harness.release import Release, http_address, name_of
from harness.shell import run, until


def empty_configuration(term: int) -> Json:
    return {"term": term, "id": {"sender": "test", "number": 1}, "base": None, "permit": "reload", "files": []}


def test_a_killed_agent_leaves_its_pod_ready(release: Release) -> None:
    def readiness() -> dict[str, Json]:
        return {name_of(pod): condition(pod, "Ready") for pod in release.pods("haproxy")}

    agent, before, restarts = Agent(release, release.pods("haproxy")[0]), readiness(), release.restarts()
    with release.under_traffic(), release.without_reload():
        killed = agent.pid()
        os.kill(killed, signal.SIGKILL)
        until("a new agent", lambda: agent.pid() != killed)
        release.routes(release.add_route())
    # The condition holds the time of its last change.
    assert readiness() == before
    assert release.restarts() == restarts


def test_a_frozen_agent_delays_no_other_pod_and_catches_up(release: Release) -> None:
    frozen, healthy = release.pods("haproxy")
    pid, hosts = Agent(release, frozen).pid(), []
    with release.under_traffic():
        os.kill(pid, signal.SIGSTOP)
        try:
            for _ in range(3):
                hosts.append(release.add_route())
                release.routes(hosts[-1], [healthy])
                assert traffic.get(http_address(frozen), hosts[-1]).status == 404
        finally:
            os.kill(pid, signal.SIGCONT)
        for host in hosts:
            release.routes(host, [frozen])


def test_haproxy_outlives_a_reload_that_finds_its_folder_read_only(release: Release) -> None:
    master, restarts = release.first_pid(release.pods("haproxy")[0], "haproxy"), release.restarts()
    remount = ("nsenter", f"--target={master}", "--mount", "--root", "mount", "/etc/haproxy", "--options")
    with release.under_traffic():
        run(*remount, "remount,bind,ro")
        workers = processes.children(master)
        os.kill(master, signal.SIGUSR2)
        until("the old worker to leave", lambda: not workers & processes.children(master))
        assert processes.children(master), "HAProxy has exited"
        run(*remount, "remount,bind,rw")
        release.routes(release.add_route())
    assert release.restarts() == restarts


def test_a_request_without_the_credentials_is_refused(release: Release) -> None:
    agent = Agent(release, release.pods("haproxy")[0])
    change = empty_configuration(agent.status()["term"])
    with release.under_traffic(), release.without_reload():
        for credentials in (None, agent.credentials + "-wrong"):
            assert agent.call("/v1/status", credentials)[0] == 401
            assert agent.call("/v1/bundle", credentials)[0] == 401
            assert agent.call("/v1/apply", credentials, change)[0] == 401


def test_a_deposed_leader_is_refused(release: Release) -> None:
    agent = Agent(release, release.pods("haproxy")[0])
    old_term = agent.status()["term"]
    with release.under_traffic(), release.without_reload():
        release.delete_pod(release.leader())
        until("the next leader's term", lambda: agent.status()["term"] > old_term)
        code, refusal = agent.call("/v1/apply", agent.credentials, empty_configuration(old_term))
        assert code == 409, refusal
        release.routes(release.add_route())
