"""Names of the device types (EN 13757-7), in one string because a string costs less RAM than a table."""

_NAMES = (
    "other,oil,electricity,gas,heat,steam,warm water,water,heat cost allocation,compressed air,"
    "cooling load volume at outlet,cooling load volume at inlet,heat volume at inlet,heat/cooling load,"
    "bus/system component,unknown,irrigation water,water data logger,gas data logger,gas converter,calorific value,"
    "hot water,cold water,hot/cold water,pressure,a/d converter,smoke detector,room sensor,gas detector,"
    "door/window sensor,heat detector,water detector,breaker,valve,,,,customer unit,,,waste water,garbage,"
    "carbon dioxide,,,,,,service tool,gateway,unidirectional repeater,bidirectional repeater,,,"
    "radio converter (system side),radio converter (meter side),bus converter"
)


def media_name(device_type: int) -> str:
    start = 0
    for _ in range(device_type):
        start = _NAMES.find(",", start) + 1
        if not start:
            return "unknown"
    end = _NAMES.find(",", start)
    return _NAMES[start : end if end >= 0 else None] or "unknown"
