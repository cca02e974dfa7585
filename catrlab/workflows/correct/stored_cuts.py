"""From a stored part to what the correction's steps take: its complete cuts, with their history."""

from dataclasses import replace

import numpy as np

from catrlab.campaign.records import DRIFT_REFERENCE, drift_references
from catrlab.campaign.schema import BY_HAND
from catrlab.campaign.stored import StoredPart
from catrlab.campaign.ties import session_gains
from catrlab.correction.steps.history import CutHistory, DriftRun
from catrlab.correction.steps.step import ChannelCuts, Load
from catrlab.parts import Plane
from catrlab.patterns import Complexes, CutSet


def plane_cuts(plane: Plane[StoredPart], loads: Plane[Load] | None = None) -> Plane[ChannelCuts]:
    if loads is not None and any(each.points["session"].max() > 0 for each in plane):
        gains = session_gains(plane.co.path, plane.co.header)
        loads = loads.map(lambda load: replace(load, session_gains=gains))
    return plane.map(lambda each: _channel_cuts(each, loads.of(each.part.channel) if loads else None))


def _channel_cuts(part: StoredPart, load: Load | None) -> ChannelCuts:
    header, indices = part.header, part.cut_indices(complete_only=True)
    runs = _runs(part)
    return ChannelCuts(
        CutSet(header.frequencies_hz, tuple(map(part.cut, indices))),
        header.positions_mm,
        tuple(indices),
        () if header.origin == "imported" else tuple(_history(part, index, runs) for index in indices),
        load,
        has_separate_channels=len(header.plane_of(part.part)) > 1 and not header.same_sweep,
        is_feed_turned_by_hand=header.instruments.get("feed", {}).get("driver") == BY_HAND,
    )


def drift_runs(plane: Plane[StoredPart], part: StoredPart) -> list[DriftRun]:
    """A part's drift as measured. Channels of one sweep share the co-polar references."""
    return list(_runs(plane.co if plane.same_sweep else part).values())


def _runs(part: StoredPart) -> dict[tuple[int, int], DriftRun]:
    """By cut and session."""
    return {
        (cut, session): DriftRun(
            float(part.header.positions_mm[cut]),
            np.array([each.time_s for each in group]),
            np.array([each.values for each in group]),
        )
        for (cut, session), group in drift_references(part.references).items()
        if session in part.points["session"][cut, part.done[cut]]  # else its points were withdrawn
    }


def _history(part: StoredPart, index: int, runs: dict[tuple[int, int], DriftRun]) -> CutHistory:
    times_s, angles_deg = part.points["time_s"][index], part.header.angles_deg
    ties: dict[int, list[tuple[int, Complexes]]] = {}
    for each in part.references:
        if each.position_index == index and each.angle_index != DRIFT_REFERENCE:
            ties.setdefault(each.session, []).append((each.angle_index, each.values))
    return CutHistory(
        len(angles_deg) > 1 and bool(np.median(np.diff(times_s) * np.diff(angles_deg)) > 0),
        part.raw[index],
        times_s,
        part.points["session"][index],
        {session: run for (cut, session), run in runs.items() if cut == index},
        ties,
    )
