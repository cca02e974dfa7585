"""The kinds of scan: pattern, two-cut array, probe and load.

Whatever differs between them is decided here. The plan, the sequencer and the monitors ask `plan.kind`, and test no
config flag. A new kind is a subclass of `ScanKind` with an entry in `_KINDS`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from catrlab.correction import array_factor
from catrlab.correction.methods.two_cut_track import can_null, displacements_mm, stray_turns
from catrlab.messages import Message, Template
from catrlab.parts import Part
from catrlab.patterns import Flags, Reals, ScanName, wavelength_mm

if TYPE_CHECKING:
    from catrlab.acquisition.plan.plan import Plan
    from catrlab.campaign.schema import Header
    from catrlab.config.settings import Settings

# All chosen by judgement.
_CROSS_LOBE_BEAMWIDTHS = 0.7  # from the beam's peak to the cross-polar lobes of an aperture
_SHORTEST_INTERVAL_S = 60.0  # between a probe scan's drift references, by default
_INTERVAL_TRAVERSES = 10  # that interval in traverses of the stage, so that references take at most a tenth of the time
_MOST_FREQUENCIES = 50  # at which the correctable angles are worked out, besides the highest
_MOST_GRATING_LOBES = 20  # that are listed
_FULL_CIRCLE_DEG = 350.0  # a span this wide counts as holding every direction

COARSE_STEP = Template(
    "coarse-angle-step",
    "The angle step of {step_deg:g}° is too coarse for an aperture of {aperture_mm:g} mm. Side lobes may be missed; "
    "use {coarsest_deg:.2g}° or less.",
)
COARSE_STEP_OFF_AXIS = Template(
    "coarse-step-off-axis",
    "The angle step of {step_deg:g}° is too coarse for an antenna {offset_mm:.0f} mm from the rotation axis, where "
    "[simulation] puts it: its stray signals cannot be interpolated. Use {coarsest_deg:.2g}° or less.",
)
SPAN_LACKS_BEAM = Template(
    "span-lacks-beam", "The span does not contain 0°. Unless the main beam lies in it, it cannot be corrected."
)
NOTHING_CORRECTABLE = Template(
    "no-correctable-angle", "No angle is correctable at all frequencies. `catrlab plan` advises better positions."
)
NO_NULL = Template(
    "no-two-cut-null",
    "No angle is correctable at all frequencies. Let the stage go further, narrow the band, or give "
    "correction.handedness.",
)
COARSE_PROBE_STEP = Template(
    "coarse-probe-step",
    "With the probe's step of {step_mm:.3g} mm, a source beyond ±{alias_deg:.1f}° will show in a false direction. "
    "A step of {half_wave_mm:.3g} mm or less tells all directions apart.",
)


@dataclass(frozen=True)
class ReturnToAngle:
    """Drift references within each cut: at its start, every `interval_s`, and at its end."""

    part: Part
    angle_deg: float
    interval_s: float


@dataclass(frozen=True)
class ReturnToPosition:
    """Drift references at the position of `cut`: before the scan, after every `points_between` points, and after it."""

    cut: int
    points_between: int


class ScanKind(ABC):
    """What one kind of scan does with a plan. The class attributes need no plan."""

    expects_signal: ClassVar[bool] = True
    """Whether data that holds only noise is a fault."""
    has_pattern: ClassVar[bool] = False
    """Whether the result is an antenna pattern, which is corrected at the end of the run."""
    has_free_positions: ClassVar[bool] = False
    """Whether any set of positions will do, so that a planner may choose them."""
    samples_quiet_zone: ClassVar[bool] = False
    """Whether each cut is one sample of the quiet-zone field, so that all cuts together form one trace."""
    following_cut: ClassVar[int | None] = None
    """The cut in which the stage follows the angle."""

    def __init__(self, plan: "Plan") -> None:
        self._plan = plan

    def positions_mm(self, cut: int, angle_deg: float | None = None) -> dict[str, float]:
        """The target of each linear axis, by role. An axis that follows the angle has none without `angle_deg`."""
        return {"stage": float(self._plan.positions_mm[cut])}

    @cached_property
    def track_mm(self) -> Reals:
        """The stage's position at each angle of `following_cut`; empty if there is no such cut."""
        return np.zeros(0)

    @cached_property
    def drift_references(self) -> ReturnToAngle | ReturnToPosition | None:
        """By default as [drift] says: on the co-polar beam, or on a cross-polar lobe if no motor can turn to that."""
        plan, drift, co = self._plan, self._plan.settings.drift, Part(self._plan.part.plane_deg)
        if drift is None:
            return None
        if plan.reaches(co):
            return ReturnToAngle(co, drift.reference_deg, drift.interval_s)
        angle_deg = drift.cross_reference_deg
        if angle_deg is None:
            angle_deg = plan.within_span(drift.reference_deg + _CROSS_LOBE_BEAMWIDTHS * plan.beamwidth_deg)
        return ReturnToAngle(plan.part, angle_deg, drift.interval_s)

    def correctable_angles(self) -> Flags:
        """The planned angles that are correctable at every frequency, for a beam at 0°."""
        plan, frequencies_hz = self._plan, self._plan.sweep.frequencies_hz
        flags = np.ones(len(plan.angles_deg), dtype=bool)
        for frequency_hz in frequencies_hz[:: math.ceil(len(frequencies_hz) / _MOST_FREQUENCIES)] + frequencies_hz[-1:]:
            beamwidth_deg = plan.beamwidth_deg * frequencies_hz[-1] / frequency_hz
            flags &= self._correctable_at(wavelength_mm(frequency_hz), beamwidth_deg)
        return flags

    def _correctable_at(self, wavelength: float, beamwidth_deg: float) -> Flags:
        return np.zeros(len(self._plan.angles_deg), dtype=bool)

    def smallest_correctable_deg(self) -> float:
        """The angle from the beam that the travel resolves, at the lowest frequency."""
        plan = self._plan
        return array_factor.smallest_angle_deg(plan.positions_mm, wavelength_mm(plan.sweep.frequencies_hz[0]))

    def grating_lobes_deg(self) -> list[float]:
        """Those of the positions as an array, at the highest frequency."""
        return []

    @abstractmethod
    def warnings(self) -> list[Message]:
        """Where the plan's angles or positions will give a poor result."""


