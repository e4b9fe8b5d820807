"""The units that field names end in."""

_UNITS = " m3 kwh kw m3h c hca v a rh bar hz kg kgh kvarh kvah kvar kva m3c deg dbm ppm pct s h d months y "


def unit_of(field_name: str) -> "str | None":
    """Return the unit of a field, such as "m3" for "total_m3"; None for dates, text, flags and plain counts."""
    stem, _, unit = field_name.rpartition("_")
    return unit if stem and " %s " % unit in _UNITS else None
