"""Checks of the connected instruments before anything moves, and the campaign header that records them."""

from dataclasses import asdict
from typing import Any

import numpy as np

from catrlab.acquisition.hardware.positioner import Positioner
from catrlab.acquisition.hardware.rig import Rig
from catrlab.acquisition.hardware.sweeper import differences
from catrlab.acquisition.plan.plan import Plan, check_travel, make_plan
from catrlab.acquisition.plan.warnings import count_warnings
from catrlab.campaign.schema import BY_HAND, Header, Origin
from catrlab.config.reading import Config
from catrlab.errors import AcquisitionError, ConfigError
from catrlab.instruments import SweepSettings
from catrlab.messages import Message, Template

POSITION_COUNTED = Template(
    "position-counted", "The {axis} cannot report its position; the stored one is counted, not read."
)
HOMING_UNKNOWN = Template("homing-unknown", "The {axis} cannot tell whether it is homed; its zero is taken on trust.")
NO_SETUP_READBACK = Template(
    "no-setup-readback", "The {analyzer} cannot read its set-up back, so a change would go unseen."
)


def get_ready(config: Config, rig: Rig) -> Plan:
    """Check the axes, set the analyser up, and check the plan with their limits and sweep time. Nothing moves."""
    for role in reversed(rig.devices):
        rig.make_ready(role)
    plan = make_plan(config, rig.sweeper.duration_s)
    if plan.scan_speed_deg_per_s and config.settings.emulation and config.settings.emulation.pace == 0:
        raise ConfigError("Continuous sweeps need time to pass. Serve the emulators with a --pace above 0.")
    for positioner in rig.axes.values():
        axis = positioner.axis
        if limits := rig.attempt(positioner.controller_limits):
            check_travel(plan, positioner.motion, limits, f"The {axis.name} has limits of its own")
        for warning in axis_warnings(plan, rig, positioner):
            rig.log("warning", warning)
        if not axis.reads_position:
            rig.log("warning", POSITION_COUNTED(axis=axis.name))
        elif rig.attempt(axis.is_homed) is None:
            rig.log("note", HOMING_UNKNOWN(axis=axis.name))
    if rig.attempt(rig.sweeper.analyzer.read_settings) is None:
        rig.log("note", NO_SETUP_READBACK(analyzer=rig.sweeper.analyzer.name))
    return plan


def axis_warnings(plan: Plan, rig: Rig, positioner: Positioner) -> list[Message]:
    restart, count_size = rig.attempt(positioner.restart_warning), rig.attempt(lambda: positioner.count_size)
    return [*([restart] if restart else []), *count_warnings(plan, positioner.motion, count_size)]


def header_of(config: Config, plan: Plan, rig: Rig, origin: Origin) -> Header:
    instruments: dict[str, dict[str, Any]] = {
        role: {"driver": getattr(config.settings, role).driver, "identity": rig.identities[role]}
        for role in rig.devices
    }
    for positioner in rig.axes.values():
        instruments[positioner.motion.role].update(
            controller_limits=rig.attempt(positioner.axis.limits),
            homed=rig.attempt(positioner.axis.is_homed),
            reads_position=positioner.axis.reads_position,
        )
    assert rig.sweeper.settings is not None
    settings = asdict(rig.sweeper.settings)
    frequencies_hz = np.array(settings.pop("frequencies_hz"))
    instruments["analyzer"].update(parameter=plan.sweep.parameter, settings=settings)
    if plan.sweep.cross_parameter is not None:
        instruments["analyzer"]["cross_parameter"] = plan.sweep.cross_parameter
    instruments.update({role: {"driver": BY_HAND, "identity": "turned by hand"} for role in plan.by_hand})
    return Header(
        origin, plan.positions_mm, plan.angles_deg, frequencies_hz, rig.sweeper.sample_offsets_s,
        config_text=config.text, descriptions=config.descriptions, instruments=instruments,
        parts=config.settings.parts, same_sweep=config.settings.same_sweep,
        kind=config.settings.kind,
        **config.settings.campaign.model_dump(),
    )  # fmt: skip


def refuse_counted_positions(rig: Rig) -> None:
    for positioner in rig.axes.values():
        if not positioner.axis.reads_position:
            raise AcquisitionError(
                f"The {positioner.axis.name} cannot report where the last run left it. Put it back at its "
                "start position, then resume with --at-start-position, or in Python at_start_position=True."
            )


def require_same_instruments(header: Header, rig: Rig) -> None:
    for role in rig.devices:
        before = header.instruments[role]["identity"]
        if rig.identities[role] != before:
            raise AcquisitionError(
                f"The {rig.devices[role].name} is '{rig.identities[role]}', but the campaign was begun with "
                f"'{before}'. Connect that one, or start a new campaign."
            )
    for positioner in rig.axes.values():
        if restart := rig.attempt(positioner.restart_warning):
            raise AcquisitionError(f"{restart} Then resume again.")


def stored_settings(header: Header) -> SweepSettings:
    return SweepSettings(tuple(header.frequencies_hz), **header.instruments["analyzer"]["settings"])


def require_same_settings(header: Header, rig: Rig) -> None:
    assert rig.sweeper.settings is not None
    if changed := differences(rig.sweeper.settings, stored_settings(header)):
        raise AcquisitionError(
            f"The {rig.sweeper.analyzer.name} is not set as before: {'; '.join(changed)}. Set it back, then resume."
        )
