"""Lines of numbers in the fixed layouts that simulators and range software write."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from catrlab.errors import FileError
from catrlab.files.text import plain_lines, read_text
from catrlab.formats.samples import MAX_INPUT_BYTES
from catrlab.formats.table.vocabulary import UNITS
from catrlab.formats.truncation import check_last_number
from catrlab.patterns import Complexes, Reals
from catrlab.wording import counted

HERTZ = UNITS["frequency"]
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
# Blanks come first, since the other two accept them as well.
_SEPARATORS = (re.compile(r"\s+"), re.compile(r"[\s;]+"), re.compile(r"[\s;,]+"))
_SAMPLED_LINES = 50  # from which the separator and the decimal mark are detected; chosen by judgement


class Line(NamedTuple):
    number: int
    text: str


def read_whole_lines(path: Path) -> list[str]:
    """Every line of a file that a program wrote. One that ends within a number of a fixed format is refused."""
    lines = plain_lines(read_text(path, limit_bytes=MAX_INPUT_BYTES)[0])
    check_last_number(str(path), lines, lambda line: _SEPARATORS[2 if "." in line else 1].split(line.strip()))
    return lines


def read_lines(path: Path, comment: str | None = None) -> list[Line]:
    """The lines that are not empty, trimmed and without comments."""
    lines = read_whole_lines(path)
    bare = ((line.partition(comment)[0] if comment else line).strip(" \t,;") for line in lines)
    return [Line(number, line) for number, line in enumerate(bare, start=1) if line]


def begins_with_number(text: str) -> bool:
    return _NUMBER.match(text) is not None


def numbers_in(text: str, count: int) -> list[float] | None:
    """Exactly `count` finite numbers from a line on its own, or `None`. The count tells what a comma means."""
    return next(filter(None, (_parsed(text, count, each) for each in _SEPARATORS)), None)


def _parsed(text: str, count: int, separator: re.Pattern[str]) -> list[float] | None:
    cells = [cell.strip('"').replace(",", ".") for cell in separator.split(text)]
    if len(cells) != count or not all(map(_NUMBER.fullmatch, cells)):
        return None
    numbers = [float(each) for each in cells]
    return numbers if np.isfinite(numbers).all() else None


def _usual_layout(lines: Sequence[Line], width: int) -> tuple[re.Pattern[str], str | None]:
    """The separator of most lines, and the decimal mark that they do not use, if that is known."""
    sample = [line.text for line in lines[:: max(1, len(lines) // _SAMPLED_LINES)]]
    fitting = {each: [text for text in sample if _parsed(text, width, each)] for each in _SEPARATORS}
    separator = max(_SEPARATORS, key=lambda each: min(len(fitting[each]), len(sample) // 2 + 1))
    points, commas = (sum(mark in text for text in fitting[separator]) for mark in ".,")
    if separator is _SEPARATORS[-1] or points == commas:
        return separator, None
    return separator, "," if points > commas else "."


def number_rows(path: Path, lines: Sequence[Line], width: int) -> Reals:
    """Shape (line, width). All lines must share one separator and decimal mark; the first misfit is refused."""
    if lines:
        try:
            rows = np.loadtxt([line.text for line in lines], comments=None, ndmin=2)
        except ValueError:
            pass  # the loop below reads other separators, and names a faulty line
        else:
            if rows.shape[1] == width and np.isfinite(rows).all():
                return rows
    rows = np.empty((len(lines), width))
    separator, other_mark = _usual_layout(lines, width)
    for row, line in zip(rows, lines, strict=True):
        numbers = _parsed(line.text, width, separator)
        if numbers is None or (other_mark and other_mark in line.text):
            raise FileError(
                f"{path}, line {line.number}: {counted(width, 'finite number')} should stand here, written as in the "
                f"other rows, not '{' '.join(line.text.split())[:60]}'. Correct or delete it, or export the file again."
            )
        row[:] = numbers
    return rows


def check_row_count(path: Path, header: Line, found: int, stated: float) -> None:
    if found != stated:
        raise FileError(
            f"{path}, line {header.number}: {stated:.0f} rows should follow, but there are {found}. "
            "The file is cut short or was edited; export it again."
        )


def runs_of_rows(lines: Sequence[Line]) -> list[tuple[list[Line], list[Line]]]:
    """Each run of lines that begin with a number, after the lines of text that lead up to it."""
    runs: list[tuple[list[Line], list[Line]]] = []
    for line in lines:
        is_row = begins_with_number(line.text)
        if not runs or (runs[-1][1] and not is_row):
            runs.append(([], []))
        runs[-1][is_row].append(line)
    return runs


def from_parts(columns: Reals) -> Complexes:
    """Complex columns from alternating real and imaginary ones."""
    return np.asarray(columns[:, ::2] + 1j * columns[:, 1::2])


def from_polar(level: Reals, phase_deg: Reals) -> Complexes:
    return np.asarray(level * np.exp(1j * np.radians(phase_deg)), dtype=complex)


def frequency_in(path: Path, line: Line, text: str) -> float:
    """The frequency in Hz. A number with no unit is in Hz."""
    number, unit = re.split(r"\s*(?=[kmgt]?hz$)|$", text.lower(), maxsplit=1)
    return float(number_rows(path, [Line(line.number, number)], 1)[0, 0]) * HERTZ[unit or "hz"]
