"""The objects that make up a set of routes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from bench.case import NAMESPACES, Route
from harness.api import Json
from harness.manifests import manifest
from harness.objects import GATEWAY_API

MOST_LISTENERS = 64
GATEWAY = {"name": "edge", "namespace": NAMESPACES[0]}

# By a route's policy.
ANNOTATIONS: list[dict[str, str]] = [
    {},
    {"enable-cors": "true", "cors-allow-origin": "https://www.test"},
    {"proxy-body-size": "8m", "proxy-read-timeout": "120"},
    {"whitelist-source-range": "10.0.0.0/8,127.0.0.0/8", "upstream-vhost": "inner.test"},
    {"affinity": "cookie", "session-cookie-name": "route"},
]
_HEADER = {"set": [{"name": "x-tier", "value": "web"}]}
RULES: list[Json] = [
    {},
    {"filters": [{"type": "ResponseHeaderModifier", "responseHeaderModifier": _HEADER}]},
    {"timeouts": {"request": "120s"}},
    {"filters": [{"type": "URLRewrite", "urlRewrite": {"hostname": "inner.test"}}]},
    {"filters": [{"type": "RequestHeaderModifier", "requestHeaderModifier": _HEADER}]},
]


def ingress(route: Route) -> Json:
    backend = {"service": {"name": route.service, "port": {"number": 80}}}
    paths = [{"path": "/", "pathType": "Prefix", "backend": backend}]
    spec = {"ingressClassName": "bowline", "rules": [{"host": route.host, "http": {"paths": paths}}]}
    if route.has_certificate:
        spec["tls"] = [{"hosts": [route.host], "secretName": route.name}]
    made = manifest("networking.k8s.io/v1", "Ingress", route.namespace, route.name, spec=spec)
    if annotations := ANNOTATIONS[route.policy]:
        made["metadata"]["annotations"] = {f"nginx.ingress.kubernetes.io/{k}": v for k, v in annotations.items()}
    return made


def http_route(route: Route, listener_set: str = "") -> Json:
    parent = {"kind": "Gateway", **GATEWAY, "sectionName": "http"}
    if listener_set:
        parent = {"kind": "ListenerSet", "name": listener_set, "namespace": route.namespace, "sectionName": route.name}
    spec = {
        "parentRefs": [{"group": "gateway.networking.k8s.io", **parent}],
        "hostnames": [route.host],
        "rules": [{"backendRefs": [{"name": route.service, "port": 80}], **RULES[route.policy]}],
    }
    return manifest(GATEWAY_API, "HTTPRoute", route.namespace, route.name, spec=spec)


def route(kind: str, which: Route) -> Json:
    return ingress(which) if kind == "ingress" else http_route(which)


def _https_listener(name: str) -> Json:
    tls = {"certificateRefs": [{"name": name}]}
    return {"name": name, "hostname": f"{name}.test", "protocol": "HTTPS", "port": 443, "tls": tls}


def gateway_objects(routes: Iterable[Route]) -> Iterator[Json]:
    """One Gateway, and in ListenerSets a listener for each host that has a certificate."""
    anywhere = {"namespaces": {"from": "All"}}
    http = {"name": "http", "protocol": "HTTP", "port": 80, "allowedRoutes": anywhere}
    listeners = [http, _https_listener(GATEWAY["name"])]
    spec = {"gatewayClassName": "bowline", "allowedListeners": anywhere, "listeners": listeners}
    yield manifest(GATEWAY_API, "Gateway", GATEWAY["namespace"], GATEWAY["name"], spec=spec)

    secured: dict[str, list[Route]] = defaultdict(list)
    for each in routes:
        if each.has_certificate:
            secured[each.namespace].append(each)
        else:
            yield http_route(each)
    for namespace, members in secured.items():
        for first in range(0, len(members), MOST_LISTENERS):
            name, group = f"hosts-{first}", members[first : first + MOST_LISTENERS]
            spec = {"parentRef": GATEWAY, "listeners": [_https_listener(each.name) for each in group]}
            yield manifest(GATEWAY_API, "ListenerSet", namespace, name, spec=spec)
            yield from (http_route(each, name) for each in group)
