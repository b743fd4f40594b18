"""One installation of bowline, in a Kubernetes namespace of its own."""

import itertools
from datetime import datetime
from pathlib import Path

import yaml

from faults.changes import Changes
from faults.hosts import Controller, Host, Pod, Proxy
from harness import fleet
from harness.api import Api, Json, url
from harness.paths import CHECKOUT
from harness.shell import until

_numbers = itertools.count(1)


def _spec(namespace: str) -> Json:
    """It watches only that namespace, so that installations can share a cluster."""
    spec: Json = yaml.safe_load(Path(__file__).with_name("config.yaml").read_text())
    for name in spec["libraries"]:
        library = yaml.safe_load((CHECKOUT / f"libraries/{name}/library.yaml").read_text())
        spec["watchedResources"] |= library["spec"].get("watchedResources", {})
    for resource in spec["watchedResources"].values():
        resource["namespaces"] = [namespace]
    return spec


class Deployment:
    """Two replicas and two Pods, or else one controller with a local HAProxy."""

    def __init__(self, api: Api, is_local: bool) -> None:
        self.api, self.is_local = api, is_local
        self.name = name = f"{'local' if is_local else 'fleet'}{next(_numbers)}"
        self.credentials = fleet.credentials()
        fleet.declare(api, name, _spec(name), self.credentials)
        self.changes = Changes(name)
        self.pods = [] if is_local else [Pod(f"{name}-pod-{letter}", self.credentials) for letter in "ab"]
        for pod in self.pods:
            fleet.declare_pod(api, name, pod.name, pod.address)
        letters = "a" if is_local else "ab"
        self.controllers = [Controller(f"{name}-controller-{letter}", name, is_local) for letter in letters]
        self.hosts: list[Host] = [*self.controllers, *self.pods]
        first = self.controllers[0]
        self.proxies = [pod.proxy for pod in self.pods] or [Proxy(first, first.folder / "state/haproxy")]

    def _lease(self) -> Json:
        return dict(until("the Lease", lambda: self.api.find(url("leases", self.name, fleet.NAME)))["spec"])

    def leader(self) -> Controller:
        def holder() -> Controller | None:
            name = self._lease().get("holderIdentity", "").rpartition("_")[0]
            return next((each for each in self.controllers if each.name == name), None)

        return self.controllers[0] if self.is_local else until("a leader", holder)

    def lease_expiry(self) -> float:
        """On the wall clock."""
        lease = self._lease()
        return datetime.fromisoformat(lease["renewTime"]).timestamp() + int(lease["leaseDurationSeconds"])

    def destroy(self) -> None:
        for host in self.hosts:
            host.destroy()
