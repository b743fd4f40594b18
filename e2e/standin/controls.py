"""What only the stand-in has: injected faults, and the list of requests."""

import re
import threading

from standin.web import ApiError, Json, Request, Response


class Controls:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.faults: list[Json] = []
        self.requests: list[Json] = []

    def answer(self, request: Request) -> Response:
        with self.lock:
            match request.method, request.path:
                case "GET", "/standin/requests":
                    return Response(200, list(self.requests))
                case "POST", "/standin/faults":
                    fault = request.json()
                    self.faults = [*self.faults, {"skip": 0, "count": 1, "status": 500, **fault}] if fault else []
                    return Response(200, self.faults)
        raise ApiError(404, f"no control at {request.path}")

    def record(self, request: Request, query: str) -> Json:
        record = {"method": request.method, "path": request.path, "query": query, "status": 0, "violation": None}
        with self.lock:
            self.requests.append(record)
        return record

    def fault_for(self, request: Request) -> int | str | None:
        with self.lock:
            for fault in self.faults:
                if (fault.get("method") or request.method) != request.method:
                    continue
                if not fault["count"] or not re.search(fault.get("path") or "", request.path):
                    continue
                if fault["skip"]:
                    fault["skip"] -= 1
                    continue
                fault["count"] -= 1
                status: int | str = fault["status"]
                return status
        return None
