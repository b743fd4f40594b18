"""A small client for the Kubernetes API."""

import http.client
import json
import ssl
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

Json = dict[str, Any]

PORT = 6443
GROUPS = {
    "deployments": "apis/apps/v1",
    "endpointslices": "apis/discovery.k8s.io/v1",
    "gatewayclasses": "apis/gateway.networking.k8s.io/v1",
    "gateways": "apis/gateway.networking.k8s.io/v1",
    "httproutes": "apis/gateway.networking.k8s.io/v1",
    "listenersets": "apis/gateway.networking.k8s.io/v1",
    "haproxytemplateconfigs": "apis/haproxy-haptic.org/v1alpha1",
    "ingressclasses": "apis/networking.k8s.io/v1",
    "ingresses": "apis/networking.k8s.io/v1",
    "validatingwebhookconfigurations": "apis/admissionregistration.k8s.io/v1",
    "leases": "apis/coordination.k8s.io/v1",
}


class ApiError(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(f"{status}: {message}")
        self.status = status


def url(resource: str, namespace: str = "", name: str = "") -> str:
    scope = f"namespaces/{namespace}" if namespace else ""
    return "/" + "/".join(filter(None, [GROUPS.get(resource, "api/v1"), scope, resource, name]))


def condition(obj: Json, kind: str) -> Json:
    return next((each for each in obj.get("status", {}).get("conditions") or [] if each["type"] == kind), {})


class Api:
    def __init__(self, authority: Path, token: str) -> None:
        self._tls = ssl.create_default_context(cafile=authority)
        self._authorization = {"Authorization": f"Bearer {token}"}
        self._per_thread = threading.local()

    def _connect(self, timeout: float | None) -> http.client.HTTPSConnection:
        return http.client.HTTPSConnection("localhost", PORT, context=self._tls, timeout=timeout)

    def call(self, method: str, path: str, body: object = None, content_type: str = "application/json") -> Json:
        # The server closes idle connections, and a request that meets a closed one cannot safely be repeated.
        if time.monotonic() > getattr(self._per_thread, "fresh_until", 0):
            self._per_thread.connection = self._connect(timeout=30)
        self._per_thread.fresh_until = 0
        connection = self._per_thread.connection
        headers = self._authorization | {"Content-Type": content_type}
        connection.request(method, path, None if body is None else json.dumps(body), headers)
        reply = connection.getresponse()
        text = reply.read().decode()
        self._per_thread.fresh_until = time.monotonic() + 30
        self._per_thread.warning = reply.getheader("Warning", "")
        if reply.status >= 300:
            raise ApiError(reply.status, f"{method} {path}: {text}")
        return json.loads(text) if text.startswith("{") else {"text": text}

    @property
    def last_warning(self) -> str:
        return str(self._per_thread.warning)

    def find(self, path: str) -> Json | None:
        try:
            return self.call("GET", path)
        except ApiError as error:
            if error.status != 404:
                raise
            return None

    def get(self, path: str) -> Json:
        return self.call("GET", path)

    def items(self, path: str, selector: str = "") -> list[Json]:
        return list(self.get(f"{path}?labelSelector={quote(selector)}")["items"])

    def patch(self, path: str, change: Json) -> Json:
        return self.call("PATCH", path, change, "application/merge-patch+json")

    def delete(self, path: str) -> None:
        self.call("DELETE", path)

    def apply(self, *objects: Json) -> None:
        for obj in objects:
            kind, metadata = obj["kind"].lower(), obj["metadata"]
            path = url(kind + ("es" if kind.endswith("s") else "s"), metadata.get("namespace", ""), metadata["name"])
            self.call("PATCH", f"{path}?fieldManager=e2e&force=true", obj, "application/apply-patch+yaml")

    def stream(self, path: str) -> http.client.HTTPResponse:
        """The unread reply to a GET, on a connection of its own."""
        connection = self._connect(timeout=None)
        connection.request("GET", path, headers=self._authorization)
        return connection.getresponse()

    def watch(self, path: str) -> Iterator[tuple[str, Json]]:
        """Yields events for ever. Each new connection repeats the existing objects as ADDED."""
        while True:
            for line in self.stream(f"{path}?watch=true"):
                event = json.loads(line)
                if event.get("type") in ("ADDED", "MODIFIED", "DELETED"):
                    yield event["type"], event["object"]
            time.sleep(0.2)
