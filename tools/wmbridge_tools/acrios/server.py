"""A small server for ACRIOS converters, without I/O: datagrams and the time go in, datagrams and news come out.

Each converter has at most one order that is due, which follows from what it has confirmed: configuration, scan,
id list, gathering. The order goes out whenever the converter speaks, which is when a battery-powered one listens,
and is repeated a few times in case it was lost.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import fmean

from wmbridge.protocols.acrios import MAX_IDS, AcriosError, decode, encode, ids_checksum
from wmbridge.protocols.acrios_all import DOWNLINKS, MODES, UPLINKS, found_indexes
from wmbridge.protocols.acrios_reports import Reassembly

Fields = dict
Address = tuple  # host and port first

RETRY_S = 3
TRIES = 8  # all within the shortest scan, since a repeat that came after its end would start another
SCAN_GRACE_S = 120
REGATHERINGS = 3
MAX_CONVERTERS = 1000
MAX_SCANNED_METERS = 5000
MAX_RECEPTIONS = 8

_IMSI_PREFIX = re.compile(rb"\d{15}.(?=[\xf0-\xff])", re.DOTALL)
_ACKNOWLEDGED = {"scan_report", "payload_scan_report", "gather_report", "send_once_done", "sontex_report"}
_LISTENS_AFTER = {"beacon", "config_ack", "ids_checksum", "scan_done", "gather_report", "send_once_done"}


def without_prefix(data: bytes, size: int = 0) -> bytes:
    """Cut off `size` bytes, or else an IMSI if there is one in front."""
    imsi = _IMSI_PREFIX.match(data)
    return data[size or (imsi.end() if imsi else 0) :]


def id_text(on_air: bytes) -> str:
    return on_air[::-1].hex()


@dataclass(frozen=True)
class Policy:
    """With no `scan_minutes`, every converter is given `listed_ids`."""

    modes: tuple[str, ...] = ("S", "T/C")
    scan_minutes: int = 5
    listen_s: int = 60
    period_min: int = 60
    listed_ids: tuple[bytes, ...] = ()
    prefix_bytes: int = 0

    def times(self, minutes: int) -> Fields:
        return {
            "entry_s": self.listen_s,
            "s_mode_s": self.listen_s * ("S" in self.modes),
            "tc_mode_s": self.listen_s * ("T/C" in self.modes),
            "m_mode_s": self.listen_s * ("M" in self.modes),
            "days": minutes // 1440,
            "hours": minutes // 60 % 24,
            "minutes": minutes % 60,
        }


@dataclass
class Converter:
    imei: str
    address: Address
    configured: bool = False
    scanned: bool = False
    scan_deadline: float | None = None
    rssi_dbm: dict[bytes, list[int]] = field(default_factory=dict)
    assigned: list[bytes] | None = None
    has_ids: bool = False
    gatherings_due: int = 0
    gathering: bool = False
    delivered: set[int] = field(default_factory=set)
    last_report: Fields | None = None
    reports: Reassembly = field(default_factory=Reassembly)
    order: bytes | None = None
    tries: int = 0
    retry_at: float = 0


class Server:
    def __init__(
        self,
        policy: Policy,
        send: Callable[[Address, bytes], None],
        on_telegram: Callable[[str | None, bytes], None],
        say: Callable[[str], None],
    ) -> None:
        """`on_telegram` gets the converter's IMEI, if it has told it since the server started, and a telegram."""
        self._policy = policy
        self._send = send
        self._on_telegram = on_telegram
        self._say = say
        self.converters: dict[str, Converter] = {}
        self._by_address: dict[Address, Converter] = {}
        self.dropped: Counter[str] = Counter()

    def receive(self, address: Address, data: bytes, now: float) -> None:
        try:
            name, fields = decode(UPLINKS, without_prefix(data, self._policy.prefix_bytes))
            telegram = _telegram_in(name, fields)
            if fields.get("imei"):
                self._meet(address, fields["imei"])
            converter = self._by_address.get(address)
            if converter:
                self._learn(converter, name, fields)
        except AcriosError as error:
            self.dropped[error.reason] += 1
            self._say(f"{address[0]}:{address[1]}: dropped a message: {error}")
            return
        if telegram:
            self._on_telegram(converter.imei if converter else None, telegram)
        answer = "boot" if name.startswith("boot_request") else "ack" if name in _ACKNOWLEDGED else None
        if answer:
            self._send(address, encode(DOWNLINKS, answer))
        if converter and name in _LISTENS_AFTER:
            self._assign(now)
            if not self._push(converter, now, listens=True) and name == "beacon":
                self._send(address, encode(DOWNLINKS, "ack"))

    def tick(self, now: float) -> None:
        """Call about once a second."""
        self._assign(now)
        for converter in self.converters.values():
            self._push(converter, now, listens=False)

    def _meet(self, address: Address, imei: str) -> None:
        if not (imei.isdigit() and len(imei) <= 16):
            raise AcriosError("malformed", "its IMEI is no number of up to 16 digits")
        if imei not in self.converters:
            if len(self.converters) == MAX_CONVERTERS:
                raise AcriosError("oversized", f"this server takes {MAX_CONVERTERS} converters")
            self.converters[imei] = Converter(imei, address, scanned=not self._policy.scan_minutes)
            self._say(f"{imei}: new converter at {address[0]}:{address[1]}")
        converter = self.converters[imei]
        if self._by_address.get(converter.address) is converter:
            del self._by_address[converter.address]
        converter.address = address
        self._by_address[address] = converter

    def _learn(self, converter: Converter, name: str, fields: Fields) -> None:
        if name.startswith("boot_request") or (name == "beacon" and fields["reason"] == 1):
            converter.configured = converter.has_ids = converter.gathering = False
            converter.scan_deadline = converter.last_report = None
            converter.order, converter.tries = self._order(converter), TRIES  # it waits for the first beacon
        elif name == "config_ack":
            converter.configured = self._policy.times(self._policy.period_min).items() <= fields.items()
        elif name == "ids_checksum" and converter.assigned is not None and not converter.has_ids:
            ids = b"".join(converter.assigned)
            converter.has_ids = fields == {"id_count": len(ids) // 4, "checksum": ids_checksum(ids)}
            converter.gatherings_due = 1 + REGATHERINGS if ids else 0
            converter.gathering = False
            converter.delivered.clear()
        elif name in ("scan_report", "payload_scan_report"):
            for meter in fields["meters"]:
                if len(converter.rssi_dbm) < MAX_SCANNED_METERS or meter["id"] in converter.rssi_dbm:
                    receptions = converter.rssi_dbm.setdefault(meter["id"], [])
                    receptions[:] = [*receptions, meter["rssi_dbm"]][-MAX_RECEPTIONS:]
        elif not converter.scanned and (name == "scan_done" or (name == "gather_report" and converter.rssi_dbm)):
            converter.scanned = True
            self._say(f"{converter.imei}: the scan found {len(converter.rssi_dbm)} meters")
        elif name == "data_report":
            converter.gathering = True
            converter.delivered.add(fields["data"][0])
        elif name == "send_once_done":
            converter.gatherings_due = 0
        elif name == "gather_report" and fields != converter.last_report:
            converter.last_report = fields
            self._end_gathering(converter, fields)
        elif name == "error_report" and (report := converter.reports.add(fields["part"])):
            self._say(f"{converter.imei}: error report {report[0]}: {report[1].decode(errors='replace')!r}")

    def _end_gathering(self, converter: Converter, report: Fields) -> None:
        """Data reports are not acknowledged, so one that was sent but has not come is gathered again."""
        if not converter.has_ids or not converter.assigned or not report["found"]:
            return
        found = set(found_indexes(report))
        lost = found - converter.delivered
        self._say(f"{converter.imei}: heard {len(found)} of {len(converter.assigned)} meters, {len(lost)} reports lost")
        converter.gatherings_due = (converter.gatherings_due or 1 + REGATHERINGS) - 1 if lost else 0
        converter.gathering = False
        converter.order = None
        if not converter.gatherings_due:
            converter.delivered.clear()

    def _assign(self, now: float) -> None:
        """Give each meter to the converter that hears it best and has room, once no scan is under way."""
        ready = [converter for converter in self.converters.values() if converter.scanned]
        if all(converter.assigned is not None for converter in ready):
            return
        if any(not other.scanned and now < (other.scan_deadline or 0) for other in self.converters.values()):
            return
        lists = {converter.imei: list(self._policy.listed_ids) for converter in ready}
        offers = [(-fmean(heard), each.imei, meter) for each in ready for meter, heard in each.rssi_dbm.items()]
        taken = set()
        for _, imei, meter in sorted(offers):
            if meter not in taken and len(lists[imei]) < MAX_IDS and self._policy.scan_minutes:
                taken.add(meter)
                lists[imei].append(meter)
        for converter in ready:
            ids = sorted(lists[converter.imei], key=id_text)
            if ids != converter.assigned:
                converter.assigned, converter.has_ids = ids, False
                self._say(f"{converter.imei}: assigned {' '.join(map(id_text, ids)) or 'no meters'}")

    def _order(self, converter: Converter) -> bytes | None:
        policy = self._policy
        if not converter.configured:
            config = {**policy.times(policy.period_min), "inter_frame_s": 10, "beacon_quarters": 4}
            return encode(DOWNLINKS, "set_config", config)
        if not converter.scanned:
            steps = [{"minutes": policy.scan_minutes, "mode": MODES.index(mode)} for mode in policy.modes]
            return encode(DOWNLINKS, "scan", {"steps": steps})
        if converter.assigned is not None and not converter.has_ids:
            return encode(DOWNLINKS, "set_ids", {"ids": b"".join(converter.assigned)})
        if converter.gatherings_due and not converter.gathering:
            return encode(DOWNLINKS, "plan_gathering", {**policy.times(0), "inter_frame_s": 10, "deferred": 0})
        return None

    def _push(self, converter: Converter, now: float, listens: bool) -> bool:
        """Send the order that is due, and return whether one went out."""
        order = self._order(converter)
        is_new = order != converter.order or (listens and converter.tries >= TRIES)
        if is_new and converter.configured and not converter.scanned:
            converter.scan_deadline = now + 60 * self._policy.scan_minutes * len(self._policy.modes) + SCAN_GRACE_S
        if is_new:
            converter.order, converter.tries, converter.retry_at = order, 0, now
        if order is None or converter.tries >= TRIES or not (listens or now >= converter.retry_at):
            return False
        converter.tries += 1
        converter.retry_at = now + RETRY_S
        self._send(converter.address, order)
        return True


def _telegram_in(name: str, fields: Fields) -> bytes | None:
    if name not in ("data_report", "send_once_data", "legacy_data_report"):
        return None
    telegram = fields["data"][1:] if name == "data_report" else fields["telegram"]
    if len(telegram) < 10:
        raise AcriosError("short", f"{name}: holds no telegram")
    if name == "legacy_data_report" and telegram[0] != len(telegram) - 1:  # nothing else tells it from noise
        raise AcriosError("malformed", f"{name}: the L-field does not fit")
    return telegram
