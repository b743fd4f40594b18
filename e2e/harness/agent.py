"""A client of one Pod's agent, with the release's credentials."""

import base64
import contextlib
import http.client
import json
import socket
import ssl

from harness import processes
from harness.api import Json
from harness.release import SECRET, Release
from harness.shell import until

PORT = 5555
SERVER_NAME = "bowline-agent"


class Agent:
    def __init__(self, release: Release, pod: Json) -> None:
        secret = {key: base64.b64decode(value).decode() for key, value in release.api.get(SECRET)["data"].items()}
        self.credentials = f"{secret['dataplane_username']}:{secret['dataplane_password']}"
        self._tls = ssl.create_default_context(cadata=secret["ca.crt"])
        self._address = pod["status"]["podIP"]
        self._supervisor = release.first_pid(pod, "agent")

    def pid(self) -> int:
        [pid] = until("the agent's process", lambda: processes.children(self._supervisor))
        return pid

    def call(self, path: str, credentials: str | None, body: Json | None = None) -> tuple[int, Json]:
        headers = {"Content-Type": "application/json"}
        if credentials:
            headers["Authorization"] = f"Basic {base64.b64encode(credentials.encode()).decode()}"
        with contextlib.closing(http.client.HTTPConnection(SERVER_NAME)) as connection:
            plain = socket.create_connection((self._address, PORT), timeout=30)
            connection.sock = self._tls.wrap_socket(plain, server_hostname=SERVER_NAME)
            connection.request("POST" if body else "GET", path, json.dumps(body) if body else None, headers)
            reply = connection.getresponse()
            return reply.status, json.loads(reply.read())

    def status(self) -> Json:
        code, status = self.call("/v1/status", self.credentials)
        assert code == 200, status
        return status
