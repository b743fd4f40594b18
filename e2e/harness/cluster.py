"""Starts the whole cluster, and runs kubectl and helm against it."""

import socket
from pathlib import Path

from harness import control_plane, network
from harness.api import url
from harness.node.kubelet import Node
from harness.paths import BIN, GATEWAY_SUITE, KUBECONFIG, SCRATCH
from harness.shell import run, until


class Cluster:
    def __init__(self, join: bool = False) -> None:
        """A cluster that is joined has its node in another process."""
        if join:
            self.api = control_plane.join()
            return
        network.set_up()
        SCRATCH.mkdir()
        self.api = control_plane.start()
        self.node = Node(self.api)
        until("kube-proxy", lambda: socket.create_connection((network.API_ADDRESS, 443), timeout=0.5)).close()
        self.create_namespace("default")

    def create_namespace(self, name: str, labels: dict[str, str] | None = None) -> None:
        self.api.apply({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name, "labels": labels or {}}})
        until("the default service account", lambda: self.api.find(url("serviceaccounts", name, "default")))

    def install_gateway_api(self) -> None:
        self.kubectl("create", f"--filename={GATEWAY_SUITE}/crds")
        control_plane.wait_for_definitions(self.api)

    def kubectl(self, *arguments: str | Path, stdin: str = "") -> str:
        return run(BIN / "kubectl", f"--kubeconfig={KUBECONFIG}", f"--cache-dir={SCRATCH}", *arguments, stdin=stdin)

    def helm(self, *arguments: str | Path, stdin: str = "") -> str:
        return run(
            "env", f"KUBECACHEDIR={SCRATCH}", BIN / "helm", f"--kubeconfig={KUBECONFIG}", *arguments, stdin=stdin
        )
