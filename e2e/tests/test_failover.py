"""The leader stops, and another takes over without touching what is already right."""

import signal

import pytest

from harness.failover import stop_leader
from harness.release import Release, name_of


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=lambda how: how.name)
def test_changes_flow_again_without_a_reload(release: Release, how: signal.Signals) -> None:
    old = name_of(release.leader())
    with release.under_traffic(), release.without_reload():
        stop_leader(release, how)
        release.rolled_out()
    assert name_of(release.leader()) != old
