"""The total of an electricity meter that sends all its tariff registers, but not their sum."""

from wmbridge.wmbus.values import NULL, decimal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from wmbridge.wmbus.reading import Reading

_PLACES = 6


def _millionths(text: str) -> int:
    whole, _, fraction = text.partition(".")
    return int(whole + (fraction + "0" * _PLACES)[:_PLACES])


def add_total(_: int, reading: "Reading") -> None:
    """Add nothing unless the tariffs run from 1 without a gap, and all are valid."""
    for stem in ("total_energy_consumption", "total_energy_production"):
        if reading.text(stem + "_kwh"):
            continue
        texts = [reading.text("%s_tariff_%d_kwh" % (stem, tariff)) for tariff in range(1, 9)]
        sent = [text for text in texts if text]
        if sent and sent == texts[: len(sent)] and NULL not in sent:
            reading.add(stem + "_kwh", decimal(sum(_millionths(text) for text in sent), -_PLACES))
