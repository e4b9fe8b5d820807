"""Diehl, Hydrometer and Sappel. Their standard telegrams often keep the factory's key."""

from wmbridge.wmbus import part

TYPE_CHECKING = False
if TYPE_CHECKING:
    from wmbridge.wmbus.message import Message
    from wmbridge.wmbus.reading import Reading

FACTORY_KEY = b"\x51\x72\x89\x10\xe6\x6d\x83\xf8" * 2


def _unpack(message: "Message", reading: "Reading") -> bool:
    if 0xA0 <= message.ci <= 0xA7:
        part("vendors.diehl_scrambled").read_prios(message, reading)
        return True
    if message.ci == 0x7A and message.mode & 0x10 and message.transport_at == 10:
        part("vendors.diehl_scrambled").open_records(message)
    return False


PROFILES = [{"factory_key": FACTORY_KEY, "unpack": _unpack}]
