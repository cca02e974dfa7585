"""The angle offset between cuts taken in opposite directions, from backlash and latency."""

from collections.abc import Sequence

import numpy as np

from catrlab.correction.preparation.main_beam import beam_shifts_deg
from catrlab.correction.preparation.prepared import Layout, checked_and_sorted, one_frequency, prepare
from catrlab.patterns import Cut, CutSet, Reals


def is_ascending(angles_deg: Reals, times_s: Reals) -> bool:
    """Whether a cut was measured towards larger angles."""
    return len(angles_deg) > 1 and bool(np.median(np.diff(times_s) * np.diff(angles_deg)) > 0)


def remove_direction_offset(measured: CutSet, ascends: Sequence[bool]) -> tuple[CutSet, float]:
    """The cuts, each moved half-way, and how much further on the ascending ones saw the beam, in degrees."""
    halves = {cut.position_mm: 0.5 if up else -0.5 for cut, up in zip(measured.cuts, ascends, strict=True)}
    measured = checked_and_sorted(measured)
    shares = np.array([halves[cut.position_mm] for cut in measured.cuts])
    offset_deg = 0.0
    # The slope of the beam only gives a small shift rightly, so it is repeated on what is left.
    for _ in range(3):
        shifts_deg = _beam_shifts_deg(one_frequency(measured, len(measured.frequencies_hz) // 2))
        step_deg = float(shifts_deg[shares > 0].mean() - shifts_deg[shares < 0].mean())
        moved = (
            Cut(c.position_mm, c.angles_deg - s * step_deg, c.values)
            for c, s in zip(measured.cuts, shares, strict=True)
        )
        measured, offset_deg = CutSet(measured.frequencies_hz, tuple(moved)), offset_deg + step_deg
    return measured, offset_deg


def _beam_shifts_deg(single: CutSet) -> Reals:
    data = prepare(single, Layout.of(single), 1, None)
    return beam_shifts_deg(data.cuts, data.step_deg, data.beam)
