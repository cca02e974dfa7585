"""A swept cut seen against delay: its level at each delay and angle, and its separate echoes."""

from dataclasses import dataclass

import numpy as np

from catrlab.correction.steps.time_gate.echoes import Echo, find_echoes, strongest_within
from catrlab.correction.steps.time_gate.gate import gate_cuts
from catrlab.patterns import Cut, CutSet, Reals, to_db, wrapped_deg

_MOST_ANGLES, _MOST_DELAYS = 360, 600  # rows and columns of the map. Chosen by judgement


@dataclass(frozen=True, eq=False)
class DelayMap:
    """`level_db`, from the wanted path's peak, has the shape (angle, delay). `gate_ns` was used, or is proposed."""

    angles_deg: Reals
    delays_ns: Reals
    level_db: Reals
    gate_ns: tuple[float, float]
    resolution_ns: float
    range_ns: float
    echoes: list[Echo]

    def echo_from(self, angle_deg: float, within_deg: float) -> Echo | None:
        """The strongest echo that the antenna meets at about this angle."""
        near = (each for each in self.echoes if abs(wrapped_deg(each.angle_deg - angle_deg)) < within_deg)
        return next((each for each in near if not each.is_leakage), None)


def delay_map(frequencies_hz: Reals, cut: Cut, gate_ns: tuple[float, float] | None) -> DelayMap:
    """With no `gate_ns`, it shows the gate that `auto` would choose. Raises `CorrectionError` if there can be none."""
    gated = gate_cuts(CutSet(frequencies_hz, (cut,)), gate_ns)
    axis, gate_ns = gated.survey.axis, gated.limits_ns
    echoes = find_echoes(gated.survey, cut, gate_ns)
    angles_deg, rows = np.unique(cut.angles_at(len(frequencies_hz) // 2), return_index=True)

    first_ns = axis.first_ns(gate_ns)
    delays_ns = first_ns + axis.after(axis.delays_ns, first_ns)
    columns = np.argsort(delays_ns)
    level = np.abs(axis.transform(cut.values[rows]))[:, columns]
    delays_ns = delays_ns[columns]
    peak = level[:, np.abs(delays_ns - strongest_within(gated.survey, gate_ns)).argmin()].max()

    # Decimate by the maximum of each block, so that no narrow echo drops out.
    groups = [
        np.arange(0, size, -(-size // most))
        for size, most in zip(level.shape, (_MOST_ANGLES, _MOST_DELAYS), strict=True)
    ]
    level = np.maximum.reduceat(np.maximum.reduceat(level, groups[0], axis=0), groups[1], axis=1)
    angles_deg, delays_ns = (
        np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
        for values, starts in zip((angles_deg, delays_ns), groups, strict=True)
    )
    return DelayMap(
        angles_deg, delays_ns, to_db(level) - to_db(peak), gate_ns, axis.resolution_ns, axis.range_ns, echoes
    )
