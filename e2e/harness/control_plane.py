"""etcd, kube-apiserver, kube-controller-manager and kube-proxy. They end with the pid namespace."""

import contextlib
import json
import secrets
import subprocess
from collections.abc import Iterator

from harness import network
from harness.api import PORT, Api, ApiError, condition, url
from harness.paths import BIN, KUBECONFIG, OUTPUT, SCRATCH
from harness.shell import run, until

CERTIFICATE = SCRATCH / "pki/apiserver.crt"
KEY = SCRATCH / "pki/apiserver.key"
ETCD = "127.0.0.1:2379"
CONTROLLERS = (
    "deployment,replicaset,job,disruption,endpoint,endpointslice,endpointslicemirroring,namespace,"
    "garbagecollector,serviceaccount,root-ca-cert-publisher,clusterrole-aggregation"
)

_spawned: dict[str, tuple[subprocess.Popen[bytes], tuple[str, ...]]] = {}


def _spawn(program: str, *flags: str) -> None:
    with (OUTPUT / f"{program}.log").open("a") as log:
        process = subprocess.Popen(
            [BIN / program, *flags], stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
        )
    _spawned[program] = process, flags


def api_server_pid() -> int:
    return _spawned["kube-apiserver"][0].pid


def _spawn_api_server(token: str) -> None:
    signing_key, tokens = SCRATCH / "service-accounts.key", SCRATCH / "tokens.csv"
    run("openssl", "genrsa", "-out", signing_key, "2048")
    tokens.write_text(f"{token},admin,admin,system:masters\n")
    _spawn("etcd", f"--data-dir={SCRATCH}/etcd", "--unsafe-no-fsync", "--log-level=error")
    _spawn(
        "kube-apiserver",
        f"--etcd-servers=http://{ETCD}",
        f"--cert-dir={CERTIFICATE.parent}",
        f"--secure-port={PORT}",
        f"--advertise-address={network.NODE_ADDRESS}",
        f"--service-cluster-ip-range={network.SERVICES}",
        f"--token-auth-file={tokens}",
        "--authorization-mode=RBAC",
        "--enable-admission-plugins=OwnerReferencesPermissionEnforcement",
        f"--service-account-key-file={signing_key}",
        f"--service-account-signing-key-file={signing_key}",
        "--service-account-issuer=https://kubernetes.default.svc",
        "--kubelet-preferred-address-types=InternalIP",
        "--enable-aggregator-routing=true",
    )


def _write_kubeconfig(token: str) -> None:
    authority = OUTPUT / "ca.crt"
    authority.write_bytes(CERTIFICATE.read_bytes())
    cluster = {"server": f"https://localhost:{PORT}", "certificate-authority": str(authority)}
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "current-context": "e2e",
        "clusters": [{"name": "e2e", "cluster": cluster}],
        "users": [{"name": "admin", "user": {"token": token}}],
        "contexts": [{"name": "e2e", "context": {"cluster": "e2e", "user": "admin"}}],
    }
    KUBECONFIG.touch(mode=0o600)
    KUBECONFIG.write_text(json.dumps(config))


def _is_ready(api: Api) -> bool:
    try:
        return bool(api.get("/readyz") and api.get(url("services", "default", "kubernetes")))
    except ApiError:
        return False


def join() -> Api:
    return Api(CERTIFICATE, json.loads(KUBECONFIG.read_text())["users"][0]["user"]["token"])


def start_api_server() -> Api:
    """Only etcd and kube-apiserver."""
    token = secrets.token_hex(16)
    _spawn_api_server(token)
    until("the API server's certificate", KEY.exists)
    api = Api(CERTIFICATE, token)
    until(f"the API server, whose log is in {OUTPUT}", lambda: _is_ready(api))
    _write_kubeconfig(token)
    return api


def wait_for_definitions(api: Api) -> None:
    """`kubectl wait` fails on one that has no conditions yet."""

    def are_established() -> bool:
        definitions = api.get("/apis/apiextensions.k8s.io/v1/customresourcedefinitions")["items"]
        return all(condition(each, "Established").get("status") == "True" for each in definitions)

    until("the CRDs to be established", are_established)


@contextlib.contextmanager
def without_api_server(api: Api) -> Iterator[None]:
    """Kills it, and afterwards waits until a new one is ready."""
    process, flags = _spawned["kube-apiserver"]
    process.kill()
    process.wait()
    try:
        yield
    finally:
        _spawn("kube-apiserver", *flags)
        until(f"the API server, whose log is in {OUTPUT}", lambda: _is_ready(api), every=0.1)


def start() -> Api:
    api = start_api_server()
    _spawn(
        "kube-controller-manager",
        f"--kubeconfig={KUBECONFIG}",
        f"--root-ca-file={CERTIFICATE}",
        f"--controllers={CONTROLLERS}",
        "--leader-elect=false",
        "--kube-api-qps=200",
        "--kube-api-burst=400",
        "--secure-port=0",
    )
    _spawn(
        "kube-proxy",
        f"--kubeconfig={KUBECONFIG}",
        f"--hostname-override={network.NODE_NAME}",
        f"--cluster-cidr={network.PODS}",
        "--proxy-mode=nftables",
        # The zeros keep it from changing settings that the host shares.
        "--conntrack-max-per-core=0",
        "--conntrack-tcp-timeout-established=0",
        "--conntrack-tcp-timeout-close-wait=0",
        "--oom-score-adj=0",
    )
    return api
