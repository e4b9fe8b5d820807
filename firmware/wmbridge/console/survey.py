"""What the REPL and the web page both do with meters: list them, read them, add and remove them.

Nothing that leaves this module holds a key.
"""

from wmbridge import log
from wmbridge.compat import load, unload
from wmbridge.config import ConfigError
from wmbridge.console.census import shared_census
from wmbridge.console.listing import Listing
from wmbridge.wmbus import address
from wmbridge.wmbus.media import media_name

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from wmbridge.app import Bridge
    from wmbridge.meters import Meter
    from wmbridge.wmbus.decoder import Reading


def checked(checker: str, value: "Any") -> "Any":
    """Run a checker of `config.meter`, which is in RAM only meanwhile. Raises ConfigError."""
    try:
        return getattr(load("wmbridge.config.meter"), checker)(value)
    finally:
        unload("wmbridge.config.meter")
        unload("wmbridge.config.schema")


class Survey:
    def __init__(self, bridge: "Bridge") -> None:
        self._meters = bridge.meters
        self._clock = bridge.clock
        self.census = shared_census(bridge)
        self._listing = self.census.listing or Listing(self.census, 4096 if bridge.config["web"] else 2048)

    def _row(
        self, meter_id: str, sender: bytes | None, rssi_dbm: int | None, heard_s: int | None, encrypted: bool
    ) -> dict:
        return {
            "id": meter_id,
            "manufacturer": sender and address.manufacturer_of(sender),
            "media": sender and media_name(sender[7]),
            "rssi_dbm": rssi_dbm,
            "age_s": None if heard_s is None else self._clock.uptime_s() - heard_s,
            "key": "needed" if encrypted else "none",
        }

    def _last_telegram(self, meter_id: str) -> bytes | None:
        meter = self._meters.entries.get(meter_id)
        if meter and meter.telegram:
            return meter.telegram
        slot = self._listing.slot_of(meter_id)
        return None if slot is None else self._listing.telegram(slot)

    def configured(self) -> "Iterator[dict]":
        """Yield a row for each meter that is decoded. Its `key` is "set", "needed" or "none"."""
        for meter_id in sorted(self._meters.entries):
            meter = self._meters.entries.get(meter_id)  # it may have been removed while the rows were sent
            if meter:
                yield self._configured_row(meter)

    def _configured_row(self, meter: "Meter") -> dict:
        telegram = meter.telegram
        if telegram:
            sender, encrypted = address.identity(telegram), address.is_encrypted(telegram)
            row = self._row(meter.id, sender, meter.rssi_dbm, meter.heard_s, encrypted)
        elif (slot := self._listing.slot_of(meter.id)) is not None:
            row = self._row(meter.id, *self._listing.entry(slot))
        else:
            row = self._row(meter.id, None, None, None, False)
        row["name"] = meter.name
        if meter.key:
            row["key"] = "set"
        return row

    def others(self) -> "Iterator[dict]":
        """Yield a row for each other meter heard, the strongest first."""
        for slot in self._listing.slots():
            entry = self._listing.entry(slot)
            meter_id = address.id_of(entry[0])
            if meter_id not in self._meters.entries:
                yield self._row(meter_id, *entry)

    def reading(self, meter_id: str) -> "Reading | None":
        """Return what a configured meter's last telegram says."""
        meter, telegram = self._meters.entries.get(meter_id), self._last_telegram(meter_id)
        return self._meters.decode(telegram, meter.key) if meter and telegram else None

    def add(self, typed: "Any") -> dict:
        """Store a meter as typed, and try it on its last telegram. A name or key left out stays as it is.

        Returns its `id`, a `verdict` ("works", "fails" or "waiting"), a `message` and the `reading`.
        Raises ConfigError, with nothing changed.
        """
        new = checked("meter", typed)
        meter_id, old = new["id"], self._meters.entries.get(new["id"])
        name, key = (new["name"] or old.name, new["key"] or old.key) if old else (new["name"], new["key"])
        telegram = self._last_telegram(meter_id)
        reading = self._meters.decode(telegram, key) if telegram else None
        if telegram and reading and reading.error and old and not self._meters.decode(telegram, old.key).error:
            raise ConfigError("does not fit, and the stored key does, so that one stays", "key")
        self._store(self._meters.add, meter_id, name, key)
        log.info("meters", "saved " + meter_id)
        meter, slot = self._meters.entries[meter_id], self._listing.slot_of(meter_id)
        if not meter.telegram and slot is not None:  # before the census lets go of it
            meter.telegram = telegram
            _, meter.rssi_dbm, meter.heard_s, _ = self._listing.entry(slot)
        if not (telegram and reading):
            verdict, message = "waiting", "Saved. There is no telegram from it to try yet; the next one will tell."
        elif reading.error:
            verdict, message = "fails", "Saved, but its last telegram cannot be read: %s." % reading.error
        elif key and address.is_encrypted(telegram):
            verdict, message = "works", "Saved. The key works."
        else:
            verdict, message = "works", "Saved. Its last telegram needed no key."
        return {"id": meter_id, "verdict": verdict, "message": message, "reading": reading}

    def remove(self, typed_id: "Any") -> None:
        meter_id = checked("meter_id", typed_id)
        self._store(self._meters.remove, meter_id)
        log.info("meters", "removed " + meter_id)

    def _store(self, change: "Any", *arguments: "Any") -> None:
        try:
            change(*arguments)
        except OSError as error:
            raise ConfigError("the change cannot be stored (%s); is the flash full?" % error)
