"""Puts the parts together behind one router."""

import base64
import threading
from pathlib import Path

from standin.master import Master
from standin.openapi import Specification
from standin.raw import Raw
from standin.reloads import Reloads
from standin.runtime_maps import RuntimeMaps
from standin.runtime_servers import RuntimeServers
from standin.runtime_tls import RuntimeTls
from standin.settings import Settings
from standin.storage import CRT_LISTS, Storage
from standin.store import Store
from standin.structured import Structured
from standin.transactions import Transactions
from standin.web import ApiError, Request, Response, Router


class Api:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.specification = Specification(Path(settings.openapi)) if settings.openapi else None
        self.master = Master(settings.master_socket)
        self.store = Store(settings)
        self.lock = threading.Lock()
        self.router = Router()
        self.register(self.router)

    def register(self, router: Router) -> None:
        settings, master, store = self.settings, self.master, self.store
        reloads = Reloads(settings, master)
        transactions = Transactions(store, reloads)
        raw = Raw(store, transactions, reloads, master)
        tls = RuntimeTls(master)
        router.add("GET", "/v3/info", self.info)
        router.add("GET", "/v3/health", lambda _: Response(200, {"haproxy": "up" if master.answers() else "down"}))
        router.add("GET", "runtime/info", self.runtime_info)
        router.add("GET", "reloads", reloads.show)
        router.add("GET", "reloads/*", reloads.show)
        router.add("GET", "configuration/version", raw.version)
        router.add("GET", "configuration/raw", raw.get)
        router.add("POST", "configuration/raw", raw.post)
        router.add("GET", "transactions", transactions.show)
        router.add("POST", "transactions", transactions.start)
        router.add("GET", "transactions/*", transactions.show)
        router.add("PUT", "transactions/*", transactions.commit)
        router.add("DELETE", "transactions/*", transactions.discard)
        for kind in settings.storage:
            if kind != CRT_LISTS or settings.release >= (3, 2):
                storage = Storage(kind, store, reloads, tls)
                router.add("GET", f"storage/{kind}", storage.show)
                router.add("POST", f"storage/{kind}", storage.create)
                router.add("GET", f"storage/{kind}/*", storage.show)
                router.add("PUT", f"storage/{kind}/*", storage.replace)
                router.add("DELETE", f"storage/{kind}/*", storage.delete)
        RuntimeMaps(master, settings.storage["maps"]).register(router)
        RuntimeServers(master, settings.release).register(router)
        if settings.release >= (3, 2):
            tls.register(router)
        Structured(store, transactions, reloads).register(router)

    def info(self, _: Request) -> Response:
        version = "v" + ".".join(map(str, self.settings.release)) + "-ee1" * self.settings.enterprise
        return Response(
            200, {"api": {"version": f"{version} standin", "build_date": "2026-01-01T00:00:00.000Z"}, "system": {}}
        )

    def runtime_info(self, _: Request) -> Response:
        shown = dict(line.partition(": ")[::2] for line in self.master.run("show info").splitlines())
        numbers = {"pid": "Pid", "uptime": "Uptime_sec", "nbthread": "Nbthread", "max_conn": "Maxconn"}
        info = {"version": shown["Version"], **{field: int(shown[label]) for field, label in numbers.items()}}
        return Response(200, {"info": info, "runtimeAPI": self.settings.master_socket})

    def authenticate(self, request: Request) -> None:
        pairs = (f"{name}:{password}".encode() for name, password in self.settings.users.items())
        if request.headers.get("Authorization") not in [f"Basic {base64.b64encode(pair).decode()}" for pair in pairs]:
            raise ApiError(401, "unauthenticated for invalid credentials")

    def violation(self, request: Request) -> str | None:
        # The document is that of 3.4, which has no programs.
        if not self.specification or (self.settings.release < (3, 4) and "/configuration/programs" in request.path):
            return None
        return "; ".join(self.specification.violations(request)) or None

    def answer(self, request: Request) -> Response:
        with self.lock:
            if self.settings.watches_file:
                self.store.restamp(self.store.version + 1)
            return self.router.dispatch(request)
