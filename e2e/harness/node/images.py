"""What stands in for each image. To add one, add a function of its tag to `IMAGES`."""

import os
import re
import shutil
import signal
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import yaml

from harness.paths import BOWLINE, CACHE, CHECKOUT, GATEWAY_SUITE, SCRATCH

HERE = Path(__file__).parent
PYTHON = str(Path(sys.executable).resolve())
DEFAULT_SERIES = "3.4"
OPENAPI = CHECKOUT.parent / "shared/data/dataplane-api/openapi-3.4.2.yaml"
STANDIN_LAUNCHER = f"""#!/bin/sh
[ ! -f /opt/openapi.yaml ] || export STANDIN_OPENAPI=/opt/openapi.yaml
BOWLINE_CACHE=/tmp PYTHONPATH=/opt exec {PYTHON} -S -m standin "$@"
"""


@dataclass(frozen=True)
class Image:
    entrypoint: list[str]
    # Mounted read-only over the machine's /usr: the path in the container, and its source.
    files: dict[str, Path]
    arguments: list[str] = field(default_factory=list)
    user: int = 0
    working_directory: str = "/"
    stop_signal: signal.Signals = signal.SIGTERM


def prepare() -> None:
    """Copies the binary, so that a build during the run changes nothing."""
    (SCRATCH / "bowline").unlink(missing_ok=True)
    shutil.copyfile(BOWLINE, SCRATCH / "bowline")
    (SCRATCH / "bowline").chmod(0o755)
    (SCRATCH / "dataplaneapi").write_text(STANDIN_LAUNCHER)
    (SCRATCH / "dataplaneapi").chmod(0o755)


def _haproxy_files(series: str) -> dict[str, Path]:
    files = {"/usr/local/sbin/haproxy": (CACHE / f"haproxy-{series}/haproxy").resolve(strict=True)}
    # The unpacked binaries name their loader and libraries by absolute path.
    if (sysroot := CACHE / "sysroot").exists():
        files[str(sysroot)] = sysroot
    return files


def _bowline(_tag: str) -> Image:
    files = _haproxy_files(DEFAULT_SERIES) | {"/usr/local/bin/bowline": SCRATCH / "bowline"}
    return Image(["bowline"], files, user=99)


def _haproxy(tag: str) -> Image:
    series = re.match(r"\d+\.\d+", tag)
    files = _haproxy_files(series[0] if series else DEFAULT_SERIES)
    return Image(
        ["docker-entrypoint.sh"],
        files | {"/usr/local/bin/docker-entrypoint.sh": HERE / "haproxy-entrypoint.sh"},
        arguments=["haproxy", "-f", "/usr/local/etc/haproxy/haproxy.cfg"],
        user=99,
        working_directory="/var/lib/haproxy",
        stop_signal=signal.SIGUSR1,
    )


def _dataplane_api(tag: str) -> Image:
    files = _haproxy(tag).files
    if real := os.environ.get("DATAPLANEAPI"):
        files["/usr/local/bin/dataplaneapi"] = Path(real)
    else:
        files |= {
            "/usr/local/bin/dataplaneapi": SCRATCH / "dataplaneapi",
            "/opt/standin": CHECKOUT / "e2e/standin",
            "/opt/yaml": Path(yaml.__file__).parent,
            sys.base_prefix: Path(sys.base_prefix),
        }
        if OPENAPI.exists():
            files["/opt/openapi.yaml"] = OPENAPI
    return Image(["dataplaneapi"], files, stop_signal=signal.SIGUSR1)


def _echo(_tag: str) -> Image:
    files = {"/echo.py": HERE / "echo.py", sys.base_prefix: Path(sys.base_prefix)}
    return Image([PYTHON, "-IS", "/echo.py"], files, user=1000)


def _echo_basic(_tag: str) -> Image:
    return Image(["/echo-basic"], {"/echo-basic": GATEWAY_SUITE / "echo-basic"}, user=65532)


def _idle(_tag: str) -> Image:
    return Image(["sh", "-c", "trap exit TERM; sleep infinity & wait", "sh"], {}, user=65532)


IMAGES: dict[str, Callable[[str], Image]] = {
    "bowline": _bowline,
    "haproxy": _haproxy,
    "haproxy-debian": _dataplane_api,
    "echo": _echo,
    "echo-basic": _echo_basic,
    # The Gateway API suite only waits for it to be ready, and the real one would forward to public resolvers.
    "coredns": _idle,
}


def find(reference: str) -> Image:
    """Looks an image up by the last part of its repository, whatever the registry."""
    name, _, tag = reference.partition("@")[0].rpartition("/")[2].partition(":")
    if name not in IMAGES:
        raise LookupError(f"no program stands in for the image {reference}; known: {', '.join(IMAGES)}")
    return IMAGES[name](tag)
