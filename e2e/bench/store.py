"""Fills the cluster through etcd, many times faster than the API server takes writes.

Nothing that is timed is written this way.
"""

import json
from collections.abc import Iterable

from harness import etcd
from harness.api import Api, Json, url
from harness.shell import until

RESOURCES = {
    "Service": "services",
    "EndpointSlice": "endpointslices",
    "Secret": "secrets",
    "Ingress": "ingresses",
    "Gateway": "gateways",
    "ListenerSet": "listenersets",
    "HTTPRoute": "httproutes",
}
# Within etcd's limits on a transaction: 128 operations and 1.5 MiB.
BATCH = 50

# The kind, and the key in etcd.
Key = tuple[str, str]


class Store:
    def __init__(self, api: Api) -> None:
        self._api = api
        self._held: dict[Key, int] = {}
        self._managed_fields: dict[tuple[str, ...], list[Json]] = {}
        # By kind, a route to which bowline has given a status. The stored ones get the same.
        self.examples: dict[str, Json] = {}

    def hold(self, objects: Iterable[Json]) -> None:
        """Replaces the previous call's objects, and returns once the API server has caught up."""
        wanted = {(each["kind"], etcd.key(each)): each for each in objects}
        digests = {key: hash(json.dumps(each)) for key, each in wanted.items()}
        changed = [key for key in self._held if key not in wanted]
        changed += [key for key in wanted if digests[key] != self._held.get(key)]
        for first in range(0, len(changed), BATCH):
            etcd.transact(*(self._operation(key, wanted.get(key)) for key in changed[first : first + BATCH]))
        self._held = digests
        latest = etcd.revision()
        for kind in {key[0] for key in changed}:
            self._catch_up(RESOURCES[kind], latest)

    def _catch_up(self, resource: str, latest: int) -> None:
        def is_fresh() -> bool:
            query = f"resourceVersion={latest}&resourceVersionMatch=NotOlderThan"
            with self._api.stream(f"{url(resource, 'default')}?{query}") as reply:
                return reply.status == 200

        until(f"the API server to read the {resource}", is_fresh, timeout=600)

    def _operation(self, key: Key, obj: Json | None) -> Json:
        return etcd.delete(key[1]) if obj is None else etcd.put(self._as_stored(obj))

    def _as_stored(self, obj: Json) -> Json:
        """Adds what the API server and bowline would have, so that the object is as costly to read as a real one."""
        kind, metadata = obj["kind"], obj["metadata"]
        shape = (kind, *metadata.get("annotations", ()), *obj.get("spec", ()), *obj.get("data", ()))
        if shape not in self._managed_fields:
            trial = obj | {"metadata": metadata | {"name": "trial"}}
            path = f"{url(RESOURCES[kind], metadata['namespace'])}?dryRun=All&fieldManager=bench"
            self._managed_fields[shape] = self._api.call("POST", path, trial)["metadata"]["managedFields"]
        managers = self._managed_fields[shape]
        if example := self.examples.get(kind):
            status = example["status"]
            if "parents" in status:
                status = {"parents": [status["parents"][0] | {"parentRef": obj["spec"]["parentRefs"][0]}]}
            obj = obj | {"status": status}
            managers = managers + [each for each in example["metadata"]["managedFields"] if "subresource" in each]
        return obj | {"metadata": metadata | etcd.birthmarks() | {"managedFields": managers}}
