"""Finding the title of each column of a table."""

import re
from dataclasses import dataclass

from catrlab.errors import FileError
from catrlab.formats.table.layout import TextTable, is_header, is_numeric, split_line, uncommented
from catrlab.formats.table.vocabulary import NUMBER, Meaning, meaning, unit_named

_HEADER_WITHIN_LINES = 200


@dataclass(frozen=True)
class Column:
    """`number` counts from 1, as the user does; `cell` is the place in a row, empty columns included."""

    number: int
    cell: int
    title: str

    @property
    def meaning(self) -> Meaning:
        return meaning(self.title)

    def __str__(self) -> str:
        return f"'{self.title}'" if self.title else f"column {self.number}"


def without_wide_header(text: str) -> str:
    """The text with one title for each column.

    A wide header ends in "Amp f1 f2 ... Phase f1 f2 ...", where the two words head no column of their own.
    Its titles become "Amp@f1" and so on.
    """
    for line in text.split("\n", _HEADER_WITHIN_LINES)[:_HEADER_WITHIN_LINES]:
        for delimiter in "\t;, " if "pha" in line.lower() and len(line) < 100_000 else "":
            cells = [cell for cell in split_line(uncommented(line), delimiter) if cell]
            count = next((n for n, cell in enumerate(reversed(cells)) if not re.fullmatch(NUMBER, cell)), 0)
            if not count or len(cells) <= 2 * count + 2 or cells[-count:] != cells[-2 * count - 1 : -count - 1]:
                continue
            parts = cells[-2 * count - 2], cells[-count - 1]
            if [meaning(each).role for each in parts] == ["amplitude", "phase"]:
                titles = [f"{part}@{each.replace(',', '.')}" for part in parts for each in cells[-count:]]
                return text.replace(line, delimiter.join([*cells[: -2 * count - 2], *titles]))
    return text


def read_header(table: TextTable) -> tuple[list[Column], int]:
    """The columns, and the number of the line that names them (0 if none does)."""
    units, fallback = [""] * len(table.used), None
    for line, text in reversed(table.above):
        for titles in _splittings(table, uncommented(text)):
            with_units = [f"{title} {unit}".strip() for title, unit in zip(titles, units, strict=True)]
            if all(unit_named(each) or each in ("", "-") for each in titles) and any(map(unit_named, titles)):
                units = titles
            elif is_header(titles) or (any(units) and is_header(with_units) and all(map(_has_letter, titles))):
                return _columns(table, _with_groups(table, with_units, line)), line
            elif all(map(_has_letter, titles[1:])) and not is_numeric(titles[0]):
                fallback = fallback or (_columns(table, titles), line)
    return fallback or (_columns(table, [""] * len(table.used)), 0)


def _has_letter(title: str) -> bool:
    return re.search(r"[^\W\d]", title) is not None


def _columns(table: TextTable, titles: list[str]) -> list[Column]:
    return [Column(n + 1, cell, title) for n, (cell, title) in enumerate(zip(table.used, titles, strict=True))]


def _with_groups(table: TextTable, titles: list[str], line: int) -> list[str]:
    """Prefix repeated titles with the line above, where a spreadsheet has "8 GHz" over each pair of them."""
    repeated = [at for at, title in enumerate(titles) if titles.count(title) > 1]
    if not repeated or line == 1 or table.delimiter == " ":
        return titles
    above = table.cells(line - 1) + [""] * table.used[-1]
    grouped, group = list(titles), ""
    for at in repeated:
        group = above[table.used[at]] or group
        grouped[at] = f"{group} {titles[at]}"
    is_told_apart = above[table.used[repeated[0]]] and len(set(grouped)) == len(grouped)
    return grouped if is_told_apart else titles


def _splittings(table: TextTable, line: str) -> list[list[str]]:
    """The ways to split a line into one title for each column."""
    cells, ways = split_line(line, table.delimiter), []
    if (
        table.delimiter != " "
        and table.used[-1] < len(cells)
        and (
            len(cells) == len(table.used)
            or all(cells[i] or not cells[i + 1 :] or i == 0 or any(map(unit_named, cells)) for i in table.used)
        )
    ):
        ways.append([cells[i] for i in table.used])
    ways += [[cell for cell in cells if cell], re.split(r"\s{2,}|\t", line.strip())]
    if table.delimiter == " " or (table.delimiter == "\t" and "\t" not in line.strip()):
        ways += [_with_units_joined(line, after_frequency=each) for each in (False, True)]
    return [way for way in ways if len(way) == len(table.used)]


def _with_units_joined(line: str, *, after_frequency: bool) -> list[str]:
    """Titles between single blanks. A frequency such as "8 GHz" may belong to the word after it."""
    titles: list[str] = []
    for word in re.findall(r"\[[^\]]*\]|\([^)]*\)|[^\s\[(]+", line):
        is_open = after_frequency and titles and re.fullmatch(rf"(?i){NUMBER} ?[kmgt]?hz", titles[-1])
        if titles and (word[0] in "[(/" or unit_named(word) or is_open):
            is_attached = word[0] == "(" and titles[-1] + word in line and not unit_named(word)
            titles[-1] += word if is_attached else f" {word}"
        else:
            titles.append(word)
    return titles


def find_column(columns: list[Column], name: str, where: str) -> Column:
    """The column with this number, or with this title, with or without its unit."""
    wanted = name.strip().lower()
    found = [each for each in columns if wanted in (str(each.number), each.title.lower())] or [
        each for each in columns if wanted == re.split(r"\s*[\[(/@]", each.title.lower())[0]
    ]
    if found and all("@" in each.title for each in found):  # one title over several frequencies
        return found[0]
    if len(found) != 1:
        known = ", ".join(f"{each.number} {each.title}".strip() for each in columns[:30])
        raise FileError(
            f"{where}: {'several columns are' if found else 'no column is'} called '{name}'. There are: {known}."
        )
    return found[0]
