"""Running commands and waiting for their effects."""

import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


def run(*command: str | Path, stdin: str = "") -> str:
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))} exited with {done.returncode}:\n{done.stderr}")
    return done.stdout


def until(what: str, attempt: Callable[[], T | None], timeout: float = 90, every: float = 0.2) -> T:
    """Returns the first true result of `attempt`. A connection error counts as "not yet"."""
    deadline = time.monotonic() + timeout
    while True:
        error = None
        try:
            if result := attempt():
                return result
        except OSError as caught:
            error = caught
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s for {what}") from error
        time.sleep(every)
