"""The angle offset between cuts taken in opposite directions, from backlash and latency."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from catrlab.correction.preparation.main_beam import beam_shifts_deg
from catrlab.correction.preparation.prepared import Layout, checked_and_sorted, one_frequency, prepare
from catrlab.patterns import CutSet, Reals


def is_ascending(angles_deg: Reals, times_s: Reals) -> bool:
    """Whether a cut was measured towards larger angles."""
    return len(angles_deg) > 1 and bool(np.median(np.diff(times_s) * np.diff(angles_deg)) > 0)


def direction_offset_deg(measured: CutSet, ascends: Sequence[bool]) -> float:
    """How much further on the ascending cuts saw the beam than the others."""
    directions = dict(zip(measured.positions_mm.tolist(), ascends, strict=True))
    middle = one_frequency(checked_and_sorted(measured), len(measured.frequencies_hz) // 2)
    ascends = [directions[cut.position_mm] for cut in middle.cuts]
    offset_deg, is_up = 0.0, np.array(ascends)
    # The slope of the beam only gives a small shift rightly, so it is repeated on what is left.
    for _ in range(3):
        shifts_deg = _beam_shifts_deg(without_offset(middle, ascends, offset_deg))
        offset_deg += float(shifts_deg[is_up].mean() - shifts_deg[~is_up].mean())
    return offset_deg


def without_offset(measured: CutSet, ascends: Sequence[bool], offset_deg: float) -> CutSet:
    """The cuts, each moved half-way."""
    moved = (
        replace(cut, angles_deg=cut.angles_deg - offset_deg * (0.5 if up else -0.5))
        for cut, up in zip(measured.cuts, ascends, strict=True)
    )
    return CutSet(measured.frequencies_hz, tuple(moved))


def _beam_shifts_deg(single: CutSet) -> Reals:
    data = prepare(single, Layout.of(single), 1, None)
    return beam_shifts_deg(data.cuts, data.step_deg, data.beam)
