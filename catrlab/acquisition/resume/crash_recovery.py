"""Recovery after a crash: verifying the points that were stored after the last good check of the set-up."""

from functools import partial

import numpy as np

from catrlab.acquisition.hardware.preflight import stored_settings
from catrlab.acquisition.hardware.rig import Rig
from catrlab.acquisition.monitoring.setup_change import CHANGED_EVENT, SETUP_CHANGED, analyzer_change, axis_change
from catrlab.acquisition.plan.plan import Plan
from catrlab.acquisition.recorder import Place
from catrlab.acquisition.resume.redo import Redo
from catrlab.campaign.reader import StoredFile, StoredPart, open_file
from catrlab.campaign.records import CHECKED_EVENT
from catrlab.campaign.writer import CampaignWriter
from catrlab.instruments import InstrumentError
from catrlab.messages import Template
from catrlab.patterns import Reals

UNCHECKED_KEPT = Template(
    "unchecked-points-kept",
    "No change of the range is seen, so the {points} points since its last check are kept. "
    "If it was disturbed and then put back, use resume {redo_options}.",
)


def verify_unchecked_points(stored: StoredFile, plan: Plan, rig: Rig) -> StoredFile:
    """Make the check that was missed, and return the campaign, without those points if the set-up has changed.

    Call it before anything is set or moved, as that would hide a change.
    """
    campaign = max((stored.parts[part] for part in plan.order), key=lambda each: _times_s(each).max())
    plan, places = plan.of(campaign.part), _unchecked(campaign)
    if not places:
        return stored
    cut, is_dry_run = places[0][0], campaign.header.origin == "dry-run"
    changes = _simulated_changes(campaign, plan) if is_dry_run else _changes(campaign, plan, rig, cut)
    if not changes:
        redo = Redo([plan.positions_mm[cut]], *(campaign.part if campaign.part_label else ()))
        rig.log("note", UNCHECKED_KEPT(points=len(places), redo_options=str(redo)))
        return stored
    writer = CampaignWriter(campaign.path, int(campaign.points["session"].max()))
    try:
        writer.supersede(places, campaign.part)
    finally:
        writer.close()
    rig.log(CHANGED_EVENT, SETUP_CHANGED(changes=changes, points=len(places)))
    return open_file(campaign.path, allow_damage=True)


def _times_s(campaign: StoredPart) -> Reals:
    return np.where(campaign.done, campaign.points["time_s"], -np.inf)


def _unchecked(campaign: StoredPart) -> list[Place]:
    """The points after the last good check. All lie in the cut of the latest point; a complete cut has none."""
    times_s = _times_s(campaign)
    cut = int(times_s.max(axis=1).argmax())
    later = times_s[cut] > _last_time_s(campaign, CHECKED_EVENT)
    return [] if campaign.done[cut].all() else [(cut, index) for index in np.flatnonzero(later).tolist()]


def _last_time_s(campaign: StoredPart, kind: str) -> float:
    return max((event.time_s for event in campaign.events if event.kind == kind), default=-np.inf)


def _changes(campaign: StoredPart, plan: Plan, rig: Rig, cut: int) -> list[str]:
    analyzer = rig.sweeper.analyzer
    read = partial(analyzer.read_settings_as_found, plan.sweep)

    def look() -> list[str | None]:
        moves = [axis_change(rig.axes[role], station.target) for role, station in plan.stations(cut).items()]
        return [*moves, analyzer_change(analyzer.name, read, stored_settings(campaign.header))]

    try:
        return [change for change in rig.attempt(look) if change]
    except InstrumentError as error:
        return [f"The range cannot be compared with how the last session left it. {error}"]


def _simulated_changes(campaign: StoredPart, plan: Plan) -> list[str]:
    """A dry run's simulator ends with its process, so its faults are worked out from the config."""
    faults, seen_s = plan.settings.simulation.faults, _last_time_s(campaign, CHANGED_EVENT)
    return [
        f"The simulated {what}."
        for what, at_s in (("stage has moved", faults.nudge_at_s), ("analyser was retuned", faults.retune_at_s))
        if at_s is not None and seen_s < at_s <= campaign.elapsed_s
    ]
