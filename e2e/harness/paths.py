"""Where the harness finds its programs and keeps its files."""

import os
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
CHART = CHECKOUT / "charts/bowline"
TARGET = CHECKOUT / os.environ.get("CARGO_TARGET_DIR", "target")
BOWLINE = Path(os.environ.get("BOWLINE_BINARY") or TARGET / "debug/bowline").resolve()
CACHE = Path(os.environ["BOWLINE_CACHE"])
BIN = CACHE / "bin"
GATEWAY_SUITE = CACHE / "gateway"

# On a tmpfs that goes away with the cluster's mount namespace.
SCRATCH = Path("/run/cluster")
# Kept after the run: the logs of every component and container, and the kubeconfig.
OUTPUT = Path(os.environ["BOWLINE_E2E_OUTPUT"])
KUBECONFIG = OUTPUT / "kubeconfig"
