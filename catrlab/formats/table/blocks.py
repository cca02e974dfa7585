"""Coordinates that a line of text gives for the rows below it, such as "Frequency: 10 GHz"."""

import re
from dataclasses import dataclass

import numpy as np

from catrlab.formats.messages import ImportOptionError
from catrlab.formats.samples import ImportOptions
from catrlab.formats.table.coordinates import likely_unit
from catrlab.formats.table.rows import Lines, TitledTable
from catrlab.formats.table.vocabulary import NUMBER, SYMBOLS, UNITS, meaning, unit_named, words_in
from catrlab.patterns import Reals

# Words that may stand beside the one frequency of a file: "CW frequency" is the data's, and "Cut-off frequency" not.
_PLAIN_WORDS = {"cw", "rf", "test", "measurement", "measured", "operating", "carrier", "signal", "at", "set"}
_NUMBER = re.compile(rf"(?<![\w.])[+-]?{NUMBER}")


@dataclass(frozen=True)
class Statement:
    """A coordinate stated in a line of text. `wording` is its label, which every block's title repeats."""

    line: int
    role: str
    number: float
    unit: str | None
    wording: tuple[str, ...]


def statements(table: TitledTable, text_lines: list[int]) -> list[Statement]:
    """The coordinates stated above the titles, in comments and in `text_lines`, in the file's order."""
    lines = {*(line for line, _ in table.text.above), *table.comment_lines, *text_lines} - {table.header_line}
    return [each for line in sorted(lines) for each in _statements_in(table, line)]


def _statements_in(table: TitledTable, line: int) -> list[Statement]:
    text = table.text.lines[line - 1][:300].replace('"', " ").replace("'", " ")
    if table.text.delimiter == "," and table.text.decimal == ".":
        text = text.replace(",", " ")
    found, begin = [], 0
    for match in _NUMBER.finditer(text):
        after = re.match(r"[\s,;]*[(\[]?([^\W\d]+|°)", text[match.end() :])
        unit = after[1] if after and unit_named(after[1]) else ""
        # Only the words since the last number or comma label this one.
        label = [*filter(str.strip, re.split(r"[,;|]\s*(?=[^\W\d])", text[begin : match.start()])), ""]
        label_text = " ".join(re.sub("[=:]", " ", each) for each in label[-2:])
        said = meaning(f"{label_text} {unit}")
        begin = match.end() + (after.end() if after and unit else 0)
        number = table.text.number(match[0])
        if number is None and not re.fullmatch(r"\d{1,3}[.,]\d{3}", match[0]):
            number = float(match[0].replace(",", "."))
        is_coordinate = said.role == "frequency" or (said.is_named and said.role in ("position", "angle"))
        is_in_list = re.match(r"(?:[\s,;-]|to\b|and\b|\.\.+)*\d+(?:[.,]\d+)?(?![\d/:.-])", text[begin:])
        if number is not None and said.role and is_coordinate and not said.is_aside and not is_in_list:
            wording = tuple(each for each in words_in(label_text) if not each.isdigit() and not unit_named(each))
            found.append(Statement(line, said.role, number, said.unit_as(said.role), wording))
    return found


def sole_frequency_hz(said: list[Statement], first_line: int) -> float | None:
    """The frequency of a line above the rows such as "Frequency: 310 GHz", if it is the only one."""
    found = {
        each.number * UNITS["frequency"][each.unit]
        for each in said
        if each.role == "frequency" and each.unit and each.line < first_line and _is_plain(each.wording)
    }
    return found.pop() if len(found) == 1 else None


def _is_plain(wording: tuple[str, ...]) -> bool:
    rest = [each for each in wording if each not in _PLAIN_WORDS]
    return len(rest) == 1 and (rest[0].startswith("freq") or meaning(rest[0]).role == "frequency")


def by_block(table: TitledTable, said: list[Statement], role: str, options: ImportOptions) -> Reals | None:
    """The coordinate of each row, if every block has a title line that gives it in the same words."""
    lines = table.lines
    above = [each for each in said if each.role == role and each.line < lines[0]]
    for first in reversed(above):
        titles = [each for each in said if (each.role, each.wording) == (role, first.wording)]
        titles = [each for each in titles if first.line <= each.line < lines[-1]]
        if len({(each.number, each.unit) for each in titles}) < 2 or len({e.line for e in titles}) < len(titles):
            continue
        values = []
        for each in titles:
            unit = each.unit or unit_named(options.units.get(role, ""))
            if unit not in UNITS[role]:
                likely = likely_unit(role, np.array([title.number for title in titles]))
                others = ", ".join(SYMBOLS.get(name, name) for name in UNITS[role] if name != likely.lower())
                raise ImportOptionError(
                    f"{table.text.source}, line {each.line}: the {role} of this block has no unit. "
                    f"Add --unit {role}={likely} (or {others})."
                )
            values.append(each.number * UNITS[role][unit])
        return np.array(values)[block_of_rows(lines, [each.line for each in titles]) - 1]
    return None


def block_of_rows(lines: Lines, title_lines: list[int]) -> Lines:
    """For each row, how many of the title lines come before it."""
    return np.searchsorted(np.array(sorted(title_lines), dtype=np.int64), lines).astype(np.int64)
