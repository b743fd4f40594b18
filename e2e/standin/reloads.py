"""Reloads: a free-running ticker, and the last known good file."""

import shutil
import subprocess
import threading
import time

from standin.master import Master
from standin.settings import Settings
from standin.web import ApiError, Json, Request, Response


class Reloads:
    def __init__(self, settings: Settings, master: Master) -> None:
        self.settings = settings
        self.master = master
        # Decided once: a master that starts later is never used.
        self.through_master = settings.master_worker_mode and master.answers()
        self.last_known_good = f"{settings.config_file}.lkg"
        self.lock = threading.Lock()
        self.records: dict[str, Json] = {}
        self.pending = ""
        shutil.copyfile(settings.config_file, self.last_known_good)
        threading.Thread(target=self.tick, daemon=True).start()

    def tick(self) -> None:
        while True:
            time.sleep(self.settings.reload_delay)
            with self.lock:
                if self.pending:
                    self.reload()

    def attempt(self) -> tuple[bool, str]:
        try:
            if self.through_master:
                outcome, _, log = self.master.ask("reload").partition("\n--\n")
                self.await_master()
                return "Success=1" in outcome, log
            done = subprocess.run(self.settings.reload_command.split(), capture_output=True, text=True, check=False)
            return done.returncode == 0, done.stdout + done.stderr
        except OSError as error:
            return False, str(error)

    def await_master(self) -> None:
        deadline = time.monotonic() + 5
        while not self.master.answers() and time.monotonic() < deadline:
            time.sleep(0.02)

    def reload(self) -> tuple[bool, str]:
        succeeded, log = self.attempt()
        if succeeded:
            shutil.copyfile(self.settings.config_file, self.last_known_good)
        else:
            shutil.copyfile(self.last_known_good, self.settings.config_file)
        if self.pending:
            status = "succeeded" if succeeded else "failed"
            self.records[self.pending].update(status=status, response=log, reload_timestamp=int(time.time()))
            self.pending = ""
        return succeeded, log

    def respond(self, request: Request, forced_status: int, body: object = None) -> Response:
        """Reloads now if the request says so, and otherwise at the next tick."""
        with self.lock:
            if request.flag("force_reload"):
                succeeded, log = self.reload()
                if not succeeded:
                    raise ApiError(400, f"Reload failed: {log}")
                return Response(forced_status, body)
            if not self.pending:
                self.pending = f"{time.strftime('%Y-%m-%d')}-{len(self.records)}"
                self.records[self.pending] = {"id": self.pending, "status": "in_progress"}
            return Response(202, body, {"Reload-ID": self.pending})

    def show(self, _: Request, name: str = "") -> Response:
        with self.lock:
            if name and name not in self.records:
                raise ApiError(404, f"Reload with ID {name} does not exist")
            return Response(200, self.records[name] if name else list(self.records.values()))
