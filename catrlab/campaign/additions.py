"""Storing what is not measured point by point: imported cuts, corrections and the gain calibration."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from catrlab.campaign import calibration, schema
from catrlab.campaign.checksums import CHECKED_ARRAYS, checksum
from catrlab.campaign.loads import write_load
from catrlab.campaign.storage import amending, creating, exclusive
from catrlab.campaign.stored import StoredPart
from catrlab.campaign.warning_codes import write_warning_codes
from catrlab.errors import FileError
from catrlab.parts import Part
from catrlab.patterns import MAX_VALUES, Correction, CutSet, Kind, NamedArray, Reals
from catrlab.version import __version__


def store_imported(
    path: Path,
    measured: CutSet | Mapping[Part, CutSet],
    notes: str,
    *,
    force: bool,
    same_sweep: bool = False,
    kind: Kind = "pattern",
) -> None:
    """A new campaign from cuts measured elsewhere. Shorter cuts are padded with points that are not done."""
    parts = {Part(): measured} if isinstance(measured, CutSet) else measured
    headers = {
        part: replace(_header_of(cuts), notes=notes, parts=tuple(parts), same_sweep=same_sweep, kind=kind)
        for part, cuts in parts.items()
    }
    if sum(h.positions_mm.size * h.angles_deg.size * h.frequencies_hz.size for h in headers.values()) > MAX_VALUES:
        raise FileError(f"The cuts would make a campaign of more than {MAX_VALUES:,} values, which is the limit.")
    with exclusive(path), creating(path, force=force) as file:
        schema.write_header(file, next(iter(headers.values())))
        for part, cuts in parts.items():
            _store_cuts(schema.add_part(file, headers[part], part), cuts)


def _header_of(measured: CutSet) -> schema.Header:
    longest, frequencies_hz = max(measured.cuts, key=lambda cut: len(cut.values)), measured.frequencies_hz
    offsets_s = np.zeros(len(frequencies_hz))
    return schema.Header("imported", measured.positions_mm, longest.angles_at(0), frequencies_hz, offsets_s)


def _store_cuts(group: h5py.Group, measured: CutSet) -> None:
    if any(cut.angles_deg.ndim == 2 for cut in measured.cuts):
        schema.add_filled(group, schema.ANGLE_BY_FREQUENCY, ("position", "angle", "frequency"), "<f8", np.nan)
    for index, cut in enumerate(measured.cuts):
        rows = (index, slice(len(cut.values)))
        group["raw"][rows] = cut.values
        group["position_readback_mm"][rows] = cut.position_mm if cut.track_mm is None else cut.track_mm
        group["angle_readback_deg"][rows] = cut.angles_at(len(measured.frequencies_hz) // 2)
        group["angle_rate_deg_per_s"][rows] = 0.0
        if schema.ANGLE_BY_FREQUENCY in group:
            each = np.broadcast_to(cut.angles_deg.reshape(len(cut.values), -1), cut.values.shape)
            group[schema.ANGLE_BY_FREQUENCY][rows] = each
        group["done"][rows] = 1
        group["checksum"][index] = checksum(group[name][index] for name in CHECKED_ARRAYS if name in group)


def store_corrections(
    path: Path, corrections: Mapping[StoredPart, Correction], loads: Mapping[StoredPart, CutSet] | None = None
) -> None:
    """Store all or none, each in place of an earlier one by the same method. Hold `exclusive` around it.

    `loads` are what the corrections subtracted.
    """
    last_session = max((int(each.points["session"].max()) for each in corrections), default=-1)
    with amending(path) as file:
        for part, correction in corrections.items():
            group = file[part.header.group_of(part.part)]
            sequence = _add_correction(group["corrections"], part, correction, last_session)
            write_load(group, correction.method, sequence, (loads or {}).get(part))


def _add_correction(stored: h5py.Group, campaign: StoredPart, correction: Correction, last_session: int) -> int:
    """Returns its sequence number."""
    sequence = 1 + max((int(each.attrs["sequence"]) for each in stored.values()), default=0)
    if correction.method in stored:
        del stored[correction.method]
    group = stored.create_group(correction.method, track_order=True)
    group.attrs.update(
        sequence=sequence,
        **campaign.revision._asdict(),
        last_session=last_session,
        software_version=__version__,
        created_utc=schema.utc_now(),
        **{name: json.dumps(getattr(correction, name)) for name in ("parameters", "notes", "warnings")},
    )
    write_warning_codes(group, correction.warnings)
    axes = schema.CORRECTION_AXES
    schema.add_axis(group, axes["position"], correction.positions_mm, "mm")
    schema.add_axis(group, axes["angle"], correction.angles_deg, "deg")
    schema.add_axis(group, axes["frequency"], correction.frequencies_hz, "Hz")
    for name, array in _arrays(correction).items():
        schema.add_array(group, name, tuple(axes[each] for each in array.dimensions), array.values, array.description)
    return sequence


def _arrays(correction: Correction) -> dict[str, NamedArray]:
    axes = ("angle", "frequency")
    arrays = {
        "pattern": NamedArray(axes, correction.pattern, "Linear complex values, on the raw scale"),
        "correctable": NamedArray(axes, correction.correctable.astype("<i1"), "0 near the beam and where blind"),
    }
    if correction.error_bound is not None:
        arrays["error_bound"] = NamedArray(axes, correction.error_bound, "Linear 95 % bound on |error|")
    return {**arrays, **correction.details}


def store_calibration(path: Path, frequencies_hz: Reals, made: calibration.Calibration) -> None:
    """Store a gain calibration in place of any earlier one. Hold `exclusive` around it."""
    with amending(path) as file:
        if calibration.GROUP in file:
            del file[calibration.GROUP]
        group = file.create_group(calibration.GROUP, track_order=True)
        group.attrs.update(
            software_version=__version__,
            created_utc=schema.utc_now(),
            **{name: json.dumps(getattr(made, name)) for name in calibration.ATTRIBUTES},
        )
        write_warning_codes(group, made.warnings)
        schema.add_axis(group, "frequency", frequencies_hz, "Hz")
        for name, description in calibration.ARRAYS.items():
            schema.add_array(group, name, ("frequency",), getattr(made, name), description)
