"""Reading the MATLAB .mat files that catrlab writes."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.samples import Samples
from catrlab.formats.samples_by_part import joined
from catrlab.parts import CHANNELS

_VARIABLES = ("raw", "pattern", "frequency_ghz", "position_mm", "angle_deg", "simulated", "parts")


def read_mat(path: Path) -> Samples:
    """What `write_cuts_mat` or `write_correction_mat` wrote, also after MATLAB has saved it again."""
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        with path.open("rb") as stream:
            found = loadmat(stream, variable_names=_VARIABLES)
    except (MatReadError, OSError, ValueError, TypeError, IndexError, zlib.error) as error:
        raise FileError(f"{path} is damaged, or is no MATLAB file ({error}). Fetch another copy.") from error
    parts = found.get("parts", np.empty(0))
    if {"plane_deg", "channel"} <= set(parts.dtype.names or ()) and parts.size:
        samples = joined([_labelled(path, dict(zip(parts.dtype.names, each, strict=True))) for each in parts.ravel()])
    else:
        samples = _samples(path, found)
    holds = "a corrected pattern" if samples.positions_mm is None else "the measured cuts"
    samples.understood.append(f"catrlab's MATLAB file, with {holds}")
    if np.any(found.get("simulated", 0) == 1):
        samples.understood[-1] += " of a simulation"
        samples.warnings.append(f"{path} holds simulated data, but is taken here as if it were measured.")
    return samples


def _labelled(path: Path, fields: dict[str, Any]) -> Samples:
    """One element of `parts`."""
    samples = _samples(path, fields)
    try:
        plane_deg, channel = float(fields["plane_deg"].item()), CHANNELS.index(fields["channel"].item())
    except (ValueError, TypeError) as error:
        raise FileError(f"{path}: each of its parts needs one plane_deg, and the channel co or cross.") from error
    samples.planes_deg, samples.channels = (np.full(len(samples.values), float(each)) for each in (plane_deg, channel))
    return samples


def _samples(path: Path, found: dict[str, Any]) -> Samples:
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
    return Samples(values, frequencies_hz, positions_mm if is_raw else None, angles_deg)
