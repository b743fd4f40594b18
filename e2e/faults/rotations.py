"""Credentials and certificates that are replaced."""

import functools
import secrets

from faults.run import Run
from harness import certificates, fleet, manifests


def _rotate(run: Run, new: dict[str, str]) -> None:
    """The controller and each Pod's copy get the Secret at different times."""
    deployment = run.deployment
    values = deployment.credentials = deployment.credentials | new
    steps = [functools.partial(deployment.api.apply, manifests.secret(deployment.name, fleet.NAME, "Opaque", values))]
    steps += [functools.partial(fleet.mount_secret, pod.secret, values) for pod in deployment.pods]
    run.dice.shuffle(steps)
    for step in steps:
        run.hold(0, 2)
        step()
    run.changes.one_of_each()


def rotated_password(run: Run) -> None:
    _rotate(run, {"dataplane_username": secrets.token_hex(4), "dataplane_password": secrets.token_hex(16)})


def rotated_agent_certificate(run: Run) -> None:
    certificate, key = certificates.issue("bowline-agent")
    _rotate(run, {"ca.crt": certificate, "tls.crt": certificate, "tls.key": key})


def rotated_route_certificate(run: Run) -> None:
    # A reload would load the certificate too.
    run.forbid_reloads()
    for _ in range(run.dice.randint(1, 3)):
        run.hold(0, 1)
        run.changes.rotate_key(run.dice.choice((certificates.ECDSA, certificates.RSA)))