class PatternScan(ScanKind):
    """A whole cut at each position."""

    has_pattern = True
    has_free_positions = True
    _nothing_correctable: ClassVar[Template] = NOTHING_CORRECTABLE

    def _correctable_at(self, wavelength: float, beamwidth_deg: float) -> Flags:
        if len(self._plan.positions_mm) == 1:
            return super()._correctable_at(wavelength, beamwidth_deg)
        return array_factor.correctable(self._plan.positions_mm, wavelength, self._plan.angles_deg, beamwidth_deg)

    def grating_lobes_deg(self) -> list[float]:
        if len(self._plan.positions_mm) == 1:
            return []
        sines = array_factor.grating_sines(self._plan.positions_mm, self._plan.settings.shortest_wavelength_mm)
        return [math.degrees(math.asin(sine)) for sine in sines[:_MOST_GRATING_LOBES] if sine <= 1]

    def warnings(self) -> list[Message]:
        plan, warnings = self._plan, []
        step_deg, aperture_mm = plan.settings.scan.step_deg, plan.settings.antenna.aperture_mm
        coarsest_deg = math.degrees(plan.settings.shortest_wavelength_mm / aperture_mm / 2)  # λ / 2D
        if step_deg > coarsest_deg:
            warnings.append(COARSE_STEP(step_deg=step_deg, aperture_mm=aperture_mm, coarsest_deg=coarsest_deg))
        elif step_deg > (coarsest_deg := self._coarsest_off_axis_deg()):
            table = plan.settings.simulation
            offset_mm = math.hypot(table.aperture_ahead_mm, table.aperture_aside_mm)
            warnings.append(COARSE_STEP_OFF_AXIS(step_deg=step_deg, offset_mm=offset_mm, coarsest_deg=coarsest_deg))
        span_deg = np.ptp(plan.angles_deg)
        if not 0 < -plan.angles_deg.min() % 360 < span_deg and span_deg < _FULL_CIRCLE_DEG:
            warnings.append(SPAN_LACKS_BEAM())
        elif len(plan.positions_mm) > 1 and not self.correctable_angles().any():
            warnings.append(self._nothing_correctable())
        return warnings

    def _coarsest_off_axis_deg(self) -> float:
        """λ / (2 s + D), where the antenna's centre moves sideways by up to s from its place in the beam.

        The offset's phase can be taken out of the wanted wave, but a stray wave comes in through the beam, and keeps
        the difference. That does not matter to a single cut whose stray signals a gate removes first.
        """
        settings, table = self._plan.settings, self._plan.settings.simulation
        is_gated = settings.correction.gate != "off" and settings.correction.method != "modal"
        if is_gated and len(self._plan.positions_mm) == 1:
            return math.inf
        turned = np.radians(self._plan.angles_deg - table.pointing_deg)
        sideways_mm = np.abs(table.aperture_ahead_mm * np.sin(turned) + table.aperture_aside_mm * (np.cos(turned) - 1))
        return math.degrees(settings.shortest_wavelength_mm / (2 * sideways_mm.max() + settings.antenna.aperture_mm))


