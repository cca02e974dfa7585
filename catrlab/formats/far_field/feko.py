"""Feko far fields, .ffe: for each request and frequency, `#Key: value` lines, quoted titles and rows."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.far_field.cuts import chosen_label
from catrlab.formats.far_field.field import THETA_PHI, Block, FarField, at_angle
from catrlab.formats.far_field.number_rows import (
    Line,
    check_row_count,
    frequency_in,
    from_parts,
    number_rows,
    read_lines,
    runs_of_rows,
)
from catrlab.formats.messages import UNNAMED_BLOCKS
from catrlab.formats.samples import MAX_LEVEL_DB, ImportOptions

# The labels that distinguish blocks of one frequency: the key of --where, and Feko's header key.
LABELS = {
    "request": "request name",
    "configuration": "configuration name",
    "mode": "characteristic mode index",
    "incidence": "incident wave direction",
}
_PARTS = ("re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")


@dataclass(frozen=True, eq=False)
class _Solution:
    labels: dict[str, str]
    block: Block


def read_feko(path: Path, options: ImportOptions) -> FarField:
    """One request: that of --where, or else the first that holds the plane asked for."""
    runs = runs_of_rows(read_lines(path, comment="**"))
    if not runs:
        raise FileError(f"{path} holds no far field.")
    solutions = [_solution(path, above, rows) for above, rows in runs]
    warnings: list[str] = []
    phi_deg = options.where.get("phi", options.phi_deg)
    if isinstance(phi_deg, float | int) and "request" not in options.where:
        solutions = [each for each in solutions if _has_plane(each.block, phi_deg)] or solutions
    for name in LABELS:
        repeats = len({each.block.frequency_hz for each in solutions}) < len(solutions)
        if repeats or name == "request" or name in options.where:
            label, more = chosen_label(path, name, [each.labels[name] for each in solutions], options)
            solutions, warnings = [each for each in solutions if each.labels[name] == label], warnings + more
    blocks = list({each.block.frequency_hz: each.block for each in reversed(solutions)}.values())[::-1]
    if len(blocks) < len(solutions):
        warnings.append(UNNAMED_BLOCKS(path=str(path)))

    if len({each.values.shape[1] for each in blocks}) > 1:
        raise FileError(f"{path} has the field in some blocks, and only the gain in others. Export it again.")
    kind = f"Feko far field {solutions[0].labels['request']}".strip()
    if blocks[0].values.shape[1] == 1:
        return replace(FarField.of(kind, "magnitudes", ["total"], blocks), warnings=tuple(warnings))
    return replace(FarField.of(kind, "theta-phi", THETA_PHI, blocks), warnings=tuple(warnings))


def _has_plane(block: Block, phi_deg: float) -> bool:
    return bool(at_angle(block.phi_deg, phi_deg).any() and np.ptp(block.theta_deg))


def _solution(path: Path, above: list[Line], lines: list[Line]) -> _Solution:
    if not above:
        raise FileError(f"{path} has no header, as in Feko before 6.1, and that layout is not read. Export it again.")
    keys: dict[str, Line] = {}
    titles: list[str] = []
    for line in above:
        key, colon, value = line.text.lstrip("#").partition(":")
        if not line.text.startswith("#"):
            raise FileError(f"{path}, line {line.number}: '{line.text[:40]}' is neither a header nor a row of numbers.")
        if colon:
            keys[" ".join(key.lower().split())] = Line(line.number, value.strip())
        elif not titles and '"' in key:
            titles = [each.replace(" ", "").lower() for each in re.findall(r'"([^"]*)"', key)]
    where = f"{path}, line {above[-1].number}"
    if titles and not {"theta", "phi"} <= set(titles):
        raise FileError(f"{where}: this far field is not over theta and phi. Request it in spherical coordinates.")
    if not titles or not lines or "frequency" not in keys:
        raise FileError(f"{where}: a block needs a '#Frequency:' line, quoted titles and rows. Export the file again.")

    columns = dict(zip(titles, number_rows(path, lines, len(titles)).T, strict=True))
    counts = [keys[key] for key in ("no. of theta samples", "no. of phi samples") if key in keys]
    if len(counts) == 2:
        check_row_count(path, above[-1], len(lines), number_rows(path, counts, 1).prod())
    parts = np.column_stack([columns.get(name, np.zeros(len(lines))) for name in _PARTS])
    total_db = next((columns[name] for name in ("gain(total)", "directivity(total)") if name in columns), None)
    if set(_PARTS) <= set(titles) and (parts.any() or total_db is None):
        values = from_parts(parts)
    elif total_db is not None and total_db.max() < MAX_LEVEL_DB:
        values = 10 ** (total_db[:, None] / 20) + 0j
    else:
        raise FileError(f"{where}: the titles name neither Re and Im of Etheta and Ephi, nor a total gain in dB.")
    return _Solution(
        {name: keys[key].text if key in keys else "" for name, key in LABELS.items()},
        Block(frequency_in(path, keys["frequency"], keys["frequency"].text), columns["theta"], columns["phi"], values),
    )
