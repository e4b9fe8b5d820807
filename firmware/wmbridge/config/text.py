"""Turning a file into text, however an editor or a spreadsheet saved it."""

from wmbridge.config import ConfigError

# Windows-1252 differs from Latin-1 in 0x80 to 0x9F.
_WINDOWS_1252 = "€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ"


def _from_units(data: bytes, width: int, order: str) -> str:
    if len(data) % width:
        raise ConfigError("the file looks like UTF-%d but is cut off; save it again as UTF-8" % (8 * width))
    encoded = bytearray()
    high = 0
    for at in range(0, len(data), width):
        code = int.from_bytes(data[at : at + width], order)  # type: ignore[arg-type]
        if 0xD800 <= code < 0xDC00:
            high = code
            continue
        if 0xDC00 <= code < 0xE000:
            code = join_surrogates(high, code) if high else 0xFFFD
        high = 0
        encoded.extend(chr(code if code < 0x110000 else 0xFFFD).encode())
    return encoded.decode()


def join_surrogates(high: int, low: int) -> int:
    return 0x10000 + ((high - 0xD800) << 10) + low - 0xDC00


def _from_windows_1252(data: bytes) -> str:
    encoded = bytearray()
    for code in data:
        encoded.extend((_WINDOWS_1252[code - 0x80] if 0x80 <= code < 0xA0 else chr(code)).encode())
    return encoded.decode()


def decode(data: bytes) -> str:
    """Read UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and anything else as Windows-1252."""
    if data[:4] == b"\xff\xfe\0\0" or data[1:4] == b"\0\0\0":
        text = _from_units(data, 4, "little")
    elif data[:2] == b"\0\0":
        text = _from_units(data, 4, "big")
    elif data[:2] == b"\xff\xfe" or data[1:2] == b"\0":
        text = _from_units(data, 2, "little")
    elif data[:2] == b"\xfe\xff" or data[:1] == b"\0":
        text = _from_units(data, 2, "big")
    else:
        if data[:3] == b"\xef\xbb\xbf":
            data = data[3:]
        try:
            text = data.decode()
        except UnicodeError:
            text = _from_windows_1252(data)
    while text.startswith("\ufeff"):
        text = text[1:]
    return text
