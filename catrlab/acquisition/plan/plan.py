"""A campaign as plain data, checked before anything moves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from catrlab.acquisition.kinds import ReturnToAngle, ScanKind, kind_of
from catrlab.acquisition.plan.orientation import by_hand, measuring_order, orientation
from catrlab.acquisition.plan.position_order import useful_order
from catrlab.config.equipment import Motion
from catrlab.config.reading import Config
from catrlab.config.settings import Settings
from catrlab.errors import ConfigError
from catrlab.instruments import SweepRequest
from catrlab.kinematics import ramp_distance
from catrlab.parts import Part
from catrlab.patterns import BEAM_FACTOR, MAX_VALUES, Reals, wavelength_mm

# Chosen by judgement, unless a comment derives them.
MAX_POINTS = 2_000_000  # of a campaign, over all its parts
_SMEAR_BEAMWIDTHS = 0.05  # the most that is turned during one sweep; it lowers the pattern's finest detail by 0.01 dB
_JITTER_BEAMWIDTHS = 0.002  # the largest angle error from timing jitter; it is -50 dB on the flank of the main beam
_EXCHANGES_A_SAMPLE = 3  # derived: one query each for the position, the end of the sweep and the data
_SPARE_TIME = 2.0  # the time between samples over the time that one takes, so that a late one can catch up
_STEADY_S = 0.25  # of read-backs at full speed before the first sample and after the last


class Station(NamedTuple):
    """A coordinate, and the way that an axis goes as it arrives there: 1 or -1."""

    target: float
    direction: int


@dataclass(frozen=True, eq=False)
class Plan:
    """Where to measure and how fast. `motions` is by role, and `scan_speed_deg_per_s` is `None` for stepped cuts.

    The rotator makes each cut. Every other axis stands still during one, at its `stations`, unless the `kind` of
    scan has the stage follow the angle.
    `order` has the planes and channels with cuts of their own, and a cut's number counts within `part`.
    """

    settings: Settings
    positions_mm: Reals
    angles_deg: Reals
    sweep: SweepRequest
    motions: Mapping[str, Motion]
    sweep_s: float
    beamwidth_deg: float
    scan_speed_deg_per_s: float | None
    order: tuple[Part, ...]
    part: Part

    def of(self, part: Part) -> "Plan":
        return replace(self, part=part)

    @property
    def points_total(self) -> int:
        """The sweeps of all parts."""
        return len(self.order) * len(self.positions_mm) * len(self.angles_deg)

    @property
    def rotator(self) -> Motion:
        return self.motions["rotator"]

    @cached_property
    def kind(self) -> ScanKind:
        return kind_of(self.settings)(self)

    def follows(self, cut: int) -> bool:
        """Whether the stage follows the angle in this cut."""
        return cut == self.kind.following_cut

    def stations(self, cut: int, angle_deg: float | None = None) -> dict[str, Station]:
        """By role, the axes that stand still in a cut. With `angle_deg`, a stage that follows the angle too."""
        targets = orientation(self.settings, self.part) | self.kind.positions_mm(cut, angle_deg)
        return {
            role: Station(target, 1 if getattr(self.settings, role).approach == "positive" else -1)
            for role, target in targets.items()
            if role in self.motions
        }

    @property
    def by_hand(self) -> dict[str, float]:
        """By role, the angles that the operator must set."""
        return by_hand(self.settings, self.part)

    def reaches(self, part: Part) -> bool:
        """Whether the motors alone can go from this part to that."""
        return self.of(part).by_hand == self.by_hand

    @property
    def run_up_deg(self) -> float:
        """Turned before the first sample of a continuous pass, and after the last."""
        speed = self.scan_speed_deg_per_s or 0.0
        steady_s = _STEADY_S + self.sweep_s + self.settings.timing.trigger_latency_s
        return ramp_distance(speed, self.rotator.acceleration) + speed * steady_s + self.rotator.backlash

    def within_span(self, angle_deg: float) -> float:
        return float(np.clip(angle_deg, self.angles_deg.min(), self.angles_deg.max()))

    def reference_deg(self, angle_deg: float, cut: int, segment: range | None) -> float:
        """Where to take the drift reference before a segment, or with `None` after the cut's last.

        A span such as 0° to 360° holds that direction twice. The nearer saves a turn, in which the gain would drift.
        """
        index = segment[0] if segment else (0 if self.is_reversed(cut) else -1)
        turns_deg = [
            angle_deg,
            *(each for each in (angle_deg - 360, angle_deg + 360) if self.within_span(each) == each),
        ]
        return min(turns_deg, key=lambda each: abs(each - self.angles_deg[index]))

    def is_reversed(self, cut: int) -> bool:
        return self.settings.scan.back_and_forth and cut % 2 == 1

    def direction(self, cut: int) -> int:
        """The way the rotator turns in a cut: 1 or -1."""
        ascends = self.angles_deg[-1] > self.angles_deg[0]
        return 1 if ascends != self.is_reversed(cut) else -1

    def segments(self, cut: int) -> list[range]:
        """The cut's angle indices in measuring order, split where a drift reference is taken."""
        order = range(len(self.angles_deg))[:: -1 if self.is_reversed(cut) else 1]
        references = self.kind.drift_references
        return self._split(order, references.interval_s) if isinstance(references, ReturnToAngle) else [order]

    def stretches(self, segment: range) -> list[range]:
        """A segment, split where the set-up is checked."""
        return self._split(segment, self.settings.recovery.check_interval_s)

    def _split(self, order: range, longest_s: float) -> list[range]:
        count = len(order)
        parts = min(count, math.ceil(count * (self.point_s + self._following_s) / longest_s))
        return [order[count * part // parts : count * (part + 1) // parts] for part in range(parts)]

    @property
    def _following_s(self) -> float:
        """The mean time that a stage which follows the angle adds to each point."""
        if self.kind.following_cut is None:
            return 0.0
        stage, track_mm = self.motions["stage"], self.kind.track_mm
        return stage.settle_s + self.leg_s(stage, stage.backlash + float(np.abs(np.diff(track_mm)).mean()))

    @property
    def measuring_s(self) -> float:
        """One sweep, with its exchanges."""
        timing = self.settings.timing
        return self.sweep_s + timing.trigger_latency_s + (2 + self.settings.same_sweep) * timing.exchange_s

    @property
    def point_s(self) -> float:
        """From one point of a cut to the next."""
        step_deg = self.settings.scan.step_deg
        if self.scan_speed_deg_per_s:
            return step_deg / self.scan_speed_deg_per_s
        return self.leg_s(self.rotator, step_deg) + self.rotator.settle_s + self.measuring_s

    def leg_s(self, motion: Motion, distance: float) -> float:
        """One move with its exchanges: the command, the poll and the read-back."""
        return motion.time_s(distance) + 2.5 * self.settings.timing.exchange_s


def approach(motion: Motion, here: float, last_direction: int, target: float, direction: int) -> list[float]:
    """The moves that reach `target` going in `direction`. `last_direction` is the way the backlash is taken up."""
    travel = (target - here) * direction
    if abs(travel) < 1e-9 and (last_direction == direction or not motion.backlash):
        return []
    if not motion.backlash or travel >= motion.backlash or (travel > 0 and last_direction == direction):
        return [target]
    return [target - direction * motion.backlash, target]


def make_plan(config: Config, sweep_s: float | None = None) -> Plan:
    """The checked plan. Without `sweep_s` from the analyser, the sweep time follows from the bandwidth."""
    settings, scan, sweep = config.settings, config.settings.scan, config.settings.analyzer.sweep()
    order = measuring_order(settings)
    points = len(order) * len(scan.positions_mm) * scan.angle_count
    if points > MAX_POINTS or points * len(sweep.frequencies_hz) * (1 + settings.same_sweep) > MAX_VALUES:
        raise ConfigError(
            f"{config.source}: the plan has {points:,} points of {len(sweep.frequencies_hz):,} frequencies. The "
            f"limit is {MAX_POINTS:,} points and {MAX_VALUES:,} values. Check scan.step_deg and the frequencies."
        )
    step_deg = math.copysign(scan.step_deg, scan.stop_deg - scan.start_deg)
    if sweep_s is None:
        sweep_s = sweep.averages * len(sweep.frequencies_hz) / sweep.if_bandwidth_hz
    wavelengths = settings.antenna.aperture_mm / wavelength_mm(sweep.frequencies_hz[-1])
    beamwidth_deg = math.degrees(BEAM_FACTOR / max(wavelengths, 1.0))  # even the shortest dipole has a beam of only 90°
    angles_deg = np.round(scan.start_deg + step_deg * np.arange(scan.angle_count, dtype=np.float64), 9) + 0.0
    positions_mm = scan.positions_mm
    if scan.goal_db is not None:
        positions_mm = useful_order(positions_mm, sweep.frequencies_hz, angles_deg)
    plan = Plan(
        settings=settings,
        positions_mm=np.array(positions_mm, dtype=float),
        angles_deg=angles_deg,
        sweep=sweep,
        motions={role: settings.motion(role) for role in settings.axes},
        sweep_s=sweep_s,
        beamwidth_deg=beamwidth_deg,
        scan_speed_deg_per_s=_scan_speed(config, sweep_s, beamwidth_deg),
        order=order,
        part=order[0],
    )
    for motion in plan.motions.values():
        check_travel(plan, motion, motion.limits, f"{config.source}: {motion.role}.limits_{motion.unit}")
    return plan


def _scan_speed(config: Config, sweep_s: float, beamwidth_deg: float) -> float | None:
    scan, timing = config.settings.scan, config.settings.timing
    if scan.mode == "stepped":
        return None
    sample_s = (
        sweep_s + timing.trigger_latency_s + (_EXCHANGES_A_SAMPLE + config.settings.same_sweep) * timing.exchange_s
    )
    slot_s = sample_s * (1.1 if scan.speed_deg_per_s else _SPARE_TIME)
    ceilings = {
        "rotator.speed_deg_per_s": config.settings.rotator.speed_deg_per_s,
        f"one sample of {sample_s * 1e3:.3g} ms in each step": scan.step_deg / slot_s,
        "the beam's smear during a sweep": _SMEAR_BEAMWIDTHS * beamwidth_deg / max(sweep_s, 1e-9),
        "timing.jitter_s": _JITTER_BEAMWIDTHS * beamwidth_deg / max(timing.jitter_s, 1e-9),
    }
    reason = min(ceilings, key=lambda each: ceilings[each])
    if scan.speed_deg_per_s is None:
        return ceilings[reason]
    if scan.speed_deg_per_s > ceilings[reason]:
        raise ConfigError(
            f"{config.source}: scan.speed_deg_per_s is {scan.speed_deg_per_s:g}, but {reason} allows at most "
            f"{ceilings[reason]:.3g}°/s. Lower it, or leave it out to have it chosen."
        )
    return scan.speed_deg_per_s


def travel(plan: Plan, motion: Motion) -> tuple[float, float]:
    """The lowest and highest coordinate that an axis will be sent to."""
    if motion.role != "rotator":
        track_mm = plan.kind.track_mm
        stations = [
            each.stations(cut, angle_deg)[motion.role]
            for each in map(plan.of, plan.order)
            for cut in range(len(plan.positions_mm))
            for angle_deg in (plan.angles_deg[[track_mm.argmin(), track_mm.argmax()]] if plan.follows(cut) else [None])
        ]
        visited = [target - way * motion.backlash for target, direction in stations for way in (0, direction)]
    else:
        stops = [plan.angles_deg[0], plan.angles_deg[-1]]
        visited = [each + side * plan.run_up_deg for each in stops for side in (1, -1) if plan.scan_speed_deg_per_s]
        references = [plan.of(part).kind.drift_references for part in plan.order]
        stops += [each.angle_deg for each in references if isinstance(each, ReturnToAngle)]
        visited += stops + [each - plan.direction(cut) * motion.backlash for each in stops for cut in (0, 1)]
    return float(min(visited)), float(max(visited))


def check_travel(plan: Plan, motion: Motion, limits: tuple[float, float], whose: str) -> None:
    """Refuse a plan that would send an axis beyond `limits`."""
    low, high = travel(plan, motion)
    for needed, limit, is_beyond in (
        (low, limits[0], low < limits[0] - 1e-9),
        (high, limits[1], high > limits[1] + 1e-9),
    ):
        if is_beyond:
            raise ConfigError(
                f"{whose}: the plan takes the {motion.role} to {motion.show(needed)}, overshoot and run-up "
                f"included, beyond the limit of {motion.show(limit)}. Shorten the plan, or correct the limit."
            )
