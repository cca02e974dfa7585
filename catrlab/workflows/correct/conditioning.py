"""From a stored campaign to cuts fit for correction: leakage, drift, echoes and sweep directions taken out."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from catrlab.campaign.reader import StoredPart, damage_error
from catrlab.campaign.records import DRIFT_REFERENCE, drift_references
from catrlab.campaign.schema import BY_HAND
from catrlab.correction.steps.angle_offsets import direction_offset_deg, is_ascending, without_offset
from catrlab.correction.steps.drift import DriftRun, judge_references, largest_drift, tied_gains, tracked_gains
from catrlab.correction.steps.leakage import Subtracted, subtract_leakage
from catrlab.correction.steps.time_gate.step import Gating, apply_gate
from catrlab.errors import CorrectionError
from catrlab.patterns import Complexes, CutSet, Reals
from catrlab.wording import listed
from catrlab.workflows.correct.loads import load_cuts
from catrlab.workflows.correct.recipe import Recipe

_Runs = dict[tuple[int, int], DriftRun]  # by cut and session


@dataclass(eq=False)
class Conditioned:
    """The complete cuts, and a record of what was done to them. The stored data is not touched.

    `level` is what the drift references of all cuts were brought to, where that ties two channels together.
    """

    measured: CutSet
    level: Complexes | None = None
    leakage: Subtracted | None = None
    gating: Gating | None = None
    figures: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def drift_runs(campaign: StoredPart) -> list[DriftRun]:
    """The drift as measured."""
    return list(_runs(_gain_source(campaign)).values())


def drift_figures(campaign: StoredPart) -> dict[str, float]:
    """The largest drift within any cut; empty if drift was not tracked."""
    return largest_drift(drift_runs(campaign))


def condition(campaign: StoredPart, recipe: Recipe, co: Conditioned | None = None) -> Conditioned:
    """A cross-polar channel has no beam to go by, so it follows `co`, its plane's co-polar channel.

    Raises `CorrectionError` for an unknown position, and where cuts in both directions cannot be compared.
    """
    result = Conditioned(CutSet(campaign.header.frequencies_hz, ()))
    indices = _chosen_cuts(campaign, recipe, result)
    cuts = [campaign.cut(index) for index in indices]
    if recipe.leakage is not None and cuts:
        raw = CutSet(campaign.header.frequencies_hz, tuple(cuts))
        result.leakage = subtract_leakage(raw, load_cuts(recipe.leakage, campaign))
        cuts = list(result.leakage.measured.cuts)
        result.figures["leakage"] = str(recipe.leakage.resolve())
        level_db, peak = result.leakage.level_db, "the peak" if co is None else "this channel's own peak"
        result.notes.append(f"The leakage in {recipe.leakage}, {level_db:+.0f} dB from {peak}, was subtracted.")
    if campaign.header.origin != "imported":
        source = _gain_source(campaign)
        runs = {} if recipe.keep_drift else _usable_runs(source, indices, result, co)
        cuts = [
            replace(cut, values=cut.values / _gains(source, index, runs, result.level))
            for index, cut in zip(indices, cuts, strict=True)
        ]
    result.measured = CutSet(campaign.header.frequencies_hz, tuple(cuts))
    result.gating = apply_gate(result.measured, recipe.gate, recipe.options.aperture_mm, co.gating if co else None)
    if result.gating is not None:
        result.measured = result.gating.gated.measured

    ascends = [is_ascending(campaign.header.angles_deg, campaign.points["time_s"][index]) for index in indices]
    if co is not None:
        offset_deg = co.figures.get("direction_offset_deg")
    else:
        offset_deg = round(direction_offset_deg(result.measured, ascends), 6) if len(set(ascends)) == 2 else None
    if offset_deg is not None:
        result.measured = without_offset(result.measured, ascends, offset_deg)
        result.figures["direction_offset_deg"] = offset_deg
        result.notes.append(f"An offset of {offset_deg:.4f}° between the two sweep directions was removed.")
    return result


def excluded_cuts(campaign: StoredPart, recipe: Recipe) -> list[int]:
    """The indices of the cuts to leave out."""
    indices, planned_mm = set(), campaign.header.positions_mm
    for position_mm in recipe.exclude_mm:
        if (index := campaign.cut_at(position_mm)) is None:
            raise CorrectionError(f"There is no cut at {position_mm:g} mm to exclude, only at {listed(planned_mm)} mm.")
        indices.add(index)
    if len(indices) == len(planned_mm):
        raise CorrectionError("Every cut is excluded, so there is nothing to correct.")
    return sorted(indices)


def _chosen_cuts(campaign: StoredPart, recipe: Recipe, result: Conditioned) -> list[int]:
    indices, excluded = campaign.cut_indices(complete_only=True), excluded_cuts(campaign, recipe)
    if set(campaign.damaged) - set(excluded):
        raise damage_error(campaign)
    if campaign.damaged:
        damaged_mm = campaign.header.positions_mm[list(campaign.damaged)]
        result.warnings.append(f"The file is damaged at {listed(damaged_mm)} mm. Only its sound cuts are used.")
    if not campaign.is_complete and len(indices) + len(campaign.damaged) < len(campaign.done):
        result.warnings.append(
            f"The campaign is unfinished: only its {len(indices)} complete cuts, of {len(campaign.done)}, are "
            f"used. `catrlab resume {campaign.path}` measures the rest."
        )
    if excluded:
        result.figures["excluded_mm"] = positions_mm = campaign.header.positions_mm[excluded].tolist()
        result.notes.append(f"Left out, as asked: the cut{'s' * (len(excluded) > 1)} at {listed(positions_mm)} mm.")
    return [index for index in indices if index not in excluded]


def _gain_source(campaign: StoredPart) -> StoredPart:
    """Whose references and ties apply. Channels of one sweep share source and cables, and so their drift."""
    return campaign.co if campaign.co and campaign.header.same_sweep else campaign


def _runs(campaign: StoredPart) -> _Runs:
    return {
        (cut, session): DriftRun(
            float(campaign.header.positions_mm[cut]),
            np.array([each.time_s for each in group]),
            np.array([each.values for each in group]),
        )
        for (cut, session), group in drift_references(campaign.references).items()
        if session in campaign.points["session"][cut, campaign.done[cut]]  # else its points were withdrawn
    }


def _peaks(campaign: StoredPart, cuts: list[int]) -> Reals:
    return np.asarray(np.abs(campaign.raw[cuts]).max(axis=(0, 1)))


def _usable_runs(campaign: StoredPart, cuts: list[int], result: Conditioned, co: Conditioned | None) -> _Runs:
    runs = {key: run for key, run in _runs(campaign).items() if key[0] in cuts}
    if not runs:
        return {}
    beam = campaign if co is None or campaign.co is None else campaign.co
    beam_cuts = cuts if beam is campaign else beam.cut_indices(complete_only=True)
    is_usable, warnings = judge_references(list(runs.values()), _peaks(beam, beam_cuts))
    # References taken across may be strong too, as with circular polarisation, but they do not give co's level.
    is_across = beam is not campaign and campaign.header.instruments.get("feed", {}).get("driver") == BY_HAND
    if is_usable and not is_across:
        # Else each cut keeps its own level: in a wide beam, how that varies tells the fit of the stray signal.
        if len(campaign.header.plane_of(campaign.part)) > 1 and not campaign.header.same_sweep:
            result.level = _common_level(runs) if co is None or co.level is None else co.level
    elif beam is not campaign:  # taken with the feed left across
        is_usable = judge_references(list(runs.values()), _peaks(campaign, cuts))[0]
        warnings = [] if is_usable else ["Drift was not removed: the references lie in a null of this channel."]
    result.warnings.extend(warnings)
    if not is_usable:
        return {}
    result.figures.update(figures := largest_drift(list(runs.values())))
    result.notes.append(
        f"Drift of up to {figures['drift_phase_deg']:.1f}° and {figures['drift_amplitude_db']:.2f} dB "
        "within a cut was removed."
    )
    return runs


def _common_level(runs: _Runs) -> Complexes:
    """The first reference, at the size that leaves the cuts' mean gain at 1.

    A wide beam takes in stray signal on its peak, so no one position has the antenna's absolute level.
    """
    firsts = np.array([*{cut: run.values[0] for (cut, _), run in reversed(runs.items())}.values()])
    return np.asarray(np.exp(1j * np.angle(firsts[-1])) / np.mean(1 / np.abs(firsts), axis=0))


def _gains(campaign: StoredPart, cut: int, runs: _Runs, level: Complexes | None) -> Complexes:
    """What to divide each value of a complete cut by."""
    sessions = campaign.points["session"][cut]
    present = np.unique(sessions).tolist()
    if all((cut, session) in runs for session in present):
        own = {session: runs[cut, session] for session in present}
        # Stray signals rule a cross-polar reference, so it says nothing of another cut.
        first = own[present[0]].values[0] if level is None else level
        return np.asarray(tracked_gains(sessions, campaign.points["time_s"][cut], own) / first)
    ties: dict[int, list[tuple[int, Complexes]]] = {}
    for each in campaign.references:
        if each.position_index == cut and each.angle_index != DRIFT_REFERENCE:
            ties.setdefault(each.session, []).append((each.angle_index, each.values))
    return tied_gains(campaign.raw[cut], sessions, ties)
