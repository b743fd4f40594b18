"""What a controller costs while nothing changes, and what Secrets that no route names add to that."""

import secrets
import time
from argparse import Namespace
from collections.abc import Iterator

from bench.bowline import Bowline, serving
from bench.case import Case, plain_route
from bench.world import World
from harness import certificates, manifests
from harness.api import Json
from harness.progress import say

# Long enough for the check for drift, which comes each minute.
SECONDS = 65
REST_SECONDS = 5


def _unused_secrets(count: int) -> Iterator[Json]:
    """Half hold an RSA key with a chain of three, about 5 KiB, and half 2 KiB of an application's settings."""
    certificate, key = certificates.self_signed("unused.test", certificates.RSA)
    for number in range(count):
        owner = plain_route(number, "unused")
        if number % 2:
            yield manifests.tls_secret(owner.namespace, owner.name, 3 * certificate, key)
        else:
            values = {"password": secrets.token_hex(16), "settings.json": secrets.token_hex(1000)}
            yield manifests.secret(owner.namespace, owner.name, "Opaque", values)


def _at_rest(bowline: Bowline) -> Json:
    settled = bowline.settle()
    time.sleep(REST_SECONDS)
    memory = bowline.memory()
    say("  {controller_mib:.1f} MiB, after a peak of {controller_peak_mib:.1f}".format(**memory))
    return {"settled": settled, "cold_start_s": bowline.cold_start, **memory}


def measure(world: World, case: Case, options: Namespace) -> Json:
    seconds = options.duration or SECONDS
    world.fill(case)
    with serving(world, case) as bowline:
        result = _at_rest(bowline)
        cpu = bowline.cpu_seconds()
        time.sleep(seconds)
        result |= {"seconds": seconds, "cpu_percent": 100 * (bowline.cpu_seconds() - cpu) / seconds}
    say(f"  {result['cpu_percent']:.2f}% of a core; now with {options.secrets:,} Secrets")
    world.fill(case, others=_unused_secrets(options.secrets))
    with serving(world, case) as bowline:
        crowded = _at_rest(bowline)
    added = {f"added_{name}": crowded[name] - result[name] for name in ("controller_mib", "controller_peak_mib")}
    return result | added | {"secrets": options.secrets, "with_secrets": crowded}
