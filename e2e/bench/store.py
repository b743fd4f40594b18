"""Fills the cluster through etcd, many times faster than the API server takes writes.

The API server decodes and serves these objects like any others. Nothing that is timed is written this way.
"""

import base64
import contextlib
import http.client
import json
import time
import uuid
from collections.abc import Iterable

from harness.api import Api, Json, url
from harness.control_plane import ETCD
from harness.shell import until

# Each kind's resource, and its folder in etcd.
PLACES = {
    "Service": ("services", "services/specs"),
    "EndpointSlice": ("endpointslices", "endpointslices"),
    "Secret": ("secrets", "secrets"),
    "Ingress": ("ingresses", "ingress"),
    "Gateway": ("gateways", "gateway.networking.k8s.io/gateways"),
    "ListenerSet": ("listenersets", "gateway.networking.k8s.io/listenersets"),
    "HTTPRoute": ("httproutes", "gateway.networking.k8s.io/httproutes"),
}
# Within etcd's limits on a transaction: 128 operations and 1.5 MiB.
BATCH = 50

Key = tuple[str, str, str]


def _encode(text: str) -> str:
    return base64.b64encode(text.encode()).decode()


def _path(key: Key) -> str:
    kind, namespace, name = key
    return _encode(f"/registry/{PLACES[kind][1]}/{namespace}/{name}")


def _transact(operations: list[Json]) -> int:
    with contextlib.closing(http.client.HTTPConnection(ETCD, timeout=120)) as connection:
        connection.request("POST", "/v3/kv/txn", json.dumps({"success": operations}))
        reply = json.load(connection.getresponse())
    assert "header" in reply, f"etcd refused a transaction: {reply}"
    return int(reply["header"]["revision"])


def revision() -> int:
    """Grows by one with each write to the cluster."""
    return _transact([])


class Store:
    def __init__(self, api: Api) -> None:
        self._api = api
        self._held: dict[Key, int] = {}
        self._managed_fields: dict[tuple[str, ...], list[Json]] = {}
        # By kind, a route to which bowline has given a status. The stored ones get the same.
        self.examples: dict[str, Json] = {}

    def hold(self, objects: Iterable[Json]) -> None:
        """Replaces the previous call's objects, and returns once the API server has caught up."""
        wanted = {(each["kind"], each["metadata"]["namespace"], each["metadata"]["name"]): each for each in objects}
        digests = {key: hash(json.dumps(each)) for key, each in wanted.items()}
        changed = [key for key in self._held if key not in wanted]
        changed += [key for key in wanted if digests[key] != self._held.get(key)]
        for first in range(0, len(changed), BATCH):
            _transact([self._operation(key, wanted.get(key)) for key in changed[first : first + BATCH]])
        self._held = digests
        latest = revision()
        for kind in {key[0] for key in changed}:
            self._catch_up(PLACES[kind][0], latest)

    def _catch_up(self, resource: str, latest: int) -> None:
        def is_fresh() -> bool:
            query = f"resourceVersion={latest}&resourceVersionMatch=NotOlderThan"
            with self._api.stream(f"{url(resource, 'default')}?{query}") as reply:
                return reply.status == 200

        until(f"the API server to read the {resource}", is_fresh, timeout=600)

    def _operation(self, key: Key, obj: Json | None) -> Json:
        if obj is None:
            return {"requestDeleteRange": {"key": _path(key)}}
        return {"requestPut": {"key": _path(key), "value": _encode(json.dumps(self._as_stored(obj)))}}

    def _as_stored(self, obj: Json) -> Json:
        """Adds what the API server and bowline would have, so that the object is as costly to read as a real one."""
        kind, metadata = obj["kind"], obj["metadata"]
        shape = (kind, *metadata.get("annotations", ()), *obj.get("spec", ()), *obj.get("data", ()))
        if shape not in self._managed_fields:
            trial = obj | {"metadata": metadata | {"name": "trial"}}
            path = f"{url(PLACES[kind][0], metadata['namespace'])}?dryRun=All&fieldManager=bench"
            self._managed_fields[shape] = self._api.call("POST", path, trial)["metadata"]["managedFields"]
        managers = self._managed_fields[shape]
        if example := self.examples.get(kind):
            status = example["status"]
            if "parents" in status:
                status = {"parents": [status["parents"][0] | {"parentRef": obj["spec"]["parentRefs"][0]}]}
            obj = obj | {"status": status}
            managers = managers + [each for each in example["metadata"]["managedFields"] if "subresource" in each]
        now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        added = {"uid": str(uuid.uuid4()), "creationTimestamp": now, "generation": 1, "managedFields": managers}
        return obj | {"metadata": metadata | added}
