"""Storing what is not measured point by point: imported cuts, and corrections."""

import json
from pathlib import Path

import numpy as np

from catrlab.campaign import schema
from catrlab.campaign.storage import amending, creating, exclusive
from catrlab.errors import FileError
from catrlab.patterns import MAX_VALUES, Correction, CutSet, NamedArray
from catrlab.version import __version__


def store_imported(path: Path, measured: CutSet, notes: str, *, force: bool) -> None:
    """A new campaign from cuts measured elsewhere. Shorter cuts are padded with points that are not done."""
    longest = max(measured.cuts, key=lambda cut: len(cut.values))
    frequencies_hz = measured.frequencies_hz
    if len(measured.cuts) * longest.values.size > MAX_VALUES:
        raise FileError(f"The cuts would make a campaign of more than {MAX_VALUES:,} values, which is the limit.")
    header = schema.Header(
        "imported", measured.positions_mm, longest.angles_at(0), frequencies_hz, np.zeros(len(frequencies_hz)),
        notes=notes,
    )  # fmt: skip
    with exclusive(path), creating(path, force=force) as file:
        schema.lay_out(file, header)
        if any(cut.angles_deg.ndim == 2 for cut in measured.cuts):
            schema.add_filled(file, schema.ANGLE_BY_FREQUENCY, ("position", "angle", "frequency"), "<f8", np.nan)
        for index, cut in enumerate(measured.cuts):
            rows = (index, slice(len(cut.values)))
            file["raw"][rows] = cut.values
            file["position_readback_mm"][rows] = cut.position_mm
            file["angle_readback_deg"][rows] = cut.angles_at(len(frequencies_hz) // 2)
            file["angle_rate_deg_per_s"][rows] = 0.0
            if schema.ANGLE_BY_FREQUENCY in file:
                each = np.broadcast_to(cut.angles_deg.reshape(len(cut.values), -1), cut.values.shape)
                file[schema.ANGLE_BY_FREQUENCY][rows] = each
            file["done"][rows] = 1


def store_correction(path: Path, correction: Correction, points_done: int) -> None:
    """Store a correction, in place of an earlier one by the same method. Hold `exclusive` around it."""
    with amending(path) as file:
        stored = file["corrections"]
        sequence = 1 + max((int(each.attrs["sequence"]) for each in stored.values()), default=0)
        if correction.method in stored:
            del stored[correction.method]
        group = stored.create_group(correction.method, track_order=True)
        group.attrs.update(
            sequence=sequence,
            points_done=points_done,
            software_version=__version__,
            created_utc=schema.utc_now(),
            **{name: json.dumps(getattr(correction, name)) for name in ("parameters", "notes", "warnings")},
        )
        axes = schema.CORRECTION_AXES
        schema.add_axis(group, axes["position"], correction.positions_mm, "mm")
        schema.add_axis(group, axes["angle"], correction.angles_deg, "deg")
        schema.add_axis(group, axes["frequency"], correction.frequencies_hz, "Hz")
        for name, array in _arrays(correction).items():
            schema.add_array(
                group, name, tuple(axes[each] for each in array.dimensions), array.values, array.description
            )


def _arrays(correction: Correction) -> dict[str, NamedArray]:
    axes = ("angle", "frequency")
    arrays = {
        "pattern": NamedArray(axes, correction.pattern, "Linear complex values, on the raw scale"),
        "correctable": NamedArray(axes, correction.correctable.astype("<i1"), "0 near the beam and where blind"),
    }
    if correction.error_bound is not None:
        arrays["error_bound"] = NamedArray(axes, correction.error_bound, "Linear 95 % bound on |error|")
    return {**arrays, **correction.details}
