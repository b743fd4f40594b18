"""A container's environment variables, and the downward API."""

import base64
import re

from harness import network
from harness.api import Api, Json, url

PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def field(pod: Json, path: str) -> str:
    if keyed := re.fullmatch(r"metadata\.(\w+)\['(.+)'\]", path):
        return str(pod["metadata"].get(keyed[1], {}).get(keyed[2], ""))
    section, name = path.split(".")
    return str(pod[section][name])


def contents(api: Api, resource: str, namespace: str, name: str, optional: bool) -> dict[str, bytes]:
    """The data of a Secret or a ConfigMap."""
    found = api.find(url(resource, namespace, name))
    if found is None:
        if optional:
            return {}
        raise LookupError(f"{resource} {namespace}/{name} not found")
    decode = base64.b64decode if resource == "secrets" else str.encode
    binary = {key: base64.b64decode(value) for key, value in found.get("binaryData", {}).items()}
    return binary | {key: decode(value) for key, value in found.get("data", {}).items()}


def expand(text: str, variables: dict[str, str]) -> str:
    """Replaces `$(NAME)` and `$$` as the kubelet does."""
    return re.sub(r"\$\$|\$\(([^)]+)\)", lambda match: variables.get(match[1], match[0]) if match[1] else "$", text)


def _referenced(api: Api, pod: Json, source: Json) -> str | None:
    [(kind, reference)] = source.items()
    if kind == "fieldRef":
        return field(pod, reference["fieldPath"])
    resource = {"secretKeyRef": "secrets", "configMapKeyRef": "configmaps"}.get(kind)
    if not resource:
        raise NotImplementedError(kind)
    optional = reference.get("optional", False)
    data = contents(api, resource, pod["metadata"]["namespace"], reference["name"], optional)
    return None if optional and reference["key"] not in data else data[reference["key"]].decode()


def variables(api: Api, pod: Json, container: Json) -> dict[str, str]:
    if "envFrom" in container:
        raise NotImplementedError("envFrom")
    found = {
        "PATH": PATH,
        "HOSTNAME": pod["metadata"]["name"],
        "KUBERNETES_SERVICE_HOST": network.API_ADDRESS,
        "KUBERNETES_SERVICE_PORT": "443",
    }
    for entry in container.get("env", []):
        if "valueFrom" not in entry:
            found[entry["name"]] = expand(entry.get("value", ""), found)
        elif (value := _referenced(api, pod, entry["valueFrom"])) is not None:
            found[entry["name"]] = value
    return found
