"""The numbers behind the report, as JSON values."""

from typing import Any

import numpy as np

from catrlab.analysis.delay_map import DelayMap
from catrlab.correction.array_factor import spans
from catrlab.patterns import Complexes, Reals, to_db, wavelength_mm
from catrlab.views.figures import level_difference_db, level_floor_db
from catrlab.views.page import floats, hundredths, spread_over
from catrlab.workflows.results.pattern import PlaneResults, Results
from catrlab.workflows.results.reference_pattern import ReferencePattern

# Limits that keep the page quick to write and to open. All are chosen by judgement.
_MAX_VALUES = 1_500_000  # measured values; beyond it, only some frequencies are shown
_MOST_STUDIES = 7  # frequencies with a diagnosis and an array synthesis, each of which needs a fit
_STUDIED_ANGLES = 3500  # angles times frequencies of those


def report_data(results: Results, reference: ReferencePattern | None) -> dict[str, Any]:
    campaign, correction = results.campaign, results.correction
    frequencies_hz = campaign.header.frequencies_hz
    shown = spread_over(len(frequencies_hz), _MAX_VALUES // campaign.done.size)
    studies = min(_MOST_STUDIES, _STUDIED_ANGLES // len(campaign.header.angles_deg))
    studied = [shown[index] for index in spread_over(len(shown), studies)]
    others = _other_methods(results, shown)
    runs = results.drift_runs
    pages = [_frequency(results, index, reference) for index in shown]
    for page, index in zip(pages, shown, strict=True):
        page["methods"] = {
            name: {
                "angles": floats(angles_deg),
                "level": hundredths(to_db(patterns[index]) - page["peak_db"]),
            }
            for name, (angles_deg, patterns) in others.items()
        }
        page["drift"] = [
            {
                "minutes": floats(run.times_s / 60),
                "phase": floats(run.phase_deg[:, index]),
                "level": floats(run.level_db[:, index]),
            }
            for run in runs
        ]
    # The same angles serve most curves; each set is stored once.
    angle_sets: dict[str, int] = {}
    for page in pages:
        for curve in (page["main"], page["uncorrected"], *page["cuts"], *page["methods"].values()):
            curve["angles"] = angle_sets.setdefault(curve["angles"], len(angle_sets))
    return {
        "method": correction and correction.method,
        "reference": reference and reference.name,
        "start": shown.index(len(frequencies_hz) // 2),
        "angle_sets": list(angle_sets),
        "frequencies": pages,
        "studies": [_study(results.plane, index) for index in studied] if results.plane.has_diagnosis else [],
        "delays": results.plane.delay_map and _delays(results.plane.delay_map),
    }


def _other_methods(results: Results, shown: list[int]) -> dict[str, tuple[Reals, dict[int, Complexes]]]:
    """Every stored correction, and for a co-polar channel the two quick ones whether stored or not."""
    if results.correction is None:
        return {}
    others = {}
    quick = ("uniform", "mvdr") if results.plane.has_diagnosis and not results.is_cross else ()
    for method in dict.fromkeys((*quick, *results.campaign.methods)):
        if method != results.correction.method:
            is_stored = method in results.campaign.methods
            other = results.campaign.correction(method) if is_stored else results.plane.by_method(method, shown)
            columns = other.pattern.T[shown] if is_stored else other.pattern.T
            others[method] = other.angles_deg, dict(zip(shown, columns, strict=True))
    return others


def _frequency(results: Results, index: int, reference: ReferencePattern | None) -> dict[str, Any]:
    correction, frequency_hz = results.correction, results.campaign.header.frequencies_hz[index]
    uncorrected = results.curve(results.central_cut, index)
    main, peak_db = results.pattern(index), results.peak_db(index)

    def curve(angles_deg: Reals, values: Complexes, *, compared: bool = False) -> dict[str, Any]:
        packed = {"angles": floats(angles_deg), "level": hundredths(to_db(values) - peak_db)}
        matched = reference.matched(frequency_hz, angles_deg, values) if reference and compared else None
        if matched is not None:
            packed.update(
                reference=hundredths(to_db(matched) - peak_db),
                difference=hundredths(level_difference_db(values, matched)),
            )
        return packed

    cuts = []
    for cut in results.measured.cuts:
        angles_deg, values = results.curve(cut, index)
        phase = hundredths(np.angle(values, deg=True))
        cuts.append({"name": cut.label, **curve(angles_deg, values), "phase": phase})
    page = {
        "ghz": frequency_hz / 1e9,
        "peak_db": peak_db,
        "floor_db": level_floor_db(to_db(main[1]) - peak_db),
        "main": curve(*main, compared=True),
        "uncorrected": curve(*uncorrected, compared=True),
        "cuts": cuts,
        "figures": vars(results.figure_table(index)),
        "blind": spans(main[0], ~correction.correctable[:, index]) if correction else [],
    }
    if correction and correction.error_bound is not None:
        page["bound"] = hundredths(to_db(correction.error_bound[:, index]) - peak_db)
    return page


def _delays(found: DelayMap) -> dict[str, Any]:
    return {
        "angles": floats(found.angles_deg),
        "delays": floats(found.delays_ns),
        "level": hundredths(found.level_db),
        "floor_db": float(np.clip(10 * np.floor(np.quantile(found.level_db, 0.3) / 10), -80, -20)),
        "gate": found.gate_ns,
        "echoes": [
            {"angle": None if e.is_leakage else e.angle_deg, "delay": e.delay_ns, "words": e.words()}
            for e in found.echoes
        ],
        "resolution_ns": found.resolution_ns,
        "range_ns": found.range_ns,
    }


def _study(results: PlaneResults, index: int) -> dict[str, Any]:
    """The range's diagnosis, and the paper's array synthesis, at one frequency."""
    diagnosis, adaptive = results.diagnosis(index), results.by_method("adaptive", [index])
    weights, details = adaptive.details["weights"].values[..., 0], adaptive.details
    phases = (
        2 * np.pi / wavelength_mm(diagnosis.frequency_hz) * adaptive.positions_mm * (results.record.handedness or 1)
    )
    centre_deg = float(details["beam_centre_deg"].values[0])
    strongest_deg = diagnosis.sources[0].angle_deg if diagnosis.sources else (centre_deg + adaptive.angles_deg[-1]) / 2
    level_db = to_db(adaptive.pattern[:, 0])
    # After a gate, the sources that the positions still see are not the echoes outside it.
    delays = None if results.record.is_gated else results.delay_map

    def extra_path_m(angle_deg: float) -> float | None:
        echo = delays.echo_from(angle_deg, float(details["beamwidth_deg"].values[0]) / 2) if delays else None
        return echo.extra_path_m if echo else None

    return {
        "ghz": diagnosis.frequency_hz / 1e9,
        "angles": floats(diagnosis.angles_deg),
        "reflectivity": hundredths(diagnosis.reflectivity_db),
        "sources": [{**vars(source), "extra_path_m": extra_path_m(source.angle_deg)} for source in diagnosis.sources],
        "ripple_db": diagnosis.ripple_db,
        "ripple_deg": diagnosis.ripple_deg,
        "zone_mm": floats(diagnosis.quiet_zone_mm),
        "zone_level": floats(to_db(diagnosis.quiet_zone_field)),
        "zone_phase": floats(np.angle(diagnosis.quiet_zone_field, deg=True)),
        "trend_level": floats(to_db(diagnosis.quiet_zone_trend)),
        "trend_phase": floats(np.angle(diagnosis.quiet_zone_trend, deg=True)),
        "synthesis": {
            "angles": floats(adaptive.angles_deg),
            "start": int(np.abs(adaptive.angles_deg - strongest_deg).argmin()),
            "centre_deg": centre_deg,
            "stage_phases": (phases - phases.mean()).tolist(),
            "weights": floats(np.stack([weights.real, weights.imag], axis=-1)),
            "element": hundredths(level_db - level_db.max()),
            "mask": hundredths(details["mask_db"].values[:, 0]),
        },
    }
