"""Diehl's scrambling: Izar (PRIOS) frames, and standard records under a "security mode" of 16 and up.

All after the telegram's 15th byte is combined with the output of a shift register, seeded from a key and the header.
"""

import struct

from wmbridge.compat import const
from wmbridge.wmbus import MISSING_KEY, WRONG_KEY, DecodeError, records, values
from wmbridge.wmbus.message import EVIDENCE_BITS
from wmbridge.wmbus.vendors.layout import THOUSANDTHS, number, read, standard_date, take

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from wmbridge.wmbus.message import Message
    from wmbridge.wmbus.reading import Reading

_FACTORY_SEEDS = (0xDFD109E8, 0xB71F0AE8)  # the two halves of each factory key, combined
_CLEAR_BYTES = const(15)
_CHECK_BYTE = const(0x4B)
_VOLUME = const(2)  # in the upper bits of the header's last byte
_MOST_COUNTS = const(100_000_000)  # the eight digits of a register
_MOST_SINCE_TARGET = const(10_000_000)
_TARGET = (("target_m3", 9, 4, values.unsigned, THOUSANDTHS), ("target_date", 13, 2, standard_date, None))
_ALARMS = (
    ",,,,,BLOCKED,EARLIER_LEAK,LEAK,EARLIER_MECHANICAL_FRAUD,MECHANICAL_FRAUD,EARLIER_SENSOR_FRAUD,SENSOR_FRAUD,"
    "SUBMERGED,FLOW_TOO_HIGH,FLOW_TOO_LOW,REVERSE"
)


def _stream(seed: int, bits: int) -> int:
    """Return the register's next bits, first one highest. Each is the sum of those 2, 3, 12 and 32 places back.

    Squaring the polynomial shows that twice these distances hold too, so each step can yield ever more bits.
    """
    known, scale = 32, 1
    while known < 32 + bits:
        if known >= 64 * scale:
            scale *= 2
        width = 2 * scale
        seed = seed << width | (seed ^ seed >> scale ^ seed >> 10 * scale ^ seed >> 30 * scale) & (1 << width) - 1
        known += width
    return seed >> known - 32 - bits & (1 << bits) - 1


def _candidates(message: "Message") -> "Iterator[bytes]":
    """Yield the scrambled part as each key would open it. The user's key is the first 8 of its 16 bytes."""
    data = message.data
    scrambled = data[_CLEAR_BYTES:]
    first, second, third = struct.unpack_from(">III", data, 2)
    seeds = list(_FACTORY_SEEDS)
    if message.key:
        upper, lower = struct.unpack_from(">II", message.key)
        seeds.append(upper ^ lower)
    for seed in seeds:
        stream = _stream(seed ^ first ^ second ^ third, 8 * len(scrambled))
        yield (int.from_bytes(scrambled, "big") ^ stream).to_bytes(len(scrambled), "big")
    yield scrambled  # as a log holds it


def _is_plausible(clear: bytes) -> bool:
    """The check byte alone would let one wrong key in 256 through."""
    total = number(clear, 1, 4)
    if clear[0] != _CHECK_BYTE or total >= _MOST_COUNTS:
        return False
    if len(clear) < 11:
        return True
    target = number(clear, 5, 4)
    if standard_date(clear[9:11], None) is values.NULL:
        return clear[9:11] in (b"\0\0", b"\xff\xff")  # no billing date has passed yet
    return not target or abs(total - target) < _MOST_SINCE_TARGET


def read_prios(message: "Message", reading: "Reading") -> None:
    header = take(message.payload, 0, 9)[:4]
    if header[3] >> 3 != _VOLUME:
        raise DecodeError("unsupported: an Izar frame with the unit 0x%02X" % header[3])
    for clear in _candidates(message):
        if _is_plausible(clear):
            break
    else:
        raise DecodeError(WRONG_KEY if message.key else MISSING_KEY)
    message.payload = header + clear
    read(reading, 0, (("total_m3", 5, 4, values.unsigned, THOUSANDTHS),))
    if len(clear) >= 11 and standard_date(clear[9:11], None) is not values.NULL:
        read(reading, 0, _TARGET)
    reading.add("remaining_battery_life_y", values.decimal(5 * (header[1] & 31), -1), 1, 1)
    reading.add("transmit_period_s", str(4 << (header[0] & 15)), 0, 1)
    reading.alarm(number(header, 1, 2) & 0xFFE0, _ALARMS, "")


def _evidence(clear: bytes) -> int:
    try:
        return records.split(clear, 0)[2]
    except DecodeError:
        return 0


def open_records(message: "Message") -> None:
    """The configuration field's upper byte is the sum of the clear bytes, but for the bit that marks the scrambling."""
    checksum = message.data[_CLEAR_BYTES - 1] & 0xEF
    message.mode = 0
    message.doubt = WRONG_KEY if message.key else MISSING_KEY
    message.evidence_needed = EVIDENCE_BITS + 6  # the sum has fewer bits than the check bytes of mode 5
    fitting = [clear for clear in _candidates(message) if sum(clear) & 0xEF == checksum] if message.payload else []
    if not fitting:
        raise DecodeError(message.doubt)
    message.payload = fitting[0] if len(fitting) == 1 else max(fitting, key=_evidence)
    message.sealed = len(message.payload)
