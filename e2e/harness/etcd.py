"""Writes objects straight into etcd. The API server decodes and serves them like any others."""

import base64
import contextlib
import http.client
import json
import time
import uuid

from harness.api import Json
from harness.control_plane import ETCD

# For the kinds whose folder is not GROUP/PLURAL.
FOLDERS = {"Service": "services/specs", "EndpointSlice": "endpointslices", "Secret": "secrets", "Ingress": "ingress"}


def _encode(text: str) -> str:
    return base64.b64encode(text.encode()).decode()


def _post(path: str, body: Json) -> int:
    with contextlib.closing(http.client.HTTPConnection(ETCD, timeout=120)) as connection:
        connection.request("POST", f"/v3/kv/{path}", json.dumps(body))
        reply = json.load(connection.getresponse())
    assert "header" in reply, f"etcd refused: {reply}"
    return int(reply["header"]["revision"])


def key(obj: Json) -> str:
    folder = FOLDERS.get(obj["kind"]) or f"{obj['apiVersion'].split('/')[0]}/{obj['kind'].lower()}s"
    return _encode(f"/registry/{folder}/{obj['metadata']['namespace']}/{obj['metadata']['name']}")


def birthmarks() -> Json:
    """The metadata that the API server would give a new object."""
    now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
    return {"uid": str(uuid.uuid4()), "creationTimestamp": now, "generation": 1}


def put(obj: Json) -> Json:
    return {"requestPut": {"key": key(obj), "value": _encode(json.dumps(obj))}}


def delete(place: str) -> Json:
    return {"requestDeleteRange": {"key": place}}


def transact(*operations: Json) -> int:
    return _post("txn", {"success": operations})


def revision() -> int:
    """Grows by one with each write to the cluster."""
    return transact()


def compact() -> None:
    _post("compaction", {"revision": revision(), "physical": True})
