"""The actions of probes and lifecycle hooks."""

import contextlib
import http.client
import socket
import ssl
from collections.abc import Iterator

from harness.api import Json
from harness.node.process import Process

# The kubelet does not verify a probe's certificate.
_UNVERIFIED = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
_UNVERIFIED.check_hostname = False
_UNVERIFIED.verify_mode = ssl.CERT_NONE


def _port(container: Json, action: Json) -> int:
    named: dict[str, int] = {port.get("name"): port["containerPort"] for port in container.get("ports", [])}
    return named.get(action["port"]) or int(action["port"])


def _get(address: str, port: int, action: Json, timeout: float) -> bool:
    connection = (
        http.client.HTTPSConnection(address, port, timeout=timeout, context=_UNVERIFIED)
        if action.get("scheme") == "HTTPS"
        else http.client.HTTPConnection(address, port, timeout=timeout)
    )
    with contextlib.closing(connection):
        headers = {header["name"]: header["value"] for header in action.get("httpHeaders", [])}
        connection.request("GET", action.get("path", "/"), headers=headers)
        reply = connection.getresponse()
        reply.read()
        return 200 <= reply.status < 400


def succeeds(action: Json, container: Json, process: Process, timeout: float) -> bool:
    address = process.spec["address"]
    try:
        if get := action.get("httpGet"):
            return _get(address, _port(container, get), get, timeout)
        if tcp := action.get("tcpSocket"):
            socket.create_connection((address, _port(container, tcp)), timeout).close()
            return True
        if sleep := action.get("sleep"):
            process.exited.wait(min(sleep["seconds"], timeout))
            return True
        return process.run_beside(action["exec"]["command"], timeout)[0] == 0
    except (OSError, http.client.HTTPException):
        return False


def verdicts(probe: Json, container: Json, process: Process) -> Iterator[bool]:
    """Probes until the process exits, and yields each result that has reached its threshold."""
    delay, previous, streak = probe.get("initialDelaySeconds", 0.5), None, 0
    while not process.exited.wait(delay):
        passed = succeeds(probe, container, process, probe["timeoutSeconds"])
        streak = streak + 1 if passed == previous else 1
        delay, previous = probe["periodSeconds"], passed
        if streak >= probe["successThreshold" if passed else "failureThreshold"]:
            yield passed
