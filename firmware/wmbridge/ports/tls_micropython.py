"""TLS on MicroPython, which has no call for a handshake that does not block.

Reading drives the handshake instead. It is taken as far as the check of the server's certificate, so that a refusal
comes from `connect`; the first write finishes it.
"""

import binascii
import gc

import tls  # type: ignore[import-not-found]

from wmbridge.ports.stream import Stream, Waiter

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import IO, Any


class _TlsStream(Stream):
    def __init__(self, secured: "Any", sock: "Any") -> None:
        # The unix port can sleep on a plain socket but has to spin on a TLS one, which only a blocked write needs.
        super().__init__(secured, sock, secured)
        self._socket = sock

    def close(self) -> None:
        super().close()
        self._socket.close()  # after an error the TLS layer lets go of it unclosed


def _certificates(file: "IO[bytes]") -> "Iterator[bytes]":
    """Yield each certificate of a PEM or DER file as DER, which is all that most builds can read."""
    lines: list[bytes] = []
    found = False
    for line in file:
        if b"-----BEGIN" in line:
            lines = []
        elif b"-----END CERTIFICATE" in line:
            found = True
            yield binascii.a2b_base64(b"".join(lines))
        else:
            lines.append(line)
    if not found:
        yield b"".join(lines)


def _context(ca_file: "str | None") -> "Any":
    if not ca_file:
        raise OSError('MicroPython has no certificates of its own; set "ca_file"')
    context = tls.SSLContext(tls.PROTOCOL_TLS_CLIENT)
    context.verify_mode = tls.CERT_REQUIRED
    try:
        with open(ca_file, "rb") as file:
            for certificate in _certificates(file):
                context.load_verify_locations(certificate)
    except (OSError, ValueError) as error:
        raise OSError("cannot use the CA file %s: %s" % (ca_file, error))
    return context


async def secure(sock: "Any", name: str, ca_file: "str | None", deadline: "Any") -> Stream:
    """Start TLS on a connected socket, checking the server's chain and name."""
    gc.collect()  # mbedTLS needs 16 KB in one piece, and the last connection's context is freed by its finaliser
    context = _context(ca_file)
    depths: list[int] = []

    def note_checked(certificate: bytes, depth: int) -> int:
        depths.append(depth)
        return 0  # leaves mbedTLS's own verdict standing

    context.verify_callback = note_checked
    secured = context.wrap_socket(sock, server_hostname=name, do_handshake_on_connect=False)
    try:
        while secured.read(1) is None:
            if 0 in depths:
                return _TlsStream(secured, sock)
            if not await Waiter(sock).wait(deadline):
                raise OSError("no answer to the TLS handshake")
        raise OSError("the server ended the TLS handshake")
    except BaseException:
        secured.close()
        raise
