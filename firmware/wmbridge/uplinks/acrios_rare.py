"""What the ACRIOS uplink seldom needs, and loads only for the moment: identity, bootloader, error reports."""

import hashlib

from wmbridge.compat import const, load
from wmbridge.protocols import acrios, acrios_bootloader, acrios_reports
from wmbridge.protocols.crc import crc16_ccitt

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from wmbridge.interfaces import Settings
    from wmbridge.protocols.acrios import Fields

_BOOTLOADER_VERSION = b"\x06\x0e"  # that of the manual's converter
_ANSWERED = ("clear_timeout", "get_chip", "get_eui", "get_imei", "get_imsi")
_CRC_START = const(0xFFFF)


def _with_check_digit(digits: str) -> str:
    """Append Luhn's check digit, as an IMEI and an ICCID have."""
    total = sum(sum(divmod(int(digit) * (2 - place % 2), 10)) for place, digit in enumerate(reversed(digits)))
    return digits + str(-total % 10)


def identity(bridge: "Any", settings: "Settings") -> "Fields":
    """Return the fields of the start-up announcement. Those that describe an STM32 and its flash are zero."""
    digest = hashlib.sha256(bridge.port.unique_id()).digest()
    digits = "".join(str(byte % 10) for byte in digest[12:29])
    fields: Fields = {word.partition(":")[0]: 0 for word in acrios_bootloader.UPLINKS["boot_request"].split()}
    fields.update(
        version=_BOOTLOADER_VERSION,
        imei=settings["imei"] or _with_check_digit("99" + digits[:12]),
        imsi=settings["imsi"] or "999" + digits[:12],
        iccid=_with_check_digit("89" + digits),
        chip_eui=digest[:12],
    )
    return fields


def announcement(bridge: "Any", settings: "Settings") -> "tuple[str, str, bytes]":
    """Return IMEI, IMSI and the start-up message."""
    fields = identity(bridge, settings)
    return fields["imei"], fields["imsi"], acrios.encode(acrios_bootloader.UPLINKS, "boot_request", fields)


def error_report(kind: str, text: bytes) -> "list[bytes]":
    return [acrios.encode(acrios.UPLINKS, "error_report", {"part": part}) for part in acrios_reports.split(kind, text)]


def bootloader_answer(bridge: "Any", settings: "Settings", data: bytes) -> "list[bytes]":
    """Say who we are where asked, and refuse whatever needs an STM32 or a modem. May raise AcriosError."""
    name, _ = acrios.decode(acrios_bootloader.DOWNLINKS, data)
    if name in _ANSWERED:
        return [acrios.encode(acrios_bootloader.UPLINKS, name + "_answer", identity(bridge, settings))]
    return error_report("SHORT", ("%s refused: wmbridge has no STM32 flash and no modem" % name).encode())


def _last_crash(bridge: "Any") -> "dict[str, Any]":
    return bridge.port.storage.load("crash", load("wmbridge.app").CRASH_VERSION) or {}


def requested_report(bridge: "Any", kind: str, journal: bytes) -> "list[bytes]":
    traceback = _last_crash(bridge).get("traceback", "no error").encode()
    if kind == "SHORT":
        return error_report(kind, b"\n".join(traceback.strip().split(b"\n")[-2:]).strip())
    text = b"" if kind.startswith("STDOUT") else traceback + b"\n"
    return error_report(kind, text if kind.startswith("TRACEBACK") else text + journal)


def crash_mark(bridge: "Any") -> int | None:
    """Return a number that tells the stored crash from earlier ones."""
    crash = _last_crash(bridge)
    return crc16_ccitt(repr(sorted(crash.items())).encode(), _CRC_START) if crash else None
