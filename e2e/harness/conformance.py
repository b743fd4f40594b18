"""`make conformance`: the upstream Gateway API suite, against the Helm install or a local HAProxy."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import yaml

from harness import local, network
from harness.api import Json, url
from harness.cluster import Cluster
from harness.gateways import accepts_class
from harness.node import images
from harness.paths import BOWLINE, GATEWAY_SUITE, KUBECONFIG, OUTPUT, SCRATCH, TARGET
from harness.release import NAME, NAMESPACE, Release
from harness.shell import run, until

PROFILES = ("GATEWAY-HTTP", "GATEWAY-GRPC", "GATEWAY-TLS")
# Unless the last two are claimed, the suite checks that such listeners are refused.
CORE_FEATURES = "Gateway,ReferenceGrant,HTTPRoute,GRPCRoute,TLSRoute,TLSRouteModeTerminate,TLSRouteModeMixed"
REPORTS = TARGET / "conformance"
IS_UP = SCRATCH / "up"
VERDICT = re.compile(r"--- (PASS|FAIL): TestConformance/(\w+ .*)")


def keep_up() -> None:
    Cluster().install_gateway_api()
    IS_UP.touch()
    print(f"The cluster is up, with its logs in {OUTPUT}. Ctrl-C stops it.", flush=True)
    signal.pause()


def rejoin() -> Cluster:
    """Removes the previous run's bowline from the shared cluster."""
    until("the shared cluster", IS_UP.exists)
    cluster = Cluster(join=True)
    local.stop()
    cluster.helm("uninstall", NAME, f"--namespace={NAMESPACE}", "--ignore-not-found")
    until("the old Pods to end", lambda: not cluster.api.items(url("pods", NAMESPACE)))
    # Its status would pass for the new controller's.
    cluster.kubectl("delete", "gatewayclass", "bowline", "--ignore-not-found")
    images.prepare()
    return cluster


def run_suite(mode: str, report: Path, flags: list[str]) -> bool:
    addresses = network.GATEWAY_POOL if mode == "local" else network.LOAD_BALANCERS
    command = [
        f"{GATEWAY_SUITE}/gateway-conformance",
        # Plain -test.v holds every verdict back until the end.
        "-test.v=test2json",
        "-gateway-class=bowline",
        f"-conformance-profiles={','.join(PROFILES)}",
        "-cleanup-base-resources=false",
        f"-usable-address={addresses[-6]}",
        "-unusable-address=203.0.113.1",
        f"-report-output={report}",
        "-organization=haproxy-haptic",
        "-project=bowline",
        # The report needs these two; pass real ones to publish it.
        "-url=none",
        "-contact=none",
        f"-version=v{run(BOWLINE, '--version').split()[1]}",
        *flags,
    ]
    environment = os.environ | {"KUBECONFIG": str(KUBECONFIG)}
    with (
        report.with_suffix(".log").open("wb", buffering=0) as log,
        subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as suite,
    ):
        for line in suite.stdout or ():
            log.write(line.lstrip(b"\x16"))
            if verdict := VERDICT.search(line.decode(errors="replace")):
                print(*verdict.groups(), flush=True)
    return suite.returncode == 0


def summarize(profiles: list[Json]) -> None:
    for profile in profiles:
        for level in ("core", "extended"):
            if result := profile.get(level):
                counts = (f"{result['statistics'][each]} {each.lower()}" for each in ("Passed", "Failed", "Skipped"))
                print(f"{profile['name']} {level}: {', '.join(counts)}", *result.get("failedTests", []))


def check(mode: str, flags: list[str]) -> bool:
    began = time.monotonic()
    if is_core := flags[:1] == ["core"]:
        flags = [f"-supported-features={CORE_FEATURES}", *flags[1:]]
    REPORTS.mkdir(exist_ok=True)
    report = REPORTS / f"{mode}.yaml"
    report.unlink(missing_ok=True)

    if OUTPUT.name == "conformance-up":
        cluster = rejoin()
    else:
        cluster = Cluster()
        cluster.install_gateway_api()
    if mode == "local":
        local.start(cluster.api)
    else:
        Release(cluster).install()
        until(f"the GatewayClass to be accepted; see {OUTPUT}", lambda: accepts_class(cluster.api))

    passed = run_suite(mode, report, flags)
    profiles = (yaml.safe_load(report.read_text())["profiles"] or []) if report.exists() else []
    summarize(profiles)
    if is_core:
        passed &= {each["name"] for each in profiles if each["core"]["result"] == "success"} == set(PROFILES)
    print(f"{'Passed' if passed else 'FAILED'} in {time.monotonic() - began:.0f} s.")
    print(f"The report is {report}, the suite's output is beside it, and the other logs are in {OUTPUT}.")
    return passed


if __name__ == "__main__":
    if sys.argv[1] == "up":
        with contextlib.suppress(KeyboardInterrupt):
            keep_up()
    else:
        sys.exit(not check(sys.argv[1], sys.argv[2:]))
