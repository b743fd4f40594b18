"""A light fleet: etcd, the API server, and agents beside HAProxy, with no kubelet and no chart."""

import secrets
import shutil
import socket
from collections.abc import Sequence
from ipaddress import IPv4Network
from pathlib import Path

from harness import certificates, control_plane, haproxy, network, objects, programs
from harness.api import Api, Json, url
from harness.manifests import POD_PORT, manifest, secret
from harness.paths import BIN, BOWLINE, CHART, KUBECONFIG, SCRATCH
from harness.shell import run, until

NAME = "bowline"
PORT = 5555
LABELS = {"app": "haproxy"}
BINARY = SCRATCH / "bowline"
ENDPOINTS = IPv4Network("10.128.0.0/10")
# Stands in for every Pod, and answers with the address that was asked.
BACKEND = f"""
global
  nbthread 1
  maxconn 4000
frontend pods
  mode http
  timeout client 60s
  bind :{POD_PORT}
  http-request return status 200 content-type text/plain lf-string %[dst]
"""


def start_cluster(definitions: Path) -> Api:
    """With bowline's IngressClass and CRD, and the CRDs at that path."""
    network.set_up()
    run("ip", "route", "add", "local", str(ENDPOINTS), "dev", "lo")
    SCRATCH.mkdir()
    # A build during the run must change nothing.
    shutil.copy(BOWLINE, BINARY)
    haproxy.start("backend", BACKEND)
    api = control_plane.start_api_server()
    kubectl = (BIN / "kubectl", f"--kubeconfig={KUBECONFIG}", f"--cache-dir={SCRATCH}")
    run(*kubectl, "create", "--validate=false", f"-f={definitions}", f"-f={CHART}/crds")
    control_plane.wait_for_definitions(api)
    spec = {"controller": objects.gateway_class()["spec"]["controllerName"]}
    api.apply(manifest("networking.k8s.io/v1", "IngressClass", "", NAME, spec=spec))
    return api


def credentials(certificate: certificates.Pair | None = None) -> dict[str, str]:
    public, key = certificate or certificates.self_signed("bowline-agent")
    login = {"dataplane_username": NAME, "dataplane_password": secrets.token_hex(16)}
    return login | {"ca.crt": public, "tls.crt": public, "tls.key": key}


def declare(api: Api, namespace: str, spec: Json, values: dict[str, str]) -> None:
    """The configuration and the credentials, as the chart would install them."""
    wiring = {"podSelector": {"matchLabels": LABELS}, "credentialsSecretRef": {"name": NAME}}
    api.apply(
        manifest("v1", "Namespace", "", namespace),
        manifest("v1", "ServiceAccount", namespace, "default"),
        manifest("haproxy-haptic.org/v1alpha1", "HAProxyTemplateConfig", namespace, NAME, spec=spec | wiring),
        secret(namespace, NAME, "Opaque", values),
    )


def declare_pod(api: Api, namespace: str, name: str, address: str) -> None:
    pod = manifest("v1", "Pod", namespace, name, spec={"containers": [{"name": "haproxy", "image": "haproxy"}]})
    pod["metadata"]["labels"] = LABELS
    api.apply(pod)
    status = {"phase": "Running", "podIP": address, "podIPs": [{"ip": address}]}
    api.patch(url("pods", namespace, name) + "/status", {"status": status})


def mount_secret(link: Path, values: dict[str, str]) -> None:
    """Replaces every key at once, as the kubelet does."""
    version = link.with_name(f"{link.name}-{secrets.token_hex(4)}")
    version.mkdir()
    for name, value in values.items():
        (version / name).write_text(value)
    version.with_suffix(".link").symlink_to(version)
    version.with_suffix(".link").replace(link)


def start_haproxy(log: str, files: Path, inside: Sequence[str] = ()) -> programs.Process:
    """On the folder's configuration, or the bootstrap one. `inside` is a command to run it through."""
    # As in the chart, the socket is outside the folder, which has a link to it.
    master = files.with_suffix(".sock")
    run(BINARY, "agent", "--init", f"--dir={files}")
    run("ln", "-sf", master, files / "master.sock")
    flags = ("-W", "-db", "-dr", "-S", f"{master},mode,600", "-f", files / "haproxy.cfg")
    process = programs.start(log, *inside, haproxy.BINARY, *flags, folder=files)
    until("HAProxy's first worker", haproxy.Master(master).workers, every=0.02)
    return process


def start_agent(
    log: str, files: Path, mounted: Path, address: str, *flags: str, inside: Sequence[str] = ()
) -> programs.Process:
    places = (f"--dir={files}", f"--master-socket={files}/master.sock", f"--secret-dir={mounted}")
    agent = programs.start(log, *inside, BINARY, "agent", f"--listen={address}:{PORT}", *places, *flags)
    until("the agent", lambda: socket.create_connection((address, PORT)), every=0.02).close()
    return agent
