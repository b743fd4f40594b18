"""Servers in the running worker."""

from dataclasses import dataclass

from standin.master import Master
from standin.notation import fill_line
from standin.tables.options import SERVER, optional
from standin.web import ApiError, Json, Request, Response, Router

SILENTLY_OMITTED = ("cookie", "guid", "init-state")
OPERATIONAL_STATES = {"0": "down", "1": "up", "2": "up", "3": "stopping"}
MAINTENANCE_FLAGS, DRAIN_FLAGS = 0x63, 0x18


def described(row: dict[str, str]) -> Json:
    flags = int(row["srv_admin_state"])
    return {
        "id": row["srv_id"],
        "name": row["srv_name"],
        "address": row["srv_addr"],
        "port": int(row["srv_port"]) or None,
        "weight": int(row["srv_uweight"]),
        "admin_state": "maint" if flags & MAINTENANCE_FLAGS else "drain" if flags & DRAIN_FLAGS else "ready",
        "operational_state": OPERATIONAL_STATES[row["srv_op_state"]],
    }


@dataclass
class RuntimeServers:
    master: Master
    release: tuple[int, ...]

    def register(self, router: Router) -> None:
        router.add("GET", "runtime/backends/*/servers", lambda _, backend: Response(200, self.servers(backend)))
        router.add("POST", "runtime/backends/*/servers", self.add)
        router.add("GET", "runtime/backends/*/servers/*", self.show)
        router.add("PUT", "runtime/backends/*/servers/*", self.change)
        router.add("DELETE", "runtime/backends/*/servers/*", self.delete)

    def servers(self, backend: str) -> list[Json]:
        lines = self.master.run(f"show servers state {backend}").splitlines()
        if lines[:1] != ["1"]:
            raise ApiError(404, f"backend {backend} not found")
        return [described(dict(zip(lines[1].split()[1:], line.split(), strict=False))) for line in lines[2:]]

    def show(self, _: Request, backend: str, name: str) -> Response:
        for server in self.servers(backend):
            if server["name"] == name:
                return Response(200, server)
        raise ApiError(404, f"server {backend}/{name} not found")

    def add(self, request: Request, backend: str) -> Response:
        """The server stays in maintenance, and nothing starts its checks."""
        model = {field: value for field, value in request.json().items() if field not in SILENTLY_OMITTED}
        line = fill_line("{name} {address:host}[:{port}] " + optional(SERVER), model)
        if "New server registered" not in (answer := self.master.run(f"add server {backend}/{line}")):
            raise ApiError(409 if "lready exists" in answer else 404 if "No such" in answer else 400, answer)
        return Response(201, request.json())

    def change(self, request: Request, backend: str, name: str) -> Response:
        self.show(request, backend, name)
        model = request.json()
        settings = {"operational_state": "health {}", "admin_state": "state {}"}
        if self.release >= (3, 3, 1):
            port = f" port {model['port']}" if model.get("port") else ""
            settings |= {"address": "addr {}" + port, "weight": "weight {}"}
        for field, setting in settings.items():
            if model.get(field) is not None:
                self.master.run(f"set server {backend}/{name} {setting.format(model[field])}")
        return self.show(request, backend, name)

    def delete(self, request: Request, backend: str, name: str) -> Response:
        self.show(request, backend, name)
        self.master.run(f"set server {backend}/{name} state maint")
        if "Server deleted" not in (answer := self.master.run(f"del server {backend}/{name}")):
            raise ApiError(500, answer)
        return Response(204)
