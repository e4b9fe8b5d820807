"""Deciding whether a reading's totals may follow the ones published before.

A statistic never recovers from a total that spikes or runs backwards, so such a reading is held back:

- One heard before the last published one is never published.
- A leap upwards, or a fall to nearly nothing (a new meter, a roll-over), needs a second telegram that agrees.
- Any other fall looks just like old telegrams sent again. It counts only once the meter has sent nothing else for
  an hour.

Totals stay the decimal text that the decoder wrote, since a board's floats cannot tell neighbouring litres apart.
"""

from binascii import crc32

from wmbridge.compat import const

_CLOCK_SLACK_S = const(60)  # between two bridges
_PERSISTENT_S = const(3600)
_LEAP_FACTOR = 1.5
_LEAP_MARGIN = const(100)
_RESET_SHARE = 0.1
_MOST_TOTALS = const(64)

_FOLLOWS = const(0)
_LEAPS = const(1)
_FALLS = const(2)


def is_below(a: str, b: str) -> bool:
    """Compare two plain decimal numbers exactly."""
    if a[0] == "-" or b[0] == "-":
        return a[0] == "-" and (b[0] != "-" or is_below(b[1:], a[1:]))
    a_whole, _, a_part = a.partition(".")
    b_whole, _, b_part = b.partition(".")
    return (len(a_whole), a_whole, a_part.rstrip("0")) < (len(b_whole), b_whole, b_part.rstrip("0"))


def _step(old: "dict[str, str]", new: "dict[str, str]") -> int:
    step = _FOLLOWS
    for name in new:
        before, now = old.get(name), new[name]
        if before is not None and before != now:
            if is_below(now, before):
                return _FALLS
            if float(now) > abs(float(before)) * _LEAP_FACTOR + _LEAP_MARGIN:
                step = _LEAPS
    return step


class Totals:
    """What has been published of one meter."""

    time: int | None = None
    _start: "tuple[str, str] | None" = None  # a total's name, and the value from which it has risen
    held: "tuple[dict[str, str], int, int | None] | None" = None  # totals, their telegram's checksum, since when

    def __init__(self, packed: str = "") -> None:
        self.values: dict[str, str] = {}
        words = packed.split()
        if words:
            self.time = int(words[0]) or None
            if len(words) > 1:
                self._start = (words[2], words[1])
                for at in range(2, len(words), 2):
                    self.values[words[at]] = words[at + 1]

    def pack(self) -> str:
        """Return all but a held reading as "time start name value name value ...", in a third of the RAM."""
        words = [str(self.time or 0)]
        if self._start:
            first, start = self._start
            words += (start, first, self.values[first])
            for name in self.values:
                if name != first:
                    words += (name, self.values[name])
        return " ".join(words)

    def learn(self, values: "dict[str, str]", time: int | None) -> None:
        """Take over what was published by this bridge before a restart, or by another."""
        falls = _step(self.values, values) == _FALLS
        is_later = time is not None and (self.time is None or time > self.time + _CLOCK_SLACK_S)
        if is_later or not (falls or self._is_outdated(time)) or (falls and self._is_reset(values)):
            self._accept(values, time, falls)

    def objection(self, values: "dict[str, str]", time: int | None, telegram: bytes) -> str | None:
        """Return why a reading must be held back, or else take it as the latest."""
        if self._is_outdated(time):
            return "outdated"
        step = _step(self.values, values)
        if step != _FOLLOWS and not self._is_confirmed(step, values, time, crc32(telegram)):
            return "leap" if step == _LEAPS else "fall"
        self._accept(values, time, step == _FALLS)
        return None

    def is_latest(self, values: "dict[str, str]", time: int | None) -> bool:
        return not self._is_outdated(time) and all(self.values.get(name) == values[name] for name in values)

    def forget_future(self, now: int | None) -> None:
        """A time from a clock that ran ahead would make every true one look outdated."""
        if self._is_outdated(now):
            self.time = None

    def _is_outdated(self, time: int | None) -> bool:
        return time is not None and self.time is not None and time < self.time - _CLOCK_SLACK_S

    def _is_reset(self, values: "dict[str, str]") -> bool:
        """Old telegrams lie within the values already seen; a reset lies far below the last and under all."""
        if self._start is None or self._start[0] not in values:
            return False
        name, start = self._start
        return is_below(values[name], start) and float(values[name]) <= float(self.values[name]) * _RESET_SHARE

    def _is_confirmed(self, step: int, values: "dict[str, str]", time: int | None, checksum: int) -> bool:
        held = self.held
        if held is not None and _step(self.values, held[0]) == step:
            if step == _FALLS and not (self._is_reset(values) and self._is_reset(held[0])):
                if held[2] is not None:
                    return time is not None and time - held[2] >= _PERSISTENT_S and checksum != held[1]
            elif _step(held[0], values) == _FOLLOWS and (step == _LEAPS or checksum != held[1]):
                return True
        self.held = (values, checksum, time)
        return False

    def _accept(self, values: "dict[str, str]", time: int | None, falls: bool) -> None:
        if values:
            # A meter may take turns with its layouts, and only one with the doubted total settles the doubt.
            if self.held and any(name in values for name in self.held[0]):
                self.held = None
            if falls or self._start is None:
                name = min(values)
                self._start = (name, values[name])
            if len(self.values) > _MOST_TOTALS:  # names that a meter has ceased to send
                self.values = {self._start[0]: self.values.get(self._start[0], self._start[1])}
            self.values.update(values)
        self.time = time or self.time
