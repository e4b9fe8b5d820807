"""A table of meters as a utility sends it.

No two look alike, so the separator, the header row and the columns are all found from the content. Where two
columns could each hold the ids or the keys, the user is asked: a guess would store a list that never decodes.
"""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from wmbridge_tools import UserError
from wmbridge_tools.meter_lists import MeterList, headings

MAX_ROWS = 10_000
MAX_COLUMNS = 200
_TOP_ROWS = 50  # looked at to find the separator and the header
_COMMENT = re.compile(r"#(?![#\w/]*[!?]$|N/?[AV]$|#*$|\d{1,3}$)")  # but not a spreadsheet's #N/A, nor flat #12
_NO_KEY = ("n/a", "na", "null", "–", "—")


@dataclass
class Row:
    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    def has_key(self) -> bool:
        return any(map(_like_key, self.cells))


def _like_key(cell: str) -> bool:
    """True for a mistyped key too, so that its fault is reported rather than its column overlooked."""
    digits = re.sub(r"0x|[\s:,_'-]", "", cell[:200].lower())
    mostly_hex = len(re.findall("[0-9a-f]", digits)) >= max(24, len(digits) - 3)
    return (mostly_hex and digits.isalnum()) or bool(re.fullmatch(r"\d\.?\d*e\+[23]\d", digits))


def _plain_id(cell: str) -> str:
    """Undo a spreadsheet's number formats, and take the id from a number such as `1 ESY 11 6012 3456` (DIN 43863-5)."""
    if number := re.fullmatch(r"(\d{1,2}(?:[.,'’\s]\d{3}){1,2}|\d{3}[.,'’\s]\d{3}|\d+)(?:[.,]0{1,2})?", cell):
        return re.sub(r"\D", "", number[1])
    din = re.fullmatch(r"[0-9A-F](?![A-F]{3})[A-Z]{3}[0-9A-F]{2}(\d{8})", cell.replace(" ", ""))
    return din[1] if din else cell


def _like_id(cell: str, least_digits: int = 4) -> bool:
    digits = re.sub(r"^'|^0x|\s", "", _plain_id(cell).lower())
    if re.fullmatch(r"\d[.,]?\d*e\+?[01]?\d", digits):
        return True
    return bool(re.fullmatch(rf"[0-9a-f]{{{least_digits},16}}", digits) and re.search(r"\d", digits))


