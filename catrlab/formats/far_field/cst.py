"""CST's far fields: the text listing, and the far-field source file (.ffs).

A listing has two angles, the total, then level and phase of two components, and no frequency. The writers of .ffs
files word the `//` labels differently, so its values are known by their order.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.far_field.field import THETA_PHI, Basis, Block, FarField
from catrlab.formats.far_field.number_rows import (
    Line,
    begins_with_number,
    check_row_count,
    from_parts,
    from_polar,
    number_rows,
    numbers_in,
    read_lines,
    runs_of_rows,
)
from catrlab.formats.messages import ImportOptionError
from catrlab.formats.samples import MAX_LEVEL_DB
from catrlab.patterns import Reals

_TITLE = re.compile(r"([a-z][^\[\]()]*)(?:\(([^()\[\]]*)\))?\[([^\]]*)\]")
# By the first five letters of each component's title. Left and right are absent: their linear basis is not stated.
_BASES: dict[tuple[str, ...], tuple[Basis, tuple[str, str]]] = {
    ("theta", "phi"): ("theta-phi", ("E-theta", "E-phi")),
    ("copol", "cross"): ("ludwig-3", ("co-polar", "cross-polar")),
    ("horiz", "verti"): ("ludwig-3", ("horizontal", "vertical")),
    ("horiz", "vert"): ("ludwig-3", ("horizontal", "vertical")),
}
_FIELD_TOTALS = ("e", "h", "v")  # other totals (gain, directivity, power flow, radar cross-section) are powers


def read_cst_listing(path: Path) -> FarField:
    """Read a text listing. Listings that were appended to one another count as one frequency each."""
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
        raise ImportOptionError(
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
    """Refuse a truncated listing. It states no row count, but with three or more cuts all are equally long."""
    ends = np.flatnonzero(np.diff(constants_deg, append=np.inf))
    if len(ends) > 2 and ends[-1] - ends[-2] < ends[-2] - ends[-3]:
        raise FileError(
            f"{path}, line {last.number}: the last cut lacks rows, so the file is cut short. Export it again."
        )


def _squeezed(line: Line) -> str:
    return re.sub(r'[\s"]', "", line.text).lower()


def _field(path: Path, titles: Line, parts: Reals, units: set[str], total: tuple[str, Reals] | None) -> Reals:
    """The two components' levels as linear fields. A linear level with no unit may be a field or a power."""
    unit = units.pop()
    is_db = unit.startswith("db")
    if units or (parts.max() > MAX_LEVEL_DB if is_db else parts.min() < 0):
        raise FileError(f"{path}, line {titles.number}: the levels do not fit the unit in their titles. Export in dB.")
    if is_db:
        return np.asarray(10 ** (parts / 20))
    if re.fullmatch(r".?[va](/m)?", unit):
        return parts
    if total is None:
        raise FileError(f"{path}, line {titles.number}: the levels may be fields or powers. Export them in dB.")
    # Powers give total = a + b, and fields total² = a² + b². If one component is negligible, the title decides.
    name, whole = total
    as_powers, as_fields = (np.abs(each - whole).sum() for each in (parts.sum(axis=1), np.hypot(*parts.T)))
    is_shown = abs(as_powers - as_fields) > 0.01 * whole.sum()
    return parts if (as_fields < as_powers if is_shown else name in _FIELD_TOTALS) else np.sqrt(parts)


def read_cst_source(path: Path) -> FarField:
    """Read a .ffs file: a header, then for each frequency the counts of phi and theta, and the rows."""
    lines = read_lines(path, comment="//")
    for line in lines[:2]:
        if not begins_with_number(line.text) and line.text.lower() != "farfield":
            raise FileError(
                f"{path}, line {line.number}: a CST source file of the type 'Farfield' is read, but this has "
                f"'{line.text[:40]}'. Export the far field as a source, with no multipoles."
            )
    at = next((index for index, line in enumerate(lines) if numbers_in(line.text, 6)), 0) - 1
    if at < 0:
        raise FileError(f"{path} has no rows of phi, theta and four field values after its header. Export it again.")

    blocks: list[Block] = []
    for frequency_hz in _frequencies_hz(path, lines[:at]):
        if at == len(lines):
            raise FileError(f"{path} ends after {len(blocks)} of the frequencies in its header. Export it again.")
        phi_count, theta_count = number_rows(path, [lines[at]], 2)[0]
        count = int(max(1, min(phi_count * theta_count, len(lines))))
        rows = number_rows(path, lines[at + 1 : at + 1 + count], 6)
        check_row_count(path, lines[at], len(rows), phi_count * theta_count)
        if (len(np.unique(rows[:, 0])), len(np.unique(rows[:, 1]))) != (phi_count, theta_count):
            raise FileError(
                f"{path}, line {lines[at].number}: the rows do not hold {phi_count:g} values of phi in their first "
                f"column and {theta_count:g} of theta in their second. Export the file again."
            )
        blocks.append(Block(frequency_hz, rows[:, 1], rows[:, 0], from_parts(rows[:, 2:])))
        at += 1 + count
    if at < len(lines):
        raise FileError(f"{path}, line {lines[at].number}: there is more here than the header announces. Remove it.")
    return FarField.of("CST far-field source", "theta-phi", THETA_PHI, blocks)


def _frequencies_hz(path: Path, header: list[Line]) -> list[float | None]:
    """The header ends with three powers and the frequency for each block. Old versions state none."""
    vectors = [index for index, line in enumerate(header) if numbers_in(line.text, 3)]
    if not vectors and len(header) < 4:
        return [None]
    numbers = number_rows(path, header[vectors[-1] + 1 if vectors else 0 :], 1)[:, 0]
    if not len(numbers) or len(numbers) % 4 or (numbers[3::4] <= 0).any():
        raise FileError(
            f"{path}, line {header[-1].number}: the header should end with three powers and the frequency, "
            "on four lines for each frequency. Export the file again."
        )
    return list(numbers[3::4])
