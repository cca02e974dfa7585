"""Choosing the columns that together make the complex value. Its two parts always come from one quantity."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.samples import ImportOptions
from catrlab.formats.table.header import Column
from catrlab.formats.table.rows import TitledTable
from catrlab.formats.table.vocabulary import COMPONENT_PAIRS, POWER_WORDS, VALUE_ROLES, Quantity, unit_named
from catrlab.patterns import Complexes, Reals

_FORMS = (("complex",), ("real", "imaginary"), ("amplitude", "phase"))
_MAYBE_REFLECTION = {"refl", "gamma", "γ", "rl"}
_SAME_VALUES = 0.02  # of the peak field: allows for rounding to a few digits; chosen by judgement


@dataclass(frozen=True, eq=False)
class ValueSet:
    """The column for each part of one value, by role."""

    parts: Mapping[str, Column]

    @property
    def first(self) -> Column:
        return next(iter(self.parts.values()))

    @property
    def quantity(self) -> Quantity:
        one, other = self.first.meaning.quantity, [*self.parts.values()][-1].meaning.quantity
        return replace(one, parameter=one.parameter or other.parameter, component=one.component or other.component)

    @property
    def frequency(self) -> tuple[float, str | None] | None:
        return next(filter(None, (each.meaning.frequency for each in self.parts.values())), None)

    @property
    def is_mixed(self) -> bool:
        return any(each.meaning.quantity.contradicts(self.first.meaning.quantity) for each in self.parts.values())

    def __str__(self) -> str:
        return " with ".join(map(str, self.parts.values()))

    def unit(self, role: str, options: ImportOptions) -> str | None:
        """The unit from the user or the title. `None` for a "linear" gain, which may be a field or a power."""
        if role in options.units:
            return unit_named(options.units[role]) or options.units[role].lower()
        said = self.parts[role].meaning
        unit = said.unit_as(role)
        return None if unit == "linear" and said.words & POWER_WORDS else unit

    def scales(self, options: ImportOptions) -> list[float]:
        """The factor from a unit such as mV to volts, for each part but a phase. One with no unit has the other's."""
        if "amplitude" in self.parts:
            exponent = {"linear": 1, "power": 0.5}.get(self.unit("amplitude", options) or "", 0)
            return [float(self.first.meaning.scale**exponent)]
        said = [each.meaning for each in self.parts.values()]
        return [(own if own.units else other).scale for own, other in zip(said, reversed(said), strict=True)]

    def values(self, table: TitledTable, options: ImportOptions, unit_v: float = 1.0) -> Complexes:
        """In multiples of `unit_v` volts, where the titles give such a unit."""
        scale = self.scales(options)[0] / unit_v
        if "complex" in self.parts:
            return np.asarray(table.numbers[:, self.first.number - 1] * scale, dtype=complex)
        if "real" in self.parts:
            real, imaginary = (
                table.reals(each) * (factor / unit_v)
                for each, factor in zip(self.parts.values(), self.scales(options), strict=True)
            )
            return np.asarray(real + 1j * imaginary)
        level, unit = table.reals(self.first), self.unit("amplitude", options)
        with np.errstate(all="ignore"):  # a level that does not fit its unit is reported once the set is chosen
            if unit == "db" or (unit is None and (level < 0).any()):
                level = 10 ** (level * (self.first.meaning.scale if "db" in self.first.meaning.units else 1) / 20)
            else:
                level = (np.sqrt(level) if unit == "power" else level) * scale
            phase = table.reals(self.parts["phase"]) if "phase" in self.parts else 0.0
            is_radians = "phase" in self.parts and self.unit("phase", options) == "rad"
            return np.asarray(level * np.exp(1j * np.radians(np.degrees(phase) if is_radians else phase)))


# One quantity: a single set, or one for each frequency that the titles name.
Family = list[ValueSet]


@dataclass(frozen=True, eq=False)
class ValueChoice:
    """The likeliest family first. `doubt` says why the user must choose; `component` is set if there were two.

    `passed_over` is another complete value that was not taken, for a warning.
    """

    families: list[Family]
    doubt: str = ""
    component: int | None = None
    passed_over: ValueSet | None = None


