"""Certificates, cheap enough to make by the ten thousand."""

import functools
import ssl

from bench.case import plain_route
from harness.paths import SCRATCH
from harness.shell import run

ECDSA = ("ec", "-pkeyopt", "ec_paramgen_curve:P-256")
RSA = ("rsa:2048",)


@functools.cache
def self_signed(host: str, algorithm: tuple[str, ...] = ECDSA) -> tuple[str, str]:
    """Returns the certificate and its key."""
    key = SCRATCH / "new.key"
    names = ("-subj", f"/CN={host}", "-addext", f"subjectAltName=DNS:{host}")
    leaf = ("-addext", "basicConstraints=critical,CA:FALSE")
    return run(
        "openssl", "req", "-x509", "-nodes", "-newkey", *algorithm, "-keyout", key, *names, *leaf
    ), key.read_text()


def renamed(host: str) -> tuple[str, str]:
    """One certificate with another name written over its own. Only a client would check the signature."""
    original = plain_route(0).host
    assert len(host) == len(original)
    certificate, key = self_signed(original)
    der = ssl.PEM_cert_to_DER_cert(certificate).replace(original.encode(), host.encode())
    return ssl.DER_cert_to_PEM_cert(der), key
