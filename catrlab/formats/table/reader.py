"""Reading CSV, TSV and plain-text tables as cuts, Keysight's CSV among them."""

from pathlib import Path

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.messages import (
    INCOMPLETE_ROWS,
    NUMBERS_ABOVE_TITLES,
    OVERRULED_FREQUENCY,
    SKIPPED_LINES,
    ImportOptionError,
)
from catrlab.formats.samples import MAX_LEVEL_DB, NEAR_FREQUENCY, ImportOptions, Samples, UnnamedLength, has_zero_phase
from catrlab.formats.table.blocks import by_block, sole_frequency_hz, statements
from catrlab.formats.table.coordinates import NO_PHASE, Choice, choose, named_columns
from catrlab.formats.table.header import Column, find_column
from catrlab.formats.table.layout import has_digit, is_only_numbers
from catrlab.formats.table.rows import TitledTable, read_titled
from catrlab.formats.table.validation import check_cuts, check_one_frequency
from catrlab.formats.table.values import ValueSet
from catrlab.formats.table.vocabulary import SYMBOLS, UNITS, unit_named
from catrlab.parts import CHANNELS
from catrlab.patterns import Complexes, Reals

__all__ = ["NO_PHASE", "read_table"]

_SYMBOLS = SYMBOLS | {"db": "dB", "linear": "linear field", "power": "linear power"}


def read_table(path: Path, options: ImportOptions, *, needs_phase: bool = True) -> Samples:
    """The table's rows, with a sentence on how they were understood."""
    table = read_titled(path, options.decimal)
    filters = _filters(table, options)
    table = table.matching(filters)
    no_rows = f"{path} has no row that matches {options.names.where}." if filters else f"{path} has no rows of numbers."
    if not np.isfinite(table.numbers).any():
        raise FileError(no_rows)
    states_frequency = sole_frequency_hz(statements(table, []), table.text.first_row + 1) is not None
    choice = choose(table, options, states_frequency=states_frequency, needs_phase=needs_phase)
    numeric = [each for each in choice.columns if each != choice.coordinates.get("channel")]
    table, text_lines = table.checked([*(each for each in filters if not isinstance(filters[each], str)), *numeric])
    if not len(table.lines):
        raise FileError(no_rows)

    described, said = _described(choice, options), statements(table, text_lines)
    coordinates = {role: _coordinate(table, choice, role) for role in choice.coordinates}
    title_lines = {each.line for each in said if each.line < table.lines[0]}
    for role in ("frequency", "position", "angle"):
        is_given = role in coordinates or (role == "frequency" and choice.values[0].frequency)
        if not is_given and (numbers := by_block(table, said, role, options)) is not None:
            coordinates[role] = numbers
            described.append(f"{role} from the title of each block")
            title_lines |= {each.line for each in said if each.role == role}
    choice.warnings += check_cuts(table, choice, coordinates, options)
    if "frequency" not in coordinates and len(choice.values) == 1 and "angle" in coordinates:
        check_one_frequency(table, [each.line for each in said if each.role == "frequency"], coordinates["angle"])

    # With a frequency in their titles, several sets of columns share the other columns.
    count, unit_v = len(choice.values), _common_scale(choice, options)
    values = np.column_stack([_values(table, each, options, unit_v, needs_phase=needs_phase) for each in choice.values])
    spread = {role: np.repeat(numbers, count) if count > 1 else numbers for role, numbers in coordinates.items()}
    samples = Samples(values.ravel(), spread.get("frequency"), spread.get("position"), spread.get("angle"))
    samples.planes_deg, samples.channels = spread.get("plane"), spread.get("channel")
    samples.co_component, samples.unit_v = choice.component, unit_v
    samples.warnings += [*_line_warnings(table, text_lines, title_lines), *choice.warnings]
    if (length := choice.unnamed_length) and "position" not in coordinates:
        unit_mm = UNITS["position"].get(length.meaning.unit_as("position") or "", 1.0)
        samples.unnamed_length = UnnamedLength(length.title, length.number, float(table.reals(length)[0]) * unit_mm)
    if count > 1:
        samples.frequencies_hz = np.tile([_titled_hz(each, options) for each in choice.values], len(table.lines))
        described.append("frequencies across the header")
    elif "frequency" not in coordinates:
        stated_hz = _titled_hz(choice.values[0], options) or sole_frequency_hz(said, table.lines[0])
        if stated_hz and not options.frequencies_ghz:
            samples.frequencies_hz = np.full(len(samples.values), stated_hz)
            described.append("frequency from a title")
        elif stated_hz and abs(1e9 * options.frequencies_ghz[0] / stated_hz - 1) > NEAR_FREQUENCY:
            samples.warnings.append(OVERRULED_FREQUENCY(path=str(path), stated_ghz=stated_hz / 1e9))
    samples.understood.append(f"{table.layout}; {', '.join(described)}")
    return samples


