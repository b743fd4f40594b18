"""What the chart would install: a configuration, credentials, and one HAProxy Pod with its agent."""

import contextlib
import re
import secrets
import socket
from pathlib import Path

import yaml

from bench import certificates, haproxy, programs
from bench.manifests import manifest, secret
from harness import network
from harness.api import Api, url
from harness.paths import CHART
from harness.shell import run, until

NAME = "bowline"
PORT = 5555
LABELS = {"app": "haproxy"}


def _declare(api: Api, credentials: dict[str, str]) -> None:
    gateway = {"namespace": NAME, "podLabels": LABELS, "serviceType": "ClusterIP"}
    spec = {
        "libraries": yaml.safe_load((CHART / "values.yaml").read_text())["config"]["libraries"],
        "podSelector": {"matchLabels": LABELS},
        "credentialsSecretRef": {"name": NAME},
        "templatingSettings": {
            "extraContext": {"healthPort": 1042, "publishAddresses": [network.NODE_ADDRESS], "gateway": gateway}
        },
    }
    pod = manifest("v1", "Pod", NAME, "haproxy", spec={"containers": [{"name": "haproxy", "image": "haproxy"}]})
    pod["metadata"]["labels"] = LABELS
    api.apply(
        manifest("v1", "Namespace", "", NAME),
        manifest("v1", "ServiceAccount", NAME, "default"),
        manifest("haproxy-haptic.org/v1alpha1", "HAProxyTemplateConfig", NAME, NAME, spec=spec),
        secret(NAME, NAME, "Opaque", credentials),
        pod,
    )
    status = {"phase": "Running", "podIP": network.NODE_ADDRESS, "podIPs": [{"ip": network.NODE_ADDRESS}]}
    api.patch(url("pods", NAME, "haproxy") + "/status", {"status": status})
    # A controller that was killed would make the next one wait.
    if api.find(lease := url("leases", NAME, NAME)):
        api.delete(lease)


def start(api: Api, binary: Path, folder: Path, cleanup: contextlib.ExitStack) -> programs.Process:
    """Returns the agent, once it listens beside an HAProxy that has the bootstrap configuration."""
    certificate, key = certificates.self_signed("bowline-agent")
    credentials = {"dataplane_username": NAME, "dataplane_password": secrets.token_hex(16)}
    credentials |= {"ca.crt": certificate, "tls.crt": certificate, "tls.key": key}
    _declare(api, credentials)
    mounted, files = folder / "secret", folder / "haproxy"
    mounted.mkdir()
    files.mkdir()
    for name, value in credentials.items():
        (mounted / name).write_text(value)

    master = files / "master.sock"
    run(binary, "agent", "--init", f"--dir={files}")
    flags = ("-W", "-db", "-dr", "-S", f"{master},mode,600", "-f", files / "haproxy.cfg")
    cleanup.callback(programs.stop, programs.start("haproxy", haproxy.BINARY, *flags, folder=files))
    until("HAProxy's first worker", haproxy.Master(master).workers, every=0.02)
    places = (f"--dir={files}", f"--master-socket={master}", f"--secret-dir={mounted}")
    agent = programs.start("agent", binary, "agent", f"--listen={network.NODE_ADDRESS}:{PORT}", *places)
    cleanup.callback(programs.stop, agent)
    until("the agent", lambda: socket.create_connection((network.NODE_ADDRESS, PORT)), every=0.02).close()
    return agent


def gateway_ports(api: Api) -> dict[int, int]:
    """The Pod's port for each of the Gateway's."""
    [service] = until("the Gateway's Service", lambda: api.items(url("services", NAME)))
    return {each["port"]: each["targetPort"] for each in service["spec"]["ports"]}


def bytes_sent() -> dict[str, int]:
    """To the agent, with TLS's framing, for each open connection."""
    listing = run("ss", "--tcp", "--info", "--numeric", "--oneline", "state", "established", f"dport = :{PORT}")
    return {
        source: int(count)
        for source, count in re.findall(r"^\d+\s+\d+\s+(\S+).* bytes_sent:(\d+)", listing, re.MULTILINE)
    }
