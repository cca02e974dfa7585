"""Checking a config and its instruments. Nothing moves."""

from dataclasses import dataclass, field
from typing import Any

from catrlab.acquisition.hardware.connect import build_rig, real_bench
from catrlab.acquisition.hardware.positioner import Positioner
from catrlab.acquisition.hardware.preflight import axis_warnings
from catrlab.acquisition.hardware.rig import Log, Rig
from catrlab.acquisition.interrupts import StopRequest
from catrlab.acquisition.plan.duration import estimated_duration_s, pauses_for_turning
from catrlab.acquisition.plan.plan import Plan, check_travel, make_plan, travel
from catrlab.acquisition.plan.warnings import count_warnings, delay_axis, plan_warnings
from catrlab.campaign.schema import expected_bytes
from catrlab.config.reading import Config
from catrlab.correction import array_factor
from catrlab.errors import CatrlabError, ConfigError
from catrlab.instruments import Wiring
from catrlab.messages import Template
from catrlab.parts import channels_of
from catrlab.workflows.simulated_field import with_quiet_zone

DRY_RUN_REFUSED = Template("dry-run-refused", "A dry run will be refused. {reason}")


def check_config(config: Config) -> dict[str, Any]:
    """The plan's points, travel, correctable angles, file size, range time and warnings, as JSON values."""
    plan = make_plan(config)
    bench = real_bench(config)
    frequencies_hz = plan.sweep.frequencies_hz
    spans = array_factor.spans(plan.angles_deg, plan.kind.correctable_angles())
    warnings = [*config.warnings, *plan_warnings(plan)]
    for role, motion in plan.motions.items():
        warnings += count_warnings(plan, motion, bench.axes[role].count_size())
    delays = delay_axis(plan)
    try:
        warnings = [*with_quiet_zone(config).warnings, *warnings]
    except ConfigError as error:
        warnings.append(DRY_RUN_REFUSED(reason=str(error)))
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
        "smallest_correctable_deg": plan.kind.smallest_correctable_deg(),
        "grating_lobes_deg": plan.kind.grating_lobes_deg(),
        "correctable_deg": sorted(sorted(span) for span in spans),
        "delay_resolution_ns": delays and delays.resolution_ns,
        "alias_free_range_ns": delays and delays.range_ns,
        "file_size_bytes": len(config.settings.parts)
        * expected_bytes(plan.points_total // len(plan.order), len(frequencies_hz)),
        "estimated_duration_s": round(estimated_duration_s(plan), 2),
        "warnings": list(dict.fromkeys(warnings)),
    }


@dataclass
class InstrumentState:
    """One instrument's identity and state. Its `problems` would stop a run."""

    identity: str | None = None
    facts: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def check_instruments(config: Config, log: Log, wiring: Wiring) -> dict[str, InstrumentState]:
    """Ask each instrument in turn, so that one report shows every problem. Nothing is moved or set."""
    plan, rig = make_plan(config), build_rig(config, log, StopRequest(), wiring)
    findings = {role: InstrumentState() for role in rig.devices}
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


def _inspect_axis(plan: Plan, rig: Rig, positioner: Positioner, finding: InstrumentState) -> None:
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
