"""Meters with standard records, whose profiles do little more than name their alarms."""

from wmbridge.wmbus import part

TYPE_CHECKING = False
if TYPE_CHECKING:
    from wmbridge.wmbus.reading import Reading
    from wmbridge.wmbus.vendors import Profile


def _flags(manufacturers: str, version: int, types: bytes, names: str, mask: int = -1) -> "Profile":
    return {
        "manufacturer": manufacturers,
        "versions": (version,),
        "types": tuple(types),
        "fields": {"error_flags": {"status": names, "mask": mask}},
    }


def _add_tariffs(tail_at: int, reading: "Reading") -> None:
    part("vendors.tariffs").add_total(tail_at, reading)


_INNOTAS = "MEASUREMENT_FAULT,TAMPER,POWER_LOW,CHECKSUM_FAULT,RADIO_FAULT,RESET"
_WATERSTAR = "SOFTWARE_FAULT,CHECKSUM_FAULT,SENSOR_FAULT,MEASUREMENT_FAULT,POWER_LOW,TAMPER,LEAK_OR_NO_FLOW,REVERSE"
_SENSOSTAR = "T1_BROKEN,T1_SHORTED,T2_BROKEN,T2_SHORTED,FLOW_SENSOR_FAULT,ELECTRONICS_FAULT,RESET,POWER_LOW"

PROFILES = [
    {"manufacturer": "DEV ELT NES NZR", "types": (2,), "finish": _add_tariffs},
    {"manufacturer": "EMH", "versions": (0,), "types": (2,), "finish": _add_tariffs},
    {"manufacturer": "DEV ESY", "types": (0x37,), "device_type": 2},
    {"manufacturer": "REL", "versions": (0x41,), "types": (0,), "device_type": 8},
    {"manufacturer": "KDN VIP", "versions": (1,), "types": (7,), "status_bits": "LEAK,BURST"},
    {"manufacturer": "EIE", "types": (0x1A,), "status_bits": ",CLOCK_INVALID"},
    _flags("AAA INE RAM", 0x55, b"\x08", _INNOTAS),
    _flags("AAA", 0x25, b"\x07", _INNOTAS),
    _flags("DWZ", 0, b"\x06\x07", _WATERSTAR),
    _flags("DWZ", 2, b"\x06\x07", _WATERSTAR),
    _flags("EFE", 0, b"\x04", _SENSOSTAR),
    _flags("EFE", 0, b"\x07", "SENSOR_FAULT,RESET,CHECKSUM_FAULT,REMOVED,MAGNETIC_FIELD,LEAK,BLOCKED,REVERSE"),
    _flags("GSS", 1, b"\x02", "HARDWARE_FAULT,CLOCK_FAULT,,,,POWER_LOW,MAGNETIC_FIELD", 0xFFFF),
    _flags("IMT", 1, b"\x07", "TAMPER,,BURST,LEAK,,,,NO_FLOW,POWER_LOW,REVERSE,FLOW_TOO_HIGH"),
]
