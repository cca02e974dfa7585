"""MATLAB .mat files, in version 5, which Octave and scipy read too."""

from pathlib import Path
from typing import Any

import numpy as np

from catrlab.patterns import Correction, CutSet


def write_cuts_mat(path: Path, measured: CutSet, *, simulated: bool) -> None:
    """`raw` and `angle_deg` have the shape (position, angle, frequency); shorter cuts end in NaN."""
    shape = (len(measured.cuts), max(len(cut.values) for cut in measured.cuts), len(measured.frequencies_hz))
    raw, angles_deg = np.full(shape, np.nan, dtype=complex), np.full(shape, np.nan)
    for index, cut in enumerate(measured.cuts):
        raw[index, : len(cut.values)] = cut.values
        angles_deg[index, : len(cut.values)] = cut.angles_deg.reshape(len(cut.values), -1)
    _save(path, "raw", simulated, measured, raw=raw, angle_deg=angles_deg)


def write_correction_mat(path: Path, correction: Correction, *, simulated: bool) -> None:
    """`pattern`, `correctable` and `error_bound` have the shape (angle, frequency)."""
    bound = {} if correction.error_bound is None else {"error_bound": correction.error_bound}
    _save(
        path, correction.method, simulated, correction,
        angle_deg=correction.angles_deg, pattern=correction.pattern, correctable=correction.correctable, **bound,
    )  # fmt: skip


def _save(path: Path, method: str, simulated: bool, axes: CutSet | Correction, **arrays: Any) -> None:
    from scipy.io import savemat

    common = {
        "method": method,
        "simulated": simulated,
        "frequency_ghz": axes.frequencies_hz / 1e9,
        "position_mm": axes.positions_mm,
    }
    with path.open("xb") as stream:
        savemat(stream, {**common, **arrays}, oned_as="column")
