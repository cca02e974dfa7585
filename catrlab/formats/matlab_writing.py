"""Writing MATLAB .mat files, in version 5, which Octave and scipy read too.

One plane and channel has its arrays as variables. Several have them as the fields of the struct array `parts`.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from catrlab.correction.bound_scope import bound_scope
from catrlab.parts import Part
from catrlab.patterns import Correction, CutSet, Reals, to_db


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
