"""The one reader of users' tables. It takes them as people save them, and refuses what is ambiguous."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.base.arrays import Array
from bids_app.base.errors import DataError, listing, suggest
from bids_app.base.text import read_text

MISSING = frozenset({"", "n/a", "na", "nan", "#n/a", "null"})
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}", re.ASCII)
_INVISIBLE = str.maketrans({"\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " "})


def column_key(name: str) -> str:
    """Column names match whatever their letter case, and with spaces or hyphens for underscores."""
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def without_hash(name: str) -> str:
    """XCP-D's multiverse layout ends each column's name with a hash of its settings."""
    return re.sub(r"_hash-[A-Za-z0-9+]+$", "", name)


def is_number(cell: str) -> bool:
    cell = cell.replace("−", "-")
    return bool(_NUMBER.fullmatch(cell) or _DECIMAL_COMMA.fullmatch(cell))


@dataclass(frozen=True)
class Table:
    """Cells as trimmed text. Numbers are made column by column, so that only used columns can be at fault."""

    source: object  # for messages
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str = "\t"

    def find(self, *names: str) -> int | None:
        """The position of the first of these columns that is there."""
        for name in names:
            found = [index for index, own in enumerate(self.header) if own == name]
            found = found or [index for index, own in enumerate(self.header) if column_key(own) == column_key(name)]
            if len(found) > 1:
                raise DataError(f"The column '{name}' appears {len(found)} times.", "Keep one.", self.source)
            if found:
                return found[0]
        return None

    def require(self, *names: str) -> int:
        column = self.find(*names)
        if column is None:
            raise DataError(f"The header has no column '{names[0]}'.", suggest(names[0], self.header), self.source)
        return column

    def texts(self, column: int) -> list[str | None]:
        return [None if row[column].lower() in MISSING else row[column] for row in self.rows]

    def numbers(self, column: int) -> Array:
        """NaN where a value is missing."""
        cells = [row[column] for row in self.rows]
        together = "".join(cells)
        if together.isascii() and "_" not in together and self.delimiter != ";":
            try:
                return np.array(cells, float)
            except ValueError:
                pass
        cells = ["nan" if cell.lower() in MISSING else cell.replace("−", "-") for cell in cells]
        for row, cell in enumerate(cells):
            if cell != "nan" and not is_number(cell):
                raise self.error(row, column, "is not a number", "Write a plain number, or n/a.")
        self._check_marks(cells, column)
        return np.array([cell.replace(",", ".") for cell in cells], float)

    def _check_marks(self, cells: list[str], column: int) -> None:
        commas, points = ([row for row, cell in enumerate(cells) if mark in cell] for mark in ",.")
        remedy = "Use a decimal point, and no thousands separator."
        if commas and points:
            raise self.error(commas[0], column, "has a comma, while other rows have a decimal point", remedy)
        # With semicolons the comma is the decimal mark, and a point may be for thousands. Elsewhere it is the reverse.
        mark, doubtful = (".", points) if self.delimiter == ";" else (",", commas)
        if doubtful and all(_GROUPED.fullmatch(cells[row]) for row in doubtful):
            others = (cell for row in self.rows for cell in row if mark in cell and is_number(cell))
            if all(_GROUPED.fullmatch(cell) for cell in others):
                raise self.error(doubtful[0], column, "could be a decimal or a thousand", remedy)

    def integers(self, column: int) -> Array:
        values = self.numbers(column)
        wrong = np.flatnonzero(~(np.abs(values) < 2**31) | (values != np.round(values)))
        if len(wrong):
            raise self.error(wrong[0], column, "is not a whole number", "Correct the row.")
        return values.astype(np.int64)

    def error(self, row: Any, column: int, cause: str, remedy: str) -> DataError:
        cell, name = self.rows[row][column], self.header[column]
        return DataError(
            f"Row {row + 1} (line {self.lines[row]}), column '{name:.60}': '{cell:.60}' {cause}.", remedy, self.source
        )

    def without_rows_before(self, row: int) -> "Table":
        return replace(self, rows=self.rows[row:], lines=self.lines[row:])


def read_table(path: Path, warnings: list[str], expected: Sequence[str] = ()) -> Table:
    """A table whose header is the first row with one of the `expected` columns, or else the first full row."""
    return with_header(read_cells(path, warnings), expected)


def read_cells(path: Path, warnings: list[str]) -> Table:
    """Rows of any length, with no header yet. Blank rows are left out."""
    text = read_text(path, warnings)
    text = text if text.isascii() else unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    hint = re.match(r'\s*"?sep=(.)"?\s*?\n', text, re.IGNORECASE)
    if hint:
        text = "\n" * hint[0].count("\n") + text[hint.end() :]
    delimiter = hint[1] if hint and hint[1] in "\t;,|" else _delimiter(text)
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[list[str]] = []
    lines: list[int] = []
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any("\n" in cell and delimiter in cell.partition("\n")[2] for cell in cells) and '"' in text:
                _check_quotes(text, delimiter, lines[-1] + 1 if lines else 1, path)
            if any(cells):
                rows.append(cells)
                lines.append(reader.line_num)
    except csv.Error as error:
        raise DataError(f"Line {reader.line_num} cannot be read: {error}.", "Check its quotes.", path) from None
    if not rows:
        raise DataError("The table is empty.", "Give a header and rows.", path)
    return Table(path, [], rows, lines, delimiter)


def _check_quotes(text: str, delimiter: str, line: int, path: Path) -> None:
    """A stray quote would swallow the rows after it."""
    try:
        for _ in csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True):
            pass
    except csv.Error:
        raise DataError(f"A quote near line {line} is not closed.", "Close or remove it.", path) from None


def _delimiter(text: str) -> str:
    sample = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in text[:2_000_000].split("\n") if line.strip()][:40]
    for delimiter in "\t;|,":
        # Decimal commas in a single column are not delimiters: its header has none.
        having = [delimiter in line for line in sample]
        if 2 * sum(having) > len(sample) - (len(sample) < 4) and any(having):
            return delimiter
    return " " if 2 * sum(" " in line for line in sample) > len(sample) else "\t"


def with_header(cells: Table, expected: Sequence[str] = ()) -> Table:
    keys = {column_key(name) for name in expected}
    top = cells.rows[:30]
    filled = [sum(map(bool, row)) for row in top]
    usual = Counter(filled).most_common(1)[0][0]
    named = (index for index, row in enumerate(top) if keys.intersection(map(column_key, row)))
    start = next(named, next(index for index, count in enumerate(filled) if count >= min(usual, 2)))
    return rectangular(cells.without_rows_before(start + 1), cells.rows[start])


def rectangular(cells: Table, header: list[str]) -> Table:
    """The rows under this header, all of its length."""
    header = list(header)
    while header and not header[-1]:
        header.pop()
    rows, lines = [], []
    for row, line in zip(cells.rows, cells.lines, strict=True):
        if row[: len(header)] == header and not is_number(header[-1]):
            raise DataError(f"Line {line} repeats the header.", "Remove it.", cells.source)
        if len(row) < len(header) or any(row[len(header) :]):
            raise DataError(
                f"Line {line} has {len(row)} cells ({listing(row, 3)}), and the header has {len(header)}.",
                "Give every row one cell for each column, with n/a for a missing value.",
                cells.source,
            )
        rows.append(row[: len(header)])
        lines.append(line)
    return replace(cells, header=header, rows=rows, lines=lines)


def from_frame(frame: Any, name: str) -> Table:
    """A pandas table, so that it gets the same checks as a file."""
    rows = [[str(cell).strip() for cell in row] for row in frame.astype(object).where(frame.notna(), "").to_numpy()]
    return Table(name, [str(column) for column in frame.columns], rows, list(range(2, len(rows) + 2)))
