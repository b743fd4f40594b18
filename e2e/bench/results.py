"""The results file. A run replaces the cases that it measures, and keeps the others."""

import dataclasses
import hashlib
import json
import os
import platform
import re
import time
from pathlib import Path

from bench.case import Case
from harness import haproxy
from harness.api import Api, Json
from harness.paths import TARGET
from harness.shell import run

FOLDER = TARGET / "e2e/bench"
FILE = FOLDER / "results.json"


def load() -> list[Json]:
    return list(json.loads(FILE.read_text())) if FILE.exists() else []


def record(scenario: str, case: Case, figures: Json, setting: Json) -> None:
    identity = {"scenario": scenario, **dataclasses.asdict(case)}
    kept = [each for each in load() if not identity.items() <= each.items()]
    new = identity | setting | {"at": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())} | figures
    staged = FILE.with_suffix(".new")
    staged.write_text(json.dumps([*kept, new], indent=1) + "\n")
    staged.replace(FILE)


def describe_setting(api: Api, binary: Path) -> Json:
    """Goes into each result, since one file can hold those of several runs."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    gibibytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    kernel, proxy = platform.release().partition("-")[0], run(haproxy.BINARY, "-v").split()[2].partition("-")[0]
    machine = (
        f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}, {gibibytes:.0f} GiB,"
        f" Linux {kernel}, HAProxy {proxy}, Kubernetes {{major}}.{{minor}}".format(**api.get("/version"))
    )
    return {"machine": machine, "binary": hashlib.sha256(binary.read_bytes()).hexdigest()[:12]}
