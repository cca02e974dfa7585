"""Choosing a table's columns and units. All ambiguities are reported at once, with the options that settle them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.messages import (
    GUESSED_FREQUENCY_COLUMN,
    INCOMPLETE_FREQUENCIES,
    MIXED_QUANTITIES,
    OTHER_VALUE_COLUMNS,
    ImportOptionError,
)
from catrlab.formats.samples import ImportOptions
from catrlab.formats.table.header import Column, find_column
from catrlab.formats.table.rows import TitledTable
from catrlab.formats.table.values import Family, choose_values
from catrlab.formats.table.vocabulary import SYMBOLS, UNITS, VALUE_ROLES, unit_named
from catrlab.patterns import Reals

NO_PHASE = "The phase is missing, and without it stray signals cannot be told from the antenna."
_NONE = "none"
_LEAST_UNNAMED_HZ = 1e9  # below this, an unknown title may be a bandwidth or a clock; chosen by judgement


@dataclass(eq=False)
class Choice:
    """The column of each coordinate, the values, and the unit of each role that needs one.

    `unnamed_length` is a constant column that only its unit suggests as the position.
    """

    values: Family
    component: int | None
    coordinates: dict[str, Column] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    unnamed_length: Column | None = None

    @property
    def columns(self) -> list[Column]:
        return [*self.coordinates.values(), *(column for each in self.values for column in each.parts.values())]


@dataclass(eq=False)
class _Question:
    """The ambiguities of a table, and the options that would settle them."""

    doubts: list[str] = field(default_factory=list)
    options: list[str] = field(default_factory=list)
    is_about_columns: bool = False

    def ask_for_columns(self, doubt: str, columns: Mapping[str, Column], *conditions: str) -> None:
        self.doubts.append(doubt)
        self.options += [*_column_options(columns), *conditions]
        self.is_about_columns = True


def _column_options(columns: Mapping[str, Column]) -> list[str]:
    return [f"--column {role}={each.number}" for role, each in columns.items()]


def named_columns(table: TitledTable, options: ImportOptions) -> dict[str, Column]:
    """The columns that the user named with --column, by role."""
    for role in (*options.columns, *options.units):
        if role not in UNITS:
            raise FileError(f"'{role}' is not one of the quantities: {', '.join(UNITS)}.")
    for role, unit in options.units.items():
        if (unit_named(unit) or unit.lower()) not in UNITS[role]:
            raise FileError(f"'{unit}' is no unit of the {role}. Known: {', '.join(UNITS[role]) or 'none'}.")
    named = {
        role: find_column(table.columns, name, table.where)
        for role, name in options.columns.items()
        if name.lower() != _NONE
    }
    if len(set(named.values())) < len(named):
        raise FileError(f"{table.where}: one column is named for two quantities. Check the --column options.")
    return named


def choose(table: TitledTable, options: ImportOptions, *, states_frequency: bool, needs_phase: bool) -> Choice:
    """Choose the value and coordinate columns. `states_frequency` is true if a title line gives the frequency."""
    named, question = named_columns(table, options), _Question()
    found = choose_values(table, named, options, needs_phase=needs_phase)
    if not found.families:
        raise ImportOptionError(f"{table.where}: {_why_no_values(table, named, options)}")
    choice = Choice(found.families[0], found.component)
    values = choice.values[0]
    if found.doubt:
        question.ask_for_columns(found.doubt, values.parts)
    if found.passed_over:
        naming = " ".join(_column_options(found.passed_over.parts))
        choice.warnings.append(
            OTHER_VALUE_COLUMNS(**table.place, taken=str(values), other=str(found.passed_over), options=naming)
        )
    if values.is_mixed:
        choice.warnings.append(MIXED_QUANTITIES(**table.place, columns=str(values)))
    titled = {each.meaning.frequency for each in table.columns if each.meaning.role in VALUE_ROLES} - {None}
    if values.frequency and len(titled) > len(choice.values) and not options.frequencies_ghz:
        choice.warnings.append(INCOMPLETE_FREQUENCIES(**table.place, named=len(titled), complete=len(choice.values)))

    taken = {*named.values(), *(each for family in found.families for one in family for each in one.parts.values())}
    has_frequency = states_frequency or values.frequency is not None
    for role in ("angle", "frequency", "position", "plane", "channel"):
        free = [each for each in table.columns if each.meaning.role == role and each not in taken]
        free = [each for each in free if role == "channel" or each.meaning.units or len(table.known(each))]
        if role in named:
            choice.coordinates[role] = named[role]
        elif role not in options.columns and (column := _coordinate(table, role, free, options, question)):
            choice.coordinates[role] = column
    plane = choice.coordinates.get("plane")
    if plane and table.varies(plane) and not {"angle", "plane"} & set(options.columns) and not options.pattern:
        choice.coordinates.setdefault("angle", plane)  # with no other, it is the angle within the plane
        if choice.coordinates["angle"] == plane:
            del choice.coordinates["plane"]
    for role in ("frequency", "position"):
        if role not in choice.coordinates and role not in options.columns:
            _weigh_hints(table, role, choice, taken, options, question, has_frequency=has_frequency)
    _find_units(table, choice, options, question)
    if question.doubts:
        verb = "Choose with" if question.is_about_columns else "Add"
        raise ImportOptionError(f"{table.where}: {'; '.join(question.doubts)}. {verb} {' '.join(question.options)}.")
    return choice


def _coordinate(
    table: TitledTable, role: str, free: list[Column], options: ImportOptions, question: _Question
) -> Column | None:
    """The column whose title names this coordinate. The angle may also be the only column of angles that varies."""
    free = [each for each in free if not each.meaning.is_aside]
    if role == "channel":  # an analyser's channel number is something else
        return next((each for each in free if {"co", "cross"} & set(map(str.lower, table.texts(each)))), None)
    if role == "plane":
        free = [each for each in free if _may_hold_planes(table, each, options)]
    candidates = [each for each in free if each.meaning.is_named]
    if role == "position":
        candidates = [each for each in candidates if each.meaning.units or not _counts_rows(table, each)]
        if options.positions_mm or "position_mm" in (options.pattern or ""):
            candidates = [each for each in candidates if each.meaning.is_plain or table.varies(each)]
    if role == "angle" and "angle_deg" not in (options.pattern or ""):
        candidates = [each for each in free if table.varies(each)] or candidates or free
    if role != "angle":
        candidates = [each for each in candidates if each.meaning.is_plain] or candidates
    if role != "frequency":  # prefer an axis that moves to one that stands still
        candidates = [each for each in candidates if table.varies(each)] or candidates
    if role == "angle":
        candidates = [each for each in candidates if each.meaning.is_plain] or candidates
    if len(candidates) < 2 or all(_is_same(table, role, candidates[0], each) for each in candidates[1:]):
        return candidates[0] if candidates else None

    best, *others = sorted(candidates, key=lambda each: -len(np.unique(table.known(each))))
    stepped = [each for each in others if 1 < 2 * len(np.unique(table.known(each))) <= len(table.lines)]
    stepped = [each for each in stepped if role == "angle" and _is_other_axis(table, best, each)]
    question.ask_for_columns(
        f"the {role} could be {' or '.join(map(str, candidates[:6]))}",
        {role: best},
        *(f"{options.names.where} {each.number}={min(table.known(each), key=abs):.12g}" for each in stepped),
    )
    return best


def _may_hold_planes(table: TitledTable, column: Column, options: ImportOptions) -> bool:
    """False for a constant label with no unit, and for the read-back of a stationary axis."""
    if not column.meaning.units and "plane" not in options.units:
        return table.varies(column) and not _counts_rows(table, column)
    numbers = np.unique(table.known(column))
    return column.meaning.unit_as("plane") != "deg" or len(numbers) < 5 or bool(np.ptp(numbers) > 1)


def _is_other_axis(table: TitledTable, swept: Column, other: Column) -> bool:
    """False if the columns track each other, as the commanded and read-back angles of one axis do."""
    return bool(np.nanmax(np.abs(table.reals(swept) - table.reals(other))) > 0.1 * np.ptp(table.known(swept)))


def _counts_rows(table: TitledTable, column: Column) -> bool:
    numbers = table.known(column)
    return len(numbers) > 2 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _is_same(table: TitledTable, role: str, one: Column, other: Column) -> bool:
    mine, theirs = (table.known(e) * UNITS[role].get(e.meaning.unit_as(role) or "", 1.0) for e in (one, other))
    return len(mine) == len(theirs) and bool(np.allclose(mine, theirs, rtol=1e-7, atol=1e-7))


def _weigh_hints(
    table: TitledTable,
    role: str,
    choice: Choice,
    taken: set[Column],
    options: ImportOptions,
    question: _Question,
    *,
    has_frequency: bool,
) -> None:
    """A column with only the unit of a coordinate is taken if the rows need it to form cuts."""
    hinted = [each for each in table.columns if each.meaning.role == role and each not in taken]
    # Where no other frequency is logged, a sweep's start is the one frequency.
    is_start = role == "frequency" and len(hinted) == 1 and "start" in hinted[0].meaning.words
    # The title "M" is more often a counter than metres.
    hinted = [each for each in hinted if len(each.title) > 1 and len(table.known(each))]
    hinted = [each for each in hinted if is_start or not each.meaning.is_aside]
    if not hinted or (role == "frequency" and has_frequency):
        return
    others = [each for name, each in choice.coordinates.items() if name != "channel"]
    needed = [each for each in hinted if _tells_cuts_apart(table, each, others)]
    # A title that is a unit and no more, such as "GHz", names nothing else.
    bare = [each for each in hinted if not each.meaning.words]
    first = (needed or bare or hinted)[0]
    if len(needed or bare) == 1:
        choice.coordinates[role] = first
    elif role == "frequency" and len(hinted) == 1 and not options.frequencies_ghz and _is_carrier(table, first):
        choice.coordinates[role] = first
        choice.warnings.append(GUESSED_FREQUENCY_COLUMN(column=str(first), option=options.names.frequency))
    elif needed or (role == "frequency" and not options.frequencies_ghz):
        other_way = f" (if it does not, give {options.names.frequency})" if role == "frequency" else ""
        question.ask_for_columns(f"only its unit says that {first} holds the {role}{other_way}", {role: first})
    elif role == "position" and not table.varies(first) and not options.positions_mm:
        choice.unnamed_length = first


def _is_carrier(table: TitledTable, column: Column) -> bool:
    unit_hz = UNITS["frequency"].get(column.meaning.unit_as("frequency") or "", 0.0)
    return not table.varies(column) and bool(table.known(column)[0] * unit_hz >= _LEAST_UNNAMED_HZ)


def _tells_cuts_apart(table: TitledTable, column: Column, others: list[Column]) -> bool:
    """Whether it has a few values, with each of which the other coordinates run through their range again."""
    numbers = table.reals(column)
    moving = [each for each in others if table.varies(each)]
    steps = np.unique(np.round(table.known(column), 1 if column.meaning.unit_as("position") == "mm" else 9))
    if not moving:
        return len(steps) > 1 and not _counts_rows(table, column)
    if not 1 < len(steps) <= len(numbers) / 2:
        return False
    swept = table.reals(moving[0])
    ends = (np.abs(numbers - each) <= np.diff(steps).min() / 2 for each in (steps[0], steps[-1]))
    return all(np.ptp(np.nan_to_num(swept[rows])) > 0.6 * np.ptp(table.known(moving[0])) for rows in ends)


def _find_units(table: TitledTable, choice: Choice, options: ImportOptions, question: _Question) -> None:
    values = choice.values[0]
    unknown: dict[str, str] = {}
    for role, column in {**choice.coordinates, **values.parts}.items():
        given = options.units.get(role)
        if role in VALUE_ROLES:
            lacking = next((each for each in choice.values if each.unit(role, options) is None), values)
            unit, column = lacking.unit(role, options), lacking.parts[role]
        else:
            unit = unit_named(given) if given else column.meaning.unit_as(role)
        if unit:
            choice.units[role] = unit
        elif UNITS[role]:
            is_gain = role == "amplitude" and "linear" in column.meaning.units
            question.doubts.append(
                f"{column} may be a field or a power" if is_gain else f"the {role}, {column}, has no unit"
            )
            unknown[role] = "power" if is_gain else likely_unit(role, table.known(column))
    if values.frequency and not values.frequency[1] and "frequency" not in options.units:
        question.doubts.append("the frequencies in the header have no unit")
        unknown["frequency"] = likely_unit("frequency", np.array(values.frequency[:1]))
    for role, unit in unknown.items():
        others = ", ".join(SYMBOLS.get(each, each) for each in UNITS[role] if each != unit.lower())
        question.options.append(f"--unit {role}={unit}" + (f" (or {others})" if len(unknown) == 1 else ""))
    if len(unknown) > 1:
        question.options.append("(if those are the units)")


def likely_unit(role: str, numbers: Reals) -> str:
    """The unit that the numbers' size suggests. It is only advised, never assumed."""
    top = np.abs(numbers).max(initial=0)
    if role == "frequency":
        return "Hz" if top > 1e6 else "MHz" if top > 700 else "GHz"
    if role == "amplitude":
        return "db" if (numbers < 0).any() or top > 1.5 else "linear"
    return "rad" if role == "phase" and top < 3.1416 else next(iter(UNITS[role]))


