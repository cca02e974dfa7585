"""Frequencies that a table states above its rows: in a title line, or across the header of a wide table."""

import re

from catrlab.formats.table_columns import UNITS, meaning
from catrlab.formats.table_text import TextTable, split_line, uncommented

_NUMBER = r"\d+(?:[.,]\d+)?(?:[eE]\+?\d+)?"
_HEADER_WITHIN_LINES = 200


def stated_frequency_hz(table: TextTable) -> float | None:
    """That of a line such as "Frequency: 310 GHz", if there is just one, and it can be read in one way only."""
    pattern = rf"\W*freq\w*[\s:=,;]+({_NUMBER})[\s,;]*([kmgt]?hz)\W*"
    found = [match for _, line in table.above if (match := re.fullmatch(pattern, line.lower()))]
    value = table.number(found[0][1]) if len(found) == 1 else None
    return None if value is None else value * UNITS["frequency"][found[0][2]]


def without_wide_header(text: str) -> tuple[str, list[float]]:
    """The text with one title for each column, and the frequencies of a wide table; none for any other.

    A wide header ends in "Amp f1 f2 ... Phase f1 f2 ...", where the two words head no column of their own.
    """
    lines = text.split("\n", _HEADER_WITHIN_LINES)
    for index, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        for delimiter in "\t;, " if "pha" in line.lower() and len(line) < 100_000 else "":
            cells = [cell for cell in split_line(uncommented(line), delimiter) if cell]
            count = next((n for n, cell in enumerate(reversed(cells)) if not re.fullmatch(_NUMBER, cell)), 0)
            if not count or len(cells) <= 2 * count + 2 or cells[-count:] != cells[-2 * count - 1 : -count - 1]:
                continue
            amplitude, phase, others = cells[-2 * count - 2], cells[-count - 1], ["ditto"] * (count - 1)
            if (meaning(amplitude)[0], meaning(phase)[0]) == ("amplitude", "phase"):
                lines[index] = delimiter.join([*cells[: -2 * count - 2], amplitude, *others, phase, *others])
                return "\n".join(lines), [float(cell.replace(",", ".")) for cell in cells[-count:]]
    return text, []
