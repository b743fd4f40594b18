"""One run of the controller, from its cold start."""

import contextlib
import functools
import shutil
import time
from collections.abc import Iterator

from bench import pod
from bench.case import Case, Route
from bench.world import World
from harness import control_plane, etcd, fleet, haproxy, network, probe, processes, programs
from harness.api import url
from harness.fleet import BINARY
from harness.paths import KUBECONFIG, OUTPUT, SCRATCH
from harness.progress import say
from harness.shell import until

FOLDER = SCRATCH / "run"
COLD_START_ROUTES = 8
PATIENCE = 600
QUIET_SHARE = 0.05
QUIET_API_SHARE = 0.5
# The controller renews one even at rest and the API server two, at times all in one second.
LEASES = 3

# The same in every run, so `rehearse` finds them for all.
_gateway_ports = {"local": {80: 80, 443: 443}}


class Bowline:
    def __init__(self, world: World, case: Case, cleanup: contextlib.ExitStack) -> None:
        self.world, self.case = world, case
        FOLDER.mkdir()
        cleanup.callback(shutil.rmtree, FOLDER)
        self.agent = pod.start(world.api, FOLDER, cleanup) if case.mode == "agent" else None
        flags = [f"--kubeconfig={KUBECONFIG}", f"--state-dir={FOLDER}/state", f"--haproxy-binary={haproxy.BINARY}"]
        if self.agent:
            flags += [f"--config-name={fleet.NAME}", f"--namespace={fleet.NAME}"]
        else:
            flags += ["--local", "--drain-timeout=1s", f"--publish-address={network.NODE_ADDRESS}"]
        routes = case.routes()
        self.began = time.perf_counter()
        self.controller = programs.start("bowline", BINARY, "run", *flags)
        cleanup.callback(programs.stop, self.controller)
        if case.kind == "httproute" and case.mode not in _gateway_ports:
            _gateway_ports[case.mode] = pod.gateway_ports(world.api)
        # From the last one back, by a step that meets each sort of route.
        for route in routes[:: -(len(routes) // COLD_START_ROUTES // 3 * 3 + 1)]:
            self.cold_start = self.wait_for(route, self.began, pause=0.005)

    @functools.cached_property
    def master(self) -> haproxy.Master:
        return haproxy.Master(next(FOLDER.rglob("master.sock")))

    def port(self, is_tls: bool = False) -> int:
        if self.case.kind == "ingress":
            return 8443 if is_tls else 8080
        return _gateway_ports[self.case.mode][443 if is_tls else 80]

    def wait_for(self, route: Route, since: float, pause: float = 0.0003) -> float:
        """The seconds until the route leads to its Service's latest endpoint."""
        port, wanted = self.port(route.has_certificate), self.world.addresses[route.service]
        while (answer := probe.answer(port, route.host, route.has_certificate)) != wanted:
            waited = time.perf_counter() - since
            assert self.controller.poll() is None, f"bowline exited; see {OUTPUT}"
            assert waited < PATIENCE, f"{route.host} gives {answer!r} in place of {wanted}; see {OUTPUT}"
            time.sleep(max(pause, waited / 100))
        return time.perf_counter() - since

    def cpu_seconds(self) -> float:
        return programs.cpu_seconds(self.controller.pid)

    def settle(self, quiet_seconds: int = 1) -> bool:
        """Waits for the controller to finish its checks and status writes, and says whether it did."""
        began = reported = time.monotonic()
        first, quiet = etcd.revision(), 0
        while time.monotonic() - began < PATIENCE:
            cpu, revision = self.cpu_seconds(), etcd.revision()
            api_cpu = programs.cpu_seconds(control_plane.api_server_pid())
            time.sleep(1)
            is_busy = self.cpu_seconds() - cpu > QUIET_SHARE
            is_checking = processes.children(self.controller.pid) - {self.master.pid()}
            is_writing = etcd.revision() - revision > LEASES
            # One status with 64 listeners can take the API server a second.
            is_writing |= programs.cpu_seconds(control_plane.api_server_pid()) - api_cpu > QUIET_API_SHARE
            quiet = 0 if is_busy or is_checking or is_writing else quiet + 1
            if quiet == quiet_seconds:
                return True
            if not quiet and time.monotonic() - reported > 15:
                reported = time.monotonic()
                say(f"  the controller is still busy, after {etcd.revision() - first:,} writes")
        say("  the controller has not come to rest: measuring anyway")
        return False

    def memory(self) -> dict[str, float]:
        sizes = {
            "controller_mib": programs.mebibytes(self.controller.pid),
            "controller_peak_mib": programs.mebibytes(self.controller.pid, "VmHWM"),
            "haproxy_mib": sum(map(programs.mebibytes, [self.master.pid(), *self.master.workers()])),
        }
        return sizes | ({"agent_mib": programs.mebibytes(self.agent.pid)} if self.agent else {})


@contextlib.contextmanager
def serving(world: World, case: Case) -> Iterator[Bowline]:
    with contextlib.ExitStack() as cleanup:
        yield Bowline(world, case, cleanup)


def rehearse(world: World, kind: str, mode: str) -> None:
    """Serves one route, to learn its status and the Gateway's ports, and to warm the machine's caches."""
    case = Case(1, kind, "plain", mode)
    world.fill(case)
    path = url(case.resource, case.routes()[0].namespace, case.routes()[0].name)
    with serving(world, case):
        until("a route's status", lambda: any(world.api.get(path).get("status", {}).values()), every=0.05)
    example = world.api.get(path)
    world.store.examples[example["kind"]] = example
