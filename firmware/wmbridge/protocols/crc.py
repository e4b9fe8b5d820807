"""The 16-bit CRCs of the modules and of Wireless M-Bus. The byte loops are viper code where it can run."""

try:
    from wmbridge.protocols.crc_viper import crc16_msb_first, crc16_x25
except (ImportError, ValueError):  # CPython, or an .mpy for another processor
    from wmbridge.protocols.crc_plain import crc16_msb_first, crc16_x25

__all__ = ("crc16_ccitt", "crc16_en13757", "crc16_x25")


def crc16_en13757(data: "bytes | bytearray | memoryview") -> int:
    """The CRC of a telegram's blocks and of the extended link layer."""
    return crc16_msb_first(data, 0, 0x3D65) ^ 0xFFFF


def crc16_ccitt(data: "bytes | bytearray | memoryview", initial: int) -> int:
    """Polynomial 0x1021, not reflected and not inverted."""
    return crc16_msb_first(data, initial, 0x1021)
