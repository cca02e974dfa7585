"""Checking a config and its instruments, jogging an axis, and finding the beam."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from catrlab.acquisition.alignment import Alignment, align
from catrlab.acquisition.counts import count_warnings
from catrlab.acquisition.forecast import (
    correctable_angles,
    delay_axis,
    estimated_duration_s,
    pauses_for_turning,
    plan_warnings,
)
from catrlab.acquisition.interrupts import StopRequest
from catrlab.acquisition.plan import Plan, check_travel, make_plan, travel
from catrlab.acquisition.positioner import Positioner
from catrlab.acquisition.readiness import axis_warnings
from catrlab.acquisition.rig import Log, Rig
from catrlab.acquisition.wiring import build_rig, real_bench
from catrlab.campaign.schema import expected_bytes
from catrlab.config.loading import Config
from catrlab.correction import blind
from catrlab.errors import AcquisitionError, CatrlabError, ConfigError
from catrlab.instruments import Wiring
from catrlab.parts import channels_of
from catrlab.patterns import wavelength_mm
from catrlab.workflows.quiet_zone import with_quiet_zone

_CO_POLAR_DEG = 10.0


def check_config(config: Config) -> dict[str, Any]:
    """What the plan holds, costs and can correct, as JSON values."""
    plan = make_plan(config)
    bench = real_bench(config)
    frequencies_hz = plan.sweep.frequencies_hz
    spans = blind.spans(plan.angles_deg, correctable_angles(plan))
    warnings = [*config.warnings, *plan_warnings(plan)]
    for role, motion in plan.motions.items():
        warnings += count_warnings(plan, motion, bench.axes[role].count_size())
    delays = delay_axis(plan)
    try:
        warnings = [*with_quiet_zone(config).warnings, *warnings]
    except ConfigError as error:
        warnings.append(f"A dry run will be refused. {error}")
    is_an_array = len(plan.positions_mm) > 1 and config.settings.kind == "pattern"
    sines = blind.grating_sines(plan.positions_mm, wavelength_mm(frequencies_hz[-1]))[:20] if is_an_array else ()
    smallest_deg = blind.smallest_angle_deg(plan.positions_mm, wavelength_mm(frequencies_hz[0]))
    if plan.follows(1):
        smallest_deg = float(np.abs(plan.angles_deg[correctable_angles(plan)]).min(initial=90))
    return {
        "mode": config.settings.scan.mode,
        "positions": len(plan.positions_mm),
        "angles": len(plan.angles_deg),
        "frequencies": len(frequencies_hz),
        "points_total": plan.points_total,
        "planes_deg": config.settings.scan.planes_deg,
        "channels": channels_of(config.settings.parts),
        "same_sweep": config.settings.same_sweep,
        "order": [{**part._asdict(), "by_hand_deg": plan.of(part).by_hand} for part in plan.order],
        "pauses_for_turning": pauses_for_turning(plan),
        "stage_travel_mm": None,  # unless there is a stage
        **{f"{role}_travel_{motion.unit}": travel(plan, motion) for role, motion in plan.motions.items()},
        "scan_speed_deg_per_s": plan.scan_speed_deg_per_s,
        "smallest_correctable_deg": smallest_deg,
        "grating_lobes_deg": [math.degrees(math.asin(sine)) for sine in sines if sine <= 1],
        "correctable_deg": sorted(sorted(span) for span in spans),
        "delay_resolution_ns": delays and delays.resolution_ns,
        "alias_free_range_ns": delays and delays.range_ns,
        "file_size_bytes": len(config.settings.parts)
        * expected_bytes(plan.points_total // len(plan.order), len(frequencies_hz)),
        "estimated_duration_s": round(estimated_duration_s(plan), 2),
        "warnings": list(dict.fromkeys(warnings)),
    }


@dataclass
class Finding:
    """What one instrument said, and what stands in the way of a run."""

    identity: str | None = None
    facts: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def check_instruments(config: Config, log: Log, wiring: Wiring) -> dict[str, Finding]:
    """Ask each instrument in turn, so that one report shows every problem. Nothing is moved or set."""
    plan, rig = make_plan(config), build_rig(config, log, StopRequest(), wiring)
    findings = {role: Finding() for role in rig.devices}
    try:
        for role, finding in findings.items():
            try:
                finding.identity = rig.identify(role)
                if role in rig.axes:
                    _inspect_axis(plan, rig, rig.axes[role], finding)
            except CatrlabError as error:
                finding.problems.append(str(error))
    finally:
        rig.close()
    return findings


def _inspect_axis(plan: Plan, rig: Rig, positioner: Positioner, finding: Finding) -> None:
    motion, homed = positioner.motion, rig.attempt(positioner.axis.is_homed)
    try:
        rig.attempt(positioner.require_ready)
    except CatrlabError as error:
        finding.problems.append(str(error))
    if homed is False:
        return  # some controllers answer nothing else until they are homed
    finding.facts.append("homed" if homed else "cannot tell whether it is homed")
    finding.facts.append(f"at {motion.show(rig.attempt(positioner.read))}")
    finding.warnings += axis_warnings(plan, rig, positioner)
    if limits := rig.attempt(positioner.controller_limits):
        finding.facts.append(f"limits {motion.show(limits[0])} to {motion.show(limits[1])}")
        check_travel(plan, motion, limits, f"The {positioner.axis.name} has limits of its own")


@dataclass(frozen=True)
class Jog:
    """What to do with one axis, in this order. With nothing set, it is only read."""

    role: str
    enable: bool = False
    home: bool = False
    to: float | None = None
    by: float | None = None


def jog(config: Config, request: Jog, log: Log, wiring: Wiring, *, dry_run: bool) -> str:
    """Carry the request out, and say where the axis stands."""
    if request.role not in config.settings.axes:
        raise ConfigError(f"{config.source} has no [{request.role}]. Its axes are: {', '.join(config.settings.axes)}.")
    stop = StopRequest(at_once=True)
    rig = build_rig(with_quiet_zone(config) if dry_run else config, log, stop, wiring, dry_run=dry_run)
    positioner = rig.axes[request.role]
    if request.to is not None and (request.home or not math.isfinite(request.to)):
        positioner.check_target(request.to)  # otherwise that depends on where it stands
    if not positioner.axis.reads_position and not request.home:
        if request.to is not None:
            raise ConfigError(f"The {positioner.axis.name} cannot report where it is. Use --by, or add --home.")
        _warn_of_counting(positioner, log)
    with stop.listening(), rig.connected(request.role):
        if request.enable:
            rig.attempt(positioner.axis.enable)
        if request.home:
            positioner.home(partial(log, "warning"))  # not retried: homing is not to be repeated unasked
        else:
            _warn_of_restart(rig, positioner)
        if request.to is not None or request.by is not None:
            rig.make_ready(request.role)
            rig.attempt(positioner.allow_jogs)
            target = request.to if request.to is not None else rig.attempt(positioner.read) + (request.by or 0)
            rig.attempt(lambda: positioner.move_to(target, None))
        homed, motion = rig.attempt(positioner.axis.is_homed), positioner.motion
        if homed is False:
            return f"{request.role}: not homed"
        here = rig.attempt(positioner.read)
        state = "homed" if homed else "homing unknown"
        return f"{request.role}: {motion.show(here)} (controller {motion.show(motion.to_controller(here))}, {state})"


def _warn_of_restart(rig: Rig, positioner: Positioner) -> None:
    if warning := rig.attempt(positioner.restart_warning):
        rig.log("warning", warning)


def _warn_of_counting(positioner: Positioner, log: Log) -> None:
    log(
        "warning",
        f"The {positioner.axis.name} cannot report where it is, so it is taken to be at its start position now. "
        "Bring it back there, or change that option, before the next command.",
    )


def find_beam(
    config: Config, span_deg: float | None, log: Log, wiring: Wiring, *, dry_run: bool, on_null: bool = False
) -> Alignment:
    """Search the planned span, or ±`span_deg` within the limits. The stage stays where it is."""
    plan, stop = make_plan(config), StopRequest(at_once=True)
    wanted = float(plan.angles_deg.min()), float(plan.angles_deg.max())
    if span_deg is not None:
        wanted = _narrowed((-span_deg, span_deg), plan.rotator.limits, plan.rotator.backlash, "rotator.limits_deg")
    rig = build_rig(with_quiet_zone(config) if dry_run else config, log, stop, wiring, dry_run=dry_run)
    if not rig.rotator.axis.reads_position:
        _warn_of_counting(rig.rotator, log)
    with stop.listening(), rig.connected("analyzer", "rotator", *({"roll", "feed"} & set(rig.axes))):
        _require_co_polar(config, rig)
        rig.make_ready("rotator")
        _warn_of_restart(rig, rig.rotator)
        span = wanted
        if limits := rig.attempt(rig.rotator.controller_limits):
            span = _narrowed(wanted, limits, plan.rotator.backlash, "the rotator's own limits")
        if span != wanted:
            log("warning", f"The rotator's own limits narrow the search to between {span[0]:g}° and {span[1]:g}°.")
        rig.make_ready("analyzer")
        return align(plan, rig, *span, on_null=on_null)


def _require_co_polar(config: Config, rig: Rig) -> None:
    """A run may leave the feed across, and a cross-polar lobe would pass for the beam."""
    if not all(role in rig.axes and rig.axes[role].axis.reads_position for role in ("roll", "feed")):
        if {"roll", "feed"} & set(rig.axes) or len(config.settings.parts) > 1:
            rig.log("note", "Antenna and feed are taken to stand co-polar.")
        return
    roll_deg, feed_deg = (rig.attempt(rig.axes[role].read) for role in ("roll", "feed"))
    if abs(math.remainder(feed_deg - roll_deg, 180)) > _CO_POLAR_DEG:
        raise AcquisitionError(
            f"The roll is at {roll_deg:zg}° and the feed at {feed_deg:zg}°, which is not co-polar. "
            f"First run: catrlab move CONFIG feed --to {roll_deg:zg}"
        )


def _narrowed(span: tuple[float, float], limits: tuple[float, float], margin: float, whose: str) -> tuple[float, float]:
    """The part of a span that leaves room for the overshoot at each limit."""
    low_deg, high_deg = max(span[0], limits[0] + margin), min(span[1], limits[1] - margin)
    if not low_deg < high_deg:
        raise ConfigError(f"A span from {span[0]:g}° to {span[1]:g}° leaves nothing to search within {whose}.")
    return low_deg, high_deg
