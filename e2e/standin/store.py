"""The configuration file, its version and its checksum."""

import hashlib
import os
import re
import subprocess
import uuid
from pathlib import Path

from standin.document import Document
from standin.enterprise import hidden, revealed
from standin.settings import Settings
from standin.web import ApiError, Request


def version_in(text: str) -> int:
    match = re.search(r"^# _version=(\d+)", text, re.MULTILINE)
    return int(match[1]) if match else 1


def checksum(text: str) -> str:
    return hashlib.md5(text.encode(errors="surrogateescape")).hexdigest()


def stamped(document: Document, version: int) -> str:
    text = f"# _version={version}\n{document.text()}"
    return f"# _md5hash={checksum(text)}\n{text}"


def write_atomically(path: Path, content: bytes) -> None:
    temporary = path.with_name(f".{uuid.uuid4()}")
    temporary.write_bytes(content)
    temporary.chmod(0o644)
    temporary.replace(path)


class Store:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        (settings.transaction_dir / "failed").mkdir(parents=True, exist_ok=True)
        # Kept in memory, so a failed reload restores the file and not the version.
        self.version = version_in(self.text())
        self.restamp(self.version)

    def text(self) -> str:
        return revealed(self.settings.config_file.read_text(errors="surrogateescape"))

    def for_haproxy(self, text: str) -> bytes:
        return (hidden(text) if self.settings.enterprise else text).encode(errors="surrogateescape")

    def document(self) -> Document:
        return Document(self.text(), self.settings)

    def restamp(self, version: int) -> None:
        """Takes in a file that someone else wrote."""
        first, _, rest = self.text().partition("\n")
        if rest and first != f"# _md5hash={checksum(rest)}":
            self.write(stamped(self.document(), version))

    def write(self, text: str) -> None:
        write_atomically(self.settings.config_file, self.for_haproxy(text))
        self.version = version_in(text)

    def require_version(self, request: Request) -> None:
        if not request.query.get("version", "").isdigit():
            raise ApiError(400, "version or transaction not specified")
        if int(request.query["version"]) != self.version:
            raise ApiError(409, f"version mismatch: {request.query['version']} given, {self.version} in the file")

    def validate(self, text: str) -> None:
        file = self.settings.transaction_dir / f"{self.settings.config_file.name}.{uuid.uuid4()}"
        file.write_bytes(self.for_haproxy(text))
        command = self.settings.validate_command.split() or [self.settings.haproxy_bin, "-W", "-f", str(file), "-c"]
        environment = {**os.environ, "DATAPLANEAPI_TRANSACTION_FILE": str(file)}
        done = subprocess.run(command, env=environment, capture_output=True, errors="replace", check=False)
        if done.returncode:
            file.replace(file.parent / "failed" / file.name)
            raise ApiError(400, f"validation error: {done.stderr}{done.stdout}")
        file.unlink()

    def commit(self, document: Document, version: int | None = None) -> None:
        text = stamped(document, self.version + 1 if version is None else version)
        self.validate(text)
        self.write(text)
