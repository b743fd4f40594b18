"""Requests, responses and routing."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from email.message import Message
from typing import Any
from urllib.parse import unquote

Json = dict[str, Any]
HAPROXY = "/v3/services/haproxy"


class ApiError(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass
class Request:
    method: str
    path: str
    query: dict[str, str]
    headers: Message
    body: bytes

    def flag(self, name: str) -> bool:
        return self.query.get(name, "").lower() in ("true", "t", "1")

    def parameter(self, name: str) -> str:
        if not self.query.get(name):
            raise ApiError(400, f"{name} in query is required")
        return self.query[name]

    def text(self) -> str:
        return self.body.decode(errors="surrogateescape")

    def json(self) -> Any:
        try:
            return json.loads(self.body)
        except ValueError as error:
            raise ApiError(400, f"cannot parse the body: {error}") from error

    def upload(self) -> tuple[str, bytes]:
        """The multipart file's base name, which is all that Go keeps, and its content."""
        for part in self.body.split(f"\r\n--{self.headers.get_boundary()}".encode()):
            head, _, content = part.partition(b"\r\n\r\n")
            name = re.search(rb'filename="([^"]*)"', head)
            if name and b'name="file_upload"' in head:
                return name[1].decode().rpartition("/")[2], content
        raise ApiError(400, "No file_upload form param specified")


@dataclass
class Response:
    status: int
    body: Any = None
    headers: dict[str, str] = field(default_factory=dict)


class Router:
    def __init__(self) -> None:
        self.routes: list[tuple[list[str], re.Pattern[str], Callable[..., Response]]] = []

    def add(self, methods: str, path: str, handler: Callable[..., Response]) -> None:
        """Each `*` in the path matches one segment, which the handler gets after the request."""
        full = path if path.startswith("/") else f"{HAPROXY}/{path}"
        self.routes.append((methods.split(), re.compile(full.replace("*", "([^/]+)")), handler))

    def dispatch(self, request: Request) -> Response:
        status = 404
        for methods, pattern, handler in self.routes:
            if match := pattern.fullmatch(request.path):
                if request.method in methods:
                    return handler(request, *map(unquote, match.groups()))
                status = 405
        raise ApiError(status, f"{request.method} {request.path} was not found")
