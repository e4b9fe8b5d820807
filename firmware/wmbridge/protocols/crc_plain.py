"""The CRC loops for runtimes without viper."""

_tables: "dict[int, list[int]]" = {}  # by polynomial, each built on first use


def crc16_x25(data: "bytes | bytearray | memoryview") -> int:
    """The CRC of IMST's serial frames: polynomial 0x1021 reflected, eight shifts folded into one step."""
    crc = 0xFFFF
    for octet in data:
        low = (crc ^ octet) & 0xFF
        low = (low ^ (low << 4)) & 0xFF
        crc = (crc >> 8) ^ (low << 8) ^ (low << 3) ^ (low >> 4)
    return crc ^ 0xFFFF


def _table_entry(octet: int, polynomial: int) -> int:
    crc = octet << 8
    for _ in range(8):
        crc = (crc << 1 ^ polynomial if crc & 0x8000 else crc << 1) & 0xFFFF
    return crc


def crc16_msb_first(data: "bytes | bytearray | memoryview", crc: int, polynomial: int) -> int:
    table = _tables.get(polynomial)
    if table is None:
        table = _tables[polynomial] = [_table_entry(octet, polynomial) for octet in range(256)]
    for octet in data:
        crc = (crc & 0xFF) << 8 ^ table[crc >> 8 ^ octet]
    return crc
