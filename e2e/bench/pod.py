"""What the chart would install: a configuration, credentials, and one HAProxy Pod with its agent."""

import contextlib
import re
from pathlib import Path

import yaml

from harness import fleet, programs
from harness.api import Api, url
from harness.fleet import LABELS, NAME, PORT
from harness.network import NODE_ADDRESS
from harness.paths import CHART
from harness.shell import run, until


def start(api: Api, folder: Path, cleanup: contextlib.ExitStack) -> programs.Process:
    """Returns the agent, once it listens beside an HAProxy that has the bootstrap configuration."""
    gateway = {"namespace": NAME, "podLabels": LABELS, "serviceType": "ClusterIP"}
    context = {"healthPort": 1042, "publishAddresses": [NODE_ADDRESS], "gateway": gateway}
    libraries = yaml.safe_load((CHART / "values.yaml").read_text())["config"]["libraries"]
    credentials = fleet.credentials()
    fleet.declare(api, NAME, {"libraries": libraries, "templatingSettings": {"extraContext": context}}, credentials)
    fleet.declare_pod(api, NAME, "haproxy", NODE_ADDRESS)
    # A controller that was killed would make the next one wait.
    if api.find(lease := url("leases", NAME, NAME)):
        api.delete(lease)

    mounted, files = folder / "secret", folder / "haproxy"
    fleet.mount_secret(mounted, credentials)
    files.mkdir()
    cleanup.callback(programs.stop, fleet.start_haproxy("haproxy", files))
    agent = fleet.start_agent("agent", files, mounted, NODE_ADDRESS)
    cleanup.callback(programs.stop, agent)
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
