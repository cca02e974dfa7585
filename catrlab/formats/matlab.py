"""Reading and writing catrlab's MATLAB .mat files, in version 5, which Octave and SciPy read too.

One plane and channel has its arrays as variables. Several have them as the fields of the struct array `parts`.
"""

import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from catrlab.correction.messages import bound_scope
from catrlab.errors import FileError
from catrlab.formats.messages import SIMULATED_INPUT
from catrlab.formats.samples import Samples, joined
from catrlab.parts import CHANNELS, Part
from catrlab.patterns import Correction, CutSet, Reals, to_db

_VARIABLES = ("raw", "pattern", "frequency_ghz", "position_mm", "angle_deg", "simulated", "parts")


def read_mat(path: Path) -> Samples:
    """Read a file from `write_cuts_mat` or `write_correction_mat`, even if MATLAB has saved it again."""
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
        samples.warnings.append(SIMULATED_INPUT(path=str(path)))
    return samples


def _labelled(path: Path, fields: dict[str, Any]) -> Samples:
    """The samples of one element of `parts`, with its plane and channel."""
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


def write_cuts_mat(path: Path, parts: Mapping[Part, CutSet], *, simulated: bool) -> None:
    _save(path, "raw", simulated, {part: _cut_arrays(each) for part, each in parts.items()})


def write_correction_mat(
    path: Path, parts: Mapping[Part, Correction], offset_db: Reals | None = None, *, simulated: bool
) -> None:
    method = next(iter(parts.values())).method
    _save(path, method, simulated, {part: _correction_arrays(each, offset_db) for part, each in parts.items()})


def _cut_arrays(measured: CutSet) -> dict[str, Any]:
    """`raw` and `angle_deg` have the shape (position, angle, frequency); shorter cuts end in NaN."""
    shape = (len(measured.cuts), max(len(cut.values) for cut in measured.cuts), len(measured.frequencies_hz))
    raw, angles_deg = np.full(shape, np.nan, dtype=complex), np.full(shape, np.nan)
    for index, cut in enumerate(measured.cuts):
        raw[index, : len(cut.values)] = cut.values
        angles_deg[index, : len(cut.values)] = cut.angles_deg.reshape(len(cut.values), -1)
    return {**_axes(measured), "raw": raw, "angle_deg": angles_deg}


def _correction_arrays(correction: Correction, offset_db: Reals | None) -> dict[str, Any]:
    """`pattern`, `correctable`, `error_bound` and `gain_dbi` have the shape (angle, frequency)."""
    bound = {"error_bound": correction.error_bound, "error_bound_note": bound_scope(correction)}
    return {
        **_axes(correction),
        "angle_deg": correction.angles_deg,
        "pattern": correction.pattern,
        "correctable": correction.correctable,
        **({} if correction.error_bound is None else bound),
        **({} if offset_db is None else {"gain_dbi": to_db(correction.pattern) + offset_db}),
    }


def _axes(source: CutSet | Correction) -> dict[str, Any]:
    return {"frequency_ghz": source.frequencies_hz / 1e9, "position_mm": source.positions_mm}


def _save(path: Path, method: str, simulated: bool, parts: Mapping[Part, dict[str, Any]]) -> None:
    from scipy.io import savemat

    variables = next(iter(parts.values()))
    if len(parts) > 1:
        rows = [{**part._asdict(), **arrays} for part, arrays in parts.items()]
        names = list(dict.fromkeys(name for row in rows for name in row))
        fields = [tuple(row.get(name, np.empty(0)) for name in names) for row in rows]
        variables = {"parts": np.array(fields, [(name, object) for name in names])}
    with path.open("xb") as stream:
        savemat(stream, {"method": method, "simulated": simulated, **variables}, oned_as="column")