class TwoCutArray(PatternScan):
    """Burnside and Gupta's virtual array: one cut at a fixed position, and one with the stage following the angle.

    The plan's two positions are that of the first cut, and the furthest that the stage may go in the second.
    """

    has_free_positions = False
    following_cut = 1
    _nothing_correctable = NO_NULL

    def positions_mm(self, cut: int, angle_deg: float | None = None) -> dict[str, float]:
        if cut != self.following_cut:
            return super().positions_mm(cut)
        if angle_deg is None:
            return {}
        return {"stage": float(self.track_mm[np.abs(self._plan.angles_deg - angle_deg).argmin()])}

    @cached_property
    def track_mm(self) -> Reals:
        """Displaced by λ / (2 sin α) for the middle of the band, rounded down to 1 µm."""
        plan, (first_mm, furthest_mm) = self._plan, self._plan.positions_mm
        wavelength = wavelength_mm((plan.sweep.frequencies_hz[0] + plan.sweep.frequencies_hz[-1]) / 2)
        moved_mm = displacements_mm(plan.angles_deg, wavelength, plan.beamwidth_deg, abs(furthest_mm - first_mm))
        return np.asarray(first_mm + np.copysign(np.floor(1e3 * moved_mm) / 1e3, furthest_mm - first_mm))

    def _correctable_at(self, wavelength: float, beamwidth_deg: float) -> Flags:
        plan = self._plan
        turns = stray_turns(self.track_mm - plan.positions_mm[0], plan.angles_deg, wavelength, beamwidth_deg)
        return can_null(turns, knows_handedness=plan.settings.correction.handedness is not None)

    def smallest_correctable_deg(self) -> float:
        return float(np.abs(self._plan.angles_deg[self.correctable_angles()]).min(initial=90))

    def grating_lobes_deg(self) -> list[float]:
        return []


class ProbeScan(ScanKind):
    """The quiet-zone field along the stage: one angle at each of many evenly spaced positions."""

    samples_quiet_zone = True

    @cached_property
    def drift_references(self) -> ReturnToPosition:
        """At the middle of the scan, with or without a [drift] table."""
        plan, stage = self._plan, self._plan.motions["stage"]
        traverse_s = stage.time_s(float(np.ptp(plan.positions_mm)))
        default_s = max(_SHORTEST_INTERVAL_S, _INTERVAL_TRAVERSES * traverse_s)
        point_s = plan.leg_s(stage, self._step_mm) + stage.settle_s + plan.measuring_s
        interval_s = plan.settings.probe.reference_interval_s or default_s
        return ReturnToPosition(len(plan.positions_mm) // 2, math.ceil(interval_s / point_s))

    def warnings(self) -> list[Message]:
        """With a step d above λ / 2, directions beyond asin(λ / 2d) alias."""
        step_mm, half_wave_mm = self._step_mm, self._plan.settings.shortest_wavelength_mm / 2
        if step_mm <= half_wave_mm:
            return []
        alias_deg = math.degrees(math.asin(half_wave_mm / step_mm))
        return [COARSE_PROBE_STEP(step_mm=step_mm, alias_deg=alias_deg, half_wave_mm=half_wave_mm)]

    @property
    def _step_mm(self) -> float:
        return float(abs(self._plan.positions_mm[1] - self._plan.positions_mm[0]))


class LoadScan(PatternScan):
    """The moves of a pattern scan with a matched load in the antenna's place, which leaves only leakage and noise."""

    expects_signal = False
    has_pattern = False
    has_free_positions = False

    def warnings(self) -> list[Message]:
        return []


class _TwoCutLoad(LoadScan, TwoCutArray):
    """A load whose config keeps `scan.virtual_array`, so that the stage still follows the angle."""


_KINDS: dict[ScanName, type[ScanKind]] = {
    "pattern": PatternScan,
    "two-cut array": TwoCutArray,
    "probe": ProbeScan,
    "load": LoadScan,
}


def kind_of(campaign: "Settings | Header") -> type[ScanKind]:
    """The kind of scan of a config's settings, or of a stored campaign's header."""
    kind = _KINDS[campaign.scan_name]
    return _TwoCutLoad if kind is LoadScan and campaign.kind == "virtual-array" else kind
