"""Writing columns of figures as CSV. A figure that does not exist is an empty cell."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from catrlab.patterns import Reals


def write_figures_csv(
    path: Path, names: Sequence[str], blocks: Iterable[tuple[float, Mapping[str, Reals]]], *, has_planes: bool
) -> None:
    """Each block is a plane with some of its rows. With `has_planes`, `plane_deg` stands in front."""
    with path.open("x", encoding="utf-8", newline="\n") as stream:
        stream.write("plane_deg," * has_planes + ",".join(names) + "\n")
        for plane_deg, columns in blocks:
            absent = np.full(len(columns[names[0]]), np.nan)
            table = np.column_stack([columns.get(name, absent) for name in names])
            for row in table.round(9).tolist():
                cells = (f"{each:z.12g}" if abs(each) < np.inf else "" for each in [plane_deg] * has_planes + row)
                stream.write(",".join(cells) + "\n")
