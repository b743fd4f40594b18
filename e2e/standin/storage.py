"""Stored maps, certificates, crt-lists and general files."""

import re
from dataclasses import dataclass
from pathlib import Path

from standin.reloads import Reloads
from standin.runtime_tls import RuntimeTls
from standin.store import Store, write_atomically
from standin.web import ApiError, Json, Request, Response

CERTIFICATES, CRT_LISTS = "ssl_certificates", "ssl_crt_lists"
ED25519_KEY = b"PRIVATE KEY-----\nMC4CAQAwBQYDK2Vw"


def sanitised(name: str) -> str:
    stem, dot, extension = name.rpartition(".") if "." in name else (name, "", "")
    return dot.join(re.sub(r"[^\w\\-]+", "_", part) for part in (stem, extension))


def described(path: Path) -> Json:
    return {"storage_name": path.name, "file": str(path), "description": "managed file", "size": path.stat().st_size}


@dataclass
class Storage:
    kind: str
    store: Store
    reloads: Reloads
    tls: RuntimeTls

    def __post_init__(self) -> None:
        self.directory = self.store.settings.storage[self.kind]
        self.directory.mkdir(parents=True, exist_ok=True)

    def existing(self, name: str) -> Path:
        path = self.directory / sanitised(name)
        if not path.is_file():
            raise ApiError(404, f"missing object: file {path} doesn't exist")
        return path

    def write(self, path: Path, content: bytes) -> None:
        has_pair = b"BEGIN CERTIFICATE" in content and b"PRIVATE KEY" in content and ED25519_KEY not in content
        if self.kind == CERTIFICATES and not has_pair:
            raise ApiError(400, "the file needs a certificate and an RSA or ECDSA private key")
        write_atomically(path, content)

    def show(self, _: Request, name: str = "") -> Response:
        if name:
            path = self.existing(name)
            return Response(200, described(path) if self.kind == CERTIFICATES else path.read_bytes())
        files = sorted(self.directory.glob("*.txt" if self.kind == CRT_LISTS else "*"))
        return Response(200, [described(path) for path in files if path.is_file()])

    def create(self, request: Request) -> Response:
        name, content = request.upload()
        if self.kind == "maps" and not name.endswith(".map"):
            name += ".map"
        path = self.directory / sanitised(name)
        if path.exists():
            raise ApiError(409, f"object already exists: file {path}")
        self.write(path, content)
        if self.kind == CRT_LISTS:
            return self.reloads.respond(request, 201, described(path))
        if self.kind != CERTIFICATES or request.flag("skip_reload") or self.went_live(request, path):
            return Response(201, described(path))
        return self.reloads.respond(request, 201, described(path))

    def replace(self, request: Request, name: str) -> Response:
        path = self.existing(name)
        self.write(path, request.upload()[1] if self.kind == "general" else request.body)
        status, body = (200, described(path)) if self.kind in (CERTIFICATES, CRT_LISTS) else (204, None)
        if request.flag("skip_reload") or self.went_live(request, path):
            return Response(status, body)
        return self.reloads.respond(request, status, body)

    def went_live(self, request: Request, path: Path) -> bool:
        if self.kind != CERTIFICATES or self.store.settings.release < (3, 2) or request.flag("force_reload"):
            return False
        try:
            self.tls.load("cert", str(path.absolute()), path.read_text(), is_new=request.method == "POST")
        except ApiError:
            return False
        return True

    def delete(self, request: Request, name: str) -> Response:
        path = self.existing(name)
        if any(str(path) in line and not line.lstrip().startswith("#") for line in self.store.text().splitlines()):
            raise ApiError(409, f"rejecting attempt to delete file {path} referenced in the configuration")
        path.unlink()
        if self.kind in (CERTIFICATES, CRT_LISTS) and not request.flag("skip_reload"):
            return self.reloads.respond(request, 204)
        return Response(204)
