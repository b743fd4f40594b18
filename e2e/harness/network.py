"""The cluster's network: one bridge, a namespace for each Pod, and no route out."""

import itertools
from ipaddress import IPv4Network
from pathlib import Path

from harness.shell import run

BRIDGE = "pods"
PODS = IPv4Network("10.244.0.0/16")
SERVICES = IPv4Network("10.96.0.0/16")
LOAD_BALANCERS = IPv4Network("198.18.0.0/16")
# Addresses of the node itself, for the Gateways of a local HAProxy.
GATEWAY_POOL = IPv4Network("192.0.2.0/24")
NODE_NAME = "stand-in"
NODE_ADDRESS = str(PODS[1])
API_ADDRESS = str(SERVICES[1])

_pod_numbers = itertools.count(2)


def _ip(*commands: str, namespace: str = "") -> None:
    run("ip", *(["-netns", namespace] if namespace else []), "-batch", "-", stdin="\n".join(commands))


def set_up() -> None:
    if run("ip", "route").strip():
        raise RuntimeError("the cluster needs an empty network namespace: start it with scripts/e2e")
    _ip(
        "link set lo up",
        # Left alone, a bridge changes its hardware address as ports come and go.
        f"link add name {BRIDGE} address 02:00:00:00:00:01 up type bridge",
        f"address add {NODE_ADDRESS}/{PODS.prefixlen} dev {BRIDGE}",
        f"route add {SERVICES} dev {BRIDGE}",
        f"route add {LOAD_BALANCERS} dev {BRIDGE}",
        f"route add local {GATEWAY_POOL} dev lo",
    )
    Path("/proc/sys/net/ipv4/ip_forward").write_text("1")


class PodNetwork:
    """Addresses are never reused, so a request to a Pod that is gone cannot succeed by chance."""

    def __init__(self, sysctls: dict[str, str]) -> None:
        number = next(_pod_numbers)
        self._name = f"pod{number}"
        self.address = str(PODS[number])
        self.namespace = f"/run/netns/{self._name}"
        _ip(
            f"netns add {self._name}",
            f"link add name {self._name} type veth peer name eth0 netns {self._name}",
            f"link set {self._name} master {BRIDGE} up",
            f"link set {self._name} type bridge_slave hairpin on",
        )
        _ip(
            "link set lo up",
            "link set eth0 up",
            f"address add {self.address}/{PODS.prefixlen} dev eth0",
            f"route add default via {NODE_ADDRESS}",
            namespace=self._name,
        )
        for name, value in sysctls.items():
            # Any other setting would reach the host.
            if not name.startswith("net."):
                raise NotImplementedError(f"the sysctl {name}")
            run("nsenter", f"--net={self.namespace}", "tee", f"/proc/sys/{name.replace('.', '/')}", stdin=value)

    def remove(self) -> None:
        _ip(f"link delete {self._name}", f"netns delete {self._name}")
