"""The stream of changes. It goes through etcd, so it continues while the API server is down."""

import contextlib
import random
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from faults import model
from faults.model import FLIPPED, SECURE, STEADY, VERSION, VISITED
from harness import certificates, etcd, manifests, objects
from harness.api import Json

PAUSE_SECONDS = (0.02, 0.3)
MOST_VISITORS = 3


class Changes:
    def __init__(self, namespace: str) -> None:
        self._namespace, self._state = namespace, model.State()
        self._births: dict[str, Json] = {}
        self._lock, self._stop = threading.RLock(), threading.Event()
        self.may_reload = True
        for service in range(VISITED.stop):
            self.put(manifests.service(namespace, f"service-{service}"))
            self._put_endpoint(service, 0)
        self.rotate_key(certificates.ECDSA)
        self._change_door()
        self._flip()
        for service in STEADY:
            ingress = self._ingress(f"web-{service}", service)
            ingress["spec"]["tls"] = [{"hosts": [SECURE], "secretName": "certificate"}] if service == 0 else []
            self.put(ingress)

    def state(self) -> model.State:
        with self._lock:
            return self._state

    def put(self, obj: Json) -> None:
        birth = self._births.setdefault(etcd.key(obj), etcd.birthmarks())
        birth["generation"] += 1
        etcd.transact(etcd.put(obj | {"metadata": obj["metadata"] | birth}))

    def delete(self, obj: Json) -> None:
        del self._births[etcd.key(obj)]
        etcd.transact(etcd.delete(etcd.key(obj)))

    def door(self, name: str, port: int, number: int) -> Json:
        return manifests.manifest(
            "faults.test/v1", "Door", self._namespace, name, spec={"port": port, "number": number}
        )

    def _ingress(self, name: str, service: int) -> Json:
        ingress = objects.ingress(name, f"service-{service}")
        ingress["metadata"]["namespace"] = self._namespace
        return ingress

    def _put_endpoint(self, service: int, generation: int) -> None:
        self.put(manifests.endpoint_slice(self._namespace, f"service-{service}", model.endpoint(service, generation)))

    def _move(self, service: int) -> None:
        endpoints = tuple(count + (number == service) for number, count in enumerate(self._state.endpoints))
        self._state = replace(self._state, endpoints=endpoints)
        self._put_endpoint(service, endpoints[service])

    def _visit(self) -> None:
        first, new = self._state.visitors.start, self._state.visitors.stop
        self.put(self._ingress(f"visitor-{new}", VISITED[new % len(VISITED)]))
        if new - first == MOST_VISITORS:
            self.delete(self._ingress(f"visitor-{first}", 0))
            first += 1
        self._state = replace(self._state, visitors=range(first, new + 1))

    def _flip(self) -> None:
        self._state = replace(self._state, flips=self._state.flips + 1)
        ingress = self._ingress("flip", FLIPPED[self._state.flips % len(FLIPPED)])
        if size := self._state.flips % 3:
            ingress["metadata"]["annotations"] = {"nginx.ingress.kubernetes.io/proxy-body-size": f"{size}m"}
        self.put(ingress)

    def _renew(self) -> None:
        self._state = replace(self._state, certificate=self._state.certificate + 1)
        pair = certificates.overwritten(self._pair, VERSION.format(0), VERSION.format(self._state.certificate))
        self.put(manifests.tls_secret(self._namespace, "certificate", *pair))

    def _change_door(self) -> None:
        if self.may_reload:
            self._state = replace(self._state, door=self._state.door + 1)
            self.put(self.door("main", model.DOOR, self._state.door))

    def rotate_key(self, algorithm: tuple[str, ...]) -> None:
        pair = certificates.issue(SECURE, algorithm, f"/O={VERSION.format(0)}")
        with self._lock:
            self._pair = pair
            self._renew()

    def one_of_each(self) -> None:
        with self._lock:
            self._move(self._state.flips % len(STEADY))
            for change in (self._visit, self._flip, self._renew, self._change_door):
                change()

    def _flow(self, dice: random.Random) -> None:
        changes = (lambda: self._move(dice.choice(STEADY)), self._visit, self._flip, self._renew, self._change_door)
        while not self._stop.wait(dice.uniform(*PAUSE_SECONDS)):
            with self._lock:
                dice.choices(changes, weights=(10, 4, 3, 2, 1))[0]()

    def stop(self) -> None:
        self._stop.set()

    @contextlib.contextmanager
    def flowing(self, dice: random.Random) -> Iterator[None]:
        self._stop.clear()
        self.may_reload = True
        with ThreadPoolExecutor(1) as pool:
            flow = pool.submit(self._flow, dice)
            try:
                yield
            finally:
                self.stop()
        flow.result()
