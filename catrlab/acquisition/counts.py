"""What a controller's whole counts do to a plan."""

import numpy as np

from catrlab.acquisition.plan import Plan, travel
from catrlab.config.equipment import Motion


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
