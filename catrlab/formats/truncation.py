"""Detecting a text file that ends in the middle of its last number."""

import re
from collections.abc import Callable, Sequence
from statistics import mode

from catrlab.errors import FileError
from catrlab.formats.messages import SHORT_LAST_NUMBER

# All chosen by judgement. Programs write a fixed format; people who type a few rows drop trailing zeros.
_COMPARED_LINES = 50
_FIXED_FORMAT_ROWS = 20  # this many rows with equally many decimals were written by a program
_FIXED_FORMAT_DECIMALS = 3  # so were any rows that all have this many decimals

_NUMBER = re.compile(r"[+-]?\d*((?:[.,]\d*)?(?:[eEdD][+-]?\d*)?)")


def check_last_number(source: str, lines: Sequence[str], split: Callable[[str], list[str]] = str.split) -> list[str]:
    """Compare the last number of a file that has no final line end with those above it. Returns warnings.

    If it has fewer decimals than all of them, it may be cut off. If they have a fixed format, the file is refused.
    """
    if not lines[-1][-1:].strip() or len(last := split(lines[-1])) < 2:
        return []
    rows = [cells for cells in map(split, lines[-1 - _COMPARED_LINES : -1]) if len(cells) >= len(last)]
    width = mode(map(len, rows)) if rows else 0
    lengths = (_fraction_length(cells[len(last) - 1]) for cells in rows if len(cells) == width)
    above = [each for each in lengths if each is not None]
    own = _fraction_length(last[-1]) if last[-1] else -1
    if own is None or len(above) < 2 or own >= min(above):
        return []
    ending = last[-1] or lines[-1][-10:]
    if len(set(above)) == 1 and (len(above) >= _FIXED_FORMAT_ROWS or above[0] > _FIXED_FORMAT_DECIMALS):
        raise FileError(
            f"{source}, line {len(lines)}: the file ends in '{ending}', with fewer digits than the rows above, so it "
            "is cut short. Fetch another copy or delete the row; if the number is complete, add a line end after it."
        )
    return [SHORT_LAST_NUMBER(path=source, line=len(lines), cell=ending)]


def _fraction_length(cell: str) -> int | None:
    """The number of characters after the integer part, the decimal mark included; `None` if it is no number."""
    found = _NUMBER.fullmatch(cell)
    return len(found[1]) if cell and found else None
