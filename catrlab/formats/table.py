"""Reading CSV, TSV and plain-text tables, Keysight's CSV among them."""

import math
import re
from array import array
from pathlib import Path

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.samples import MAX_INPUT_BYTES, ImportOptions, Samples
from catrlab.formats.table_columns import UNITS, Column, assign, find_column, is_header, read_header, unit_named
from catrlab.formats.table_frequencies import stated_frequency_hz, without_wide_header
from catrlab.formats.table_text import TextTable, find_table, is_numeric, split_line, uncommented
from catrlab.patterns import Complexes, Reals
from catrlab.text_files import read_text

_ENCODINGS = {"utf-8-sig": "UTF-8 with BOM", "cp1252": "Windows-1252"}
_SYMBOLS = {symbol.lower(): symbol for symbol in ("Hz", "kHz", "MHz", "GHz", "THz", "dB")} | {
    "linear": "linear field",
    "power": "linear power",
}
NO_PHASE = "The phase is missing, and without it stray signals cannot be told from the antenna."


def read_table(path: Path, options: ImportOptions, *, needs_phase: bool = True) -> Samples:
    """The table's rows, with a sentence on how they were understood."""
    text, encoding = read_text(path, limit_bytes=MAX_INPUT_BYTES)
    text, wide_frequencies = without_wide_header(text)
    table = find_table(text, str(path), options.decimal)
    columns, header_line = read_header(table)
    where = f"{path}, line {header_line}"
    filters = {find_column(columns, name, where): value for name, value in options.where.items()}
    roles = assign(columns, options, _constant(table, columns) | {each.number for each in filters}, where)
    _require_values(roles, columns, where, needs_phase=needs_phase)
    # In a wide table each frequency has its own amplitude and phase, and the other columns serve them all.
    wanted = {
        role: columns[column.number - 1 :][: len(wide_frequencies)]
        if wide_frequencies and role in ("amplitude", "phase")
        else [column]
        for role, column in roles.items()
    }
    flat = [column for each in wanted.values() for column in each]
    numbers, lines, skipped = _read_numbers(table, flat, filters, header_line)
    if not len(lines):
        raise FileError(f"{path} has no row{' that matches --where' if filters else 's of numbers'}.")
    shape = (len(lines), len(wide_frequencies) or 1)
    data = {
        role: np.broadcast_to(numbers[:, flat.index(each[0]) :][:, : len(each)], shape).ravel()
        * UNITS[role].get(roles[role].unit or "", 1.0)
        for role, each in wanted.items()
    }
    values = _values(data, roles, np.repeat(lines, shape[1]), path, needs_phase)
    samples = Samples(values, data.get("frequency"), data.get("position"), data.get("angle"))
    described = ", ".join(
        f"{role} = {column}" + (f" in {_SYMBOLS.get(column.unit, column.unit)}" if column.unit else "")
        for role, column in roles.items()
    )
    if wide_frequencies:
        samples.frequencies_hz = np.tile(wide_frequencies, len(lines)) * _header_unit_hz(options, where)
        described += ", frequencies across the header"
    elif samples.frequencies_hz is None and (stated_hz := stated_frequency_hz(table)):
        if not options.frequencies_ghz:
            samples.frequencies_hz = np.full(len(values), stated_hz)
            described += ", frequency from a title line"
        elif abs(1e9 * options.frequencies_ghz[0] / stated_hz - 1) > 0.01:
            samples.warnings.append(f"{path} says {stated_hz / 1e9:.10g} GHz, but the frequency that you gave is used.")
    samples.understood.append(f"{_ENCODINGS.get(encoding, encoding.upper())}, {table.layout}; {described}")
    if skipped:
        samples.warnings.append(
            f"{path}: {len(skipped)} lines of text among the rows were passed over, from line {skipped[0]}."
        )
    return samples


def _header_unit_hz(options: ImportOptions, where: str) -> float:
    unit = unit_named(options.units.get("frequency", "")) or ""
    if unit not in UNITS["frequency"]:
        raise FileError(f"{where}: the frequencies in the header have no unit. Add --unit frequency=GHz (or Hz, MHz).")
    return UNITS["frequency"][unit]


def _constant(table: TextTable, columns: list[Column]) -> set[int]:
    rivals = [each for each in columns if each.role == "angle"]
    if len(rivals) < 2:
        return set()

    def distinct(column: Column) -> set[str]:
        return {
            cells[column.cell]
            for _, cells in table.rows(table.first_row)
            if column.cell < len(cells) and is_numeric(cells[column.cell])
        }

    return {each.number for each in rivals if len(distinct(each)) == 1}


