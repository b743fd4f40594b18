"""Registers the Node, takes every Pod, and gives LoadBalancer Services an address."""

import contextlib
import threading
from collections import defaultdict
from ipaddress import ip_address

from harness import network
from harness.api import Api, ApiError, Json, url
from harness.node import images, logs
from harness.node.container import Container
from harness.node.pod import Pod

RESOURCES = {"cpu": "64", "memory": "64Gi", "pods": "250"}


class Node:
    def __init__(self, api: Api) -> None:
        self._api = api
        self._pods: dict[str, Pod] = {}
        self._addresses = network.LOAD_BALANCERS.hosts()
        images.prepare()
        self._register()
        logs.serve(lambda namespace, pod, name: self.container(namespace, pod, name).log)
        for loop in (self._run_pods, self._address_services):
            threading.Thread(target=loop, daemon=True).start()

    def container(self, namespace: str, pod: str, name: str) -> Container:
        newest = {(each.namespace, each.name): each for each in list(self._pods.values())}
        return newest[namespace, pod].containers[name]

    def _register(self) -> None:
        labels = {"kubernetes.io/hostname": network.NODE_NAME, "kubernetes.io/os": "linux"}
        status = {
            "addresses": [{"type": "InternalIP", "address": network.NODE_ADDRESS}],
            "daemonEndpoints": {"kubeletEndpoint": {"Port": logs.PORT}},
            "conditions": [{"type": "Ready", "status": "True"}],
            "capacity": RESOURCES,
            "allocatable": RESOURCES,
        }
        metadata = {"name": network.NODE_NAME, "labels": labels}
        self._api.call("POST", url("nodes"), {"metadata": metadata, "status": status})

    def _run_pods(self) -> None:
        for event, pod in self._api.watch(url("pods")):
            uid = pod["metadata"]["uid"]
            if uid in self._pods:
                self._pods[uid].update(pod, gone=event == "DELETED")
            elif event == "DELETED":
                continue
            elif pod["spec"].get("nodeName"):
                self._pods[uid] = Pod(self._api, pod)
            else:
                self._bind(pod["metadata"])

    def _bind(self, metadata: Json) -> None:
        binding = {"metadata": {"name": metadata["name"]}, "target": {"kind": "Node", "name": network.NODE_NAME}}
        # The Pod may be bound or deleted by now.
        with contextlib.suppress(ApiError):
            self._api.call("POST", url("pods", metadata["namespace"], metadata["name"]) + "/binding", binding)

    def _address_services(self) -> None:
        assigned: defaultdict[str, str] = defaultdict(lambda: str(next(self._addresses)))
        for event, service in self._api.watch(url("services")):
            metadata, spec = service["metadata"], service["spec"]
            if event == "DELETED" or spec["type"] != "LoadBalancer":
                continue
            address = spec.get("loadBalancerIP") or assigned[metadata["uid"]]
            # Like a cloud, it leaves a Service pending that asks for an address that it does not have.
            wanted = [address] if ip_address(address) in network.LOAD_BALANCERS else []
            if wanted == [each.get("ip") for each in service["status"]["loadBalancer"].get("ingress", [])]:
                continue
            path = url("services", metadata["namespace"], metadata["name"]) + "/status"
            # The Service may be deleted by now.
            with contextlib.suppress(ApiError):
                self._api.patch(path, {"status": {"loadBalancer": {"ingress": [{"ip": each} for each in wanted]}}})
