"""The configuration as text, and the runtime actions that can ride on a push."""

from dataclasses import dataclass

from standin.document import Document
from standin.master import Master
from standin.reloads import Reloads
from standin.store import Store, checksum, stamped, version_in
from standin.transactions import Transactions
from standin.web import ApiError, Request, Response

ACTIONS = {
    "SetFrontendMaxConn": "set maxconn frontend {} {}",
    "SetServerAddr": "set server {}/{} addr {} port {}",
    "SetServerState": "set server {}/{} state {}",
    "SetServerWeight": "set server {}/{} weight {}",
    "SetServerCheckPort": "set server {}/{} check-port {}",
    "EnableAgentCheck": "enable agent {}/{}",
    "DisableAgentCheck": "disable agent {}/{}",
    "SetServerAgentAddr": "set server {}/{} agent-addr {}",
    "SetServerAgentSend": "set server {}/{} agent-send {}",
}


def headers_for(text: str, version: int) -> dict[str, str]:
    return {"Configuration-Version": str(version), "Configuration-Checksum": checksum(text.partition("\n")[2])}


@dataclass
class Raw:
    store: Store
    transactions: Transactions
    reloads: Reloads
    master: Master

    def version(self, request: Request) -> Response:
        name = request.query.get("transaction_id")
        return Response(200, self.transactions.find(name).version if name else self.store.version)

    def get(self, request: Request) -> Response:
        if name := request.query.get("transaction_id"):
            transaction = self.transactions.find(name)
            text = stamped(transaction.document, transaction.version)
        else:
            text = self.store.text()
        version = version_in(text)
        wrapped = self.store.settings.release == (3, 0, 0)
        return Response(200, {"_version": version, "data": text} if wrapped else text, headers_for(text, version))

    def post(self, request: Request) -> Response:
        text = request.text()
        if "\n" not in text:
            raise ApiError(400, "invalid configuration: no newline character found")
        if request.flag("only_validate"):
            self.store.validate(text)
            return Response(202, self.store.text())
        if not request.flag("skip_version"):
            self.store.require_version(request)
        kept_version = version_in(text) if request.flag("skip_version") else None
        self.store.commit(Document(text, self.store.settings), kept_version)
        written = self.store.text()
        if request.flag("skip_reload"):
            self.run_actions(request.headers.get("X-Runtime-Actions", ""))
            response = Response(201, written)
        else:
            response = self.reloads.respond(request, 201, written)
        response.headers |= headers_for(written, self.store.version)
        return response

    def run_actions(self, actions: str) -> None:
        for action in actions.split(";"):
            name, *arguments = action.split(" ")
            if name not in ACTIONS:
                continue
            try:
                self.master.run(ACTIONS[name].format(*arguments))
            except (ApiError, IndexError) as error:
                raise ApiError(500, f"cannot execute {action}: {error}") from error
