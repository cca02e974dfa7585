"""PyChamber's results: MDIF with a block for each direction and polarisation, and a row for each frequency.

Read here, as scikit-rf builds a network for each of a sphere's many blocks, and names no line that is at fault.
"""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.far_field.cuts import checked_for_phase, chosen_label, one_cut
from catrlab.formats.far_field.field import FarField
from catrlab.formats.far_field.number_rows import HERTZ, Line, from_polar, number_rows, read_lines
from catrlab.formats.samples import MAX_LEVEL_DB, ImportOptions, Samples
from catrlab.patterns import Complexes, Reals

_VARIABLE = re.compile(r"var\s+(\w+)\s*(?:\([^)]*\))?\s*=\s*(.*)", re.IGNORECASE)
_POLARISATION = "polarization"
_AXES = (("theta", "phi"), ("azimuth", "elevation"))


@dataclass(eq=False)
class _Sweep:
    """A block as it stands in the file. `form` holds the words of its option line."""

    variables: dict[str, Line] = field(default_factory=dict)
    titles: list[str] = field(default_factory=list)
    form: list[str] = field(default_factory=list)
    rows: list[Line] = field(default_factory=list)


def read_mdif(path: Path, options: ImportOptions, *, needs_phase: bool = True) -> Samples:
    """One cut of one polarisation, by default the stronger."""
    sweeps = _sweeps(path)
    axes = next((each for each in _AXES if set(each) <= set(sweeps[0].variables)), None)
    if axes is None:
        raise FileError(f"{path} is MDIF, but only PyChamber's is read, whose blocks have the variables theta and phi.")
    labels = [name for name in sweeps[0].variables if name not in axes]
    warnings: list[str] = []
    for name in labels:
        if name != _POLARISATION:
            label, more = chosen_label(path, name, [each.variables[name].text for each in sweeps], options)
            sweeps, warnings = [each for each in sweeps if each.variables[name].text == label], warnings + more

    by_name: dict[str, list[_Sweep]] = {}
    for sweep in sweeps:
        by_name.setdefault(sweep.variables.get(_POLARISATION, Line(0, "unnamed")).text, []).append(sweep)
    cuts = {}
    for name, own in by_name.items():
        measured = checked_for_phase(_far_field(path, name, own, axes, options), path, needs_phase=needs_phase)
        cuts[name] = one_cut(measured, path, replace(options, component=None), labels)
    names = sorted(cuts, key=lambda name: -np.abs(cuts[name].values).max())
    if options.component and not (names := list(cuts)[options.component - 1 : options.component]):
        raise FileError(f"{path} has no component {options.component}. Its polarisations are: {', '.join(cuts)}.")
    name, more = chosen_label(path, _POLARISATION, names, options)
    return replace(cuts[name], warnings=[*warnings, *more, *cuts[name].warnings])


def _far_field(path: Path, name: str, sweeps: list[_Sweep], axes: tuple[str, str], options: ImportOptions) -> FarField:
    counts = [len(each.rows) for each in sweeps]
    theta_deg, phi_deg = (
        np.repeat(number_rows(path, [each.variables[axis] for each in sweeps], 1).round(9) + 0.0, counts)
        for axis in axes
    )
    rows_hz, values = map(
        np.concatenate, zip(*(_values(path, each, options.parameter) for each in sweeps), strict=True)
    )
    frequencies_hz, blocks = np.unique(rows_hz, return_inverse=True)
    return FarField(
        "PyChamber MDIF", "positioner", (name,), theta_deg, phi_deg, values[:, None], blocks, frequencies_hz, axes
    )


def _sweeps(path: Path) -> list[_Sweep]:
    sweeps, sweep, is_open = [], _Sweep(), False
    for line in read_lines(path, comment="!"):
        word = line.text.split()[0].lower()
        if not is_open and (found := _VARIABLE.fullmatch(line.text)):
            sweep.variables[found[1].lower()] = Line(line.number, found[2].strip('"'))
        elif not is_open and word == "begin":
            is_open = True
        elif not is_open:
            raise FileError(f"{path}, line {line.number}: VAR or BEGIN should stand here, not '{line.text[:40]}'.")
        elif word == "end":
            sweeps.append(sweep)
            if not sweep.rows or set(sweep.variables) != set(sweeps[0].variables):
                raise FileError(f"{path}, line {line.number}: this block has no rows, or not the first's variables.")
            sweep, is_open = _Sweep(), False
        elif word[0] == "%":
            sweep.titles += line.text[1:].lower().split()
        elif word[0] == "#":
            sweep.form = re.findall("[a-z]+", line.text.lower())
        else:
            sweep.rows.append(line)
    if is_open or sweep.variables or not sweeps:
        raise FileError(f"{path} ends before the END of a block, so it is cut short. Fetch another copy.")
    return sweeps


def _values(path: Path, sweep: _Sweep, parameter: str | None) -> tuple[Reals, Complexes]:
    """Frequencies and values. A block of one port gives its only parameter, whatever was measured."""
    where = f"{path}, line {sweep.rows[0].number}"
    unit, form = (next((word for word in sweep.form if word in known), None) for known in (HERTZ, ("ri", "ma", "db")))
    if unit is None or form is None or "s" not in sweep.form:
        raise FileError(f"{where}: the block needs an option line for S-parameters, such as '# GHz S RI R 50'.")
    ports = "11" if len(sweep.titles) == 3 else (parameter or "S21")[1:]
    if not {f"n{ports}x", f"n{ports}y"} <= set(sweep.titles):
        raise FileError(f"{where}: the block's % line has no columns n{ports}x and n{ports}y, which hold S{ports}.")
    rows = number_rows(path, sweep.rows, len(sweep.titles))
    first, second = (rows[:, sweep.titles.index(f"n{ports}{part}")] for part in "xy")
    if form == "ri":
        return rows[:, 0] * HERTZ[unit], first + 1j * second
    if form == "db" and first.max() > MAX_LEVEL_DB:
        raise FileError(f"{where}: a level of {first.max():g} cannot be in dB. Check the block's option line.")
    return rows[:, 0] * HERTZ[unit], from_polar(first if form == "ma" else 10 ** (first / 20), second)
