"""Moving the range outside a run: jogging an axis, and finding the beam."""

import math
from dataclasses import dataclass
from functools import partial

from catrlab.acquisition.alignment import Alignment, align
from catrlab.acquisition.hardware.connect import build_rig
from catrlab.acquisition.hardware.positioner import Positioner
from catrlab.acquisition.hardware.rig import Log, Rig
from catrlab.acquisition.interrupts import StopRequest
from catrlab.acquisition.plan.plan import make_plan
from catrlab.config.reading import Config
from catrlab.errors import AcquisitionError, ConfigError
from catrlab.instruments import Wiring
from catrlab.messages import Template
from catrlab.workflows.simulated_field import with_quiet_zone

_CO_POLAR_DEG = 10.0  # the largest angle between roll and feed that counts as co-polar. Chosen by judgement

START_ASSUMED = Template(
    "start-position-assumed",
    "The {axis} cannot report where it is, so it is taken to be at its start position now. "
    "Bring it back there, or change that option, before the next command.",
)
SEARCH_NARROWED = Template(
    "search-narrowed", "The rotator's own limits narrow the search to between {low_deg:g}° and {high_deg:g}°."
)
CO_POLAR_ASSUMED = Template("co-polar-assumed", "Antenna and feed are taken to stand co-polar.")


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
        log("warning", START_ASSUMED(axis=positioner.axis.name))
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
        log("warning", START_ASSUMED(axis=rig.rotator.axis.name))
    with stop.listening(), rig.connected("analyzer", "rotator", *({"roll", "feed"} & set(rig.axes))):
        _require_co_polar(config, rig)
        rig.make_ready("rotator")
        _warn_of_restart(rig, rig.rotator)
        span = wanted
        if limits := rig.attempt(rig.rotator.controller_limits):
            span = _narrowed(wanted, limits, plan.rotator.backlash, "the rotator's own limits")
        if span != wanted:
            log("warning", SEARCH_NARROWED(low_deg=span[0], high_deg=span[1]))
        rig.make_ready("analyzer")
        return align(plan, rig, *span, on_null=on_null)


def _require_co_polar(config: Config, rig: Rig) -> None:
    """Refuse a feed that a run left cross-polar, since a cross-polar lobe would be taken for the beam."""
    if not all(role in rig.axes and rig.axes[role].axis.reads_position for role in ("roll", "feed")):
        if {"roll", "feed"} & set(rig.axes) or len(config.settings.parts) > 1:
            rig.log("note", CO_POLAR_ASSUMED())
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
