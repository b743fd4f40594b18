"""The routes of sections and their children. They only write: no table turns text back into JSON."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from standin.document import Document
from standin.edits import edit_child, edit_section
from standin.reloads import Reloads
from standin.store import Store
from standin.tables.children import PARENT_PARAMETERS, children_of
from standin.tables.sections import KINDS
from standin.transactions import Transactions
from standin.web import ApiError, Request, Response, Router

STATUSES = {"POST": 201, "PUT": 200, "DELETE": 204}


@dataclass
class Structured:
    store: Store
    transactions: Transactions
    reloads: Reloads

    def register(self, router: Router) -> None:
        for name in self.store.document().kinds:
            if name in KINDS and KINDS[name].route:
                self.register_section(router, name)
                self.register_children(router, name)

    def register_section(self, router: Router, kind: str) -> None:
        path, handler = f"configuration/{KINDS[kind].route}", partial(self.section, kind)
        router.add({"global": "GET PUT", "traces": "GET POST PUT DELETE"}.get(kind, "GET POST"), path, handler)
        if kind not in ("global", "traces"):
            router.add("GET DELETE" if kind in ("peers", "userlist") else "GET PUT DELETE", f"{path}/*", handler)

    def register_children(self, router: Router, kind: str) -> None:
        parent = {"global": "global/", "peers": "peers/*/"}.get(kind, f"{KINDS[kind].route}/*/")
        for route, child in children_of(kind).items():
            if route == "quic_initial_rules" and self.store.settings.release < (3, 1):
                continue
            path = f"configuration/{'' if route in PARENT_PARAMETERS else parent}{route}"
            handler = partial(self.child, kind, route)
            router.add("GET POST" if child.key else "GET PUT", path, handler)
            router.add("GET PUT DELETE" if child.key else "GET POST PUT DELETE", f"{path}/*", handler)

    def section(self, kind: str, request: Request, name: str = "") -> Response:
        return self.apply(request, lambda document: edit_section(document, request, kind, name))

    def child(self, kind: str, route: str, request: Request, *segments: str) -> Response:
        if route in PARENT_PARAMETERS:
            segments = (request.parameter(PARENT_PARAMETERS[route]), *segments)
        elif kind == "global":
            segments = ("", *segments)
        parent, key, child = segments[0], "".join(segments[1:]), children_of(kind)[route]
        return self.apply(request, lambda document: edit_child(document.section(kind, parent), request, child, key))

    def apply(self, request: Request, edit: Callable[[Document], None]) -> Response:
        if request.method == "GET":
            raise ApiError(501, "the stand-in does not model structured reads")
        echo = request.json() if request.body else None
        if name := request.query.get("transaction_id"):
            if "version" in request.query or request.flag("force_reload"):
                raise ApiError(400, "a transaction excludes both version and force_reload")
            edit(self.transactions.find(name).document)
            return Response(202, echo)
        self.store.require_version(request)
        document = self.store.document()
        edit(document)
        self.store.commit(document)
        return self.reloads.respond(request, STATUSES[request.method], echo)
