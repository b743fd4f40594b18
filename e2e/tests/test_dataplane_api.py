"""The Data Plane API in place of the agent: the stand-in, or the program that DATAPLANEAPI names."""

import os
import signal
from collections.abc import Iterator
from pathlib import Path

import pytest

from harness import objects, processes, traffic
from harness.release import NAMESPACE, Release, http_address, name_of


@pytest.fixture(scope="module", autouse=True)
def sidecar(installed: Release) -> Iterator[None]:
    try:
        installed.upgrade("--set=haproxy.sidecar=dataplaneapi")
        yield
        for pod in installed.pods("haproxy"):
            log = installed.cluster.node.container(NAMESPACE, name_of(pod), "dataplaneapi").log
            # While the driver changes, the agent's requests can reach a new Pod too.
            assert not [line for line in log.since(0) if " /v3/" in line and "breaks the OpenAPI document" in line]
    finally:
        installed.upgrade()


def test_ingress_traffic_flows_through_both_pods(release: Release) -> None:
    pods = release.pods("haproxy")
    assert [[each["name"] for each in pod["spec"]["containers"]] for pod in pods] == [
        ["haproxy", "dataplaneapi", "drain"]
    ] * 2
    release.routes("web.test")
    with release.under_traffic():
        release.routes(release.add_route())


def test_the_application_rolls_without_a_reload(release: Release) -> None:
    with release.under_traffic(), release.without_reload():
        release.api.apply(objects.deployment("web", version="dataplaneapi"))
        release.deployment_rolled_out(objects.NAMESPACE, "web")
    for pod in release.pods("haproxy"):
        assert {traffic.get(http_address(pod), "web.test").echo["version"] for _ in range(10)} == {"dataplaneapi"}


def test_a_killed_api_comes_back_without_a_container_restart(release: Release) -> None:
    restarts = release.restarts()
    children = processes.children(release.first_pid(release.pods("haproxy")[0], "dataplaneapi"))
    [api] = [pid for pid in children if is_the_api(pid)]
    with release.under_traffic():
        os.kill(api, signal.SIGKILL)
        release.routes(release.add_route())
    assert release.restarts() == restarts


def is_the_api(pid: int) -> bool:
    try:
        return b"\0--tls-port\0" in Path(f"/proc/{pid}/cmdline").read_bytes()
    except OSError:
        return False