def choose_values(
    table: TitledTable, named: Mapping[str, Column], options: ImportOptions, *, needs_phase: bool
) -> ValueChoice:
    """`named` are the columns that the user gave, for any role."""
    given = {role: column for role, column in named.items() if role in VALUE_ROLES}
    parts = _candidates(table, [each for each in table.columns if each not in named.values()], options)
    for role, column in given.items():
        parts[role] = [*parts[role], column]
    sets = _sets(parts, needs_phase=needs_phase)
    if given:
        return _as_given(table, given, sets, parts, options, needs_phase=needs_phase)

    families = _families(sets)
    if options.phi_deg is not None:  # an HFSS report with a set of columns for each plane
        families = _preferring(families, lambda each: f"Phi={options.phi_deg:g}deg" in each.quantity.tags)
    families = _preferring(families, lambda each: not _is_aside(each))
    families = _preferring(families, lambda each: not each.quantity.is_reflection)
    families = _preferring(families, lambda each: each.first.meaning.is_named or each.quantity != Quantity())
    if all(each[0].quantity.parameter for each in families):
        families = _preferring(families, lambda each: each.quantity.parameter == "s21")
    if not needs_phase:
        families = _preferring(families, lambda each: each.first.meaning.is_named)
        if not options.component:
            families = _preferring(families, lambda each: each.quantity.component != "total" and len(each.parts) > 1)
    families = _distinct(table, families, options)
    if not families:
        return ValueChoice([])
    if len(families) == 1:
        return ValueChoice(families, _better_but_incomplete(table, families[0][0], parts, options))
    if len(families) == 2 and _is_derived(families[1][0], families[0][0]):
        return ValueChoice(families, passed_over=families[1][0])
    return _by_component(table, families, options)


def _is_derived(polar: ValueSet, cartesian: ValueSet) -> bool:
    """Whether the real and imaginary parts are the measurement, and the level and phase a secondary quantity."""
    reading, beside = cartesian.quantity, polar.quantity
    return (
        "real" in cartesian.parts
        and "amplitude" in polar.parts
        and reading in (Quantity(), Quantity("s21"))
        and beside.parameter is None
        and beside.component in (None, "cross")
        and cartesian.frequency == polar.frequency
    )


def _candidates(table: TitledTable, free: list[Column], options: ImportOptions) -> dict[str, list[Column]]:
    wanted = options.parameter.lower() if options.parameter else None
    free = [each for each in free if not wanted or each.meaning.quantity.parameter in (None, wanted)]
    if any(each.title == "amplitude_db" for each in free):  # our own calibrated export has the level twice
        free = [each for each in free if each.title != "gain_dbi"]
    if wanted and any(each.meaning.quantity.parameter for each in free):
        # Once the parameter is found by name, a level without a name is something else.
        free = [each for each in free if each.meaning.quantity.parameter or each.meaning.role != "amplitude"] or free
    parts = {
        role: [each for each in free if each.meaning.role == role and not table.is_complex(each)]
        for role in VALUE_ROLES
    }
    parts["complex"] = [each for each in free if table.is_complex(each)]
    levels = [each for each in parts["amplitude"] if table.varies(each) and not each.meaning.is_aside]
    parts["amplitude"] = [each for each in parts["amplitude"] if not _is_held(table, each, has_rival=bool(levels))]
    # "Rx (deg)" beside "Rx (dB)" is its phase, unless the table would be left without an angle.
    turns = [each for each in free if each.meaning.role == "angle"]
    unpaired = {each.meaning.quantity for each in parts["amplitude"]} - {e.meaning.quantity for e in parts["phase"]}
    if Quantity() not in {each.meaning.quantity for each in parts["phase"]}:
        parts["phase"] += [
            each
            for each in turns
            if each.meaning.quantity in unpaired
            and (not each.meaning.is_named or (each.meaning.words & {"ang", "angle"} and len(each.meaning.words) > 1))
            and (options.pattern or "angle" in options.columns or any(table.varies(e) for e in turns if e != each))
        ]
    return parts


def _is_held(table: TitledTable, level: Column, *, has_rival: bool) -> bool:
    """Whether a level is a setting: constant in every row, and not plainly titled as the amplitude."""
    said = level.meaning
    if table.varies(level) or len(table.known(level)) < 3 or said.quantity.parameter or said.quantity.component:
        return False
    is_plain = not said.quantity.words and said.is_named and not said.words & {"power", "pwr", "level"}
    return not is_plain or (has_rival and "gain" in said.words)


