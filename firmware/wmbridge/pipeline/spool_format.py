"""A telegram on flash. docs/reliability.md gives the layout.

Each record carries its own marker, version and checksum, so a reader that meets damage looks for the next marker
and loses nothing else.
"""

import struct
from binascii import crc32

from wmbridge.compat import const
from wmbridge.pipeline.heard import Heard

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from wmbridge.counters import Counters

SEGMENT_BYTES = const(4096)  # one littlefs block

_MARKER = b"\xd7\x01"  # the second byte is the format version
_HEADER = "<2sHQIBbB"  # marker, size of the whole record, seq, time, flags, RSSI, size of the radio's name
_HEADER_BYTES = const(19)
_CRC_BYTES = const(4)
_UNIX_TIME = const(0x01)  # otherwise the time is seconds since boot
_HAS_RSSI = const(0x02)


def segment_name(first_seq: int) -> str:
    return "spool-%012d" % first_seq


def segment_seq(name: str) -> int | None:
    """The inverse of `segment_name`; None for any other file."""
    return int(name[6:]) if name.startswith("spool-") and name[6:].isdigit() else None


def size_of(heard: Heard) -> int:
    return _HEADER_BYTES + len(heard.radio.encode()) + len(heard.telegram) + _CRC_BYTES


def encode(heard: Heard) -> bytes:
    radio = heard.radio.encode()
    flags = (0 if heard.time is None else _UNIX_TIME) | (0 if heard.rssi_dbm is None else _HAS_RSSI)
    time = heard.uptime_s if heard.time is None else heard.time
    rssi_dbm = max(-128, min(heard.rssi_dbm or 0, 127))
    size = size_of(heard)
    record = struct.pack(_HEADER, _MARKER, size, heard.seq, time, flags, rssi_dbm, len(radio)) + radio + heard.telegram
    return record + struct.pack("<I", crc32(record))


def scan(segment: bytes, counters: "Counters | None" = None) -> "Iterator[tuple[int, int, int]]":
    """Yield the seq, start and end of each intact record. Damaged stretches are counted."""
    view = memoryview(segment)
    intact_to = 0
    start = segment.find(_MARKER)
    while 0 <= start <= len(segment) - _HEADER_BYTES:
        size, seq = struct.unpack_from("<HQ", segment, start + 2)
        end = start + size
        crc_at = end - _CRC_BYTES
        if (
            size >= _HEADER_BYTES + _CRC_BYTES
            and end <= len(segment)
            and crc32(view[start:crc_at]) == struct.unpack_from("<I", segment, crc_at)[0]
        ):
            if counters and start > intact_to:
                counters.add("dropped_damaged")
            yield seq, start, end
            intact_to = end
            start = segment.find(_MARKER, end)
        else:
            start = segment.find(_MARKER, start + 1)
    if counters and intact_to < len(segment):
        counters.add("dropped_damaged")


def telegram_of(segment: bytes, start: int, end: int) -> bytes:
    at = start + _HEADER_BYTES
    return segment[at + segment[at - 1] : end - _CRC_BYTES]


def decode(segment: bytes, start: int, end: int) -> Heard:
    """Return a record that `scan` found. Its `uptime_s` is that of the boot in which it was heard."""
    _, _, seq, time, flags, rssi_dbm, radio_size = struct.unpack_from(_HEADER, segment, start)
    radio = segment[start + _HEADER_BYTES : start + _HEADER_BYTES + radio_size].decode()
    heard = Heard(telegram_of(segment, start, end), rssi_dbm if flags & _HAS_RSSI else None, radio, None, None, seq)
    if flags & _UNIX_TIME:
        heard.time = time
    else:
        heard.uptime_s = time
    return heard
