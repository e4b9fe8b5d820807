"""Apator's unencrypted frames with fixed places: the AT-WMBUS-08 and -17-2 modules, and the E-ITN 30 allocator."""

from wmbridge.wmbus import DecodeError
from wmbridge.wmbus.values import signed, unsigned
from wmbridge.wmbus.vendors.layout import WHOLE, number, packed_date, read

TYPE_CHECKING = False
if TYPE_CHECKING:
    from wmbridge.wmbus.message import Message
    from wmbridge.wmbus.reading import Reading

_OWN = 0xA0
_WRAPPED = 0xB6  # a length, a routing header of that length, and then a frame with its CI-field
_DEGREES = (0, None, (1, 256, 0))


def _short_date(raw: bytes, _: None) -> str:
    return packed_date(bytes((raw[0], raw[1] & 0x3F)), None)


_ALLOCATOR = (
    ("current_consumption_hca", 7, 2, unsigned, WHOLE),
    ("target_hca", 3, 2, unsigned, WHOLE),
    ("seal_broken_date", 5, 2, _short_date, None),
    ("meter_date", 9, 2, _short_date, None),
    ("average_room_temperature_c", 13, 2, signed, _DEGREES),
    ("average_room_temperature_storage_1_c", 11, 2, signed, _DEGREES),
)


def pulses(message: "Message", reading: "Reading") -> bool:
    """The modules count three pulses for a litre; the one for large meters, three for a cubic metre."""
    if message.ci != _OWN:
        return False
    exponent = 0 if message.address[7] == 0x11 else -3
    read(reading, 0, (("total_m3", 0, 4, unsigned, (exponent, None, (1, 3, 0))),))
    return True


def allocator(message: "Message", reading: "Reading") -> bool:
    payload, at = message.payload, 0
    if message.ci == _WRAPPED:
        at = number(payload, 0, 1) + 2
        if number(payload, at - 1, 1) != _OWN:
            raise DecodeError("unsupported: Apator frame type 0x%02X" % payload[at - 1])
    elif message.ci != _OWN:
        return False
    if len(payload) - at > 15:
        raise DecodeError("unsupported: an Apator allocator's frame of %d bytes" % (len(payload) - at))
    read(reading, at, _ALLOCATOR)
    reading.alarm(number(payload, at + 5, 2) != 0, "SEAL_BROKEN", "")
    return True
