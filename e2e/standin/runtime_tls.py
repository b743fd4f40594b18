"""Certificates, CA and CRL files and crt-list entries in the running worker."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from standin.master import Master
from standin.web import ApiError, Request, Response, Router

ROUTES = {"cert": "ssl_certs", "ca-file": "ssl_ca_files", "crl-file": "ssl_crl_files"}


@dataclass
class RuntimeTls:
    master: Master

    def register(self, router: Router) -> None:
        for noun, route in ROUTES.items():
            router.add("GET", f"runtime/{route}", partial(self.names, noun))
            router.add("POST", f"runtime/{route}", partial(self.upload, noun))
            router.add("PUT", f"runtime/{route}/*", partial(self.upload, noun))
            router.add("DELETE", f"runtime/{route}/*", partial(self.delete, noun))
        router.add("GET", "runtime/ssl_crt_lists", partial(self.names, "crt-list"))
        router.add("GET", "runtime/ssl_crt_lists/entries", self.entries)
        router.add("POST", "runtime/ssl_crt_lists/entries", self.add_entry)
        router.add("DELETE", "runtime/ssl_crt_lists/entries", self.delete_entry)

    def load(self, noun: str, name: str, content: str, is_new: bool) -> None:
        if is_new:
            self.master.run(f"new ssl {noun} {name}")
        # A blank line ends HAProxy's payload, and without a final newline nothing does.
        if "\n\n" in content or not content.endswith("\n"):
            raise ApiError(500, "the payload has a blank line, or no final newline")
        try:
            self.master.run(f"set ssl {noun} {name}", content)
            if "Success!" not in (answer := self.master.run(f"commit ssl {noun} {name}")):
                raise ApiError(500, answer)
        except ApiError:
            with suppress(ApiError):
                self.master.run(f"abort ssl {noun} {name}")
            raise

    def names(self, noun: str, _: Request) -> Response:
        names = [line.split()[0] for line in self.master.run(f"show ssl {noun}").splitlines() if line[:1] not in "#"]
        return Response(200, [{"file": name, "storage_name": name} for name in names])

    def upload(self, noun: str, request: Request, name: str = "") -> Response:
        uploaded_name, content = request.upload()
        self.load(noun, name or uploaded_name, content.decode(), is_new=not name)
        return Response(200 if name else 201)

    def delete(self, noun: str, _: Request, name: str) -> Response:
        self.master.run(f"del ssl {noun} {name}")
        return Response(204)

    def entries(self, request: Request) -> Response:
        entries = []
        for line in self.master.run(f"show ssl crt-list -n {request.parameter('name')}").splitlines()[1:]:
            location, _, rest = line.partition(" ")
            file, _, number = location.rpartition(":")
            options, _, filters = rest.removeprefix("[").rpartition("]")
            entries.append(
                {"file": file, "line_number": int(number), "ssl_bind_config": options, "sni_filter": filters.split()}
            )
        return Response(200, entries)

    def add_entry(self, request: Request) -> Response:
        entry = request.json()
        options = [f"[{entry['ssl_bind_config']}]"] if entry.get("ssl_bind_config") else []
        line = " ".join([entry["file"], *options, *entry.get("sni_filter", [])])
        if "Success!" not in (answer := self.master.run(f"add ssl crt-list {request.parameter('name')}", f"{line}\n")):
            raise ApiError(500, answer)
        return Response(201)

    def delete_entry(self, request: Request) -> Response:
        line = f":{request.query['line_number']}" if "line_number" in request.query else ""
        self.master.run(f"del ssl crt-list {request.parameter('name')} {request.parameter('cert_file')}{line}")
        return Response(204)
