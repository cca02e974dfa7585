"""The range time that a plan will take, worked out without instruments."""

from itertools import pairwise

import numpy as np

from catrlab.acquisition.kinds import ReturnToAngle, ReturnToPosition
from catrlab.acquisition.plan.plan import Plan, approach
from catrlab.config.equipment import Motion
from catrlab.kinematics import move_time_s

# Chosen by judgement. The scanners use the first two as well.
CALIBRATION_SWEEPS = 3  # timed before a part's first continuous cut
TURN_CHECK_POINTS = 12  # angles that are repeated to see whether a turn by hand was made
_SET_UP_EXCHANGES = 12  # queries to read an analyser's set-up back


class _AxisTimer:
    """Follows one axis through the plan, from zero, and adds up its time."""

    def __init__(self, plan: Plan, motion: Motion) -> None:
        self.plan, self.motion = plan, motion
        self.here, self.last_direction, self.spent_s = min(max(0.0, motion.limits[0]), motion.limits[1]), 0, 0.0

    def go(self, target: float, direction: int) -> None:
        legs = approach(self.motion, self.here, self.last_direction, target, direction)
        for leg in legs:
            self.jump(leg, self.plan.leg_s(self.motion, leg - self.here), direction)
        self.spent_s += self.motion.settle_s if legs else 0

    def scan(self, indices: range, direction: int) -> None:
        """Take the rotator through these angles. The sweep at the first of a stepped scan is left out."""
        plan, motion = self.plan, self.motion
        first, last = plan.angles_deg[indices[0]], plan.angles_deg[indices[-1]]
        if speed := plan.scan_speed_deg_per_s:
            start, end = first - direction * plan.run_up_deg, last + direction * plan.run_up_deg
            self.jump(start, plan.leg_s(motion, start - self.here) + motion.settle_s, 0)
            self.jump(end, move_time_s(end - start, speed, motion.acceleration), direction)
        else:
            self.go(first, direction)
            self.jump(last, (len(indices) - 1) * plan.point_s, direction)

    def jump(self, target: float, seconds: float, direction: int) -> None:
        self.here, self.last_direction = target, direction
        self.spent_s += seconds


def estimated_duration_s(plan: Plan) -> float:
    """Range time from the first move to the last point, without the time that turning by hand takes."""
    timers = {role: _AxisTimer(plan, motion) for role, motion in plan.motions.items()}
    sweeps_s = sum(_time_part(plan.of(part), timers) for part in plan.order)
    return float(sum(each.spent_s for each in timers.values()) + sweeps_s + _position_references_s(plan))


def _time_part(plan: Plan, timers: dict[str, _AxisTimer]) -> float:
    """Take the axes through one part. Returns the time that its sweeps and checks add to theirs."""
    rotator, speed, references = timers["rotator"], plan.scan_speed_deg_per_s, plan.kind.drift_references
    sweeps, checks = CALIBRATION_SWEEPS if speed else 0, 0

    def stand(there: Plan, cut: int, angle_deg: float | None = None) -> None:
        for role, station in there.stations(cut, angle_deg).items():
            timers[role].go(*station)

    if plan.part != plan.order[0]:
        checks_deg = np.linspace(
            plan.angles_deg[0], plan.angles_deg[-1], TURN_CHECK_POINTS if plan.by_hand else 0
        ).tolist()
        if plan.part.channel == "co":
            checks_deg.insert(0, plan.within_span(0.0))
        for angle_deg in checks_deg:
            rotator.go(angle_deg, plan.direction(0))
            sweeps, checks = sweeps + 1, checks + 1
    for cut in range(len(plan.positions_mm)):
        direction = plan.direction(cut)
        for segment in (*plan.segments(cut), None):
            if isinstance(references, ReturnToAngle):
                reference_deg = plan.reference_deg(references.angle_deg, cut, segment)
                stand(plan.of(references.part), cut, reference_deg)
                rotator.go(reference_deg, direction)
                sweeps, checks = sweeps + 1, checks + 1
            for stretch in plan.stretches(segment) if segment else ():
                stand(plan, cut)
                rotator.scan(stretch, direction)
                for angle_deg in plan.angles_deg[list(stretch)] if plan.follows(cut) else ():
                    stand(plan, cut, angle_deg)
                    timers["stage"].spent_s += plan.settings.timing.exchange_s  # read again after the sweep
                sweeps, checks = sweeps + (not speed), checks + 1
    checking_s = checks * (_SET_UP_EXCHANGES + len(plan.stations(0))) * plan.settings.timing.exchange_s
    return sweeps * plan.measuring_s + checking_s


def pauses_for_turning(plan: Plan) -> int:
    """How often the run will wait for a turn by hand, once it has begun."""
    return sum(not plan.of(before).reaches(after) for before, after in pairwise(plan.order))


def _position_references_s(plan: Plan) -> float:
    """The trips to a reference position and back. The first lies on the way, and from the last there is no return."""
    references = plan.kind.drift_references
    if not isinstance(references, ReturnToPosition):
        return 0.0
    cuts, spacing = range(len(plan.positions_mm)), references.points_between
    trips = [*cuts[spacing::spacing], *cuts[spacing::spacing], cuts[-1]]
    travel_s, each_s = 0.0, plan.measuring_s
    for role, reference_mm in plan.kind.positions_mm(references.cut).items():
        axis = plan.motions[role]
        travel_s += sum(plan.leg_s(axis, plan.kind.positions_mm(cut)[role] - reference_mm) for cut in trips)
        each_s += axis.settle_s + plan.leg_s(axis, axis.backlash)
    return travel_s + (len(cuts[::spacing]) + 1) * each_s
