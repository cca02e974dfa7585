"""From a stored campaign to cuts fit for correction: drift, resumes and sweep directions taken out."""

from dataclasses import dataclass, field, replace

import numpy as np

from catrlab.campaign.reader import StoredCampaign
from catrlab.campaign.records import DRIFT_REFERENCE, Reference
from catrlab.correction.preparation.directions import remove_direction_offset
from catrlab.correction.preparation.drift import gain_between, gain_step, log_gain
from catrlab.patterns import Complexes, CutSet, Reals, to_db

_WEAKEST_REFERENCE_DB = -10.0
_ON_THE_FLANK_DB = -0.5
_LARGEST_DRIFT_STEP_DEG = 60.0


@dataclass(frozen=True, eq=False)
class DriftRun:
    """The references of one cut in one session, from the first of them; shape (time, frequency)."""

    position_mm: float
    times_s: Reals
    level_db: Reals
    phase_deg: Reals


@dataclass(eq=False)
class Conditioned:
    """The complete cuts, and a record of what was done to them. The stored data is not touched."""

    measured: CutSet
    figures: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def drift_runs(campaign: StoredCampaign) -> list[DriftRun]:
    """The drift as measured. Stage moves and resumes change the gain too, so each run starts from zero."""
    runs = []
    for (cut, _), references in _drift_references(campaign).items():
        change = log_gain(np.array([each.values / references[0].values for each in references]))
        times_s = np.array([each.time_s for each in references])
        position_mm = float(campaign.header.positions_mm[cut])
        runs.append(DriftRun(position_mm, times_s, to_db(np.exp(change.real)), np.degrees(change.imag)))
    return runs


def drift_figures(campaign: StoredCampaign) -> dict[str, float]:
    """The largest drift within any cut, from lowest to highest; empty if drift was not tracked."""
    runs = drift_runs(campaign)
    if not runs:
        return {}
    return {
        "drift_phase_deg": round(max(float(np.ptp(run.phase_deg, axis=0).max()) for run in runs), 3),
        "drift_amplitude_db": round(max(float(np.ptp(run.level_db, axis=0).max()) for run in runs), 4),
    }


def condition(campaign: StoredCampaign, *, remove_drift: bool = True) -> Conditioned:
    """Raises `CorrectionError` only where cuts in both directions have no beam to compare."""
    indices = campaign.cut_indices(complete_only=True)
    result = Conditioned(CutSet(campaign.header.frequencies_hz, ()))
    if not campaign.is_complete:
        result.warnings.append(
            f"The campaign is unfinished: only its {len(indices)} complete cuts, of {len(campaign.done)}, are "
            f"used. `catrlab resume {campaign.path}` measures the rest."
        )
    references = _usable_references(campaign, result) if remove_drift else {}
    cuts = []
    for index in indices:
        cut = campaign.cut(index)
        if campaign.header.origin != "imported":
            cut = replace(cut, values=cut.values / _gains(campaign, index, references))
        cuts.append(cut)
    result.measured = CutSet(campaign.header.frequencies_hz, tuple(cuts))

    times_s, angles_deg = campaign.points["time_s"], campaign.header.angles_deg
    ascends = [bool(np.median(np.diff(times_s[i]) * np.diff(angles_deg)) > 0) for i in indices if len(angles_deg) > 1]
    if len(set(ascends)) == 2:
        result.measured, offset_deg = remove_direction_offset(result.measured, ascends)
        result.figures["direction_offset_deg"] = round(offset_deg, 6)
        result.notes.append(f"An offset of {offset_deg:.4f}° between the two sweep directions was removed.")
    return result


def _drift_references(campaign: StoredCampaign) -> dict[tuple[int, int], list[Reference]]:
    """By cut and session."""
    groups: dict[tuple[int, int], list[Reference]] = {}
    for each in campaign.references:
        if each.angle_index == DRIFT_REFERENCE:
            groups.setdefault((each.position_index, each.session), []).append(each)
    return groups


def _usable_references(campaign: StoredCampaign, result: Conditioned) -> dict[tuple[int, int], list[Reference]]:
    groups = _drift_references(campaign)
    if not groups or not campaign.points_done:
        return {}
    peaks = np.abs(campaign.raw[campaign.done]).max(axis=0)
    levels_db = to_db(np.abs([each.values for group in groups.values() for each in group]) / peaks)
    below_peak_db = float(levels_db.min())
    if below_peak_db < _WEAKEST_REFERENCE_DB:
        result.warnings.append(
            f"Drift was not removed: a reference lies {-below_peak_db:.0f} dB below the peak. "
            "Set drift.reference_deg to the angle of the main beam."
        )
        return {}
    if levels_db.max(axis=0).min() < _ON_THE_FLANK_DB:
        result.warnings.append(
            "The drift references lie on the flank of the beam, where an error of angle looks like one of level. "
            "Set drift.reference_deg to the beam's peak, or correct with --keep-drift."
        )
    result.figures.update(figures := drift_figures(campaign))
    result.notes.append(
        f"Drift of up to {figures['drift_phase_deg']:.1f}° and {figures['drift_amplitude_db']:.2f} dB "
        "within a cut was removed."
    )
    if (
        max(np.abs(np.diff(run.phase_deg, axis=0)).max(initial=0) for run in drift_runs(campaign))
        > _LARGEST_DRIFT_STEP_DEG
    ):
        result.warnings.append("The phase drifts too fast for its references to follow. Shorten drift.interval_s.")
    return groups


def _gains(campaign: StoredCampaign, cut: int, drift: dict[tuple[int, int], list[Reference]]) -> Complexes:
    """What to divide each value of a complete cut by."""
    sessions, times_s, raw = (
        campaign.points["session"][cut],
        campaign.points["time_s"][cut],
        campaign.raw[cut],
    )
    gains: Complexes = np.ones_like(raw)
    present = np.unique(sessions).tolist()
    if all((cut, session) in drift for session in present):
        first = next(iter(drift.values()))[0].values
        for session in present:
            references, rows = drift[cut, session], sessions == session
            values = np.array([each.values for each in references])
            gains[rows] = gain_between(np.array([r.time_s for r in references]), values, times_s[rows]) / first
        return gains
    for session in present[1:]:
        ties = [
            each
            for each in campaign.references
            if (each.position_index, each.session) == (cut, session)
            and each.angle_index != DRIFT_REFERENCE
            and sessions[each.angle_index] < session
        ]
        if ties:
            repeated = [each.angle_index for each in ties]
            gains[sessions == session] = gain_step((raw / gains)[repeated], np.array([t.values for t in ties]))
    # The session that saw the main beam keeps its level.
    return np.asarray(gains / gains[np.abs(raw).sum(axis=1).argmax()])
