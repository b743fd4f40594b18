"""Transactions. Unlike the real ones, they do not survive a restart."""

import uuid
from dataclasses import dataclass

from standin.document import Document
from standin.reloads import Reloads
from standin.store import Store
from standin.web import ApiError, Json, Request, Response


@dataclass
class Transaction:
    id: str
    version: int
    document: Document
    status: str = "in_progress"

    def json(self) -> Json:
        return {"id": self.id, "_version": self.version, "status": self.status}


class Transactions:
    def __init__(self, store: Store, reloads: Reloads) -> None:
        self.store = store
        self.reloads = reloads
        self.all: dict[str, Transaction] = {}

    def find(self, name: str) -> Transaction:
        if name not in self.all:
            raise ApiError(404, f"transaction {name} does not exist")
        return self.all[name]

    def open(self) -> list[Transaction]:
        return [each for each in self.all.values() if each.status == "in_progress"]

    def start(self, request: Request) -> Response:
        if len(self.open()) >= self.store.settings.max_open_transactions:
            raise ApiError(429, "cannot start a new transaction, reached the maximum of open transactions")
        self.store.require_version(request)
        transaction = Transaction(str(uuid.uuid4()), self.store.version, self.store.document())
        self.all[transaction.id] = transaction
        return Response(201, transaction.json())

    def show(self, request: Request, name: str = "") -> Response:
        if name:
            return Response(200, self.find(name).json())
        wanted = request.query.get("status")
        return Response(200, [each.json() for each in self.all.values() if wanted in (None, each.status)])

    def discard(self, _: Request, name: str) -> Response:
        del self.all[self.find(name).id]
        return Response(204)

    def commit(self, request: Request, name: str) -> Response:
        transaction = self.find(name)
        if transaction.status != "in_progress":
            raise ApiError(406, f"transaction {name} is {transaction.status} and cannot be committed")
        if transaction.version != self.store.version:
            transaction.status = "outdated"
            raise ApiError(409, f"version mismatch: {transaction.version} given, {self.store.version} in the file")
        transaction.status = "failed"
        self.store.commit(transaction.document)
        transaction.status = "success"
        del self.all[name]
        for other in self.open():
            other.status = "outdated"
        return self.reloads.respond(request, 200, transaction.json())
