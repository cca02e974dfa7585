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
from catrlab.patterns import Complexes, Reals
from catrlab.wording import counted

HERTZ = UNITS["frequency"]
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)


class Line(NamedTuple):
    number: int
    text: str


def read_lines(path: Path, comment: str | None = None) -> list[Line]:
    """The lines that hold anything, trimmed, and without what follows the mark of a comment."""
    text = read_text(path, limit_bytes=MAX_INPUT_BYTES)[0]
    lines = plain_lines(text)
    bare = ((line.partition(comment)[0] if comment else line).strip(" \t,;") for line in lines)
    return [Line(number, line) for number, line in enumerate(bare, start=1) if line]


def begins_with_number(text: str) -> bool:
    return _NUMBER.match(text) is not None


def numbers_in(text: str, count: int) -> list[float] | None:
    """Exactly so many finite numbers, or `None`. The count tells a decimal comma from one between cells."""
    for cells in (re.split(r"[\s;]+", text), re.split(r"[\s;,]+", text)):
        plain = [cell.strip('"').replace(",", ".") for cell in cells]
        if len(plain) == count and all(map(_NUMBER.fullmatch, plain)):
            numbers = [float(each) for each in plain]
            return numbers if np.isfinite(numbers).all() else None
    return None


def number_rows(path: Path, lines: Sequence[Line], width: int) -> Reals:
    """Shape (line, width). The first line that is anything else is named."""
    if lines:
        try:
            rows = np.loadtxt([line.text for line in lines], comments=None, ndmin=2)
        except ValueError:
            pass  # other separators, or a fault: the slow way below reads the one and finds the other
        else:
            if rows.shape[1] == width and np.isfinite(rows).all():
                return rows
    rows = np.empty((len(lines), width))
    for row, line in zip(rows, lines, strict=True):
        if (numbers := numbers_in(line.text, width)) is None:
            raise FileError(
                f"{path}, line {line.number}: {counted(width, 'finite number')} should stand here, "
                f"not '{' '.join(line.text.split())[:60]}'. Correct it, or export the file again."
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
    """Columns of real and imaginary parts by turns."""
    return np.asarray(columns[:, ::2] + 1j * columns[:, 1::2])


def from_polar(level: Reals, phase_deg: Reals) -> Complexes:
    return np.asarray(level * np.exp(1j * np.radians(phase_deg)), dtype=complex)


def frequency_in(path: Path, line: Line, text: str) -> float:
    """In Hz, from a number that is in Hz unless its unit follows."""
    number, unit = re.split(r"\s*(?=[kmgt]?hz$)|$", text.lower(), maxsplit=1)
    return float(number_rows(path, [Line(line.number, number)], 1)[0, 0]) * HERTZ[unit or "hz"]
