"""Publishing the readings of configured meters, as their telegrams leave the outbox.

State is kept by the id in the reading, since one configured radio adapter may send for several meters. What was
published last is read back from the broker's retained messages, which spares the flash.
"""

import json

from wmbridge.compat import const, load
from wmbridge.protocols import mqtt
from wmbridge.uplinks.published import members_of, time_of, totals_of
from wmbridge.uplinks.totals import Totals

TYPE_CHECKING = False
if TYPE_CHECKING:
    from wmbridge.app import Bridge
    from wmbridge.meters import Meter
    from wmbridge.pipeline.heard import Heard
    from wmbridge.uplinks.home_assistant import HomeAssistant
    from wmbridge.uplinks.mqtt_session import Session
    from wmbridge.wmbus.reading import Reading

_STATE_VERSION = const(1)
_MOST_ERRORS_SHOWN = const(8)
_MOST_BEHIND_ADAPTERS = const(64)
_USUAL_TOTALS_BYTES = const(64)
_EXTRA = '"name":%s,"seq":%d,"time":%s,"rssi_dbm":%s,%s'


class Readings:
    def __init__(self, bridge: "Bridge", prefix: str) -> None:
        self._bridge = bridge
        self._meters = bridge.meters
        self._counters = bridge.counters
        self._prefix = prefix + "meter/"
        self._with_records = bridge.config["mqtt"]["records"]
        self._signature = '"bridge":' + json.dumps(bridge.config["name"])
        # Packed, made now and rewritten in place, so that they leave no holes in the heap.
        self._totals = {meter_id: bytearray(b" " * _USUAL_TOTALS_BYTES) for meter_id in self._meters.entries}
        self._doubting: dict[str, Totals] = {}  # of the meters that have a reading held back
        self._adapters: dict[str, str] = {}  # a meter's id -> the configured id of the adapter that sends for it
        self._to_clear: set[str] = set()
        self._newest_seq = 0
        self.errors: dict[str, str] = {}
        self._home_assistant: HomeAssistant | None = None
        storage = bridge.port.storage
        if bridge.config["home_assistant"] or storage.holds("home_assistant"):
            self._home_assistant = load("wmbridge.uplinks.home_assistant").HomeAssistant(bridge)
        for meter_id, (owner, packed) in (storage.load("totals", _STATE_VERSION) or {}).items():
            if self._totals_for(meter_id, owner):
                self._totals[meter_id][:] = packed.encode()

    def _totals_for(self, meter_id: str, owner: str) -> Totals | None:
        """`owner` is the configured id. Returns None if there is no such entry, or no room."""
        if meter_id not in self._totals:
            meter = self._meters.entries.get(owner)
            if meter is None or (owner != meter_id and len(self._adapters) >= _MOST_BEHIND_ADAPTERS):
                return None
            if owner != meter_id:
                self._adapters[meter_id] = meter.id
            self._totals[meter_id] = bytearray()
        return self._doubting.get(meter_id) or Totals(self._totals[meter_id].decode())

    def _keep(self, meter_id: str, totals: Totals) -> None:
        self._totals[meter_id][:] = totals.pack().encode()
        if totals.held:
            self._doubting[meter_id] = totals
        else:
            self._doubting.pop(meter_id, None)

    async def begin(self, session: "Session") -> None:
        await session.subscribe(self._prefix + "+", stay=False)
        if self._home_assistant:
            await self._home_assistant.begin(session)

    def take_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if not retained and self._signature.encode() in payload:  # an echo of this bridge's own
            return
        meter_id = topic[-8:]
        members = members_of(payload)
        owner = meter_id if meter_id in self._meters.entries else members.get("link_id", "").strip('"')
        if members.get("id") != '"%s"' % meter_id:
            if self._home_assistant:
                self._home_assistant.take_notice(topic, payload)
        elif owner in self._meters.entries:
            totals = self._totals_for(meter_id, owner)
            if totals:
                totals.learn(totals_of(members), time_of(members))
                self._keep(meter_id, totals)
                if self._home_assistant:
                    self._home_assistant.learn_published(meter_id, owner, members)
        elif topic.startswith(self._prefix) and len(self._to_clear) < self._bridge.config["most_meters"]:
            self._to_clear.add(meter_id)

    def publish(self, session: "Session", heard: "Heard", time_json: str) -> None:
        meter = self._meters.find(heard.telegram)
        if meter is None:
            return
        try:
            reading = self._meters.decode(heard.telegram, meter.key)
            if reading.error:
                self._counters.add("decode_errors")
                if len(self.errors) < _MOST_ERRORS_SHOWN or meter.id in self.errors:
                    self.errors[meter.id] = reading.error
            elif self._may_follow(meter, reading, heard):
                self._publish_reading(session, meter, reading, heard, time_json)
        except MemoryError:  # one oversized reading must not hold up the outbox for ever
            self._counters.add("readings_out_of_memory")

    def _may_follow(self, meter: "Meter", reading: "Reading", heard: "Heard") -> bool:
        self.errors.pop(meter.id, None)
        totals = self._totals_for(reading.id, meter.id)
        values = totals_of(reading.fields)
        objection: str | None
        if totals is None:
            objection = "too_many_meters"
        elif heard.seq <= self._newest_seq:  # sent again after a lost link, so it confirms nothing
            objection = None if totals.is_latest(values, heard.time) else "outdated"
        else:
            self._newest_seq = heard.seq
            totals.forget_future(self._bridge.clock.now())
            objection = totals.objection(values, heard.time, heard.telegram)
            self._keep(reading.id, totals)
        if objection:
            self._counters.add("held_" + objection)
        return not objection

    def _publish_reading(
        self, session: "Session", meter: "Meter", reading: "Reading", heard: "Heard", time_json: str
    ) -> None:
        rssi_dbm = "null" if heard.rssi_dbm is None else heard.rssi_dbm
        extra = _EXTRA % (json.dumps(meter.name), heard.seq, time_json, rssi_dbm, self._signature)
        payload = reading.to_json(self._with_records, extra).encode()
        session.publish(mqtt.string(self._prefix + reading.id), payload, True)
        self._counters.add("readings")
        if self._home_assistant:
            self._home_assistant.publish(session, meter.id, reading, payload)

    def meter_changed(self, changed: str) -> None:
        self.errors.pop(changed, None)
        if changed not in self._meters.entries:
            for meter_id in list(self._totals):
                if self._adapters.get(meter_id, meter_id) == changed:
                    for table in (self._totals, self._doubting, self._adapters):
                        table.pop(meter_id, None)
                    self._to_clear.add(meter_id)
        if self._home_assistant:
            self._home_assistant.meter_changed(changed)

    def has_chores(self) -> bool:
        return bool(self._to_clear or (self._home_assistant and self._home_assistant.pending))

    async def do_chore(self, session: "Session") -> None:
        """Clear one removed meter's reading, or make one announcement."""
        if self._to_clear:
            meter_id = self._to_clear.pop()
            if meter_id not in self._totals:
                session.publish(mqtt.string(self._prefix + meter_id), b"", True)
        elif self._home_assistant:
            await self._home_assistant.announce_next(session)

    def close(self) -> None:
        """Store the totals, in case the broker forgets them while the bridge is off."""
        state = {key: (self._adapters.get(key, key), packed.decode()) for key, packed in self._totals.items()}
        try:
            self._bridge.port.storage.save("totals", _STATE_VERSION, state)
        except (OSError, MemoryError):
            self._counters.add("storage_errors")