def _sets(parts: dict[str, list[Column]], *, needs_phase: bool) -> list[ValueSet]:
    """Pair the columns: first those of one quantity, then any others whose titles do not contradict each other."""
    sets = [ValueSet({"complex": each}) for each in parts["complex"]]
    frequencies = {each.meaning.frequency for role in VALUE_ROLES for each in parts[role]} - {None}
    for form in _FORMS[1:]:
        pairs = [
            (one, other)
            for one, other in product(*(parts[role] for role in form))
            if len(frequencies) < 2 or one.meaning.frequency == other.meaning.frequency
        ]
        exact = [(one, other) for one, other in pairs if one.meaning.quantity == other.meaning.quantity]
        partners = {**dict(exact), **{other: one for one, other in exact}}
        is_sole = len(parts[form[1]]) == 1
        loose = [
            (one, other)
            for one, other in pairs
            if one not in partners and _may_pair(one, other, partners.get(other), is_sole=is_sole)
        ]
        pairs = exact + loose
        # Of titles that repeat, each belongs to the one that follows it.
        neighbours = {each: pair for pair in pairs if pair[1].number == pair[0].number + 1 for each in pair}
        pairs = [pair for pair in pairs if neighbours.get(pair[0], pair) == pair or pair[1] not in neighbours]
        sets += [ValueSet(dict(zip(form, pair, strict=True))) for pair in pairs]
    if not needs_phase:
        paired = {each.first for each in sets}
        levels = [each for each in parts["amplitude"] if each not in paired and not each.meaning.is_aside]
        sets += [ValueSet({"amplitude": each}) for each in levels]
    return sets


def _may_pair(one: Column, other: Column, rival: Column | None, *, is_sole: bool) -> bool:
    """Whether two columns may form a value. `rival` already matches `other`; `is_sole` if no other has its role."""
    mine, theirs = one.meaning.quantity, other.meaning.quantity
    if one.meaning.is_aside or other.meaning.is_aside or mine.contradicts(theirs):
        return False
    if rival:  # a bare "Phase" may as well belong to a second level
        is_outranked = not one.meaning.is_plain and not rival.meaning.words & {"level", *POWER_WORDS}
        return theirs == Quantity() and one.meaning.is_named and not is_outranked
    if one.meaning.role == "real":
        # A word in one title only, where the other has its unit, may be a unit that is not known.
        has_odd_unit = mine != theirs and bool(one.meaning.units) != bool(other.meaning.units)
        return not (mine.words and theirs.words) and not has_odd_unit
    # A level that names no component may be the total, and the phase of a reflection is not the pattern's.
    may_be_total = not is_sole or (theirs.component != "co" and one.meaning.words & {"abs", *POWER_WORDS})
    if theirs.component and not mine.component and (may_be_total or theirs.component == "cross"):
        return False
    return mine.is_reflection or not theirs.is_reflection


def _families(sets: list[ValueSet]) -> list[Family]:
    families: dict[object, Family] = {}
    for each in sets:
        key = (tuple(each.parts), each.quantity, each.first.meaning.words) if each.frequency else each
        if any(other.frequency == each.frequency for other in families.get(key, [])):
            key = each
        families.setdefault(key, []).append(each)
    return list(families.values())


def _is_aside(values: ValueSet) -> bool:
    return any(each.meaning.is_aside for each in values.parts.values())


def _preferring(families: list[Family], is_better: Callable[[ValueSet], object]) -> list[Family]:
    return [each for each in families if is_better(each[0])] or families


def _distinct(table: TitledTable, families: list[Family], options: ImportOptions) -> list[Family]:
    """Drop the families that repeat an earlier one in another form, such as dB and phase beside Re and Im."""

    def is_same(one: ValueSet, other: ValueSet) -> bool:
        if one.quantity.contradicts(other.quantity) or one.frequency != other.frequency:
            return False
        if one.quantity == other.quantity and "amplitude" in set(other.parts) - set(one.parts):
            return True
        mine, theirs = (np.nan_to_num(each.values(table, options), posinf=0, neginf=0) for each in (one, other))
        if "amplitude" not in one.parts and "amplitude" in other.parts and theirs.any():
            theirs = theirs * np.vdot(theirs, mine) / np.vdot(theirs, theirs)  # it may be normalised, or in dBi
        return _agree(mine, theirs)

    kept: list[Family] = []
    for family in families:
        if not any(is_same(each[0], family[0]) for each in kept[:4]):
            kept.append(family)
    return kept