def _why_no_values(table: TitledTable, named: dict[str, Column], options: ImportOptions) -> str:
    columns = [each for each in table.columns if not each.meaning.is_aside]
    levels = [each for each in columns if each.meaning.role == "amplitude" and table.varies(each)]
    level = named.get("amplitude") or next(iter(levels), None)
    phases = [each for each in columns if each.meaning.role in ("phase", "imaginary")]
    parameters = sorted({each.meaning.quantity.parameter or "" for each in columns} - {""})
    if options.parameter and parameters and options.parameter.lower() not in parameters:
        return f"no column holds {options.parameter.upper()}. There are: {', '.join(parameters).upper()}."
    if level and not phases:
        turns = [each for each in columns if each.meaning.role == "angle" and table.varies(each)][1:]
        number = next((each.number for each in turns if each.number == level.number + 1), "NUMBER")
        return f"no column holds the phase. {NO_PHASE} If one does, name it with --column phase={number}."
    if phases and (parts := [each for each in columns if each.meaning.role in VALUE_ROLES][:6])[1:]:
        return (
            f"no two of {', '.join(map(str, parts))} that can be used are the parts of one quantity. Export the "
            "amplitude and the phase of one quantity; or if two of these are, name both with --column."
        )
    may_lack_phase = len(table.columns) < 5 and not phases
    too_few = f" {NO_PHASE} That is so if the columns are only angle and level." if may_lack_phase else ""
    return (
        f"no title names the amplitude and phase, or the real and imaginary parts. Name the {len(table.columns)} "
        "columns, as in --column angle=1 --column amplitude=2 --column phase=3 --unit angle=deg "
        f"--unit amplitude=db --unit phase=deg.{too_few}"
    )
