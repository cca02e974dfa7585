"""MATLAB .mat files, in version 5, which Octave and scipy read too."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.samples import Samples
from catrlab.patterns import Correction, CutSet

_VARIABLES = ("raw", "pattern", "frequency_ghz", "position_mm", "angle_deg", "simulated")


def read_mat(path: Path) -> Samples:
    """What `write_cuts_mat` or `write_correction_mat` wrote, also after MATLAB has saved it again."""
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        with path.open("rb") as stream:
            found = loadmat(stream, variable_names=_VARIABLES)
    except (MatReadError, OSError, ValueError, TypeError, IndexError, zlib.error) as error:
        raise FileError(f"{path} is damaged, or is no MATLAB file ({error}). Fetch another copy.") from error
    is_raw = "raw" in found
    if not {"frequency_ghz", "angle_deg", *(("raw", "position_mm") if is_raw else ("pattern",))} <= set(found):
        raise FileError(
            f"{path} is a MATLAB file, but not one that `catrlab export` wrote, and only those are read. "
            "Write its cuts to CSV, with the titles frequency_ghz,position_mm,angle_deg,amplitude_db,phase_deg."
        )
    try:
        frequencies_hz = 1e9 * found["frequency_ghz"].astype(float).ravel()
        positions_mm = found["position_mm"].astype(float).reshape(-1, 1, 1) if is_raw else np.zeros((1, 1, 1))
        # MATLAB drops a last axis of length 1.
        values = np.atleast_3d(found["raw"]) if is_raw else found["pattern"][None]
        angles_deg = np.atleast_3d(found["angle_deg"]) if is_raw else found["angle_deg"].reshape(1, -1, 1)
        if values.shape != (len(positions_mm), angles_deg.shape[1], len(frequencies_hz)):
            raise ValueError(f"the values have the shape {values.shape}")
        columns = np.broadcast_arrays(values.astype(complex), frequencies_hz, positions_mm, angles_deg.astype(float))
    except (ValueError, TypeError) as error:
        raise FileError(f"{path}: the arrays do not fit its positions, angles and frequencies ({error}).") from error
    is_used = ~(np.isnan(columns[0]) & np.isnan(columns[3]))
    values, frequencies_hz, positions_mm, angles_deg = rows = [each[is_used] for each in columns]
    if not len(values) or not np.isfinite(rows).all():
        raise FileError(f"{path} holds no data, or values that are not finite.")
    samples = Samples(values, frequencies_hz, positions_mm if is_raw else None, angles_deg)
    samples.understood.append(f"catrlab's MATLAB file, with {'the measured cuts' if is_raw else 'a corrected pattern'}")
    if np.any(found.get("simulated", 0) == 1):
        samples.understood[-1] += " of a simulation"
        samples.warnings.append(f"{path} holds simulated data, but is taken here as if it were measured.")
    return samples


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
