"""What a plan can correct, and what it allows but will probably disappoint. It needs no instrument."""

import math

import numpy as np

from catrlab.acquisition.plan.plan import Plan, travel
from catrlab.config.equipment import Motion
from catrlab.correction import array_factor
from catrlab.correction.methods.two_cut_track import can_null, stray_turns
from catrlab.correction.steps.time_gate.delays import FEWEST_FREQUENCIES, METRES_PER_NS, DelayAxis, checked_axis
from catrlab.errors import CorrectionError
from catrlab.patterns import Flags, wavelength_mm

_SMALLEST_ROOM_M = 2.0  # of extra path; hardly any range has only shorter echoes
_FOLLOWING_ADVICE = "Let the stage go further, narrow the band, or give correction.handedness."


def count_warnings(plan: Plan, motion: Motion, count_size: float | None) -> list[str]:
    """For steps that the axis cannot make, and targets that it cannot come near enough to."""
    stops = {"stage": plan.positions_mm, "rotator": plan.angles_deg}.get(motion.role)
    if count_size is None:
        return []
    if stops is None:
        stops = np.unique([plan.of(part).stations(0)[motion.role].target for part in plan.order])
    show, step = motion.show, float(np.diff(np.sort(stops)).min(initial=np.inf))
    fact = f"One count of the {motion.role} is {show(count_size)}"
    if step < count_size * (1 - 1e-6):
        return [
            f"{fact}, but the plan has a step of {show(step)}, so several points would be measured at one place. "
            "Use a larger step, or check the options that give its scale."
        ]
    is_turning = motion.role == "rotator" and plan.scan_speed_deg_per_s
    targets = np.array(
        [*(() if is_turning else stops), *travel(plan, motion), *(plan.track_mm if motion.role == "stage" else ())]
    )
    sent = motion.zero_offset + motion.sign * targets
    misses = np.abs(sent - np.round(sent / count_size) * count_size)
    if misses.max() <= motion.tolerance + 1e-9:
        return []
    return [
        f"{fact}, so it would miss {show(float(targets[misses.argmax()]))} by more than its tolerance, and the run "
        f"would stop. Put the plan, the backlash and the zero offset on whole counts, or set tolerance_{motion.unit} "
        "to half a count."
    ]


def correctable_angles(plan: Plan) -> Flags:
    """The planned angles that the positions can correct at every frequency, for a beam at 0°."""
    if len(plan.positions_mm) == 1 or plan.settings.probe.mounted:
        return np.zeros(len(plan.angles_deg), dtype=bool)
    frequencies_hz = plan.sweep.frequencies_hz
    flags = np.ones(len(plan.angles_deg), dtype=bool)
    for frequency_hz in frequencies_hz[:: math.ceil(len(frequencies_hz) / 50)] + frequencies_hz[-1:]:
        beamwidth_deg = plan.beamwidth_deg * frequencies_hz[-1] / frequency_hz
        wavelength = wavelength_mm(frequency_hz)
        if plan.follows(1):
            turns = stray_turns(plan.track_mm - plan.positions_mm[0], plan.angles_deg, wavelength, beamwidth_deg)
            flags &= can_null(turns, knows_handedness=plan.settings.correction.handedness is not None)
        else:
            flags &= array_factor.correctable(plan.positions_mm, wavelength, plan.angles_deg, beamwidth_deg)
    return flags


def plan_warnings(plan: Plan) -> list[str]:
    """What is allowed, but will probably disappoint."""
    settings, warnings = plan.settings, []
    if settings.antenna.load:
        return []
    if settings.probe.mounted:
        return _probe_warnings(plan)
    finest_deg = math.degrees(wavelength_mm(plan.sweep.frequencies_hz[-1]) / settings.antenna.aperture_mm / 2)
    if settings.scan.step_deg > finest_deg:
        warnings.append(
            f"The angle step of {settings.scan.step_deg:g}° is too coarse for an aperture of "
            f"{settings.antenna.aperture_mm:g} mm. Side lobes may be missed; use {finest_deg:.2g}° or less."
        )
    if not 0 < -plan.angles_deg.min() % 360 < np.ptp(plan.angles_deg) and np.ptp(plan.angles_deg) < 350:
        warnings.append("The span does not contain 0°. Unless the main beam lies in it, it cannot be corrected.")
    elif len(plan.positions_mm) > 1 and not correctable_angles(plan).any():
        advice = _FOLLOWING_ADVICE if plan.follows(1) else "`catrlab plan` advises better positions."
        warnings.append(f"No angle is correctable at all frequencies. {advice}")
    if settings.rotator.tolerance_deg >= settings.scan.step_deg:
        warnings.append("rotator.tolerance_deg is a whole step or more, so a missed step would pass unnoticed.")
    if settings.drift and not settings.rotator.backlash_deg:
        warnings.append(
            "Drift references make the rotator turn back within a cut, and rotator.backlash_deg is 0. "
            "If it has any play, set that larger than the play."
        )
    return [*warnings, *_gate_warnings(plan)]


def _probe_warnings(plan: Plan) -> list[str]:
    step_mm, half_wave_mm = abs(plan.positions_mm[1] - plan.positions_mm[0]), plan.settings.shortest_wavelength_mm / 2
    if step_mm <= half_wave_mm:
        return []
    return [
        f"With the probe's step of {step_mm:.3g} mm, a source beyond "
        f"±{math.degrees(math.asin(half_wave_mm / step_mm)):.1f}° will show in a false direction. "
        f"A step of {half_wave_mm:.3g} mm or less tells all directions apart."
    ]


def delay_axis(plan: Plan) -> DelayAxis | None:
    """What a time gate would have to work with; `None` for too few frequencies."""
    frequencies_hz = np.unique(plan.sweep.frequencies_hz)
    return DelayAxis(frequencies_hz) if len(frequencies_hz) >= FEWEST_FREQUENCIES else None


def _gate_warnings(plan: Plan) -> list[str]:
    correction = plan.settings.correction
    if correction.gate == "off":
        return []
    try:
        axis = checked_axis(np.array(plan.sweep.frequencies_hz), None if correction.gate == "auto" else correction.gate)
    except CorrectionError as error:
        return [f"correction.gate will fail. {error}"]
    reach_m, distance_mm = axis.range_ns * METRES_PER_NS, correction.source_distance_mm
    # The bounce between antenna and source has twice their distance as its extra path.
    if reach_m < (_SMALLEST_ROOM_M if distance_mm is None else 2 * distance_mm / 1e3):
        return [
            f"With this frequency step, echoes with more than {reach_m:.2g} m of extra path alias, and may fall "
            "within the gate. Use more frequencies."
        ]
    return []
