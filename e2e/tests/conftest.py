"""Every test shares one cluster and one release, which serves web.test, and leaves them as it found them."""

import pytest

from harness.cluster import Cluster
from harness.paths import OUTPUT
from harness.release import Release

VALUES = {
    "config": {"controller": {"leaderElection": {"leaseDuration": "8s", "renewDeadline": "6s", "retryPeriod": "1s"}}},
    "rbac": {
        "extraRules": [
            {
                "apiGroups": [""],
                "resources": ["configmaps"],
                "verbs": ["get", "list", "watch", "create", "patch", "delete"],
            }
        ]
    },
}


@pytest.fixture(scope="session")
def installed() -> Release:
    release = Release(Cluster(), VALUES)
    release.install()
    release.serve("web")
    return release


@pytest.fixture
def release(installed: Release) -> Release:
    installed.rolled_out()
    installed.reports("Ready", True)
    return installed


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    items.sort(key=lambda item: item.path.name == "test_uninstall.py")


def pytest_terminal_summary(terminalreporter: pytest.TerminalReporter) -> None:
    terminalreporter.write_line(f"The logs of every container are in {OUTPUT}")
