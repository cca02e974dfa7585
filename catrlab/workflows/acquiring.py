"""Running and resuming a campaign: connect, check, measure, and then correct."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from catrlab.acquisition.events import Corrected, Listener
from catrlab.acquisition.forecast import plan_warnings
from catrlab.acquisition.interrupts import Interrupted, StopRequest
from catrlab.acquisition.journal import Journal
from catrlab.acquisition.ledger import Ledger
from catrlab.acquisition.plan import Plan, check_travel, make_plan
from catrlab.acquisition.rig import Rig, raise_stopped
from catrlab.acquisition.sequencer import Sequencer
from catrlab.acquisition.sweeper import differences
from catrlab.acquisition.wiring import dry_rig, real_rig, recorded
from catrlab.campaign.reader import StoredCampaign, open_campaign
from catrlab.campaign.schema import Header, Origin
from catrlab.campaign.storage import exclusive
from catrlab.campaign.writer import CampaignWriter, create_campaign
from catrlab.config.loading import Config, parse_config
from catrlab.errors import AcquisitionError, CatrlabError, ConfigError, CorrectionError, FileError
from catrlab.instruments import SweepSettings
from catrlab.output_files import check_output
from catrlab.patterns import Correction

ROLES = ("analyzer", "stage", "rotator")


@dataclass(frozen=True)
class SessionOptions:
    """How to run, as opposed to what to measure."""

    listeners: Sequence[Listener] = ()
    pace: float | None = None
    transcript: Path | None = None
    force: bool = False


def run_campaign(config: Config, path: Path, options: SessionOptions, *, dry_run: bool) -> Correction:
    """Measure a new campaign, and correct it."""
    _check_session(options, path, dry_run=dry_run)
    if Path(config.source).resolve() in [each.resolve() for each in (path, options.transcript) if each]:
        raise FileError(f"{config.source} is the config. Choose another name for the output.")
    plan = make_plan(config)
    check_output(path, force=options.force, is_campaign=True)
    journal, stop = Journal(options.listeners), StopRequest()
    for warning in (*config.warnings, *plan_warnings(plan)):
        journal.log("warning", warning)
    with exclusive(path), recorded(options.transcript, force=options.force) as wiring, stop.listening():
        if dry_run:
            rig = dry_rig(config, journal.log, stop, pace=options.pace or 0.0)
        else:
            rig = real_rig(config, journal.log, stop, wiring)
        with rig.connected(*ROLES):
            plan = _get_ready(config, rig)
            stop.check()
            origin: Origin = "dry-run" if dry_run else "emulated" if rig.is_simulated else "measured"
            create_campaign(path, _header(config, plan, rig, origin), force=options.force)
            _acquire(plan, rig, open_campaign(path), journal, stop, is_resumed=False)
    return _correct_at_end(config, path, journal)


def resume_campaign(
    path: Path, options: SessionOptions, addresses: Mapping[str, str], *, at_start_position: bool = False
) -> Correction:
    """Measure what a campaign lacks, and correct it. `addresses` replaces ports, by role."""
    header = open_campaign(path).header
    if header.origin == "imported":
        raise FileError(f"{path} was imported, so there is nothing to resume.")
    dry_run = header.origin == "dry-run"
    _check_session(options, path, dry_run=dry_run)
    config = _readdressed(parse_config(header.config_text, f"the config in {path}", header.descriptions), addresses)
    journal, stop = Journal(options.listeners), StopRequest()
    with exclusive(path), recorded(options.transcript, force=options.force) as wiring, stop.listening():
        campaign = open_campaign(path)
        if not campaign.is_complete:
            if dry_run:
                rig = dry_rig(config, journal.log, stop, pace=options.pace or 0.0, start_s=campaign.elapsed_s)
            else:
                rig = real_rig(config, journal.log, stop, wiring)
            for role, address in addresses.items():
                journal.log("address", f"The {role} is now at {address}.")
            if not at_start_position:
                _refuse_counted_positions(rig)
            with rig.connected(*ROLES):
                _require_same_instruments(header, rig)
                plan = _get_ready(config, rig)
                _require_same_settings(header, rig)
                _acquire(plan, rig, campaign, journal, stop, is_resumed=True)
    if campaign.is_complete and config.settings.correction.method in campaign.methods:
        return campaign.correction(config.settings.correction.method)
    return _correct_at_end(config, path, journal)


def _check_session(options: SessionOptions, path: Path, *, dry_run: bool) -> None:
    if options.pace is not None and not dry_run:
        raise ConfigError("--pace is for dry runs. For emulators, give it to `catrlab sim serve`.")
    if options.transcript is not None and dry_run:
        raise ConfigError("A dry run has no traffic to record. Use --transcript with `catrlab sim serve`.")
    if options.transcript is not None and options.transcript.resolve() == path.resolve():
        raise FileError(f"{path} cannot be both the campaign and the transcript.")


def _readdressed(config: Config, addresses: Mapping[str, str]) -> Config:
    if unknown := set(addresses) - set(ROLES):
        raise ConfigError(f"'{unknown.pop()}' has no address. Known: {', '.join(ROLES)}.")
    tables = {
        role: getattr(config.settings, role).model_copy(update={"resource" if role == "analyzer" else "port": address})
        for role, address in addresses.items()
    }
    return replace(config, settings=config.settings.model_copy(update=tables))


def _get_ready(config: Config, rig: Rig) -> Plan:
    """Check the axes, set the analyser up, and check the plan again with what they say. Nothing moves."""
    for role in reversed(ROLES):
        rig.make_ready(role)
    plan = make_plan(config, rig.sweeper.duration_s)
    if plan.scan_speed_deg_per_s and config.settings.emulation and config.settings.emulation.pace == 0:
        raise ConfigError("Continuous sweeps need time to pass. Serve the emulators with a --pace above 0.")
    for positioner in (rig.stage, rig.rotator):
        axis = positioner.axis
        if limits := rig.attempt(positioner.controller_limits):
            check_travel(plan, positioner.motion, limits, f"The {axis.name} has limits of its own")
        if not axis.reads_position:
            rig.log("warning", f"The {axis.name} cannot report its position; the stored one is counted, not read.")
        elif rig.attempt(axis.is_homed) is None:
            rig.log("note", f"The {axis.name} cannot tell whether it is homed; its zero is taken on trust.")
    return plan


def _header(config: Config, plan: Plan, rig: Rig, origin: Origin) -> Header:
    instruments: dict[str, dict[str, Any]] = {
        role: {"driver": getattr(config.settings, role).driver, "identity": rig.identities[role]} for role in ROLES
    }
    for positioner in (rig.stage, rig.rotator):
        instruments[positioner.motion.role].update(
            controller_limits=rig.attempt(positioner.axis.limits),
            homed=rig.attempt(positioner.axis.is_homed),
            reads_position=positioner.axis.reads_position,
        )
    assert rig.sweeper.settings is not None
    settings = asdict(rig.sweeper.settings)
    frequencies_hz = np.array(settings.pop("frequencies_hz"))
    instruments["analyzer"].update(parameter=plan.sweep.parameter, settings=settings)
    return Header(
        origin, plan.positions_mm, plan.angles_deg, frequencies_hz, rig.sweeper.sample_offsets_s,
        config_text=config.text, descriptions=config.descriptions, instruments=instruments,
        **config.settings.campaign.model_dump(),
    )  # fmt: skip


def _refuse_counted_positions(rig: Rig) -> None:
    for positioner in (rig.stage, rig.rotator):
        if not positioner.axis.reads_position:
            raise AcquisitionError(
                f"The {positioner.axis.name} cannot report where the last run left it. Put it back at its "
                "start position, then resume with --at-start-position."
            )


def _require_same_instruments(header: Header, rig: Rig) -> None:
    for role in ROLES:
        before = header.instruments[role]["identity"]
        if rig.identities[role] != before:
            raise AcquisitionError(
                f"The {rig.devices[role].name} is '{rig.identities[role]}', but the campaign was begun with "
                f"'{before}'. Connect that one, or start a new campaign."
            )


def _require_same_settings(header: Header, rig: Rig) -> None:
    before = SweepSettings(tuple(header.frequencies_hz), **header.instruments["analyzer"]["settings"])
    assert rig.sweeper.settings is not None
    if changed := differences(rig.sweeper.settings, before):
        raise AcquisitionError(
            f"The {rig.sweeper.analyzer.name} is not set as before: {'; '.join(changed)}. Set it back, then resume."
        )


def _acquire(
    plan: Plan, rig: Rig, campaign: StoredCampaign, journal: Journal, stop: StopRequest, *, is_resumed: bool
) -> None:
    """One session. Whatever ends it, the axes are stopped first, and then the reason is logged."""
    session = 1 + max([-1, *(each.session for each in campaign.references), int(campaign.points["session"].max())])
    writer = CampaignWriter(campaign.path, session)
    advice = f"The points measured so far are kept. Continue with: catrlab resume {_quoted(campaign.path)}"
    try:
        journal.attach(writer, rig.clock, campaign.elapsed_s)
        journal.log("resume" if is_resumed else "start", f"{campaign.points_done} of {plan.points_total} points done.")
        Sequencer(plan, rig, Ledger(plan, campaign, writer, journal), stop).run()
        journal.log("complete", "All points are measured.")
    except BaseException as cause:  # noqa: BLE001 - raised again
        problems = rig.stop_axes()
        kind = "stop" if isinstance(cause, Interrupted | KeyboardInterrupt) else "error"
        try:
            for message in (str(cause) or type(cause).__name__, *problems):
                journal.log(kind, message)
        except FileError as unlogged:
            problems.append(f"The reason could not be logged. {unlogged}")
        try:
            _close(writer, journal)
        except FileError as unsynced:  # the first cause is the one to lead with
            problems.append(f"The last points may not have reached the disk. {unsynced}")
        raise_stopped(cause, [*problems, advice])
    _close(writer, journal)


def _close(writer: CampaignWriter, journal: Journal) -> None:
    journal.detach()
    writer.close(journal.range_time())


def _quoted(path: Path) -> str:
    # Double quotes suit Windows and POSIX shells alike.
    text = str(path)
    return text if shlex.quote(text.replace("\\", "/")) == text.replace("\\", "/") else f'"{text}"'


def _correct_at_end(config: Config, path: Path, journal: Journal) -> Correction:
    from catrlab.correction.options import Options
    from catrlab.workflows.correcting import correct_file

    table = config.settings.correction
    try:
        correction = correct_file(path, table.method, Options(**table.model_dump(exclude={"method"})))
    except Exception as error:
        reason = str(error) if isinstance(error, CatrlabError) else repr(error)
        raise CorrectionError(
            f"The campaign is complete and safe in {path}, but it was not corrected. {reason}"
        ) from error
    journal.tell(Corrected(correction))
    return correction
