"""One request to HAProxy, at little cost: the client shares its cores with what it measures."""

import socket
import ssl

ADDRESS = "127.0.0.1"

_TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
_TLS.check_hostname, _TLS.verify_mode = False, ssl.CERT_NONE


def _exchange(stream: socket.socket, host: str) -> str:
    stream.sendall(f"GET / HTTP/1.1\r\nHost: {host}\r\nConnection: close\r\n\r\n".encode())
    head, _, body = b"".join(iter(lambda: stream.recv(4096), b"")).partition(b"\r\n\r\n")
    return (body if head.startswith(b"HTTP/1.1 200") else head.partition(b"\r\n")[0]).decode()


def answer(port: int, host: str, is_tls: bool = False, address: str = ADDRESS) -> str:
    """The address of the endpoint that answered, or else what went wrong."""
    try:
        with socket.socket() as stream:
            stream.settimeout(10)
            stream.connect((address, port))
            if not is_tls:
                return _exchange(stream, host)
            with _TLS.wrap_socket(stream, server_hostname=host) as secured:
                is_own = host.encode() in (secured.getpeercert(binary_form=True) or b"")
                return _exchange(secured, host) if is_own else "another host's certificate"
    except OSError as error:
        return str(error)


def certificate(port: int, host: str, address: str = ADDRESS) -> bytes:
    with socket.create_connection((address, port), 10) as stream, _TLS.wrap_socket(stream, server_hostname=host) as tls:
        return tls.getpeercert(binary_form=True) or b""
