"""Rows that step through many positions at one angle: a probe scan of the quiet zone."""

import numpy as np

from catrlab.config.probe import LEAST_POINTS, MOST_POINTS
from catrlab.errors import FileError
from catrlab.formats.samples import ONE_ANGLE_DEG, Samples, frequency_columns
from catrlab.formats.samples_by_part import rows_by_part
from catrlab.patterns import Cut, CutSet, Reals

_TOLERATED_TWINS = 0.1


def has_many_positions(positions_mm: Reals | None) -> bool:
    return positions_mm is not None and len(np.unique(positions_mm.round(2))) >= LEAST_POINTS


def is_probe_scan(samples: Samples) -> bool:
    angles_deg = samples.angles_deg
    is_one_angle = angles_deg is not None and float(np.ptp(angles_deg)) <= ONE_ANGLE_DEG
    return is_one_angle and has_many_positions(samples.positions_mm)


def as_probe_scan(samples: Samples) -> CutSet:
    """Each position becomes a cut of one point. The rows may come in any order."""
    assert samples.frequencies_hz is not None and samples.positions_mm is not None and samples.angles_deg is not None
    if len(rows_by_part(samples)) > 1:
        raise FileError("A probe scan has one plane and one channel. Choose them with --where, as in channel=co.")
    frequencies_hz, columns = frequency_columns(samples.frequencies_hz)
    counts = np.bincount(columns)
    if counts.min() != counts.max():
        raise FileError(
            f"The probe scan has {counts.max()} positions at {frequencies_hz[counts.argmax()] / 1e9:.10g} GHz but "
            f"{counts.min()} at {frequencies_hz[counts.argmin()] / 1e9:.10g} GHz. Every frequency needs as many; add "
            "the missing rows, or choose frequencies with --frequency-ghz."
        )
    grid = np.lexsort((samples.positions_mm, columns)).reshape(len(frequencies_hz), -1).T
    positions_mm = samples.positions_mm[grid].mean(axis=1)
    steps_mm = np.diff(positions_mm)
    usual_mm = np.quantile(steps_mm[steps_mm > 0], 0.9)
    if (is_twin := steps_mm < 0.1 * usual_mm).mean() > _TOLERATED_TWINS:
        raise FileError(
            f"The position {positions_mm[is_twin.argmax()]:g} mm and others occur more than once, and there is no "
            "changing angle. For a probe scan, choose one line or pass with --where COLUMN=VALUE. For cuts, name the "
            "angle with --column angle=NUMBER."
        )
    if np.ptp(samples.positions_mm[grid], axis=1).max() > 0.1 * usual_mm:
        raise FileError("The probe's positions differ between the frequencies. Choose one with --frequency-ghz.")
    if len(positions_mm) > MOST_POINTS:
        raise FileError(f"The probe scan has {len(positions_mm):,} positions, and the limit is {MOST_POINTS:,}.")
    cuts = zip(positions_mm.tolist(), samples.angles_deg[grid[:, :1]], samples.values[grid][:, None], strict=True)
    return CutSet(frequencies_hz, tuple(Cut(*each) for each in cuts))
