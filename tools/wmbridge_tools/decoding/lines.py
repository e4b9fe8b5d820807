"""Telegrams as people paste them and as other programs log them."""

import codecs
import io
import json
import re
from collections.abc import Iterator

from wmbridge.config import ConfigError
from wmbridge.config.meter import meter_key

MOST_LINE_CHARACTERS = 65536

_PREFIX = re.compile(r"(?<![0-9a-f])0x", re.IGNORECASE)
_SEPARATORS = re.compile(r"[\s_|#:,\-\u200b]+")
_WMBUSMETERS = re.compile(r"telegram=\|(.*)\|")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class BadLine(ValueError):
    """A line that holds no telegram."""


def _from_hex(text: str) -> bytes:
    digits = _SEPARATORS.sub("", _PREFIX.sub("", text.strip().strip("\"'")))
    if stranger := re.search("[^0-9a-fA-F]", digits):
        raise BadLine(f"not hex: it has the character {stranger[0]!a}")
    if not digits:
        raise BadLine("not hex: there are no digits")
    if len(digits) % 2:
        raise BadLine(f"not hex: {len(digits)} digits are an odd number")
    return bytes.fromhex(digits)


def _from_json(line: str) -> tuple[bytes, bytes | None]:
    try:
        members = json.loads(line)
    except (ValueError, RecursionError):
        raise BadLine("not JSON, though it starts with {") from None
    if not isinstance(members.get("telegram"), str):
        raise BadLine('the JSON has no "telegram" with hex in quotes')
    try:
        key = meter_key(members.get("key"))
    except ConfigError as error:
        raise BadLine(f"the key {error}") from None
    try:
        return bytes.fromhex(members["telegram"]), key
    except ValueError:
        return _from_hex(members["telegram"]), key


def _from_rtl_wmbus(line: str) -> bytes:
    """The fields are mode, CRC good, coding good, time, two signal strengths, id and telegram."""
    fields = line.rstrip(";").split(";")
    if len(fields) >= 8 and fields[1] == "0":
        raise BadLine("rtl_wmbus marked this telegram's CRC as wrong")
    return _from_hex(fields[-1])


def parse(line: str) -> tuple[bytes, bytes | None]:
    """Return a line's telegram, and its key if it has one. Raises BadLine."""
    if len(line) > MOST_LINE_CHARACTERS:
        raise BadLine(f"the line has more than {MOST_LINE_CHARACTERS} characters")
    try:
        return bytes.fromhex(line), None
    except ValueError:
        pass
    if line.startswith("{"):
        return _from_json(line)
    if logged := _WMBUSMETERS.search(line):
        return _from_hex(logged[1]), None
    return _from_rtl_wmbus(line) if ";" in line else _from_hex(line), None


def read_lines(stream: io.BufferedReader) -> Iterator[tuple[int, str]]:
    """Yield each non-blank line with its number, as soon as it is whole. Of an overlong one only the start is kept."""
    start = stream.peek(4)
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), "utf-8-sig")
    text = io.TextIOWrapper(stream, encoding, errors="replace")
    number = 0
    while line := text.readline(MOST_LINE_CHARACTERS + 2):
        number += 1
        rest = line
        while rest and not rest.endswith("\n"):
            rest = text.readline(MOST_LINE_CHARACTERS)
        if line := line.strip():
            yield number, line
