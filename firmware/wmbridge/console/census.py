"""The meters heard, in a table whose memory is fixed however many there are.

A meter may sit in any of `_WINDOW` slots from a place given by its id, so looking for it and choosing whom to
evict are one `find` and one `min` over a few bytes. A full table keeps the strongest signals, because the meter
that someone is looking for is nearly always close by; evicting the oldest would leave a busy building's last
second. Recent telegrams go into a ring, one for each meter, so that a key can be tried without waiting.
"""

from array import array

from wmbridge.compat import const
from wmbridge.wmbus.address import identity, is_encrypted

TYPE_CHECKING = False
if TYPE_CHECKING:
    from wmbridge.app import Bridge
    from wmbridge.pipeline.heard import Heard

_WINDOW = const(24)
_STALE_S = const(3600)
_POSITION_MASK = const(0x3FFFFFFF)  # stays a small integer, and is a multiple of the ring's size
# A slot's rank is its claim to stay: one of these, or else its level.
_EMPTY = const(0)
_STALE = const(1)
_NO_RSSI = const(2)
_LEVEL_AT_0_DBM = const(200)


def _rssi_dbm(level: int) -> int | None:
    return None if level == _NO_RSSI else level - _LEVEL_AT_0_DBM


class Census:
    """A listener of the bridge. `ring_bytes` is a power of two, 256 at least."""

    def __init__(self, bridge: "Bridge", slots: int, ring_bytes: int) -> None:
        self._meters = bridge.meters
        self._clock = bridge.clock
        self._addresses = bytearray(8 * slots)
        self._ranks = bytearray(slots)
        self._levels = bytearray(slots)
        self._encrypted = bytearray(slots)
        self._lengths = bytearray(slots)  # of the telegram in the ring; 0 for none
        self._positions = array("I", bytearray(4 * slots))
        self._heard_s = array("I", bytearray(4 * slots))
        self._ring = bytearray(ring_bytes)
        self._written = 0
        self._hand = 0
        self._configured: dict[str, int] = {}  # these have no slot to lose: id -> uptime << 8 | level
        self._evicted = 0
        self._too_weak = 0

    def __call__(self, heard: "Heard") -> None:
        telegram, now_s, ranks = heard.telegram, heard.uptime_s or 0, self._ranks
        level = _NO_RSSI if heard.rssi_dbm is None else min(255, max(3, heard.rssi_dbm + _LEVEL_AT_0_DBM))
        meter = self._meters.find(telegram)
        if meter:
            meter.telegram = telegram
            self._configured[meter.id] = now_s << 8 | level

        # Each telegram pays for looking at one slot, so that a meter that has gone gives up its place.
        hand = self._hand = (self._hand + 1) % len(ranks)
        if ranks[hand] and now_s - self._heard_s[hand] > _STALE_S:
            ranks[hand] = _STALE

        address = identity(telegram)
        first = self._first_slot(address, 2)
        slot = self._find(address, 0, first)
        if slot is None:
            slot = self._admit(address, first, level)
        if slot is not None:
            ranks[slot] = self._levels[slot] = level
            self._heard_s[slot] = now_s
            if not self._encrypted[slot]:
                self._encrypted[slot] = is_encrypted(telegram)
            self._keep(slot, telegram)

    def _first_slot(self, data: bytes, id_at: int) -> int:
        return (data[id_at] * 37 + data[id_at + 1] * 101 + data[id_at + 2] * 59) % (len(self._ranks) - _WINDOW + 1)

    def _find(self, part: bytes, offset: int, first: int) -> int | None:
        """Return the slot in use, in the window from `first`, whose address has `part` at `offset`."""
        at = 8 * first - 1
        while True:
            at = self._addresses.find(part, at + 1, 8 * (first + _WINDOW))
            if at < 0:
                return None
            if at & 7 == offset and self._ranks[at >> 3]:
                return at >> 3

    def _admit(self, address: bytes, first: int, level: int) -> int | None:
        """Return a slot for a meter that is not in the table, or None if all in its window are stronger."""
        window = self._ranks[first : first + _WINDOW]
        weakest = min(window)
        if level < weakest:
            self._too_weak += 1
            return None
        if weakest != _EMPTY:
            self._evicted += 1
        slot = first + window.find(bytes((weakest,)))
        self._addresses[8 * slot : 8 * slot + 8] = address
        self._encrypted[slot] = self._lengths[slot] = 0
        return slot

    def _kept_bytes(self, slot: int) -> int:
        return self._lengths[slot] if (self._written - self._positions[slot]) & _POSITION_MASK <= len(self._ring) else 0

    def _keep(self, slot: int, telegram: bytes) -> None:
        """Of a meter's telegrams the longest tells most, and the next of that length takes its place."""
        size, kept, ring_bytes = len(telegram), self._kept_bytes(slot), len(self._ring)
        if size < kept or size > 255:
            return
        if size > kept:
            position = self._written
            if position % ring_bytes + size > ring_bytes:
                position += -position % ring_bytes
            self._positions[slot] = position & _POSITION_MASK
            self._written = (position + size) & _POSITION_MASK
            self._lengths[slot] = size
        start = self._positions[slot] % ring_bytes
        self._ring[start : start + size] = telegram

    def slots(self) -> "list[int]":
        """Return the slots in use, the strongest signal first."""
        levels = self._levels
        return sorted(
            (slot for slot in range(len(levels)) if levels[slot]), key=lambda slot: slot - (levels[slot] << 8)
        )

    def slot_of(self, id_on_air: bytes) -> int | None:
        return self._find(id_on_air, 2, self._first_slot(id_on_air, 0))

    def entry(self, slot: int) -> "tuple[bytes, int | None, int, bool]":
        """Return a meter's address, RSSI in dBm, age in seconds, and whether it has sent anything encrypted."""
        age_s = self._clock.uptime_s() - self._heard_s[slot]
        address = bytes(self._addresses[8 * slot : 8 * slot + 8])
        return address, _rssi_dbm(self._levels[slot]), age_s, bool(self._encrypted[slot])

    def telegram(self, slot: int) -> bytes | None:
        start = self._positions[slot] % len(self._ring)
        return bytes(self._ring[start : start + self._kept_bytes(slot)]) or None

    def reception(self, meter_id: str) -> "tuple[int | None, int] | None":
        """Return the RSSI and age of a meter's last telegram since it was configured."""
        packed = self._configured.get(meter_id)
        return None if packed is None else (_rssi_dbm(packed & 255), self._clock.uptime_s() - (packed >> 8))

    def forget(self, meter_id: str) -> None:
        """To be called when a meter is no longer configured."""
        self._configured.pop(meter_id, None)

    def diag(self) -> "dict[str, int]":
        return {"listed": sum(map(bool, self._ranks)), "evicted": self._evicted, "too_weak": self._too_weak}


def shared_census(bridge: "Bridge") -> Census:
    """Return the bridge's one census, which the first caller starts."""
    for listener in bridge.listeners:
        if isinstance(listener, Census):
            return listener
    census = Census(bridge, 128, 4096) if bridge.config["web"] else Census(bridge, 48, 1024)
    bridge.listeners.append(census)
    return census
