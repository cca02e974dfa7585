"""What each column of a table holds, and in which unit. A unit is never guessed."""

import math
import re
from dataclasses import dataclass

from catrlab.errors import FileError
from catrlab.formats.samples import ImportOptions
from catrlab.formats.table_text import TextTable, is_numeric, split_line, uncommented

_TURNS = {"deg": 1.0, "rad": math.degrees(1)}
# The factor to Hz, mm or degrees.
UNITS: dict[str, dict[str, float]] = {
    "frequency": {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12},
    "position": {"mm": 1.0, "cm": 10.0, "m": 1e3, "um": 1e-3, "in": 25.4},
    "angle": _TURNS,
    "amplitude": {"db": 1.0, "linear": 1.0, "power": 1.0},
    "phase": _TURNS,
    "real": {},
    "imaginary": {},
}
_SPELLINGS = {
    "deg": "° º degree degrees degs", "rad": "radian radians", "db": "dbi dbm dbv dbc", "linear": "lin linmag v mv u",
    "power": "w mw", "um": "µm μm", "in": "inch inches", "mm": "millimetre millimetres millimeter millimeters",
}  # fmt: skip
_UNIT_WORDS = {
    **{unit: unit for units in UNITS.values() for unit in units if unit != "power"},  # in a title, a quantity
    **{word: unit for unit, words in _SPELLINGS.items() for word in words.split()},
}
# In the order of precedence: "phase angle" is a phase, and "gain theta" an amplitude.
_ROLE_WORDS = {
    "phase": "phase pha ph arg phs",
    "real": "re real",
    "imaginary": "im imag imaginary",
    "amplitude": "amplitude amp ampl mag magnitude level gain power pwr directivity abs logmag linmag",
    "frequency": "frequency freq f frequenz",
    "angle": "angle ang az azi azimuth theta phi el elevation alpha rotation rotator winkel θ φ α",
    "position": "position pos x stage displacement",
}


@dataclass(frozen=True)
class Column:
    """`cell` is its place in a row; `is_sure` is false where only the unit hints at the role."""

    number: int
    cell: int
    title: str
    role: str | None
    unit: str | None
    is_sure: bool = True

    def __str__(self) -> str:
        return f"'{self.title}'" if self.title else f"column {self.number}"


def unit_named(text: str) -> str | None:
    return _UNIT_WORDS.get(text.strip(" ()[]{}./").lower())


def _words(title: str) -> list[str]:
    title = re.sub(r"(?i)(db[imvc]?|[kmgt]?hz)\b", lambda found: f" {found[0].lower()}", title)
    return re.findall(r"s\d\d|[^\W\d_]+|[°º]", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title).lower())


def meaning(title: str) -> tuple[str | None, str | None, bool]:
    """The role and the unit that a title names, and whether a word, not just the unit, gave the role."""
    words = _words(title)
    # "in" is an inch only where nothing follows, as it does in "x in mm".
    found = {
        _UNIT_WORDS[word]
        for at, word in enumerate(words)
        if word in _UNIT_WORDS and (word != "in" or at == len(words) - 1)
    }
    role = next((role for role, known in _ROLE_WORDS.items() if set(words) & set(known.split())), None)
    if role == "position" and found & set(_TURNS):
        role = "angle"
    role = role or {"i": "real", "q": "imaginary"}.get(" ".join(each for each in words if each not in _UNIT_WORDS))
    is_sure = role is not None
    if role is None:
        names_parameter = any(re.fullmatch(r"s\d\d", word) for word in words)
        hinted = ("amplitude", "frequency", "position", "phase" if names_parameter else "angle")
        role = next((each for each in hinted if found & (set(UNITS[each]) - {"linear", "power"})), None)
    fitting = found & set(UNITS[role]) if role else set()
    return role, fitting.pop() if len(fitting) == 1 else None, is_sure


def is_header(cells: list[str]) -> bool:
    return len({meaning(cell)[0] for cell in cells} - {None}) >= 2 and not any(map(is_numeric, cells))


def read_header(table: TextTable) -> tuple[list[Column], int]:
    """The columns, and the number of the line that names them (that of the first row if none does)."""
    units, fallback = [""] * len(table.used), None
    for line, text in reversed(table.above):
        for titles in _splittings(table, uncommented(text)):
            if all(unit_named(each) or each in ("", "-") for each in titles) and any(map(unit_named, titles)):
                units = titles
            elif is_header(titles):
                return _columns(
                    table, [f"{title} {unit}".strip() for title, unit in zip(titles, units, strict=True)]
                ), line
            elif all(re.search(r"[^\W\d]", each) for each in titles):
                fallback = fallback or (_columns(table, titles), line)
    return fallback or (_columns(table, [""] * len(table.used)), table.first_row + 1)