def _agree(one: Complexes | Reals, other: Complexes) -> bool:
    mine, theirs = (np.nan_to_num(each, posinf=0, neginf=0) for each in (one, other))
    return bool(np.abs(mine - theirs).max(initial=0) <= _SAME_VALUES * np.abs(mine).max(initial=0))


def _better_but_incomplete(
    table: TitledTable, chosen: ValueSet, parts: dict[str, list[Column]], options: ImportOptions
) -> str:
    """A doubt, or "": the only complete value may be a side reading, while the real signal lacks a part."""
    parameter = chosen.quantity.parameter
    for column in (each for role in VALUE_ROLES for each in parts[role] if each not in chosen.parts.values()):
        said = column.meaning
        if said.is_aside or said.quantity.is_reflection or said.quantity == chosen.quantity:
            continue
        if said.role == "amplitude":
            level = ValueSet({"amplitude": column}).values(table, options)
            if _agree(np.abs(chosen.values(table, options)), level):
                continue
        is_side_reading = _is_aside(chosen) or chosen.quantity.is_reflection
        is_weaker = chosen.quantity.component == "cross" and said.quantity.component != "total"
        if is_side_reading or is_weaker or (parameter not in (None, "s21") and said.quantity.parameter == "s21"):
            return f"{column} lacks its other part, and the only whole value is {chosen}, which may not be the pattern"
    return ""


def _by_component(table: TitledTable, families: list[Family], options: ImportOptions) -> ValueChoice:
    """The stronger of two field components, as for a .cut file. Between anything else the user must choose."""

    def peak(family: Family) -> float:
        return max(float(np.nan_to_num(np.abs(each.values(table, options))).max(initial=0)) for each in family)

    by_name = {each[0].quantity.component: each for each in families}
    pair = next((each for each in COMPONENT_PAIRS if set(each) == set(by_name)), None)
    if pair and len(families) == 2 and len({(e[0].quantity.parameter, e[0].quantity.tags) for e in families}) == 1:
        if options.component not in (None, 1, 2):
            raise FileError(f"{table.where}: there are 2 components, so --component {options.component} is none.")
        number = options.component or (2 if peak(by_name[pair[1]]) > 1.001 * peak(by_name[pair[0]]) else 1)
        return ValueChoice([by_name[pair[number - 1]]], component=number)
    # Channels that only a number or a letter tells apart are likelier two polarisations than anything else.
    quantities = {each[0].quantity for each in families}
    if all(by_name) or (len(quantities) > 1 and len({replace(each, tags=frozenset()) for each in quantities}) == 1):
        families = sorted(families, key=peak, reverse=True)
    families = sorted(families, key=lambda each: bool(each[0].quantity.words & _MAYBE_REFLECTION))
    families = sorted(families, key=lambda each: each[0].quantity.parameter != "s21")
    return ValueChoice(families, f"the value could be {', or '.join(str(each[0]) for each in families[:4])}")


def _as_given(
    table: TitledTable,
    given: dict[str, Column],
    sets: list[ValueSet],
    parts: dict[str, list[Column]],
    options: ImportOptions,
    *,
    needs_phase: bool,
) -> ValueChoice:
    """The user's columns. Where only one part is given, the other is that of the same quantity."""
    form = next(each for each in (_FORMS[0], _FORMS[2], _FORMS[1]) if set(each) & set(given))
    if set(_FORMS[1]) <= set(given):
        form = _FORMS[1]
    given = {role: given[role] for role in form if role in given}
    families = [each for each in _families(sets) if any(given.items() <= one.parts.items() for one in each)]
    if len(given) == len(form) or (not families and not needs_phase and "amplitude" in given and not parts["phase"]):
        families = [each for each in families if len(each) > 1][:1] or [[ValueSet(given)]]
    elif not families:
        ((role, column),) = given.items()
        other = next(each for each in form if each != role)
        pairs = [ValueSet({each: column if each == role else rest for each in form}) for rest in parts[other]]
        unmixed = [each for each in pairs if not each.is_mixed and not each.parts[other].meaning.quantity.component]
        families = [[each] for each in unmixed if each.parts[other].meaning.frequency == column.meaning.frequency]
    if len(options.frequencies_ghz) == 1 and families and (families[0][0].frequency or (0, None))[1]:
        families = [[one for one in each if given.items() <= one.parts.items()] or each for each in families]
    doubt = f"the value could be {', or '.join(str(each[0]) for each in families[:4])}" if len(families) > 1 else ""
    return ValueChoice(families, doubt)
