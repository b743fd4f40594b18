"""Containers' output, and the kubelet endpoint behind `kubectl logs`."""

import contextlib
import ssl
import threading
import time
from collections.abc import Callable
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from harness import control_plane, network

PORT = 10250


class Log:
    """The output of every run of one container."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self.lines: list[tuple[float, str]] = []
        self.finished = False

    def add(self, line: str) -> None:
        self.lines.append((time.time(), line))
        with self._file.open("a") as file:
            file.write(line)

    def since(self, moment: float = 0) -> list[str]:
        return [line for written, line in self.lines if written >= moment]


def _first_wanted(log: Log, query: dict[str, str]) -> int:
    moment = 0.0
    if "sinceTime" in query:
        moment = datetime.fromisoformat(query["sinceTime"]).timestamp()
    elif "sinceSeconds" in query:
        moment = time.time() - int(query["sinceSeconds"])
    older = sum(written < moment for written, _ in log.lines)
    return max(older, len(log.lines) - int(query["tailLines"])) if "tailLines" in query else older


def serve(find: Callable[[str, str, str], Log]) -> None:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            target = urlsplit(self.path)
            query = dict(parse_qsl(target.query))
            try:
                log = find(*target.path.removeprefix("/containerLogs/").split("/"))
            except (KeyError, TypeError):
                self.send_error(404)
                return
            self.send_response(200)
            self.end_headers()
            position = _first_wanted(log, query)
            with contextlib.suppress(OSError):
                while True:
                    is_last = log.finished or query.get("follow") != "true"
                    lines = log.lines[position:]
                    position += len(lines)
                    self.wfile.write("".join(line for _, line in lines).encode())
                    if is_last:
                        return
                    time.sleep(0.2)

        def log_message(self, format: str, *args: object) -> None:
            pass

    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(control_plane.CERTIFICATE, control_plane.KEY)
    server = ThreadingHTTPServer((network.NODE_ADDRESS, PORT), Handler)
    server.socket = tls.wrap_socket(server.socket, server_side=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
