"""Tables that people type, such as a mask: few rows, with cells that may be empty. No row is ever passed over."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from catrlab.errors import FileError
from catrlab.files.text import read_text
from catrlab.formats.table.header import Column, read_header
from catrlab.formats.table.layout import TextTable, find_table, is_comment, is_numeric
from catrlab.patterns import Reals

_MAX_BYTES = 5_000_000
_DIPOLE_DBI = 2.15


@dataclass(frozen=True)
class ShortTable:
    """`rows` has the cells of each line, by its number. `example` is a header that would be understood."""

    text: TextTable
    columns: list[Column]
    header_line: int
    rows: dict[int, list[str]]
    example: str

    def error(self, problem: str, line: int | None = None) -> FileError:
        return FileError(f"{self.text.source}, line {line or self.header_line}: {problem}")

    def find(self, what: str, fits: Callable[[Column], bool]) -> Column | None:
        found = [each for each in self.columns if fits(each)]
        if len(found) > 1:
            raise self.error(f"{' and '.join(map(str, found))} could each be the {what}. Keep one of them.")
        return next(iter(found), None)

    def require(self, what: str, fits: Callable[[Column], bool]) -> Column:
        if (found := self.find(what, fits)) is None:
            raise self.lacks(what)
        return found

    def lacks(self, what: str) -> FileError:
        titles = ", ".join(map(str, self.columns))
        return self.error(f"none of {titles} is the {what}. Give the columns titles such as {self.example}.")

    def texts(self, column: Column) -> list[str]:
        return [cells[column.cell] if column.cell < len(cells) else "" for cells in self.rows.values()]

    def numbers(self, column: Column, absent: Collection[str] = ()) -> Reals:
        """Finite, but for NaN where the cell is one of the words in `absent`."""
        numbers = []
        for line, cell in zip(self.rows, self.texts(column), strict=True):
            number = np.nan if cell.lower() in absent else self.text.number(cell)
            if number is None or not (np.isfinite(number) or cell.lower() in absent):
                found = f"'{cell[:40]}', not a finite number with a {self.text.decimal_name}" if cell else "empty"
                raise self.error(f"{column} is {found}. Correct it.", line)
            numbers.append(number)
        return np.array(numbers)

    def unused(self, used: Collection[Column | None]) -> list[Column]:
        """The other columns that hold numbers."""
        return [each for each in self.columns if each not in used and any(map(is_numeric, self.texts(each)))]


def above_isotropic_db(column: Column) -> float | None:
    """What takes a column of gains to dBi; `None` if its title does not say that it is absolute."""
    title = column.title.lower()
    return _DIPOLE_DBI if "dbd" in title else 0.0 if "dbi" in title else None


def read_short_table(path: Path, example: str, decimal: str | None = None) -> ShortTable:
    text = find_table(read_text(path, limit_bytes=_MAX_BYTES)[0], str(path), decimal)
    filled = {
        line: cells
        for line in range(1, len(text.lines) + 1)
        if not is_comment(text.lines[line - 1]) and any(cells := text.cells(line))
    }
    columns, header_line = _widest_header(text, [cells for line, cells in filled.items() if line > text.first_row])
    if not header_line:
        raise FileError(f"{path} has no line of titles. Begin it with one such as {example}.")
    rows = {line: cells for line, cells in filled.items() if line > header_line and _is_row(cells)}
    table = ShortTable(text, columns, header_line, rows, example)
    first, last = min(rows, default=0), max(rows, default=0)
    for line, cells in filled.items():
        if line in rows and any(map(is_numeric, cells[columns[-1].cell + 1 :])):
            raise table.error("the row has more numbers than there are titles. Correct it.", line)
        # It may be a heading that changes the meaning of the rows below it.
        if first < line < last and line not in rows and cells != filled.get(header_line):
            raise table.error("this is neither a row nor a comment. Delete it, or begin it with #.", line)
    return table


def _is_row(cells: list[str]) -> bool:
    """Even one whose numbers are all misspelt, as in "5°, (30)": it must be refused, not taken for a remark."""
    return any(map(is_numeric, cells)) or sum(bool(re.match(r"\W?\d", each)) for each in cells) >= 2


def _widest_header(text: TextTable, rows: list[list[str]]) -> tuple[list[Column], int]:
    """The layout was judged by the usual row, which may leave its last cells empty."""
    used = sorted({*text.used, *(at for cells in rows for at, cell in enumerate(cells) if is_numeric(cell))})
    for count in range(len(used), len(text.used), -1):
        columns, line = read_header(replace(text, used=used[:count]))
        if line:
            return columns, line
    return read_header(text)
