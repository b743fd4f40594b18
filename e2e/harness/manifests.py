"""Objects for the light fleet, whose endpoints no kubelet provides."""

import base64

from harness.api import Json

POD_PORT = 7001


def manifest(api_version: str, kind: str, namespace: str, name: str, **fields: object) -> Json:
    metadata = {"name": name} | ({"namespace": namespace} if namespace else {})
    return {"apiVersion": api_version, "kind": kind, "metadata": metadata, **fields}


def service(namespace: str, name: str) -> Json:
    # Headless, since the API server would write an IPAddress object for each cluster address.
    headless = {"clusterIP": "None", "clusterIPs": ["None"], "ipFamilies": ["IPv4"], "ipFamilyPolicy": "SingleStack"}
    ports = [{"name": "http", "port": 80, "targetPort": POD_PORT}]
    return manifest("v1", "Service", namespace, name, spec={"selector": {"app": name}, "ports": ports, **headless})


def endpoint_slice(namespace: str, name: str, address: str) -> Json:
    pod = {"kind": "Pod", "namespace": namespace, "name": f"{name}-{address.replace('.', '-')}"}
    made = manifest("discovery.k8s.io/v1", "EndpointSlice", namespace, name, addressType="IPv4")
    made["metadata"]["labels"] = {"kubernetes.io/service-name": name}
    made["endpoints"] = [{"addresses": [address], "conditions": {"ready": True}, "targetRef": pod}]
    return made | {"ports": [{"name": "http", "port": POD_PORT}]}


def secret(namespace: str, name: str, kind: str, values: dict[str, str]) -> Json:
    data = {key: base64.b64encode(value.encode()).decode() for key, value in values.items()}
    return manifest("v1", "Secret", namespace, name, type=kind, data=data)


def tls_secret(namespace: str, name: str, certificate: str, key: str) -> Json:
    return secret(namespace, name, "kubernetes.io/tls", {"tls.crt": certificate, "tls.key": key})
