"""The objects that tests apply. An application called NAME is served at NAME.test."""

from harness.api import Json

NAMESPACE = "default"
GATEWAY_API = "gateway.networking.k8s.io/v1"


def _object(api_version: str, kind: str, name: str, spec: Json) -> Json:
    return {"apiVersion": api_version, "kind": kind, "metadata": {"name": name, "namespace": NAMESPACE}, "spec": spec}


def deployment(name: str, version: str = "1", replicas: int = 2) -> Json:
    container = {
        "name": "echo",
        "image": "echo",
        "env": [{"name": "VERSION", "value": version}],
        "ports": [{"name": "http", "containerPort": 8080}],
        "readinessProbe": {"httpGet": {"path": "/healthz", "port": "http"}, "periodSeconds": 1, "timeoutSeconds": 5},
    }
    labels = {"app": name}
    template = {"metadata": {"labels": labels}, "spec": {"containers": [container]}}
    spec = {"replicas": replicas, "selector": {"matchLabels": labels}, "template": template}
    return _object("apps/v1", "Deployment", name, spec)


def service(name: str) -> Json:
    ports = [{"name": "http", "port": 80, "targetPort": "http"}]
    return _object("v1", "Service", name, {"selector": {"app": name}, "ports": ports})


def ingress(name: str, backend: str, ingress_class: str = "bowline") -> Json:
    path = {"path": "/", "pathType": "Prefix", "backend": {"service": {"name": backend, "port": {"number": 80}}}}
    rules = [{"host": f"{name}.test", "http": {"paths": [path]}}]
    return _object("networking.k8s.io/v1", "Ingress", name, {"ingressClassName": ingress_class, "rules": rules})


def gateway_class() -> Json:
    spec = {"controllerName": "haproxy-haptic.org/bowline"}
    return {"apiVersion": GATEWAY_API, "kind": "GatewayClass", "metadata": {"name": "bowline"}, "spec": spec}


def gateway(name: str) -> Json:
    listeners = [{"name": "http", "protocol": "HTTP", "port": 80}]
    return _object(GATEWAY_API, "Gateway", name, {"gatewayClassName": "bowline", "listeners": listeners})


def http_route(name: str, parent: str, backend: str) -> Json:
    rules = [{"backendRefs": [{"name": backend, "port": 80}]}]
    spec = {"parentRefs": [{"name": parent}], "hostnames": [f"{name}.test"], "rules": rules}
    return _object(GATEWAY_API, "HTTPRoute", name, spec)
