"""HAProxy's master socket."""

import re
import socket
import threading

from standin.web import ApiError


class Master:
    def __init__(self, path: str) -> None:
        self.path = path
        self.lock = threading.Lock()

    def ask(self, command: str) -> str:
        with self.lock, socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(30)
            connection.connect(self.path)
            connection.sendall(f"{command}\n".encode())
            connection.shutdown(socket.SHUT_WR)
            return b"".join(iter(lambda: connection.recv(65536), b"")).decode(errors="replace")

    def answers(self) -> bool:
        try:
            return bool(self.ask("show version"))
        except OSError:
            return False

    def run(self, command: str, payload: str = "") -> str:
        """Runs a command on the worker. Only severities 0 to 3 fail, so a warning looks like success."""
        if ";" in command:
            raise ApiError(400, "a runtime command may not contain ';'")
        answer = self.ask(f"set severity-output number;@1 {command}" + (f" <<\n{payload}\n" if payload else "")).strip()
        if re.match(r"\[[0-3]\]|Unknown command|Can't find the target", answer):
            missing = re.search("No such|not found|Unknown map|doesn't exist", answer)
            raise ApiError(404 if missing else 409 if "lready exists" in answer else 500, f"{answer} [{command}]")
        return re.sub(r"^\[\d\]: ?", "", answer)
