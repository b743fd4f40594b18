"""The chart, installed in a namespace that enforces the restricted Pod Security level."""

import contextlib
import itertools
import json
from collections.abc import Iterator

from harness import objects, processes, traffic
from harness.api import Json, condition, url
from harness.cluster import Cluster
from harness.paths import CHART
from harness.shell import until

NAME = NAMESPACE = "bowline"
CONFIG = url("haproxytemplateconfigs", NAMESPACE, NAME)
SECRET = url("secrets", NAMESPACE, NAME)
LEASE = url("leases", NAMESPACE, NAME)
HTTP_PORT = 8080


def name_of(obj: Json) -> str:
    return str(obj["metadata"]["name"])


def is_ready(pod: Json) -> bool:
    return condition(pod, "Ready").get("status") == "True"


def http_address(pod: Json) -> traffic.Address:
    return pod["status"]["podIP"], HTTP_PORT


class Release:
    def __init__(self, cluster: Cluster, values: Json | None = None) -> None:
        self.cluster, self.api = cluster, cluster.api
        self._values = values or {}
        self._route_numbers = itertools.count(1)

    def install(self, *flags: str) -> None:
        self.cluster.create_namespace(NAMESPACE, {"pod-security.kubernetes.io/enforce": "restricted"})
        self._helm("install", *flags)

    def upgrade(self, *flags: str) -> None:
        self._helm("upgrade", *flags)

    def _helm(self, verb: str, *flags: str) -> None:
        values = json.dumps(self._values)
        self.cluster.helm(verb, NAME, CHART, f"--namespace={NAMESPACE}", "--values=-", *flags, stdin=values)
        self.rolled_out()

    def rolled_out(self) -> None:
        for component in ("controller", "haproxy"):
            self.deployment_rolled_out(NAMESPACE, f"{NAME}-{component}")

    def deployment_rolled_out(self, namespace: str, name: str) -> None:
        """Waits until the old Pods are gone too."""

        def is_done() -> bool:
            deployment = self.api.get(url("deployments", namespace, name))
            spec, status = deployment["spec"], deployment["status"]
            selector = ",".join(f"{key}={value}" for key, value in spec["selector"]["matchLabels"].items())
            pods = self.api.items(url("pods", namespace), selector)
            return (
                status.get("observedGeneration") == deployment["metadata"]["generation"]
                and status.get("updatedReplicas") == spec["replicas"] == len(pods)
                and all(is_ready(pod) and "deletionTimestamp" not in pod["metadata"] for pod in pods)
            )

        until(f"the rollout of {name}", is_done)

    def serve(self, application: str) -> None:
        self.api.apply(
            objects.deployment(application), objects.service(application), objects.ingress(application, application)
        )
        self.deployment_rolled_out(objects.NAMESPACE, application)
        self.routes(f"{application}.test")
        until("the Service to answer", lambda: traffic.get(self.address, f"{application}.test").echo)

    def add_route(self, application: str = "web") -> str:
        """Applies a new Ingress, and returns its host."""
        name = f"route-{next(self._route_numbers)}"
        self.api.apply(objects.ingress(name, application))
        return f"{name}.test"

    def routes(self, host: str, pods: list[Json] | None = None) -> None:
        """Waits until the given HAProxy Pods, or all of them, pass the host to an application."""
        addresses = [http_address(pod) for pod in pods or self.pods("haproxy")]
        assert addresses, "there is no HAProxy Pod"
        until(f"{host} on {addresses}", lambda: all(traffic.get(each, host).echo for each in addresses), every=0.05)

    @property
    def address(self) -> traffic.Address:
        service = url("services", NAMESPACE, NAME)
        [ingress] = until("the Service's address", lambda: self.api.get(service)["status"]["loadBalancer"])["ingress"]
        return ingress["ip"], 80

    def pods(self, component: str) -> list[Json]:
        """Leaves out the Pods that are being deleted."""
        pods = self.api.items(url("pods", NAMESPACE), f"app.kubernetes.io/component={component}")
        return [pod for pod in pods if "deletionTimestamp" not in pod["metadata"]]

    def delete_pod(self, pod: Json) -> None:
        self.api.delete(url("pods", NAMESPACE, name_of(pod)))

    def leader(self) -> Json:
        def holder() -> Json | None:
            identity = (self.api.find(LEASE) or {}).get("spec", {}).get("holderIdentity") or ""
            return next((pod for pod in self.pods("controller") if identity.startswith(name_of(pod))), None)

        return until("a leader", holder)

    def first_pid(self, pod: Json, container: str) -> int:
        process = self.cluster.node.container(NAMESPACE, name_of(pod), container).process
        assert process, f"{container} has not started in {name_of(pod)}"
        return process.pid

    def restarts(self) -> dict[str, int]:
        return {
            name_of(pod): sum(each["restartCount"] for each in pod["status"]["containerStatuses"])
            for pod in self.pods("controller") + self.pods("haproxy")
        }

    def status(self) -> Json:
        return dict(self.api.get(CONFIG).get("status", {}))

    def reports(self, kind: str, holds: bool) -> Json:
        """Waits for a condition about the HAProxyTemplateConfig as it is now, and returns it."""

        def matching() -> Json | None:
            config = self.api.get(CONFIG)
            found = condition(config, kind)
            is_current = found.get("observedGeneration") == config["metadata"]["generation"]
            return found if is_current and found["status"] == str(holds) else None

        return until(f"{kind} to be {holds}", matching)

    def controller_log(self, since: float = 0) -> list[str]:
        node = self.cluster.node
        logs = (node.container(NAMESPACE, name_of(pod), "controller").log for pod in self.pods("controller"))
        return [line for log in logs for line in log.since(since)]

    @contextlib.contextmanager
    def configured(self, change: Json) -> Iterator[None]:
        """Merges a change into the HAProxyTemplateConfig's spec for as long as the block runs."""
        original = self.api.get(CONFIG)["spec"]
        self.api.patch(CONFIG, {"spec": change})
        try:
            yield
        finally:
            restore = [{"op": "replace", "path": "/spec", "value": original}]
            self.api.call("PATCH", CONFIG, restore, "application/json-patch+json")

    def webhook_configuration(self) -> Json:
        [found] = self.api.items(url("validatingwebhookconfigurations"))
        return found

    def _is_admitting(self) -> bool:
        """Whether the webhook's warning about a missing Service reaches the client."""
        probe = objects.ingress("probe", "absent")
        self.api.call("POST", url("ingresses", objects.NAMESPACE) + "?dryRun=All", probe)
        return "does not exist" in self.api.last_warning

    def until_admitting(self) -> None:
        until("every replica to admit", lambda: all(self._is_admitting() for _ in range(10)))

    @contextlib.contextmanager
    def without_admission(self) -> Iterator[None]:
        configuration = self.webhook_configuration()
        path = url("validatingwebhookconfigurations", name=name_of(configuration))

        def match(conditions: list[Json]) -> None:
            hooks = [
                {"name": hook["name"], "matchConditions": conditions or None} for hook in configuration["webhooks"]
            ]
            self.api.call("PATCH", path, {"webhooks": hooks}, "application/strategic-merge-patch+json")

        self.until_admitting()
        match([{"name": "never", "expression": "false"}])
        try:
            until("the webhook to be skipped", lambda: not self._is_admitting())
            yield
        finally:
            match([])

    def under_traffic(self) -> contextlib.AbstractContextManager[None]:
        return traffic.without_failures(self.address, "web.test")

    @contextlib.contextmanager
    def without_reload(self) -> Iterator[None]:
        """A reload gives HAProxy's master a new worker."""
        masters = {name_of(pod): self.first_pid(pod, "haproxy") for pod in self.pods("haproxy")}
        before = {name: processes.children(master) for name, master in masters.items()}
        yield
        for name, master in masters.items():
            workers = processes.children(master)
            assert workers and workers <= before[name], f"{name} reloaded: {self.status().get('pods')}"
