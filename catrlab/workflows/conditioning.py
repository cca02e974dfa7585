"""From a stored campaign to cuts fit for correction: drift, resumes and sweep directions taken out."""

from dataclasses import dataclass, field, replace

import numpy as np

from catrlab.campaign.reader import StoredCampaign
from catrlab.campaign.records import DRIFT_REFERENCE, Reference
from catrlab.correction.preparation.directions import is_ascending, remove_direction_offset
from catrlab.correction.preparation.drift import DriftRun, judge_references, largest_drift, tied_gains, tracked_gains
from catrlab.patterns import Complexes, CutSet

_Runs = dict[tuple[int, int], DriftRun]  # by cut and session


@dataclass(eq=False)
class Conditioned:
    """The complete cuts, and a record of what was done to them. The stored data is not touched."""

    measured: CutSet
    figures: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def drift_runs(campaign: StoredCampaign) -> list[DriftRun]:
    """The drift as measured."""
    return list(_runs(campaign).values())


def drift_figures(campaign: StoredCampaign) -> dict[str, float]:
    """The largest drift within any cut; empty if drift was not tracked."""
    return largest_drift(drift_runs(campaign))


def condition(campaign: StoredCampaign, *, remove_drift: bool = True) -> Conditioned:
    """Raises `CorrectionError` only where cuts in both directions have no beam to compare."""
    indices = campaign.cut_indices(complete_only=True)
    result = Conditioned(CutSet(campaign.header.frequencies_hz, ()))
    if not campaign.is_complete:
        result.warnings.append(
            f"The campaign is unfinished: only its {len(indices)} complete cuts, of {len(campaign.done)}, are "
            f"used. `catrlab resume {campaign.path}` measures the rest."
        )
    runs = _usable_runs(campaign, result) if remove_drift else {}
    cuts = []
    for index in indices:
        cut = campaign.cut(index)
        if campaign.header.origin != "imported":
            cut = replace(cut, values=cut.values / _gains(campaign, index, runs))
        cuts.append(cut)
    result.measured = CutSet(campaign.header.frequencies_hz, tuple(cuts))

    ascends = [is_ascending(campaign.header.angles_deg, campaign.points["time_s"][index]) for index in indices]
    if len(set(ascends)) == 2:
        result.measured, offset_deg = remove_direction_offset(result.measured, ascends)
        result.figures["direction_offset_deg"] = round(offset_deg, 6)
        result.notes.append(f"An offset of {offset_deg:.4f}° between the two sweep directions was removed.")
    return result


def _runs(campaign: StoredCampaign) -> _Runs:
    groups: dict[tuple[int, int], list[Reference]] = {}
    for each in campaign.references:
        if each.angle_index == DRIFT_REFERENCE:
            groups.setdefault((each.position_index, each.session), []).append(each)
    return {
        (cut, session): DriftRun(
            float(campaign.header.positions_mm[cut]),
            np.array([each.time_s for each in group]),
            np.array([each.values for each in group]),
        )
        for (cut, session), group in groups.items()
    }


def _usable_runs(campaign: StoredCampaign, result: Conditioned) -> _Runs:
    runs = _runs(campaign)
    if not runs or not campaign.points_done:
        return {}
    is_usable, warnings = judge_references(list(runs.values()), np.abs(campaign.raw[campaign.done]).max(axis=0))
    result.warnings.extend(warnings)
    if not is_usable:
        return {}
    result.figures.update(figures := largest_drift(list(runs.values())))
    result.notes.append(
        f"Drift of up to {figures['drift_phase_deg']:.1f}° and {figures['drift_amplitude_db']:.2f} dB "
        "within a cut was removed."
    )
    return runs


def _gains(campaign: StoredCampaign, cut: int, runs: _Runs) -> Complexes:
    """What to divide each value of a complete cut by."""
    sessions = campaign.points["session"][cut]
    present = np.unique(sessions).tolist()
    if all((cut, session) in runs for session in present):
        own = {session: runs[cut, session] for session in present}
        first = next(iter(runs.values())).values[0]
        return np.asarray(tracked_gains(sessions, campaign.points["time_s"][cut], own) / first)
    ties: dict[int, list[tuple[int, Complexes]]] = {}
    for each in campaign.references:
        if each.position_index == cut and each.angle_index != DRIFT_REFERENCE:
            ties.setdefault(each.session, []).append((each.angle_index, each.values))
    return tied_gains(campaign.raw[cut], sessions, ties)