def _require_values(roles: dict[str, Column], columns: list[Column], where: str, *, needs_phase: bool) -> None:
    if {"real", "imaginary"} <= set(roles) or ("amplitude" in roles and ("phase" in roles or not needs_phase)):
        return
    if "amplitude" in roles:
        raise FileError(
            f"{where}: no column holds the phase. {NO_PHASE} If one does, name it with --column phase=NUMBER."
        )
    may_lack_phase = len(columns) < 5 and not {"phase", "imaginary"} & set(roles)
    too_few = f" {NO_PHASE} That is so if the columns are only angle and level." if may_lack_phase else ""
    raise FileError(
        f"{where}: no title names the amplitude and phase, or the real and imaginary parts. Name the {len(columns)} "
        "columns, as in --column angle=1 --column amplitude=2 --column phase=3 --unit angle=deg "
        f"--unit amplitude=db --unit phase=deg.{too_few}"
    )


def _read_numbers(
    table: TextTable, columns: list[Column], filters: dict[Column, float | str], header_line: int
) -> tuple[Reals, Reals, list[int]]:
    """The rows that pass `filters`, shape (row, column); the line of each; and the lines of text between them."""
    header = [cell for cell in split_line(uncommented(table.lines[header_line - 1]), table.delimiter) if cell]
    numbers, lines = array("d"), array("d")
    text_lines = []
    places, width = [each.cell for each in columns], table.used[-1] + 1
    # From the header on, not from the first good row: a bad first row must be reported too.
    for line, cells in table.rows(min(header_line, table.first_row)):
        if any(_differs(table, line, cells, column, value) for column, value in filters.items()):
            continue
        values = [table.number(cells[at]) if at < len(cells) else None for at in places]
        finite = [value for value in values if value is not None and math.isfinite(value)]
        if len(finite) == len(places) and (len(cells) == width or (table.delimiter != " " and not any(cells[width:]))):
            numbers.extend(finite)
            lines.append(line)
            continue
        filled = [cell for cell in cells if cell]
        if filled == header and not any(map(is_numeric, filled)):
            continue
        if lines and len(filled) == len(header) and is_header(filled):
            raise FileError(
                f"{table.source}, line {line}: a second table with other columns begins. Keep one in a file."
            )
        if not _is_text(filled, len(table.used)):
            raise FileError(f"{table.source}, line {line}: {_problem(table, columns, cells, values)}")
        text_lines.append(line)
    between = [line for line in text_lines if lines and lines[0] < line < lines[-1]]
    return np.array(numbers).reshape(-1, len(columns)), np.array(lines), between


def _differs(table: TextTable, line: int, cells: list[str], column: Column, wanted: float | str) -> bool:
    cell = cells[column.cell] if column.cell < len(cells) else ""
    if isinstance(wanted, str):
        return cell.casefold() != wanted.casefold()
    value = table.number(cell)
    if value is None and not _is_text([each for each in cells if each], len(table.used)):
        raise FileError(f"{table.source}, line {line}: {_problem(table, [column], cells, [value])}")
    return value is None or not math.isclose(value, wanted, rel_tol=1e-9, abs_tol=1e-6)


def _is_text(filled: list[str], column_count: int) -> bool:
    """A line with no number, or a short one that begins with a word, as "Position; 5" does."""
    begins_with_word = re.fullmatch(r"[^\W\d]{3}\D*", filled[0]) is not None and not is_numeric(filled[0])
    return not any(map(is_numeric, filled)) or (begins_with_word and len(filled) < column_count - 1)


def _problem(table: TextTable, columns: list[Column], cells: list[str], values: list[float | None]) -> str:
    for column, value in zip(columns, values, strict=True):
        cell = cells[column.cell] if column.cell < len(cells) else ""
        if not cell:
            return f"{column} is empty. Fill it in, or delete the row."
        if value is None and is_numeric(cell):
            return (
                f"'{cell}' in {column} does not fit the other numbers' {table.decimal_name}. Correct it, or add "
                "--decimal point or --decimal comma."
            )
        if value is None or not math.isfinite(value):
            return f"{column} is '{cell[:40]}', not a finite number. Correct it, or delete the row."
    return f"the row has {len(cells)} cells and the others have {table.used[-1] + 1}. Correct it, or delete it."


def _values(data: dict[str, Reals], roles: dict[str, Column], lines: Reals, path: Path, needs_phase: bool) -> Complexes:
    if "real" in data and "imaginary" in data:
        values = data["real"] + 1j * data["imaginary"]
    else:
        level, is_db = data["amplitude"], roles["amplitude"].unit == "db"
        is_wrong = level > 400 if is_db else level < 0
        if is_wrong.any():
            raise FileError(
                f"{path}, line {lines[is_wrong.argmax()]:.0f}: an amplitude of {level[is_wrong.argmax()]:g} cannot be "
                f"{'in dB' if is_db else 'linear'}. Correct it, or add --unit amplitude={'linear' if is_db else 'db'}."
            )
        level = 10 ** (level / 20) if is_db else np.sqrt(level) if roles["amplitude"].unit == "power" else level
        values = level * np.exp(1j * np.radians(data.get("phase", 0.0)))
    if needs_phase and len(values) > 20 and not values.imag.any() and (values.real >= 0).all():
        raise FileError(f"{path}: the phase is zero in every row. {NO_PHASE}")
    return np.asarray(values)
