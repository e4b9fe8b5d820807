"""What an ACRIOS server asks of the bridge. Each downlink is answered at once; what takes time is only noted."""

from wmbridge import log
from wmbridge.compat import const, load, unload
from wmbridge.protocols.acrios import DOWNLINKS, ERROR_REPORTS, AcriosError, decode, ids_checksum

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from wmbridge.interfaces import Settings
    from wmbridge.protocols.acrios import Fields
    from wmbridge.uplinks.acrios_link import Link
    from wmbridge.uplinks.acrios_state import State

_SCRIPT_VERSION = "15.1"  # that of the manual's converter, since a server may choose features by it
_FULL_BATTERY_MV = const(3600)
_UNKNOWN_SIGNAL = const(99)
_MAX_SCAN_STEPS = const(16)
_MAX_KEY_BYTES = const(32)
_RARE_MODULES = ("uplinks.acrios_rare", "protocols.acrios_bootloader", "protocols.acrios_reports", "protocols.lzf")


def rare(function: str, *arguments: "Any") -> "Any":
    """Call a function of `acrios_rare`, and give its RAM back."""
    try:
        return getattr(load("wmbridge." + _RARE_MODULES[0]), function)(*arguments)
    finally:
        for module in _RARE_MODULES:
            unload("wmbridge." + module)


class Orders:
    """`scan` is a scan that is yet to begin. `running` is the order under way, whose repeats start nothing."""

    def __init__(self, bridge: "Any", settings: "Settings", link: "Link", state: "State", imei: str) -> None:
        self._bridge = bridge
        self._settings = settings
        self._link = link
        self._state = state
        self._imei = imei
        self.scan: tuple[str, Fields] | None = None
        self.running: tuple[str, Fields] | None = None

    def status(self) -> "Fields":
        rssi_dbm = self._bridge.port.network.diag().get("rssi_dbm")
        signal = _UNKNOWN_SIGNAL if rssi_dbm is None else max(0, min(31, (rssi_dbm + 113) // 2))  # as a modem's CSQ
        return {"script": _SCRIPT_VERSION, "signal": signal, "battery_mv": _FULL_BATTERY_MV, "imei": self._imei}

    def obey(self, data: bytes) -> str:
        """Return the downlink's name, or raise AcriosError with nothing changed."""
        link = self._link
        try:
            name, fields = decode(DOWNLINKS, data)
        except AcriosError as error:
            if error.reason != "unknown" or not data[:1].isupper():  # the bootloader's commands are letters
                raise
            link.send_all(rare("bootloader_answer", self._bridge, self._settings, data))
            return "bootloader"
        try:
            self._carry_out(name, fields)
        except OSError as error:
            cause = "%s refused: cannot store it: %r" % (name, error)
            log.warning("acrios", cause)
            link.counters.add("storage_errors")
            link.send_all(rare("error_report", "SHORT", cause.encode()))
        else:
            self._answer(name, fields)
        link.note("RX " + name)
        return name

    def _carry_out(self, name: str, fields: "Fields") -> None:
        state = self._state
        if name == "set_config":
            state.keep(name, fields, config_version=(state.config_version() + 1) & 0xFF)
        elif name in ("set_ids", "set_sontex_ids"):
            state.keep(name, fields)
        elif name == "set_bup_key":
            if len(fields["key"]) > _MAX_KEY_BYTES:
                raise AcriosError("oversized", "set_bup_key: the key is too long")
            state.keep(name, fields)
        elif name == "plan_gathering":
            state.plan(fields, (name, fields) == self.running)
        elif name in ("scan", "payload_scan"):
            if not 0 < len(fields["steps"]) <= _MAX_SCAN_STEPS:
                raise AcriosError("oversized" if fields["steps"] else "short", name + ": needs 1 to 16 modes")
            if (name, fields) != self.running:
                self.scan = name, fields
        elif name in ("reset", "system_reset"):
            log.info("acrios", "the server asks for a restart")
            self._bridge.restart()

    def _answer(self, name: str, fields: "Fields") -> None:
        state, send = self._state, self._link.send
        if name in ("set_config", "get_config"):
            id_count = len(state.ids()) // 4
            send("config_ack", dict(state.config(), id_count=id_count, version=state.config_version(), extra=bytes(3)))
        elif name == "set_ids":
            send("ids_checksum", _summary(state.ids()))
        elif name == "get_ids":
            send("ids", {"ids": state.ids()})
        elif name in ("set_sontex_ids", "get_sontex_checksum"):
            send("sontex_checksum", _summary(state.ids("set_sontex_ids")))
        elif name == "sontex_scan":
            send("sontex_scan_done")
        elif name in ("set_bup_key", "get_bup_key"):
            send("bup_key", state.orders.get("set_bup_key", {"key": b""}))
        elif name == "get_status":
            send("status", self.status())
        elif name in ("get_error", "get_error_report"):
            kind = fields.get("kind", "SHORT").rstrip("\0")
            if kind not in ERROR_REPORTS:
                raise AcriosError("malformed", "get_error_report: no such kind of report")
            self._link.send_all(rare("requested_report", self._bridge, kind, self._link.journal))


def _summary(ids: bytes) -> "Fields":
    return {"id_count": len(ids) // 4, "checksum": ids_checksum(ids)}