def _columns(table: TextTable, titles: list[str]) -> list[Column]:
    return [
        Column(n + 1, cell, title, *meaning(title))
        for n, (cell, title) in enumerate(zip(table.used, titles, strict=True))
    ]


def _splittings(table: TextTable, line: str) -> list[list[str]]:
    """The ways to cut a line into one title for each column."""
    cells, ways = split_line(line, table.delimiter), []
    if (
        table.delimiter != " "
        and table.used[-1] < len(cells)
        and all(cells[i] or not cells[i + 1 :] or i == 0 or any(map(unit_named, cells)) for i in table.used)
    ):
        ways.append([cells[i] for i in table.used])
    ways += [[cell for cell in cells if cell], re.split(r"\s{2,}|\t", line.strip())]
    if table.delimiter in " \t":
        merged: list[str] = []
        for word in re.findall(r"\[[^\]]*\]|\([^)]*\)|[^\s\[(]+", line):
            if merged and (word[0] in "[(/" or unit_named(word)):
                merged[-1] += f" {word}"
            else:
                merged.append(word)
        ways.append(merged)
    return [way for way in ways if len(way) == len(table.used)]


def find_column(columns: list[Column], name: str, where: str) -> Column:
    """By number, or by title with or without its unit."""
    wanted = name.strip().lower()
    found = [each for each in columns if wanted in (str(each.number), each.title.lower())] or [
        each for each in columns if wanted == re.split(r"\s*[\[(/]", each.title.lower())[0]
    ]
    if len(found) != 1:
        known = ", ".join(f"{each.number} {each.title}".strip() for each in columns[:30])
        raise FileError(
            f"{where}: {'several columns are' if found else 'no column is'} called '{name}'. There are: {known}."
        )
    return found[0]


def assign(columns: list[Column], options: ImportOptions, constant: set[int], where: str) -> dict[str, Column]:
    """The column for each role that the table has. `constant` are the numbers of those with one value."""
    for role in (*options.columns, *options.units):
        if role not in UNITS:
            raise FileError(f"'{role}' is not one of the quantities: {', '.join(UNITS)}.")
    chosen = {role: find_column(columns, name, where) for role, name in options.columns.items()}
    if len({each.number for each in chosen.values()}) < len(chosen):
        raise FileError(f"{where}: one column is named for two quantities. Check the --column options.")
    free = [each for each in columns if each not in chosen.values()]
    if options.parameter:
        wanted = options.parameter.lower()
        free = [
            each for each in free if all(word == wanted for word in _words(each.title) if re.fullmatch(r"s\d\d", word))
        ]

    roles = {each.role for each in free} | set(chosen)
    is_cartesian = {"real", "imaginary"} <= roles and not {"amplitude", "phase"} & set(chosen)
    for role in (
        "frequency",
        "position",
        "angle",
        *(("real", "imaginary") if is_cartesian else ("amplitude", "phase")),
    ):
        candidates = [each for each in free if each.role == role]
        candidates = [each for each in candidates if each.is_sure] or candidates
        if role == "angle":  # a second axis that stands still is no rival
            candidates = [each for each in candidates if each.number not in constant] or candidates
        if role not in chosen and len(candidates) > 1:
            also = " or --parameter S21" if any(re.search(r"(?i)s\d\d", each.title) for each in candidates) else ""
            raise FileError(
                f"{where}: the {role} could be {' or '.join(map(str, candidates[:6]))}. "
                f"Choose with --column {role}={candidates[0].number}{also}."
            )
        if candidates:
            chosen.setdefault(role, candidates[0])
    return {role: _with_unit(role, column, options, where) for role, column in chosen.items()}


def _with_unit(role: str, column: Column, options: ImportOptions, where: str) -> Column:
    known = UNITS[role]
    in_title = [unit for unit in map(_UNIT_WORDS.get, _words(column.title)) if unit in known]
    unit = column.unit if column.role == role else in_title[-1] if in_title else None
    if role in options.units:
        unit = unit_named(options.units[role]) or options.units[role].lower()
        if unit not in known:
            raise FileError(f"'{options.units[role]}' is no unit of the {role}. Known: {', '.join(known) or 'none'}.")
    elif unit == "linear" and {"gain", "power", "pwr", "directivity"} & set(_words(column.title)):
        raise FileError(
            f"{where}: {column} may be a field or a power. Add --unit amplitude=power, or linear for a field."
        )
    if known and unit is None:
        first, *others = known
        raise FileError(
            f"{where}: the {role}, {column}, has no unit. Add --unit {role}={first} (or {', '.join(others)})."
        )
    return Column(column.number, column.cell, column.title, role, unit)
