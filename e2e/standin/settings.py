"""The real program's flags and YAML file, and the stand-in's own environment variables."""

import argparse
import os
from dataclasses import dataclass
from pathlib import Path

import yaml

RELEASES = {"3.0": (3, 0, 23), "3.1": (3, 1, 12), "3.2": (3, 2, 9), "3.3": (3, 3, 6), "3.4": (3, 4, 2)}
STORAGE_KEYS = {
    "maps": "maps_dir",
    "general": "general_storage_dir",
    "ssl_certificates": "ssl_certs_dir",
    "ssl_crt_lists": "ssl_certs_dir",
}


@dataclass(frozen=True)
class Settings:
    listeners: dict[str, tuple[str, int]]
    tls_certificate: str
    tls_key: str
    tls_ca: str
    users: dict[str, str]
    config_file: Path
    haproxy_bin: str
    master_socket: str
    master_worker_mode: bool
    reload_command: str
    validate_command: str
    reload_delay: float
    watches_file: bool
    transaction_dir: Path
    max_open_transactions: int
    storage: dict[str, Path]
    release: tuple[int, ...]
    enterprise: bool
    openapi: str


def load() -> Settings:
    parser = argparse.ArgumentParser(prog="standin", allow_abbrev=False)
    parser.add_argument("-f", dest="file", type=Path, required=True)
    parser.add_argument("--scheme", action="append")
    for name in ("host", "port", "tls-host", "tls-port", "tls-certificate", "tls-key", "tls-ca"):
        parser.add_argument(f"--{name}")
    flags = parser.parse_args()
    text = flags.file.read_text()
    # The real program rewrites its file, and so dies on a read-only mount.
    flags.file.write_text(text)
    document = yaml.safe_load(text)
    api, haproxy = document["dataplaneapi"], document["haproxy"]
    reload, transaction = haproxy.get("reload", {}), api.get("transaction", {})
    if reload.get("reload_strategy", "custom") == "custom" and not {"reload_cmd", "restart_cmd"} <= set(reload):
        parser.error("the custom reload strategy needs reload_cmd and restart_cmd")
    if not all(user.get("insecure") for user in api["user"]):
        parser.error("the stand-in does not model hashed passwords")

    def option(name: str, default: str = "") -> str:
        written = (api.get("tls", {}) if name.startswith("tls") else api).get(name)
        return str(getattr(flags, name) or os.environ.get(name.upper()) or written or default)

    host = option("host", "localhost")
    addresses = {
        "http": (host, int(option("port", "0"))),
        "https": (option("tls_host", host), int(option("tls_port", "0"))),
    }
    delay_override = float(os.environ.get("CI_DATAPLANE_RELOAD_DELAY_OVERRIDE", "0")) / 1000
    version = os.environ.get("STANDIN_API_VERSION", "3.4")
    config_file = Path(haproxy["config_file"])
    resources = api.get("resources", {})
    return Settings(
        listeners={scheme: addresses[scheme] for scheme in flags.scheme or api.get("scheme", ["http"])},
        tls_certificate=option("tls_certificate"),
        tls_key=option("tls_key"),
        tls_ca=option("tls_ca"),
        users={user["name"]: str(user["password"]) for user in api["user"]},
        config_file=config_file,
        haproxy_bin=haproxy.get("haproxy_bin", "haproxy"),
        master_socket=haproxy.get("master_runtime", ""),
        master_worker_mode=haproxy.get("master_worker_mode", False),
        reload_command=reload.get("reload_cmd", "false"),
        validate_command=reload.get("validate_cmd", ""),
        reload_delay=delay_override or reload.get("reload_delay") or 5,
        watches_file=not api.get("disable_inotify"),
        transaction_dir=Path(transaction.get("transaction_dir", config_file.parent / "transactions")),
        max_open_transactions=transaction.get("max_open_transactions", 20),
        storage={kind: Path(resources.get(key, config_file.parent / key)) for kind, key in STORAGE_KEYS.items()},
        release=RELEASES.get(version) or tuple(map(int, version.split("."))),
        enterprise=os.environ.get("STANDIN_EDITION") == "enterprise",
        openapi=os.environ.get("STANDIN_OPENAPI", ""),
    )
