"""Short tables that people type, such as masks and gain tables. Cells may be empty, but no row is ever skipped."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from catrlab.errors import FileError
from catrlab.files.text import read_text
from catrlab.formats.messages import INCOMPLETE_ROWS, NUMBERS_ABOVE_TITLES, SKIPPED_LINES, UNUSED_COLUMN
from catrlab.formats.table.header import Column, read_header
from catrlab.formats.table.layout import TextTable, find_table, has_digit, is_comment, is_numeric, is_only_numbers
from catrlab.patterns import Reals

_MAX_BYTES = 5_000_000
_DIPOLE_DBI = 2.15  # gain of a half-wave dipole, 10 log10(1.64): the reference of dBd


@dataclass(frozen=True)
class ShortTable:
    """`rows` has the cells of each line, by its number. `example` is a header that would be understood."""

    text: TextTable
    columns: list[Column]
    header_line: int
    rows: dict[int, list[str]]
    example: str
    line_warnings: tuple[str, ...] = ()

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
        """The column's numbers, with NaN where the cell is one of the words in `absent`."""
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

    def warnings(self, unused: Collection[Column]) -> list[str]:
        return [*self.line_warnings, *(UNUSED_COLUMN(path=self.text.source, column=str(each)) for each in unused)]


def above_isotropic_db(column: Column) -> float | None:
    """The offset from a column's gains to dBi; `None` if its title says neither dBi nor dBd."""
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
    return replace(table, line_warnings=(*_check_lines(table, filled), *_check_short_rows(table), *text.check_end()))


def _check_lines(table: ShortTable, filled: dict[int, list[str]]) -> list[str]:
    """Refuse any line that may be a damaged row. Returns warnings about other lines with digits."""
    first, last = min(table.rows, default=0), max(table.rows, default=0)
    above, skipped = [], []
    for line, cells in filled.items():
        content = table.text.lines[line - 1]
        if line in table.rows:
            if any(map(is_numeric, cells[table.columns[-1].cell + 1 :])):
                raise table.error("the row has more numbers than there are titles. Correct it.", line)
        elif line < table.header_line:
            if is_only_numbers(content):
                above.append(line)
        elif cells != filled.get(table.header_line, table.text.cells(table.header_line)):
            if is_only_numbers(content):
                raise table.error(f"the other rows have {table.text.layout}. Correct this one, or delete it.", line)
            if first < line < last:  # it may be a heading that changes the meaning of the rows below it
                raise table.error("this is neither a row nor a comment. Delete it, or begin it with #.", line)
            if has_digit(content):
                skipped.append(line)
    lines_by_kind = {NUMBERS_ABOVE_TITLES: above, SKIPPED_LINES: skipped}
    return [kind(path=table.text.source, lines=lines) for kind, lines in lines_by_kind.items() if lines]


def _check_short_rows(table: ShortTable) -> list[str]:
    """Refuse the only row that stops before the others' last number. If a few rows do, return a warning."""
    ends = Counter(
        max((at for at, cell in enumerate(cells) if is_numeric(cell)), default=0) for cells in table.rows.values()
    )
    if not ends or (usual := ends.most_common(1)[0])[1] < 2:
        return []
    short = [line for line, cells in table.rows.items() if len(cells) <= usual[0]]
    if len(short) == 1:
        column = next(each for each in table.columns if each.cell >= len(table.rows[short[0]]))
        raise table.error(
            f"the row ends before {column}, which the other rows have. Complete it or delete it. "
            "Where a value may be left out, write none.",
            short[0],
        )
    return [INCOMPLETE_ROWS(path=table.text.source, lines=short)] if short else []


def _is_row(cells: list[str]) -> bool:
    """Also true if every number is misspelt, as in "5°, (30)", so that the line is refused and not skipped."""
    return any(map(is_numeric, cells)) or sum(bool(re.match(r"\W?\d", each)) for each in cells) >= 2


def _widest_header(text: TextTable, rows: list[list[str]]) -> tuple[list[Column], int]:
    """The titles, including those of columns that the usual row leaves empty."""
    used = sorted({*text.used, *(at for cells in rows for at, cell in enumerate(cells) if is_numeric(cell))})
    for count in range(len(used), len(text.used), -1):
        columns, line = read_header(replace(text, used=used[:count]))
        if line:
            return columns, line
    return read_header(text)