def _clean(cell: str) -> str:
    cell = cell.strip().strip("\u200b\ufeff\0")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _split(content: str, separator: str, most: int) -> list[Row]:
    """Return up to `most` rows that are not empty."""
    reader = csv.reader(io.StringIO(content), delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    line = 1
    try:
        for cells in reader:
            row = Row(line, [_clean(cell) for cell in cells[:MAX_COLUMNS]])
            if any(row.cells):
                rows.append(row)
                if len(rows) == most:
                    break
            line = reader.line_num + 1
    except csv.Error:
        raise UserError(f"line {line}: a cell is far too long; is this a table?") from None
    return rows


def _separator(content: str) -> str:
    """The right one leaves ids and keys in cells of their own. Spaces count only if nothing else parts the cells."""

    def score(separator: str) -> int:
        rows = [row for row in _split(content, separator, _TOP_ROWS) if len(row.cells) > 1]
        return sum(2 * row.has_key() + any(_like_id(cell, 1) for cell in row.cells) for row in rows)

    best = max(";\t,|", key=score)
    return " " if not score(best) and any(row.has_key() for row in _split(content, " ", _TOP_ROWS)) else best


def _header(rows: list[Row]) -> Row | None:
    """Return the row above the first key that names the most roles. A title has one cell, or names fewer."""
    best, most_roles = None, 1
    width = max(sum(map(bool, row.cells)) for row in rows)
    for row in rows[:_TOP_ROWS]:
        if row.has_key():
            break
        if sum(map(bool, row.cells)) >= min(2, width) and not any(_like_id(cell, 6) for cell in row.cells):
            patterns = ("|".join(role) for role in (headings.ID, headings.KEY, headings.NAME))
            roles = sum(bool(headings.columns_named(pattern, row.cells)) for pattern in patterns)
            if roles >= most_roles:
                best, most_roles = row, roles
    return best


class Table:
    def __init__(self, content: str) -> None:
        self.rows = _split(content, _separator(content), MAX_ROWS + 1)
        if len(self.rows) > MAX_ROWS:
            raise UserError(f"has more than {MAX_ROWS} rows, the limit for a list of meters")
        if not self.rows:
            raise UserError("is empty")
        header = _header(self.rows)
        self.header = header.cells if header else []
        if header:
            self.rows = [row for row in self.rows if row.line > header.line and row.cells != header.cells]
            if not self.rows:
                raise UserError("has a header but no meters")
        self._columns = range(max([len(self.header), *(len(row.cells) for row in self.rows)]))
        with_keys = [row for row in self.rows if row.has_key()]
        self._sample = (with_keys or self.rows)[:_TOP_ROWS]  # leaves out titles and totals

    def label(self, column: int) -> str:
        heading = Row(0, self.header).cell(column)
        return f"column {column + 1}" + (f" ({heading[:40]!r})" if heading else "")

    def _values(self, column: int) -> list[str]:
        return [row.cell(column) for row in self._sample if row.cell(column)]

    def _where(self, like: Callable[[str], bool]) -> list[int]:
        """Return the columns in which at least half the cells are `like` that."""
        values = {column: self._values(column) for column in self._columns}
        return [column for column, cells in values.items() if cells and 2 * sum(map(like, cells)) >= len(cells)]

    def _only(self, columns: list[int], role: str) -> int | None:
        if len({tuple(_plain_id(cell).lstrip("0") for cell in self._values(column)) for column in columns}) > 1:
            choices = " or ".join(map(self.label, columns))
            raise UserError(f"the {role}s could be in {choices}; say which with --{role}-column")
        return columns[0] if columns else None

    def chosen(self, choice: str) -> int:
        """Return the column that the user gave by its number or its heading."""
        if choice.isdecimal() and int(choice) - 1 in self._columns:
            return int(choice) - 1
        for cells in [self.header, *(row.cells for row in self.rows[:_TOP_ROWS] if not row.has_key())]:
            for column, heading in enumerate(cells):
                if heading.casefold() == choice.strip().casefold():
                    return column
        raise UserError(f"has no column {choice!r}; give a heading, or a number from 1 to {len(self._columns)}")

    def key_column(self) -> int | None:
        shaped, named = self._where(_like_key), headings.columns_named(headings.KEY[0], self.header)
        too_short = self._where(lambda cell: bool(re.fullmatch(r"[0-9A-Fa-f]{17,}", cell)))
        return self._only([column for column in named if column in shaped] or shaped or named[:1] or too_short, "key")

    def id_column(self, key_column: int | None) -> int:
        def usable(columns: list[int]) -> list[int]:
            return [column for column in columns if column != key_column]

        shaped = usable(self._where(_like_id))
        named = [usable(headings.columns_named(pattern, self.header)) for pattern in headings.ID]
        for columns in (
            *([column for column in tier if column in shaped] for tier in named),
            *([column for column in tier if not self._counts_rows(column)] for tier in named),
            shaped,
            usable(self._where(lambda cell: _like_id(cell, 1))),
        ):
            if (column := self._only(columns, "id")) is not None:
                return column
        raise UserError("no column of meter ids was found; say which it is with --id-column")

    def _counts_rows(self, column: int) -> bool:
        return all(row.cell(column) == str(number) for number, row in enumerate(self.rows[:_TOP_ROWS], 1))

    def name_column(self, taken: tuple[int | None, ...]) -> int | None:
        """Without a header, it is the column of words that tells the meters apart best."""
        if self.header:
            named = [column for pattern in headings.NAME for column in headings.columns_named(pattern, self.header)]
            return next((column for column in named if column not in taken), None)
        words = self._where(lambda cell: any(map(str.isalpha, cell)) and not _like_key(cell) and not _like_id(cell))
        words = [column for column in words if column not in taken]
        return max(words, key=lambda column: len(set(self._values(column))), default=None)


def read_table(found: MeterList, path: Path, content: str, choices: dict[str, str | None]) -> None:
    """`choices` maps "id", "key" and "name" to the column that the user gave for it, if any."""
    try:
        table = Table(content)
        given = {role: table.chosen(choice) for role, choice in choices.items() if choice}
        key_column = given["key"] if "key" in given else table.key_column()
        id_column = given["id"] if "id" in given else table.id_column(key_column)
        name_column = given["name"] if "name" in given else table.name_column((id_column, key_column))
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    columns = {"ids": id_column, "keys": key_column, "names": name_column}
    used = [f"{role} from {table.label(column)}" for role, column in columns.items() if column is not None]
    found.notes.append(f"{path}: " + ", ".join(used))

    for row in table.rows:
        place = f"{path}: line {row.line}"
        typed_id, key, name = _plain_id(row.cell(id_column)), row.cell(key_column), row.cell(name_column)
        if any("\n" in cell and any(map(_like_key, re.split(r"[;,|\t\n]", cell))) for cell in row.cells):
            found.faults.append(f"{place}: a quotation mark is not closed, and swallows the rows below")
        elif _COMMENT.match(row.cell(0)):
            found.notes.append(f"{place}: skipped, it starts with #")
        elif not row.has_key() and not _like_id(typed_id, 1) and not re.fullmatch(r"(\S?\d){5,}\S?", typed_id[:40]):
            found.notes.append(f"{place}: skipped, it has no id and no key")
        elif _like_key(name) or (row.has_key() and not key and "key" not in given):
            found.faults.append(f"{place}: the key is in another column than in the other rows")
        else:
            found.add(place, typed_id, "" if key.lower() in _NO_KEY else key, name)
