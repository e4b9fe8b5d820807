"""Machine-code twins of `crc_plain`. They use no tables, which would cost more RAM than they save time."""

import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    ptr8 = bytes


@micropython.viper
def crc16_x25(data: object) -> int:
    octets = ptr8(data)  # type: ignore[call-overload]
    crc = 0xFFFF
    for index in range(int(len(data))):  # type: ignore[arg-type]  # noqa: RUF046
        low = (crc ^ octets[index]) & 0xFF
        low = (low ^ (low << 4)) & 0xFF
        crc = (crc >> 8) ^ (low << 8) ^ (low << 3) ^ (low >> 4)
    return crc ^ 0xFFFF


@micropython.viper
def crc16_msb_first(data: object, crc: int, polynomial: int) -> int:
    octets = ptr8(data)  # type: ignore[call-overload]
    polynomial |= 0x10000
    for index in range(int(len(data))):  # type: ignore[arg-type]  # noqa: RUF046
        crc ^= octets[index] << 8
        for _ in range(8):
            crc <<= 1
            if crc >> 16:
                crc ^= polynomial
    return crc
