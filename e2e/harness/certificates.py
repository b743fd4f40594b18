"""Certificates for tests."""

import functools
import ssl

from harness.shell import run

ECDSA = ("ec", "-pkeyopt", "ec_paramgen_curve:P-256")
RSA = ("rsa:2048",)

# A certificate and its key.
Pair = tuple[str, str]


def issue(host: str, algorithm: tuple[str, ...] = ECDSA, subject: str = "") -> Pair:
    """Self-signed, with a new key. `subject` holds more fields, as in `/O=name`."""
    names = ("-subj", f"{subject}/CN={host}", "-addext", f"subjectAltName=DNS:{host}")
    leaf = ("-addext", "basicConstraints=critical,CA:FALSE")
    both = run("openssl", "req", "-x509", "-nodes", "-newkey", *algorithm, "-keyout", "-", *names, *leaf)
    key, header, rest = both.partition(ssl.PEM_HEADER)
    return header + rest, key


self_signed = functools.cache(issue)


def overwritten(pair: Pair, old: str, new: str) -> Pair:
    """Cheap enough to make by the ten thousand. Only a client would check the signature."""
    assert len(old) == len(new)
    der = ssl.PEM_cert_to_DER_cert(pair[0]).replace(old.encode(), new.encode())
    return ssl.DER_cert_to_PEM_cert(der), pair[1]
