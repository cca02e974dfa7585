"""CST's far-field listing in text: two angles, the total, then level and phase of two components. No frequency."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.far_field import Basis, Block, FarField
from catrlab.formats.number_rows import Line, from_polar, number_rows, read_lines, runs_of_rows
from catrlab.patterns import Reals

_TITLE = re.compile(r"([a-z][^\[\]()]*)(?:\(([^()\[\]]*)\))?\[([^\]]*)\]")
# The names come from each title's first five letters. Left and right are made from whatever basis the plot had.
_BASES: dict[tuple[str, ...], tuple[Basis, tuple[str, str]]] = {
    ("theta", "phi"): ("theta-phi", ("E-theta", "E-phi")),
    ("copol", "cross"): ("ludwig-3", ("co-polar", "cross-polar")),
    ("horiz", "verti"): ("ludwig-3", ("horizontal", "vertical")),
    ("horiz", "vert"): ("ludwig-3", ("horizontal", "vertical")),
}
_FIELD_TOTALS = ("e", "h", "v")  # a gain, a directivity, a power flow and a radar cross-section are powers


def read_cst_listing(path: Path) -> FarField:
    """Listings that were appended to one another count as one frequency each."""
    runs = runs_of_rows(read_lines(path))
    title_lines = [next((line for line in above if "phase(" in _squeezed(line)), None) for above, _ in runs]
    first = title_lines[0]
    if first is None or not runs[0][1]:
        raise FileError(f"{path} should begin with CST's line of titles, and rows of numbers below it.")
    titles = [(name.strip(".,;"), inner[:5], unit) for name, inner, unit in _TITLE.findall(_squeezed(first))]
    levels = {inner: at for at, (name, inner, _) in enumerate(titles) if name == "abs"}
    phases = {inner: at for at, (name, inner, _) in enumerate(titles) if name == "phase" and inner in levels}
    angles = [0, 1, *phases.values()]
    if len(phases) != 2 or not all(titles[at][2].startswith("deg") for at in angles):
        raise FileError(
            f"{path}, line {first.number}: CST's listing should have two angles, and level and phase of two "
            "components, with angles and phases in degrees. Name other columns with --column."
        )
    names = next((each for each in _BASES if set(each) == set(phases)), tuple(phases))
    unstated: tuple[Basis, tuple[str, ...]] = "unstated", names
    basis, components = _BASES.get(names, unstated)
    axes = titles[0][0], titles[1][0]
    swept = int(axes in (("phi", "theta"), ("elevation", "azimuth"), ("elev", "azim")))
    total = next((name for name in levels if name not in phases), None)

    for (above, lines), title_line in zip(runs, title_lines, strict=True):
        if title_line is None or _squeezed(title_line) != _squeezed(first) or not lines:
            number_rows(path, above, len(titles))  # names the line that is no row
    blocks = []
    for _, lines in runs:
        rows = number_rows(path, lines, len(titles))
        _check_last_cut(path, lines[-1], rows[:, 1])
        parts = rows[:, [levels[name] for name in names]]
        units = {titles[levels[name]][2] for name in names}
        level = _field(path, first, parts, units, None if total is None else (total, rows[:, levels[total]]))
        values = from_polar(level, rows[:, [phases[name] for name in names]])
        blocks.append(Block(None, rows[:, swept], rows[:, 1 - swept], values))
    field = FarField.of("CST far-field listing", basis, components, blocks)
    axes = axes[swept], axes[1 - swept]
    return field if axes == field.axes else replace(field, axes=axes, basis="positioner")


def _check_last_cut(path: Path, last: Line, constants_deg: Reals) -> None:
    """No count is stated, but the cuts of a sphere are equally long. The two halves of one cut need not be."""
    ends = np.flatnonzero(np.diff(constants_deg, append=np.inf))
    if len(ends) > 2 and ends[-1] - ends[-2] < ends[-2] - ends[-3]:
        raise FileError(
            f"{path}, line {last.number}: the last cut lacks rows, so the file is cut short. Export it again."
        )


def _squeezed(line: Line) -> str:
    return re.sub(r'[\s"]', "", line.text).lower()


def _field(path: Path, titles: Line, parts: Reals, units: set[str], total: tuple[str, Reals] | None) -> Reals:
    """The two components' levels as fields. A linear one may be a field or a power, under the same empty unit."""
    unit = units.pop()
    is_db = unit.startswith("db")
    if units or (parts.max() > 400 if is_db else parts.min() < 0):
        raise FileError(f"{path}, line {titles.number}: the levels do not fit the unit in their titles. Export in dB.")
    if is_db:
        return np.asarray(10 ** (parts / 20))
    if re.fullmatch(r".?[va](/m)?", unit):
        return parts
    if total is None:
        raise FileError(f"{path}, line {titles.number}: the levels may be fields or powers. Export them in dB.")
    # Powers add up to the total, and fields do so in squares. Where one component is all, only the title tells.
    name, whole = total
    as_powers, as_fields = (np.abs(each - whole).sum() for each in (parts.sum(axis=1), np.hypot(*parts.T)))
    is_shown = abs(as_powers - as_fields) > 0.01 * whole.sum()
    return parts if (as_fields < as_powers if is_shown else name in _FIELD_TOTALS) else np.sqrt(parts)
