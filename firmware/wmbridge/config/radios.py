"""Checking one entry of `radios`. Which pins a board offers is the business of `pins`."""

from wmbridge.config import ConfigError
from wmbridge.config.schema import REQUIRED, boolean, choice, integer, section, text

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from wmbridge.config.schema import Fields

_MODES_868 = ("CT", "T", "C", "CB", "S", "R")
# The first mode of each type is its default.
MODES = {
    "im871a": _MODES_868,
    "im170a": tuple("N" + ways + channel for ways in "12" for channel in "ABCDEF"),
    "mip": _MODES_868,
    "range_extender": ("CT", "S"),
}
_MIP_BAUDS = (9600, 19200, 38400, 57600, 115200)
_BUS_PINS = {"uart": ("tx", "rx"), "i2c": ("sda", "scl"), "spi": ("sck", "mosi", "miso")}

_radio_type = choice("radio type", MODES)
_bus = choice("bus", _BUS_PINS)


def mode(radio_type: str, value: "Any") -> str:
    """Return the bridge's name for a mode. A receiver hears T1 and T2 alike, so `c1,t1` is CT."""
    word = "".join(sign for sign in text(1, 40)(value).upper() if sign not in " ,;/+&_-")
    if not word.startswith("N"):
        word = word.replace("1M", "").replace("1", "").replace("2", "")
        word = {"TC": "CT", "CA": "C"}.get(word, word)
    known = MODES[radio_type]
    if word in ("C", "T") and radio_type == "range_extender":
        word = "CT"  # it has no mode for one of them alone
    if word not in known:
        raise ConfigError('%s cannot listen in mode "%s"; choose one of %s' % (radio_type, value, ", ".join(known)))
    return word


def _name(value: "Any") -> str:
    name = text(1, 24)(value)
    if not all(sign in "abcdefghijklmnopqrstuvwxyz0123456789_-. " for sign in name.lower()):
        raise ConfigError("may hold only the letters a to z, digits, spaces and _ - .")
    return name


def _wired_pin(value: "Any") -> int:
    if value is False:
        raise ConfigError("must be wired on this bus; give its GPIO number, or leave it out for the board's default")
    return integer(0, 63)(value)


def _optional_pin(value: "Any") -> int:
    return value if value is False else _wired_pin(value)


def _pins(radio_type: str, bus: str, value: "Any") -> "dict[str, int]":
    fields: Fields = dict.fromkeys(_BUS_PINS[bus], (_wired_pin, None))
    fields["reset"] = (_optional_pin, None)
    if radio_type == "mip":
        fields["nwake"] = fields["ndata"] = (_optional_pin if bus == "uart" else _wired_pin, None)
    if bus == "spi":
        fields["cs"] = (_optional_pin, None)
    return {role: pin for role, pin in section(fields)(value).items() if pin is not None}


def _mip_baud(value: "Any") -> int:
    baud = integer(1, 1000000)(value)
    if baud not in _MIP_BAUDS:
        raise ConfigError("must be one of " + ", ".join(str(known) for known in _MIP_BAUDS))
    return baud


def _i2c_address(value: "Any") -> int:
    if isinstance(value, str) and value.lower().startswith("0x"):  # JSON has no hex numbers
        try:
            value = int(value, 16)
        except ValueError:
            pass
    return integer(8, 119)(value)


def _fields(radio_type: str, bus: str) -> "Fields":
    fields: Fields = {
        "type": (_radio_type, REQUIRED),
        "bus": (_bus, "uart"),
        "name": (_name, None),
        "mode": (lambda value: mode(radio_type, value), MODES[radio_type][0]),
        "port": (text(1, 200), None),
        "unit": (integer(0, 3), None),
        "pins": (lambda value: _pins(radio_type, bus, value), {}),
        "baud": (integer(1200, 1000000), 57600 if radio_type.startswith("im") else 115200),
        "rssi": (boolean, True),
        "silence_s": (integer(0, 604800), 3600),
    }
    if radio_type == "im871a":
        fields["channel"] = (integer(1, 9), None)
    if radio_type == "mip":
        fields["baud"] = (_mip_baud, 115200)
        fields["channel"] = (integer(0, 9), None)
        fields["rssi_format"] = (choice("RSSI format", ("signed", "negated")), "signed")
        fields["wake_ms"] = (integer(0, 500), 100 if bus == "uart" else 200)
        fields["ndata_delay_ms"] = (integer(0, 100), 6)
        fields["i2c_address"] = (_i2c_address, None)
        fields["i2c_hz"] = (integer(10000, 1000000), 100000)
        fields["spi_mode"] = (integer(0, 3), 0)
        fields["spi_hz"] = (integer(10000, 16000000), 1000000)
    if radio_type == "range_extender":
        fields["mask_order"] = (choice("mask order", ("descending", "ascending")), "descending")
        fields["eui_order"] = (choice("EUI order", ("lsb_first", "msb_first")), "lsb_first")
    return fields


def radio(value: "Any") -> "dict[str, Any]":
    # Type and bus decide which other settings there are, so their faults come first.
    if isinstance(value, dict) and "type" in value:
        head: Any = {"type": value["type"], "bus": value.get("bus")}
        head = section({"type": (_radio_type, REQUIRED), "bus": (_bus, "uart")})(head)
    else:
        head = {"type": "mip", "bus": "uart"}  # has every setting, so that only the real faults are named
    if head["bus"] != "uart" and head["type"] != "mip":
        raise ConfigError("%s has only a UART" % head["type"], "bus")
    return section(_fields(head["type"], head["bus"]))(value)
