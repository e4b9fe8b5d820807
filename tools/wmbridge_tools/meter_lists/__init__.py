"""Lists of meters and keys that come from elsewhere: a utility's table, or wmbusmeters' files."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wmbridge.config import ConfigError, text
from wmbridge.config.meter import meter_id, meter_key, meter_name
from wmbridge.config.settings import MAX_METERS
from wmbridge_tools import UserError

MAX_FILE_BYTES = 1024 * 1024
_MOST_FAULTS_SHOWN = 20
# What UTF-8, or a code page for another script, looks like when it is read as Windows-1252.
_GARBLED = re.compile(r"[^\0-\x7f]{4}|[ÂÃ][^\0-\x7f]|[\x80-\x9f]")
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or a ZIP archive; unpack it or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"%PDF": "a PDF; copy its table into a spreadsheet and save that as CSV",
}


@dataclass
class Listed:
    place: str
    id: str
    key: bytes | None
    name: str | None


@dataclass
class MeterList:
    """Gathers the meters and all the faults of a source, so that one run reports everything."""

    meters: dict[str, Listed] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    warnings: set[str] = field(default_factory=set)
    _guessed_code_page: bool = False  # for the file that was read last

    def _checked(self, place: str, check: Callable[[str], Any], value: str) -> Any:
        try:
            return check(value)
        except ConfigError as error:
            self.faults.append(f"{place}: {error}")
            return None

    def add(self, place: str, typed_id: str, typed_key: str, typed_name: str) -> None:
        faults_before = len(self.faults)
        new = Listed(
            place,
            self._checked(f"{place}: id", meter_id, typed_id),
            self._checked(f"{place}: key", meter_key, typed_key),
            self._checked(f"{place}: name", meter_name, " ".join(typed_name.split())) or None,
        )
        if self._guessed_code_page and not typed_name.isascii():
            self.warnings.add("names were read as Windows-1252; if they look wrong, give --encoding and --replace")
            if _GARBLED.search(typed_name):
                self.faults.append(f"{place}: name: is neither UTF-8 nor Western; give --encoding, such as cp1251")
        if len(self.faults) > faults_before:
            return
        first = self.meters.setdefault(new.id, new)
        if first.key and new.key and first.key != new.key:
            self.faults.append(f"{place}: meter {new.id} has another key at {first.place}")
        first.key, first.name = first.key or new.key, first.name or new.name
        if len(self.meters) > MAX_METERS:
            raise UserError(f"{place}: a configuration holds at most {MAX_METERS} meters; split the list")

    def raise_faults(self) -> None:
        if self.faults:
            rest = len(self.faults) - _MOST_FAULTS_SHOWN
            more = [f"and {rest} more faults"] if rest > 0 else []
            raise UserError("\n".join([*self.faults[:_MOST_FAULTS_SHOWN], *more, "nothing was written"]))

    def read_text(self, path: Path, encoding: str | None) -> str:
        """Return a file's text with plain line ends, however it was saved."""
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise UserError(f"{path}: is larger than {MAX_FILE_BYTES // 1024} KB, the limit for a list of meters")
        for magic, what in _OTHER_FORMATS.items():
            if data.startswith(magic):
                raise UserError(f"{path}: is {what}")
        try:
            content = data.decode(encoding).lstrip("\ufeff") if encoding else text.decode(data)
        except (ConfigError, UnicodeError, LookupError) as error:
            raise UserError(f"{path}: {error}") from None
        self._guessed_code_page = not encoding and len(content) == len(data)
        return re.sub(r"\r+\n?", "\n", content.rstrip("\0\x1a"))
