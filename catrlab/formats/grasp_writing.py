"""Writing GRASP .cut files."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from catrlab.patterns import Complexes, Reals


class GraspPlane(NamedTuple):
    """A polar cut on even angles. The components are Ludwig 3's, with the shape (angle, frequency)."""

    phi_deg: float
    angles_deg: Reals
    co: Complexes
    cross: Complexes


def write_grasp(path: Path, frequencies_hz: Reals, planes: Sequence[GraspPlane], remark: str) -> None:
    """Every plane at the first frequency, then every plane at the next, as GRASP orders them."""
    with path.open("x", encoding="ascii", newline="\n") as stream:
        for index, frequency_hz in enumerate(frequencies_hz):
            for phi_deg, angles_deg, co, cross in planes:
                step_deg = (angles_deg[-1] - angles_deg[0]) / max(1, len(angles_deg) - 1)
                # Some readers insist on these first words, and take a title of seven words for the header.
                stream.write(f"Field data in cuts; written by catrlab; {frequency_hz / 1e9:.12g} GHz; {remark}\n")
                stream.write(f" {angles_deg[0]: .12E} {step_deg: .12E} {len(co):4d} {phi_deg: .10E}    3    1    2\n")
                rows = np.column_stack([co[:, index], cross[:, index]]).astype(complex).view(float)
                np.savetxt(stream, rows, " % .10E", delimiter="")
