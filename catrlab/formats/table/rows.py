"""Parsing a text table into titled columns of numbers, before the columns are given a meaning."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from catrlab.errors import FileError
from catrlab.files.text import read_text
from catrlab.formats.messages import ImportOptionError
from catrlab.formats.samples import MAX_INPUT_BYTES
from catrlab.formats.table.header import Column, read_header, without_wide_header
from catrlab.formats.table.layout import (
    TextTable,
    find_table,
    is_comment,
    is_complex,
    is_header,
    is_numeric,
    split_line,
    uncommented,
)
from catrlab.formats.table.vocabulary import meaning
from catrlab.patterns import Complexes, Flags, Reals
from catrlab.wording import counted

Lines = NDArray[np.int64]

_ENCODINGS = {"utf-8-sig": "UTF-8 with BOM", "cp1252": "Windows-1252"}
_CHUNK_LINES = 2000  # parsed by numpy at once; an irregular line slows only its own chunk. Chosen by judgement


@dataclass(frozen=True, eq=False)
class TitledTable:
    """Every line from the titles on that is neither empty nor a comment.

    `numbers` has the shape (line, column), with NaN for a cell that is no number. `is_whole` marks the lines with as
    many cells as a row should have. Call `checked` before using a column's numbers. `dropped_lines` are the malformed
    lines that `matching` removed.
    """

    text: TextTable
    encoding: str
    columns: list[Column]
    header_line: int
    lines: Lines
    numbers: Reals | Complexes
    is_whole: Flags
    comment_lines: list[int]
    dropped_lines: tuple[int, ...] = ()

    @property
    def place(self) -> dict[str, str | int]:
        """The file and the line of its titles, as the fields of a warning."""
        return {"path": self.text.source, "line": self.header_line or self.text.first_row + 1}

    @property
    def where(self) -> str:
        return "{path}, line {line}".format_map(self.place)

    @property
    def layout(self) -> str:
        return f"{_ENCODINGS.get(self.encoding, self.encoding.upper())}, {self.text.layout}"

    def reals(self, column: Column) -> Reals:
        return np.asarray(self.numbers[:, column.number - 1].real)

    def known(self, column: Column) -> Reals:
        """The column's finite numbers, by which to judge what it holds."""
        numbers = self.reals(column)
        return numbers[np.isfinite(numbers) & self.is_whole]

    def varies(self, column: Column) -> bool:
        return len(known := self.known(column)) > 0 and bool(known.min() < known.max())

    def is_complex(self, column: Column) -> bool:
        return np.iscomplexobj(self.numbers) and bool(np.nan_to_num(self.numbers[:, column.number - 1].imag).any())

    def texts(self, column: Column, lines: Lines | None = None) -> list[str]:
        rows = map(self.text.cells, (self.lines if lines is None else lines).tolist())
        return [cells[column.cell] if column.cell < len(cells) else "" for cells in rows]

    def incomplete_lines(self) -> list[int]:
        """The rows that leave empty the last cell in which the usual row has a number."""
        for column in reversed(self.columns):
            is_missing = np.isnan(self.reals(column))
            if is_missing.mean() < 0.5:
                lines = self.lines[is_missing]
                return [line for line, text in zip(lines.tolist(), self.texts(column, lines), strict=True) if not text]
        return []

    def matching(self, filters: Mapping[Column, float | str]) -> "TitledTable":
        """The rows that have the wanted values. Lines of text stay, for `checked` to judge."""
        table = self
        for column, wanted in filters.items():
            if isinstance(wanted, str):
                is_other = np.array([each.casefold() != wanted.casefold() for each in table.texts(column)], dtype=bool)
                is_other &= table.is_whole & np.isfinite(table.numbers).any(axis=1)
            else:
                numbers = table.reals(column)
                is_other = np.isfinite(numbers) & ~np.isclose(numbers, wanted, rtol=1e-9, atol=1e-6)
            dropped = (*table.dropped_lines, *table.lines[is_other & ~table.is_whole].tolist())
            table = replace(table._only(~is_other), dropped_lines=dropped)
        return table

    def checked(self, columns: Sequence[Column]) -> tuple["TitledTable", list[int]]:
        """The rows, all with finite numbers in `columns`, and the lines of text. Any other line is an error."""
        is_row = self.is_whole.copy()
        for column in columns:
            is_row &= np.isfinite(self.numbers[:, column.number - 1])
        header = _filled(split_line(uncommented(self.text.lines[self.header_line - 1]), self.text.delimiter))
        first_line = self.lines[is_row.argmax()] if is_row.any() else math.inf
        # The settings above the titles may come again above each block.
        above = [_filled(self.text.cells(line)) for line, _ in self.text.above if line < self.header_line]
        labels = {cells[0] for cells in above if cells and not is_numeric(cells[0]) and 0 not in self.text.wordy}
        text_lines = []
        for line in self.lines[~is_row].tolist():
            filled, where = _filled(self.text.cells(line)), f"{self.text.source}, line {line}"
            if self.header_line and [*map(str.lower, filled)] == [*map(str.lower, header)]:
                continue
            if line > first_line and len(filled) == len(header) and is_header(filled):
                raise FileError(f"{where}: a second table with other columns begins. Keep one in a file.")
            if filled[0] not in labels and not _is_text(filled, len(self.columns)):
                raise self._bad_row(where, columns, self.text.cells(line))
            text_lines.append(line)
        return self._only(is_row), text_lines

    def _only(self, kept: Flags) -> "TitledTable":
        if kept.all():
            return self
        return replace(self, lines=self.lines[kept], numbers=self.numbers[kept], is_whole=self.is_whole[kept])

    def _bad_row(self, where: str, columns: Sequence[Column], cells: list[str]) -> FileError:
        for column in sorted(columns, key=lambda each: each.number):
            cell = cells[column.cell] if column.cell < len(cells) else ""
            value = self.text.value(cell) if np.iscomplexobj(self.numbers) else self.text.number(cell)
            if not cell:
                return FileError(f"{where}: {column} is empty. Fill it in, or delete the row.")
            if value is None and is_numeric(cell) and not is_complex(cell):
                if len(cells) < self.text.least_cells:
                    break
                return ImportOptionError(
                    f"{where}: '{cell}' in {column} does not fit the other numbers' {self.text.decimal_name}. "
                    "Correct it, or add --decimal point or --decimal comma."
                )
            if value is None or not np.isfinite(value):
                return FileError(
                    f"{where}: {column} is '{cell[:40]}', not a finite number. Correct it, or delete the row."
                )
        return FileError(
            f"{where}: the row has {counted(len(cells), 'cell')} and the others have {self.text.used[-1] + 1}. "
            "Correct it, or delete it."
        )


