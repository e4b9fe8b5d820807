"""A UDP server on loopback inside the running event loop, so that it works in virtual time."""

import asyncio
import contextlib
import socket


@contextlib.contextmanager
def udp_server(answer):
    """Reply to each datagram with `answer(datagram)`, unless that is None. Gives the server's address."""
    loop = asyncio.get_running_loop()
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))

        def serve():
            question, sender = server.recvfrom(1500)
            if (reply := answer(question)) is not None:
                server.sendto(reply, sender)

        loop.add_reader(server, serve)
        try:
            yield server.getsockname()
        finally:
            loop.remove_reader(server)


def ntp_reply(question, unix_s, first=0x24, stratum=2):
    """RFC 5905: the client's transmit time comes back as the origin, and ours follows at byte 40."""
    return (
        bytes([first, stratum])
        + bytes(22)
        + question[40:48]
        + bytes(8)
        + ((unix_s + 2208988800) % 2**32 << 32).to_bytes(8)
    )
