"""The `echo` image: describes each request as JSON on port 8080, and drains on SIGTERM."""

import contextlib
import json
import os
import signal
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer

QUIET_SECONDS = 2
draining = threading.Event()
last_request = 0.0


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self) -> None:
        # HAProxy resets the idle connections that it no longer wants.
        with contextlib.suppress(ConnectionResetError):
            super().handle()

    def do_GET(self) -> None:
        global last_request
        if self.path != "/healthz":
            last_request = time.monotonic()
        reply = {"pod": socket.gethostname(), "version": os.environ.get("VERSION"), "path": self.path}
        body = json.dumps(reply | {"headers": dict(self.headers)}).encode()
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        if draining.is_set():
            self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        pass


class Server(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 128


def main() -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    threading.Thread(target=Server(("", 8080), Handler).serve_forever, daemon=True).start()
    print("listening on port 8080", flush=True)
    signal.sigwait([signal.SIGTERM])
    draining.set()
    began = time.monotonic()
    while time.monotonic() - max(began, last_request) < QUIET_SECONDS:
        time.sleep(0.1)


if __name__ == "__main__":
    main()
