"""One Pod's life: network, volumes, containers in order, status, and deletion."""

import contextlib
import shutil
import threading
import time
from functools import partial

from harness import network
from harness.api import Api, ApiError, Json, url
from harness.node import environment, images
from harness.node.container import Container, now
from harness.node.logs import Log
from harness.node.volumes import Volume
from harness.paths import OUTPUT, SCRATCH

VOLUME_REFRESH_SECONDS = 1


class Pod:
    def __init__(self, api: Api, pod: Json) -> None:
        self._api, self._pod, self._spec = api, pod, pod["spec"]
        self.namespace, self.name, self._uid = (pod["metadata"][key] for key in ("namespace", "name", "uid"))
        self._url = url("pods", self.namespace, self.name)
        self._folder = SCRATCH / "pods" / self._uid
        self._security = self._spec.get("securityContext", {})
        self._changed = threading.Event()
        self._deadline: float | None = None
        self._volumes: dict[str, Volume] = {}
        self._problem = ""
        self._conditions: dict[str, Json] = {}
        self._reported: Json = {}
        self._began = now()
        self._init = [
            self._container(each, each.get("restartPolicy", "Never" if self._is_one_shot else "OnFailure"))
            for each in self._spec.get("initContainers", [])
        ]
        self._sidecars = [each for each in self._init if each.spec.get("restartPolicy") == "Always"]
        self._main = [self._container(each, self._spec["restartPolicy"]) for each in self._spec["containers"]]
        self._unstarted = self._init + self._main
        self.containers = {each.spec["name"]: each for each in self._unstarted}
        self.update(pod, gone=False)
        threading.Thread(target=self._live, daemon=True).start()

    @property
    def _is_one_shot(self) -> bool:
        return bool(self._spec["restartPolicy"] == "Never")

    def update(self, pod: Json, gone: bool) -> None:
        grace = 0 if gone else pod["metadata"].get("deletionGracePeriodSeconds")
        if grace is not None and self._deadline is None:
            self._deadline = time.monotonic() + grace
            self._changed.set()

    def _container(self, spec: Json, policy: str) -> Container:
        log = Log(OUTPUT / f"{self.namespace}_{self.name}_{spec['name']}.log")
        grace = self._spec["terminationGracePeriodSeconds"]
        return Container(spec, policy, grace, log, partial(self._describe, spec), self._changed.set)

    def _live(self) -> None:
        self._network = network.PodNetwork({each["name"]: each["value"] for each in self._security.get("sysctls", [])})
        self._pod["status"] |= {"podIP": self._network.address, "hostIP": network.NODE_ADDRESS}
        for spec in self._spec.get("volumes", []):
            self._volumes[spec["name"]] = Volume(self._api, self._pod, spec, self._folder / "volumes" / spec["name"])
        while self._deadline is None:
            self._refresh_volumes()
            self._start_what_is_due()
            self._report()
            self._wait_for_change(VOLUME_REFRESH_SECONDS)
        stopping = threading.Thread(target=self._stop, args=[self._deadline], daemon=True)
        stopping.start()
        while stopping.is_alive():
            self._report()
            self._wait_for_change(0.1)
        self._report()
        self._network.remove()
        shutil.rmtree(self._folder, ignore_errors=True)
        # Someone may have forced the deletion.
        with contextlib.suppress(ApiError):
            self._api.call("DELETE", self._url, {"gracePeriodSeconds": 0, "preconditions": {"uid": self._uid}})

    def _wait_for_change(self, timeout: float) -> None:
        self._changed.wait(timeout)
        self._changed.clear()

    def _refresh_volumes(self) -> None:
        self._problem = ""
        for name, volume in self._volumes.items():
            try:
                volume.refresh()
            except (LookupError, NotImplementedError, ApiError, OSError) as error:
                self._problem = f"volume {name}: {error!r}"

    def _has_initialized(self, container: Container) -> bool:
        return bool(container.status["started"]) if container in self._sidecars else container.succeeded

    def _start_what_is_due(self) -> None:
        while self._unstarted and not self._problem:
            if not all(self._has_initialized(each) for each in self._init if each not in self._unstarted):
                return
            self._unstarted.pop(0).start()

    def _stop(self, deadline: float) -> None:
        others = [each for each in self.containers.values() if each not in self._sidecars]
        threads = [threading.Thread(target=each.stop, args=[deadline], daemon=True) for each in others]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        for sidecar in reversed(self._sidecars):
            sidecar.stop(deadline)

    def _describe(self, container: Json) -> Json:
        if self._spec.get("shareProcessNamespace") or self._spec.get("hostNetwork"):
            raise NotImplementedError("shareProcessNamespace and hostNetwork")
        image = images.find(container["image"])
        security = self._security | container.get("securityContext", {})
        user = security.get("runAsUser", image.user)
        if user == 0 and security.get("runAsNonRoot"):
            raise PermissionError("runAsNonRoot is set, and the image runs as root")
        variables = environment.variables(self._api, self._pod, container)
        command, arguments = (
            [environment.expand(word, variables) for word in container.get(key, [])] for key in ("command", "args")
        )
        mounts = [(target, str(source), True) for target, source in image.files.items()]
        for mount in container.get("volumeMounts", []):
            volume = self._volumes[mount["name"]]
            source = volume.folder / mount.get("subPath", "")
            if not source.exists():
                source.mkdir(parents=True)
                shutil.copymode(volume.folder, source)
            mounts.append((mount["mountPath"], str(source), volume.read_only or mount.get("readOnly", False)))
        return {
            "command": command + arguments if command else image.entrypoint + (arguments or image.arguments),
            "environment": variables,
            "directory": container.get("workingDir", image.working_directory),
            "user": user,
            "group": security.get("runAsGroup", user if user == image.user else 0),
            "groups": security.get("supplementalGroups", []) + ([security["fsGroup"]] if "fsGroup" in security else []),
            "root": str(self._folder / "roots" / container["name"]),
            "read_only": security.get("readOnlyRootFilesystem", False),
            "mounts": mounts,
            "network": self._network.namespace,
            "address": self._network.address,
            "hostname": self.name[:63],
            "stop_signal": image.stop_signal.name,
        }

    def _phase(self) -> str:
        if all(each.finished for each in self._main):
            return "Succeeded" if all(each.succeeded for each in self._main) else "Failed"
        return "Running" if all(each.process for each in self._main) else "Pending"

    def _report(self) -> None:
        ready = all(each.status["ready"] for each in self._main + self._sidecars)
        initialized = not any(each in self._unstarted for each in self._main)
        truths = {"PodScheduled": True, "Initialized": initialized, "ContainersReady": ready, "Ready": ready}
        for kind, holds in truths.items():
            if self._conditions.get(kind, {}).get("status") != str(holds):
                self._conditions[kind] = {"type": kind, "status": str(holds), "lastTransitionTime": now()}
        status = {
            "phase": self._phase(),
            "message": self._problem if self._unstarted else "",
            "startTime": self._began,
            "hostIP": network.NODE_ADDRESS,
            "podIP": self._network.address,
            "podIPs": [{"ip": self._network.address}],
            "conditions": list(self._conditions.values()),
            "initContainerStatuses": [each.status | ({"ready": True} if each.succeeded else {}) for each in self._init],
            "containerStatuses": [each.status for each in self._main],
        }
        if status == self._reported:
            return
        try:
            self._api.patch(f"{self._url}/status", {"metadata": {"uid": self._uid}, "status": status})
            self._reported = status
        except (ApiError, OSError) as error:
            if self._deadline is None:
                print(f"node: cannot report on {self.namespace}/{self.name}: {error}")
