"""Building blocks for checking settings.

A checker takes a value and returns it in its normal form, or raises ConfigError. Containers gather the faults
of all their members and put the place in front, so that one run reports everything.
"""

from wmbridge.config import ConfigError
from wmbridge.config.text import join_surrogates

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from typing import Any

    Checker = Callable[[Any], Any]
    Fields = dict[str, tuple[Checker, Any]]

REQUIRED = object()


def _distance(a: str, b: str) -> int:
    row = list(range(len(b) + 1))
    for i, letter in enumerate(a):
        previous, row = row, [i + 1]
        for j, other in enumerate(b):
            row.append(min(previous[j] + (letter != other), previous[j + 1] + 1, row[j] + 1))
    return row[-1]


def suggest(word: str, known: "Iterable[str]") -> str:
    """Return the end of a message about an unknown word: the nearest known one, or else all of them."""
    names = sorted(known)
    word = word[:40].lower()
    if names:
        distance, nearest = min((_distance(word, name.lower()), name) for name in names)
        if distance <= max(2, len(word) // 3) and distance < len(word):
            return 'did you mean "%s"?' % nearest
        for name in names:
            if len(word) > 2 and (name.startswith(word) or (len(name) > 2 and name in word)):
                return 'did you mean "%s"?' % name
    return "known are " + (", ".join(names) or "none")


def boolean(value: "Any") -> bool:
    if not isinstance(value, bool):
        raise ConfigError("must be true or false, without quotes")
    return value


def integer(low: int, high: int) -> "Checker":
    def check(value: "Any") -> int:
        if isinstance(value, str) and value.strip().isdigit() and len(value) < 12:
            try:
                value = int(value)
            except ValueError:  # a digit of another script
                pass
        if isinstance(value, bool) or not isinstance(value, int) or not low <= value <= high:
            raise ConfigError("must be a whole number from %d to %d" % (low, high))
        return value

    return check


def _whole_characters(value: str) -> str:
    """JSON spells an emoji as two surrogates, which MicroPython leaves apart and UTF-8 cannot carry."""
    codes: list[int] = []
    for code in map(ord, value):
        if 0xDC00 <= code < 0xE000 and codes and 0xD800 <= codes[-1] < 0xDC00:
            code = join_surrogates(codes.pop(), code)
        codes.append(code)
    return "".join(chr(0xFFFD if 0xD800 <= code < 0xE000 else code) for code in codes)


def text(shortest: int, longest: int) -> "Checker":
    """Messages never repeat the value, which may be a password."""

    def check(value: "Any") -> str:
        if not isinstance(value, str):
            raise ConfigError("must be text in double quotes")
        if len(value) <= 2 * longest and value and max(value) > "\ud7ff":
            value = _whole_characters(value)
        if not shortest <= len(value) <= longest:
            raise ConfigError("must have %d to %d characters" % (shortest, longest))
        return value

    return check


def host(value: "Any") -> str:
    name = text(1, 253)(value).strip()
    if not name or any(sign in name for sign in " /:@"):
        raise ConfigError('must be a plain host name or IPv4 address, such as "192.168.1.10"; the port goes in "port"')
    return name


tcp_port = integer(1, 65535)


def choice(what: str, names: "Iterable[str]") -> "Checker":
    """One of `names`, in any case and with a dash or space for an underscore."""

    def check(value: "Any") -> str:
        word = text(1, 40)(value).strip().lower().replace("-", "_").replace(" ", "_")
        for name in names:
            if name.lower() == word:
                return name
        raise ConfigError('unknown %s "%s"; %s' % (what, value, suggest(word, names)))

    return check


def list_of(check_item: "Checker", most: int, least: int = 0) -> "Checker":
    def check(value: "Any") -> list:
        if not isinstance(value, list):
            raise ConfigError("must be a list in [ ]")
        if not least <= len(value) <= most:
            raise ConfigError("must have %d to %d entries, not %d" % (least, most, len(value)))
        items, faults = [], ConfigError()
        for index, item in enumerate(value):
            try:
                items.append(check_item(item))
            except ConfigError as error:
                faults.include("[%d]" % index, error)
        faults.raise_any()
        return items

    return check


def section(fields: "Fields") -> "Checker":
    """An object whose `fields` map each name to (checker, default or REQUIRED). A null counts as left out."""

    def check(value: "Any") -> dict:
        if not isinstance(value, dict):
            raise ConfigError("must be a group of settings in { }")
        settings, faults = {}, ConfigError()
        for name in sorted(value):
            if name not in fields:
                faults.add(name[:40], "unknown setting; " + suggest(name, fields))
        for name in sorted(fields):
            check_field, default = fields[name]
            if value.get(name) is not None:
                try:
                    settings[name] = check_field(value[name])
                except ConfigError as error:
                    faults.include(name, error)
            elif default is REQUIRED:
                faults.add(name, "is required")
            else:
                settings[name] = default
        faults.raise_any()
        return settings

    return check
