"""Apator's meters. Each vendor encoding is a module of its own, since a building seldom has more than one."""

from wmbridge.wmbus import part

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FACTORY_KEY = bytes(16)

_ULTRIMIS_FLAGS = "TAMPER,POWER_LOW,DRY,NO_FLOW,HIGH_TEMPERATURE,BURST,REVERSE,LEAK"
_ELF_FLAGS = (
    "FLOW_TOO_LOW,FLOW_SENSOR_FAULT,RETURN_SENSOR_FAULT,SUPPLY_SENSOR_FAULT,TEMPERATURE_DIFFERENCE_FAULT,"
    "FLOW_TOO_HIGH,MEMORY_FAULT,POWER_LOW"
)


def _later(module: str, function: str) -> "Any":
    module = "vendors." + module
    return lambda first, reading: getattr(part(module), function)(first, reading)


_PULSES = _later("apator_frames", "pulses")

PROFILES = [
    {"types": (2,), "finish": _later("tariffs", "add_total")},
    {"versions": (5,), "types": (6, 7), "factory_key": FACTORY_KEY, "unpack": _later("apator_tagged", "unpack")},
    {"versions": (0x14,), "types": (6, 7), "unpack": _later("apator_na1", "unpack")},
    {"versions": (4,), "types": (8,), "unpack": _later("apator_frames", "allocator")},
    {"manufacturer": "APT", "versions": (3,), "types": (3,), "device_type": 7, "unpack": _PULSES},
    {"manufacturer": "APT", "versions": (0x0F,), "types": (0x0F,), "device_type": 7, "unpack": _PULSES},
    {"manufacturer": "APT", "versions": (4,), "types": (0x11,), "device_type": 7, "unpack": _PULSES},
    {"versions": (1, 0x20), "types": (0x16,), "fields": {"error_flags": {"status": _ULTRIMIS_FLAGS, "mask": 0xFF}}},
    {"versions": (0x42,), "types": (4, 13), "fields": {"error_flags": {"status": _ELF_FLAGS}}},
]