def read_titled(path: Path, decimal: str | None = None) -> TitledTable:
    """The table in a file, however it was saved. `decimal` is "point" or "comma", where the user has said."""
    content, encoding = read_text(path, limit_bytes=MAX_INPUT_BYTES)
    text = find_table(without_wide_header(content), str(path), decimal)
    columns, header_line = read_header(text)
    # From the titles on, not from the first good row: a bad first row must be reported too.
    start = header_line or text.first_row
    sampled = text.lines[text.first_row :: max(1, len(text.lines) // _CHUNK_LINES) | 1] if text.wordy else []
    has_complex = any(is_complex(cell) for line in sampled for cell in split_line(line, text.delimiter))
    kind = complex if has_complex else float
    edges = [start, *range(text.first_row, len(text.lines), _CHUNK_LINES), len(text.lines)]
    comment_lines: list[int] = []
    chunks = [
        _read_quickly(text, begin, end, kind) or _read_by_line(text, begin, end, kind, comment_lines)
        for begin, end in pairwise(edges)
    ]
    lines, numbers, is_whole = (np.concatenate(each) for each in zip(*chunks, strict=True))
    return TitledTable(text, encoding, columns, header_line, lines, numbers, is_whole, comment_lines)


def _value(text: TextTable, cell: str, kind: type) -> complex:
    value = text.value(cell) if kind is complex else text.number(cell)
    return math.nan if value is None else value


def _read_quickly(text: TextTable, begin: int, end: int, kind: type) -> tuple[Lines, Reals, Flags] | None:
    """Parse with numpy; `None` unless every one of these lines is a plain row or empty."""
    chunk, lines = text.lines[begin:end], np.arange(begin + 1, end + 1)
    if "" in chunk:
        chunk, lines = list(filter(None, chunk)), lines[list(map(bool, chunk))]
    width = text.used[-1] + 1
    special = [at for at in range(width) if at in text.wordy or at not in text.used]
    if not chunk or not chunk[0].strip() or (special and (text.decimal == "," or any(map(is_comment, chunk)))):
        return None
    if text.decimal == ",":
        if text.delimiter == "," or "." in (joined := "\n".join(chunk)):
            return None
        chunk = joined.replace(",", ".").split("\n")
    try:
        numbers: Reals = np.loadtxt(
            chunk,
            dtype=kind,
            delimiter=text.delimiter.strip(" ") or None,
            comments=None,
            quotechar='"',
            ndmin=2,
            converters=dict.fromkeys(special, lambda cell: _value(text, cell.strip().strip("'"), kind)) or None,
        )
    except ValueError:
        return None
    if numbers.shape != (len(chunk), width) or (special and np.isnan(numbers).all(axis=1).any()):
        return None
    return lines, numbers[:, text.used], np.ones(len(lines), dtype=bool)


def _read_by_line(
    text: TextTable, begin: int, end: int, kind: type, comment_lines: list[int]
) -> tuple[Lines, Reals, Flags]:
    lines, rows, is_whole, width = [], [], [], text.used[-1] + 1
    for line in range(begin + 1, end + 1):
        if is_comment(text.lines[line - 1]):
            comment_lines.append(line)
        elif any(cells := text.cells(line)):
            lines.append(line)
            rows.append([_value(text, cells[at], kind) if at < len(cells) else math.nan for at in text.used])
            is_ragged = text.delimiter != " " and len(cells) >= text.least_cells and not any(cells[width:])
            is_whole.append(len(cells) == width or is_ragged)
    numbers: Reals = np.array(rows, dtype=kind).reshape(-1, len(text.used))
    return np.array(lines, dtype=np.int64), numbers, np.array(is_whole, dtype=bool)


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell]


def _is_text(filled: list[str], column_count: int) -> bool:
    """Whether a line is text: it has no number, is short and begins with a word, or states a coordinate."""
    numbers = sum(map(is_numeric, filled))
    begins_with_word = re.fullmatch(r"[^\W\d]{3}\D*", filled[0]) is not None and not is_numeric(filled[0])
    states_value = numbers == 1 and not is_numeric(filled[0]) and _states_coordinate(" ".join(filled))
    return not numbers or (begins_with_word and len(filled) < column_count - 1) or states_value


def _states_coordinate(line: str) -> bool:
    said = meaning(line.replace("=", " "))
    return said.frequency is not None or (said.is_named and said.role in ("frequency", "position", "angle"))
