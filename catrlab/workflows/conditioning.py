"""From a stored campaign to cuts fit for correction: drift, resumes and sweep directions taken out."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from catrlab.campaign.reader import StoredCampaign
from catrlab.campaign.records import DRIFT_REFERENCE, Reference
from catrlab.correction.preparation.directions import is_ascending, remove_direction_offset
from catrlab.correction.preparation.drift import DriftRun, judge_references, largest_drift, tied_gains, tracked_gains
from catrlab.errors import CorrectionError
from catrlab.formats.samples import listed
from catrlab.patterns import Complexes, CutSet
from catrlab.workflows.recipe import Recipe

_Runs = dict[tuple[int, int], DriftRun]  # by cut and session


@dataclass(eq=False)
class Conditioned:
    """The complete cuts, and a record of what was done to them. The stored data is not touched."""

    measured: CutSet
    figures: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def drift_runs(campaign: StoredCampaign) -> list[DriftRun]:
    """The drift as measured."""
    return list(_runs(campaign).values())


def drift_figures(campaign: StoredCampaign) -> dict[str, float]:
    """The largest drift within any cut; empty if drift was not tracked."""
    return largest_drift(drift_runs(campaign))


def condition(campaign: StoredCampaign, recipe: Recipe) -> Conditioned:
    """Raises `CorrectionError` for an unknown position, and where cuts in both directions cannot be compared."""
    indices = campaign.cut_indices(complete_only=True)
    result = Conditioned(CutSet(campaign.header.frequencies_hz, ()))
    if not campaign.is_complete:
        result.warnings.append(
            f"The campaign is unfinished: only its {len(indices)} complete cuts, of {len(campaign.done)}, are "
            f"used. `catrlab resume {campaign.path}` measures the rest."
        )
    if excluded := excluded_cuts(campaign, recipe):
        indices = [index for index in indices if index not in excluded]
        result.figures["excluded_mm"] = positions_mm = campaign.header.positions_mm[excluded].tolist()
        result.notes.append(f"Left out, as asked: the cut{'s' * (len(excluded) > 1)} at {listed(positions_mm)} mm.")
    runs = {} if recipe.keep_drift else _usable_runs(campaign, indices, result)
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


def excluded_cuts(campaign: StoredCampaign, recipe: Recipe) -> list[int]:
    """The indices of the cuts to leave out. A position counts if it is within a tenth of the closest spacing."""
    planned_mm = campaign.header.positions_mm
    tolerance_mm = 0.1 * np.diff(np.sort(planned_mm)).min(initial=10.0)
    indices = set()
    for position_mm in recipe.exclude_mm:
        misses_mm = np.abs(planned_mm - position_mm)
        if not misses_mm.min() <= tolerance_mm:
            raise CorrectionError(f"There is no cut at {position_mm:g} mm to exclude, only at {listed(planned_mm)} mm.")
        indices.add(int(misses_mm.argmin()))
    if len(indices) == len(planned_mm):
        raise CorrectionError("Every cut is excluded, so there is nothing to correct.")
    return sorted(indices)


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


def _usable_runs(campaign: StoredCampaign, cuts: list[int], result: Conditioned) -> _Runs:
    runs = {key: run for key, run in _runs(campaign).items() if key[0] in cuts}
    if not runs:
        return {}
    is_usable, warnings = judge_references(list(runs.values()), np.abs(campaign.raw[cuts]).max(axis=(0, 1)))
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