def _line_warnings(table: TitledTable, text_lines: list[int], title_lines: set[int]) -> list[str]:
    """Name the lines that may have held data but were not read, and the rows that may be none."""
    text = table.text
    above = [line for line, content in text.above if line < (table.header_line or table.lines[0])]
    numbers_above = [line for line in above if is_only_numbers(text.lines[line - 1])]
    skipped = [
        line
        for line in text_lines
        if line not in title_lines and (table.lines[0] < line < table.lines[-1] or has_digit(text.lines[line - 1]))
    ]
    lines_by_kind = {
        NUMBERS_ABOVE_TITLES: numbers_above if table.header_line else [],
        SKIPPED_LINES: sorted([*skipped, *table.dropped_lines, *([] if table.header_line else numbers_above)]),
        INCOMPLETE_ROWS: table.incomplete_lines(),
    }
    warnings = [kind(path=text.source, lines=lines) for kind, lines in lines_by_kind.items() if lines]
    return [*warnings, *(text.check_end() if table.lines[-1] == len(text.lines) else [])]


def _filters(table: TitledTable, options: ImportOptions) -> dict[Column, float | str]:
    """The wanted value of each column: from --where, and from --phi-deg if phi is one of two angles that vary."""
    filters = {find_column(table.columns, name, table.where): value for name, value in options.where.items()}
    if options.phi_deg is not None:
        angles = [each for each in table.columns if each.meaning.role in ("angle", "plane") and table.varies(each)]
        planes = [each for each in angles if each.meaning.words in ({"phi"}, {"φ"}, {"plane"})]
        if len(angles) > 1 and planes and planes[0] != named_columns(table, options).get("angle"):
            is_radians = planes[0].meaning.unit_as("angle") == "rad"
            filters.setdefault(planes[0], float(np.radians(options.phi_deg)) if is_radians else options.phi_deg)
    return filters


def _coordinate(table: TitledTable, choice: Choice, role: str) -> Reals:
    """The coordinate of each row, in Hz, mm or degrees; for the channel, its index."""
    column = choice.coordinates[role]
    if role != "channel":
        return table.reals(column) * UNITS[role][choice.units[role]]
    texts = [each.lower() for each in table.texts(column)]
    if (bad := next((at for at, each in enumerate(texts) if each not in CHANNELS), None)) is not None:
        raise FileError(
            f"{table.text.source}, line {table.lines[bad]}: the channel is '{texts[bad][:40]}', not co or cross."
        )
    return np.array([CHANNELS.index(each) for each in texts], dtype=float)


def _described(choice: Choice, options: ImportOptions) -> list[str]:
    units = {role: f" in {_SYMBOLS.get(unit, unit)}" for role, unit in choice.units.items()}
    roles = {**choice.coordinates, **choice.values[0].parts}
    described = [f"{role} = {roles[role]}{units.get(role, '')}" for role in UNITS if role in roles]
    if choice.component:
        described.append(f"which is component {choice.component}{'' if options.component else ', the stronger'}")
    return described


def _titled_hz(values: ValueSet, options: ImportOptions) -> float:
    """The frequency in the titles of these columns; zero if they give none."""
    number, unit = values.frequency or (0.0, "hz")
    return number * UNITS["frequency"][unit or unit_named(options.units["frequency"]) or ""]


def _common_scale(choice: Choice, options: ImportOptions) -> float:
    """The volts per stored unit. Values that share a unit, such as mV, stay in it; mixed units become volts."""
    scales = {factor for each in choice.values for factor in each.scales(options)}
    return scales.pop() if len(scales) == 1 else 1.0


def _values(
    table: TitledTable, chosen: ValueSet, options: ImportOptions, unit_v: float, *, needs_phase: bool
) -> Complexes:
    if "amplitude" in chosen.parts:
        level, is_db = table.reals(chosen.first), chosen.unit("amplitude", options) == "db"
        is_wrong = level > MAX_LEVEL_DB if is_db else level < 0
        if is_wrong.any():
            raise ImportOptionError(
                f"{table.text.source}, line {table.lines[is_wrong.argmax()]}: an amplitude of "
                f"{level[is_wrong.argmax()]:g} cannot be {'in dB' if is_db else 'linear'}. Correct it, or add "
                f"--unit amplitude={'linear' if is_db else 'db'}."
            )
    values = chosen.values(table, options, unit_v)
    if needs_phase and has_zero_phase(values):
        raise FileError(f"{table.text.source}: the phase is zero in every row. {NO_PHASE}")
    return values
