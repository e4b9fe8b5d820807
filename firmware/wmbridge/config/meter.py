"""A meter's id, key and name, as people type them."""

from wmbridge.config import ConfigError, schema

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_SPACES = " \t\r\n\u00a0\u202f\u200b"
_SPREADSHEET = "a spreadsheet turned this id into %s and lost digits; format the column as text and enter it again"


def _without(text: str, signs: str) -> str:
    for sign in signs:
        if sign in text:
            text = text.replace(sign, "")
    return text


def _is_hex(text: str) -> bool:
    return not text.strip("0123456789abcdef")


def meter_id(value: "Any") -> str:
    """Return eight lower-case hex digits."""
    if isinstance(value, float):
        raise ConfigError(_SPREADSHEET % ("%.1E" % value))
    if isinstance(value, bool) or not isinstance(value, (int, str)):
        raise ConfigError('must be the number printed on the meter, such as "33225544"')
    typed = str(value).strip()[:40]
    digits = _without(typed.lower(), _SPACES).lstrip("'")
    mantissa, _, exponent = digits.partition("e")
    if exponent and _without(mantissa + exponent, ".,+").isdigit() and not _is_hex(digits):
        raise ConfigError(_SPREADSHEET % typed)
    if digits.startswith("0x"):
        digits = digits[2:]
    if digits[-2:] in (".0", ",0"):
        digits = digits[:-2]
    if len(digits) > 16:  # perhaps a key in the wrong place, so it is not repeated
        raise ConfigError("an id has at most 8 digits; this is far longer")
    if not digits or not _is_hex(digits):
        raise ConfigError('"%s" is not an id; an id has up to 8 digits (0-9, a-f)' % typed)
    if len(digits.lstrip("0")) > 8:
        raise ConfigError('"%s" has %d digits, an id has at most 8; it is often the last 8' % (typed, len(digits)))
    return ("0" * 8 + digits)[-8:]


def meter_key(value: "Any") -> bytes | None:
    """Return 16 bytes, or None for no key. All zeros is a key: some makers ship it. Messages never repeat it."""
    if value is None:
        return None
    if not isinstance(value, str):
        raise ConfigError("must be 32 hex digits in double quotes")
    if len(value) > 200:
        raise ConfigError("is far too long; 32 digits are needed")
    digits = value.lower()
    for separator in _SPACES + ":-,_":
        digits = digits.replace(separator, " ")
    digits = "".join(part[2:] if part.startswith("0x") else part for part in digits.lstrip("'").split())
    if digits in ("", "nokey", "none"):
        return None
    if "e+" in digits:
        raise ConfigError("a spreadsheet turned this key into a rounded number; format the column as text")
    if not _is_hex(digits):
        hint = " (a letter O for a zero?)" if "o" in digits else ""
        raise ConfigError("has signs other than 0-9 and A-F%s; 32 hex digits are needed" % hint)
    if len(digits) != 32:
        raise ConfigError("has %d digits, but 32 digits are needed" % len(digits))
    return bytes.fromhex(digits)


meter_name = schema.text(0, 200)

meter = schema.section({"id": (meter_id, schema.REQUIRED), "name": (meter_name, None), "key": (meter_key, None)})
