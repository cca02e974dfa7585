"""Warnings about a plan that can be run, but will probably give a poor result. They need no instrument.

Those about the rotator, the time gate and the axes' resolution are here. Each kind of scan adds its own.
"""

import numpy as np

from catrlab.acquisition.plan.plan import Plan, travel
from catrlab.config.equipment import Motion
from catrlab.correction.steps.time_gate.delays import FEWEST_FREQUENCIES, METRES_PER_NS, DelayAxis, checked_axis
from catrlab.errors import CorrectionError
from catrlab.messages import Message, Template

_SMALLEST_ROOM_M = 2.0  # the extra path of a small range's echoes. Chosen by judgement

LOOSE_TOLERANCE = Template(
    "loose-rotator-tolerance", "rotator.tolerance_deg is a whole step or more, so a missed step would pass unnoticed."
)
NO_OVERSHOOT = Template(
    "no-rotator-overshoot",
    "Drift references make the rotator turn back within a cut, and rotator.backlash_deg is 0. "
    "If it has any play, set that larger than the play.",
)
GATE_WILL_FAIL = Template("gate-will-fail", "correction.gate will fail. {reason}")
ECHOES_WILL_ALIAS = Template(
    "echoes-will-alias",
    "With this frequency step, echoes with more than {extra_path_m:.2g} m of extra path alias, and may fall "
    "within the gate. Use more frequencies.",
)
STEP_BELOW_COUNT = Template(
    "step-below-count",
    "One count of the {role} is {count}, but the plan has a step of {step}, so several points would be measured at "
    "one place. Use a larger step, or check the options that give its scale.",
)
TARGET_BETWEEN_COUNTS = Template(
    "target-between-counts",
    "One count of the {role} is {count}, so it would miss {target} by more than its tolerance, and the run would "
    "stop. Put the plan, the backlash and the zero offset on whole counts, or set tolerance_{unit} to half a count.",
)


def plan_warnings(plan: Plan) -> list[Message]:
    """All that follow from the config alone."""
    if not plan.kind.has_pattern:
        return plan.kind.warnings()
    return [*plan.kind.warnings(), *_rotator_warnings(plan), *_gate_warnings(plan)]


def _rotator_warnings(plan: Plan) -> list[Message]:
    settings, warnings = plan.settings, []
    if settings.rotator.tolerance_deg >= settings.scan.step_deg:
        warnings.append(LOOSE_TOLERANCE())
    if settings.drift and not settings.rotator.backlash_deg:
        warnings.append(NO_OVERSHOOT())
    return warnings


def _gate_warnings(plan: Plan) -> list[Message]:
    correction = plan.settings.correction
    if correction.gate == "off":
        return []
    try:
        axis = checked_axis(np.array(plan.sweep.frequencies_hz), None if correction.gate == "auto" else correction.gate)
    except CorrectionError as error:
        return [GATE_WILL_FAIL(reason=str(error))]
    reach_m, distance_mm = float(axis.range_ns * METRES_PER_NS), correction.source_distance_mm
    # The bounce between antenna and source has twice their distance as its extra path.
    if reach_m < (_SMALLEST_ROOM_M if distance_mm is None else 2 * distance_mm / 1e3):
        return [ECHOES_WILL_ALIAS(extra_path_m=reach_m)]
    return []


def delay_axis(plan: Plan) -> DelayAxis | None:
    """The sweep's delay resolution and alias-free range; `None` if it has too few frequencies for a time gate."""
    frequencies_hz = np.unique(plan.sweep.frequencies_hz)
    return DelayAxis(frequencies_hz) if len(frequencies_hz) >= FEWEST_FREQUENCIES else None


def count_warnings(plan: Plan, motion: Motion, count_size: float | None) -> list[Message]:
    """Steps below the axis's resolution, and targets further from a whole count than its tolerance.

    `count_size` is the resolution in the axis's unit, as its driver gives it.
    """
    stops = {"stage": plan.positions_mm, "rotator": plan.angles_deg}.get(motion.role)
    if count_size is None:
        return []
    if stops is None:
        stops = np.unique([plan.of(part).stations(0)[motion.role].target for part in plan.order])
    role, show, step = motion.role, motion.show, float(np.diff(np.sort(stops)).min(initial=np.inf))
    if step < count_size * (1 - 1e-6):
        return [STEP_BELOW_COUNT(role=role, count=show(count_size), step=show(step))]
    is_turning = role == "rotator" and plan.scan_speed_deg_per_s
    targets = np.array(
        [*(() if is_turning else stops), *travel(plan, motion), *(plan.kind.track_mm if role == "stage" else ())]
    )
    sent = motion.zero_offset + motion.sign * targets
    misses = np.abs(sent - np.round(sent / count_size) * count_size)
    if misses.max() <= motion.tolerance + 1e-9:
        return []
    worst = float(targets[misses.argmax()])
    return [TARGET_BETWEEN_COUNTS(role=role, count=show(count_size), target=show(worst), unit=motion.unit)]
