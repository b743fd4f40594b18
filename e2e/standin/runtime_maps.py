"""Maps in the running worker. Keys and values go to HAProxy unescaped."""

import re
from dataclasses import dataclass
from pathlib import Path

from standin.master import Master
from standin.storage import sanitised
from standin.web import ApiError, Json, Request, Response, Router


@dataclass
class RuntimeMaps:
    master: Master
    directory: Path

    def register(self, router: Router) -> None:
        router.add("GET", "runtime/maps", self.maps)
        router.add("GET PUT DELETE", "runtime/maps/*", self.whole_map)
        router.add("GET POST", "runtime/maps/*/entries", self.entries)
        router.add("GET PUT DELETE", "runtime/maps/*/entries/*", self.entry)

    def reference(self, request: Request, name: str) -> str:
        if request.flag("force_sync") or request.flag("forceDelete"):
            raise ApiError(501, "the stand-in does not model force_sync and forceDelete")
        if name.startswith("#"):
            return name
        return str(self.directory / f"{sanitised(name).removesuffix('.map')}.map")

    def loaded(self) -> list[Json]:
        rows = re.findall(r"^(\d+) \((.*?)\) (.*)", self.master.run("show map"), re.MULTILINE)
        return [{"id": number, "file": file, "description": description} for number, file, description in rows]

    def listed(self, reference: str) -> list[Json]:
        rows = map(str.split, self.master.run(f"show map {reference}").splitlines())
        return [dict(zip(("id", "key", "value"), row, strict=False)) for row in rows if row]

    def maps(self, request: Request) -> Response:
        everything = request.flag("include_unmanaged")
        return Response(
            200, [each for each in self.loaded() if everything or Path(each["file"]).parent == self.directory]
        )

    def whole_map(self, request: Request, name: str) -> Response:
        reference = self.reference(request, name)
        if request.method == "PUT":
            raise ApiError(501, "the stand-in does not model the bulk PUT, which can lose entries")
        if request.method == "DELETE":
            self.master.run(f"clear map {reference}")
            return Response(204)
        for each in self.loaded():
            if reference in (each["file"], f"#{each['id']}"):
                return Response(200, each)
        raise ApiError(404, f"map {name} not found")

    def entries(self, request: Request, name: str) -> Response:
        reference = self.reference(request, name)
        listed = self.listed(reference)
        if request.method == "GET":
            return Response(200, listed)
        entry = request.json()
        if any(each["key"] == entry["key"] for each in listed):
            raise ApiError(409, f"key {entry['key']} already exists")
        self.master.run(f"add map {reference} {entry['key']} {entry.get('value', '')}")
        return Response(201, entry)

    def entry(self, request: Request, name: str, key: str) -> Response:
        reference = self.reference(request, name)
        if request.method == "DELETE":
            self.master.run(f"del map {reference} {key}")
            return Response(204)
        if request.method == "PUT":
            self.master.run(f"set map {reference} {key} {request.json()['value']}")
            return Response(200, {"key": key, **request.json()})
        for each in self.listed(reference):
            if each["key"] == key:
                return Response(200, each)
        raise ApiError(404, f"key {key} not found")
