"""HTTP and HTTPS listeners."""

import json
import socket
import ssl
import sys
import traceback
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from urllib.parse import parse_qsl

from standin.api import Api
from standin.controls import Controls
from standin.web import ApiError, Json, Request, Response


class Server(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, scheme: str, api: Api, controls: Controls) -> None:
        self.api, self.controls, settings = api, controls, api.settings
        if ":" in settings.listeners[scheme][0]:
            self.address_family = socket.AF_INET6
        super().__init__(settings.listeners[scheme], Handler)
        if scheme == "https":
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(settings.tls_certificate, settings.tls_key)
            if settings.tls_ca:
                context.load_verify_locations(settings.tls_ca)
                context.verify_mode = ssl.CERT_REQUIRED
            self.socket = context.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)

    def handle_error(self, request: object, client_address: object) -> None:
        if not isinstance(sys.exception(), OSError):
            traceback.print_exc()


def failure(error: Exception) -> Response:
    if not isinstance(error, ApiError):
        traceback.print_exception(error)
    status = error.status if isinstance(error, ApiError) else 500
    return Response(status, {"code": status, "message": str(error)})


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Server

    def read_body(self) -> bytes:
        if self.headers.get("Transfer-Encoding") != "chunked":
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        chunks = []
        while size := int(self.rfile.readline(), 16):
            chunks.append(self.rfile.read(size + 2)[:-2])
        self.rfile.readline()
        return b"".join(chunks)

    def serve(self) -> None:
        path, _, query = self.path.partition("?")
        request = Request(self.command, path, dict(parse_qsl(query)), self.headers, self.read_body())
        if path.startswith("/standin/"):
            try:
                self.send(self.server.controls.answer(request))
            except ApiError as error:
                self.send(failure(error))
            return
        record = self.server.controls.record(request, query)
        fault = self.server.controls.fault_for(request)
        if fault == "hang":
            # Until the client gives up.
            self.rfile.read()
        if fault not in ("hang", "drop"):
            response = self.respond(request, record, fault)
            record["status"] = response.status
            reason = response.body["message"] if response.status >= 400 else ""
            print(self.command, self.path, response.status, reason, file=sys.stderr)
            if fault != "drop-after":
                self.send(response)
                return
        self.close_connection = True

    do_GET = do_POST = do_PUT = do_DELETE = serve

    def respond(self, request: Request, record: Json, fault: int | str | None) -> Response:
        try:
            if isinstance(fault, int):
                raise ApiError(fault, "injected fault")
            self.server.api.authenticate(request)
            if violation := self.server.api.violation(request):
                record["violation"] = violation
                raise ApiError(400, f"the request breaks the OpenAPI document: {violation}")
            return self.server.api.answer(request)
        except Exception as error:  # noqa: BLE001 - the client gets a 500, as from a handler that panics
            return failure(error)

    def send(self, response: Response) -> None:
        body = None if response.status == 204 else response.body
        if isinstance(body, bytes):
            media_type, content = "application/octet-stream", body
        elif isinstance(body, str):
            media_type, content = "text/plain", body.encode(errors="surrogateescape")
        else:
            media_type, content = "application/json", b"" if body is None else f"{json.dumps(body)}\n".encode()
        self.send_response_only(response.status)
        for name, value in {"Content-Type": media_type, "Content-Length": len(content), **response.headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(content)
