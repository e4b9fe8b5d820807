"""The machine-code twin of `diehl_plain`."""

import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    ptr8 = bytearray


@micropython.viper
def _combine(seed_and_data: object, size: int) -> object:
    octets = ptr8(seed_and_data)  # type: ignore[call-overload]
    register = octets[0] << 24 | octets[1] << 16 | octets[2] << 8 | octets[3]
    for index in range(4, size):
        for _ in range(4):  # two bits at a time
            register = register << 2 | (register ^ register >> 1 ^ register >> 10 ^ register >> 30) & 3
        octets[index] ^= register & 0xFF
    return seed_and_data


def descramble(data: bytes, seed: bytes) -> bytes:
    return bytes(_combine(bytearray(seed + data), 4 + len(data)))[4:]
