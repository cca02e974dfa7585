"""HFSS far-field data, .ffd: the grid of theta, that of phi, and rows that hold no angles. Phi runs fastest."""

import re
from pathlib import Path

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.far_field.field import THETA_PHI, Block, FarField
from catrlab.formats.far_field.number_rows import (
    Line,
    check_row_count,
    frequency_in,
    from_parts,
    number_rows,
    read_lines,
    runs_of_rows,
)

_KEYWORD = re.compile(r"(frequencies|frequency)[\s,;:=]+(.+)", re.IGNORECASE)


def read_hfss(path: Path) -> FarField:
    lines = read_lines(path)
    grids = number_rows(path, lines[:2], 3)
    if len(lines) < 3 or (grids[:, 2] < 1).any() or (grids[:, 2] % 1).any():
        raise FileError(f"{path} should begin with start, stop and count of theta, then of phi, and go on with rows.")

    blocks, announced = [], None
    for above, rows in runs_of_rows(lines[2:]):
        frequency_hz = None
        for line in above:
            if (found := _KEYWORD.fullmatch(line.text)) is None or frequency_hz is not None:
                number_rows(path, [line], 4)  # names the line that is no row
            elif found[1].lower() == "frequency":
                frequency_hz = frequency_in(path, line, found[2])
            else:
                announced = number_rows(path, [Line(line.number, found[2])], 1)[0, 0]
        values = from_parts(number_rows(path, rows, 4))
        check_row_count(path, above[-1] if above else lines[1], len(values), grids[0, 2] * grids[1, 2])
        axes = (np.linspace(start, stop, int(count)).round(9) for start, stop, count in grids)
        theta_deg, phi_deg = np.meshgrid(*axes, indexing="ij")
        blocks.append(Block(frequency_hz, theta_deg.ravel(), phi_deg.ravel(), values))
    if announced not in (None, len(blocks)):
        raise FileError(f"{path} announces {announced:g} frequencies, but holds {len(blocks)}. Export it again.")
    return FarField.of("HFSS far field", "theta-phi", THETA_PHI, blocks)
