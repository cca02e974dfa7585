"""Gain by substitution: the standard antenna shows what level a known gain gives on this range.

At each frequency, with P the corrected co-polar peaks in dB on the analyser's scale and b their 95 % bounds in dB:

    G = G_standard + P_antenna - P_standard     (dBi)
    U = √(b_antenna² + b_standard² + U_table²)  (dB)

In a collimator's field, P_standard is referred to the antenna's positions, and b_standard allows for ripple in height.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from catrlab.acquisition.hardware.preflight import stored_settings
from catrlab.acquisition.hardware.sweeper import differences
from catrlab.analysis.beam import beam_figures
from catrlab.analysis.substitution import field_difference_db, height_ripple_db
from catrlab.campaign.additions import store_calibration, store_corrections
from catrlab.campaign.calibration import Calibration, fingerprints
from catrlab.campaign.reader import StoredPart, open_file
from catrlab.campaign.storage import exclusive_campaign
from catrlab.correction.messages import HANDEDNESS_UNDECIDED, UNUSED_OPTIONS
from catrlab.correction.record import Record
from catrlab.errors import FileError
from catrlab.formats.table.gain_table import read_gain_table
from catrlab.messages import Template, reworded
from catrlab.patterns import Correction, Reals
from catrlab.tolerances import SAME_FREQUENCY
from catrlab.wording import counted, listed
from catrlab.workflows.correct.recipe import Choices, stored_choices
from catrlab.workflows.correct.workers import ALONE, Effort
from catrlab.workflows.results.antenna_test import AntennaTest, how_to_bound, load_antenna_test
from catrlab.workflows.results.over_frequency import figures_over_frequency, highest_gain_planes, json_number

_SCOPE = (
    "The gain's uncertainty is the root of the sum of squares of the two antennas' 95 % error bounds{table}. "
    "It leaves out {no_table}mismatch, and any change of level between the two campaigns, such as drift, a remade "
    "connector or another distance from the source."
)
_ALLOWANCE = (
    "The stage cannot see how the field varies with height. The bounds take it to vary as much as along the stage, so "
    "the true error is often far smaller than stated."
)
_TWO_RECEIVERS = "The cross-polar gain also leaves out any difference between the two receivers."
_PLANE_KEYS = {
    "gain_dbi": "gain_dbi",
    "gain_uncertainty_db": "gain_uncertainty_db",
    "antenna_bound_db": "peak_bound_db",
}
_LEAST_SPAN_BEAMWIDTHS = 2  # from the standard's peak to each end of its span. Chosen by judgement

ANTENNA_UNBOUNDED = Template(
    "gain-antenna-unbounded",
    "The antenna's pattern has no error bound, so the gain's uncertainty is not known. {remedy}",
)
OWN_STANDARD = Template("gain-own-standard", "The campaign is its own standard, so its gain only repeats the table.")
SETTINGS_NOT_COMPARED = Template(
    "gain-settings-not-compared",
    lambda imported: (
        f"The analyser settings were not compared, since an import has none ({', '.join(imported)}). The gain "
        "holds only if both antennas were measured with the same set-up, and neither file was normalised."
    ),
)
STANDARD_SIMULATED = Template("gain-standard-simulated", "The standard is simulated.")
LEVELS_UNRELATED = Template(
    "gain-simulated-levels",
    "These simulated levels do not follow from the antennas' gains. To rehearse a substitution, give both "
    "configs the same isotropic_db under [simulation].",
)
STANDARD_ELSEWHERE = Template(
    "gain-standard-elsewhere",
    "The standard's positions lie outside the zone that the antenna swept, so the field's taper between the two is "
    "unknown, and the uncertainty leaves it out. Measure the standard at the antenna's positions.",
)
# These are about the standard, and are led by its name.
STANDARD_UNCORRECTED = Template(
    "gain-standard-uncorrected", "Not corrected, so stray signals stay in its peak. {reason}"
)
STANDARD_HANDEDNESS = Template(
    "gain-standard-handedness",
    "The antenna's campaign has the other handedness, so correct it with --handedness {handedness}.",
)
STANDARD_UNBOUNDED = Template(
    "gain-standard-unbounded", "It has no error bound, so the gain's uncertainty is not known. {remedy}"
)
STANDARD_LACKS_STEP = Template(
    "gain-standard-lacks-step",
    "It was not corrected with {step}, as the antenna was, so what that removed may still be in its peak. Run "
    "`catrlab correct {path} {option}`, and calibrate again.",
)
STANDARD_SPAN_NARROW = Template(
    "gain-standard-narrow-span",
    "Its span ends within two beamwidths of its peak, where the correction can mistake a stray signal for "
    "part of the beam. Measure it over a wider span.",
)


def calibrate(
    path: Path,
    standard_path: Path,
    table_path: Path,
    method: str | None = None,
    effort: Effort = ALONE,
    decimal: str | None = None,
) -> AntennaTest:
    """Store the calibration, and the antenna's correction if that is new. The standard's file is not changed."""
    table = read_gain_table(table_path, decimal)
    with exclusive_campaign(path):
        stored, standard_file = open_file(path), open_file(standard_path)
        antenna, standard = stored.select(channel="co"), standard_file.select(channel="co")
        for each in (antenna, standard):
            each.require_pattern()
        order = _matching_frequencies(antenna, standard)
        doubts = _compare_set_ups(antenna, standard)
        gain_dbi, table_db = table.at(antenna.header.frequencies_hz)
        test = load_antenna_test(stored, method, effort)
        antennas = test.patterns.get(antenna)
        choices = _choices_like(antennas, standard)
        reference = load_antenna_test(standard_file, None, effort, standard.part.plane_deg, choices)
        peak_db, bound_db, of_place = _peaks(reference, standard, order, antennas)
        doubts += of_place
        if antennas is None or antennas.error_bound is None:
            doubts.append(ANTENNA_UNBOUNDED(remedy=how_to_bound(antenna)))

        stated = {"table": "", "no_table": "that of the standard's table, which gives none. It also leaves out "}
        if table_db is not None:
            stated = {"table": " and the uncertainty in the standard's table", "no_table": ""}
        notes = [_standard_note(reference, standard), _SCOPE.format(**stated)]
        if antennas is not None and antennas.parameters.get("height_allowance_db"):
            notes.append(_ALLOWANCE)
        if antenna.header.same_sweep:
            notes.append(_TWO_RECEIVERS)
        calibration = Calibration(
            offset_db=gain_dbi - peak_db,
            standard_gain_dbi=gain_dbi,
            standard_bound_db=bound_db,
            table_uncertainty_db=np.zeros(len(gain_dbi)) if table_db is None else table_db,
            standard=str(standard_path),
            table=str(table_path),
            method=test.method,
            made_for=fingerprints(test.patterns),
            notes=notes,
            warnings=[*table.warnings, *doubts, *_standard_warnings(reference, standard, antennas)],
        )
        if new := {each: made for each, made in test.patterns.items() if made and made.method not in each.methods}:
            store_corrections(path, new)
        store_calibration(path, antenna.header.frequencies_hz, calibration)
    return replace(test, calibration=calibration, stale=[])


def gain_facts(test: AntennaTest) -> dict[str, Any]:
    """JSON values. The keys are part of the command line's contract.

    At each frequency the gain and its uncertainty are those of `plane_deg`. `planes` has those of every plane.
    """
    calibration, planes = test.require_calibration("This"), figures_over_frequency(test)
    best_deg = highest_gain_planes(planes)
    arrays = {
        **{
            key: [planes[plane_deg][column][index] for index, plane_deg in enumerate(best_deg)]
            for key, column in _PLANE_KEYS.items()
        },
        **{name: getattr(calibration, name) for name in ("standard_bound_db", "table_uncertainty_db")},
        **{name: getattr(calibration, name) for name in ("standard_gain_dbi", "offset_db")},
    }
    return {
        "method": test.method,
        "simulated": test.header.simulated,
        "frequencies_ghz": test.frequencies_ghz.tolist(),
        **{name: [*map(json_number, values)] for name, values in arrays.items()},
        "plane_deg": best_deg,
        "planes": [
            {"plane_deg": plane_deg, **{key: [*map(json_number, each[column])] for key, column in _PLANE_KEYS.items()}}
            for plane_deg, each in planes.items()
        ],
        "notes": calibration.notes,
        "error_bound_note": test.bound_note,
        "warnings": test.warnings,
    }


def _matching_frequencies(antenna: StoredPart, standard: StoredPart) -> list[int]:
    """For each of the antenna's frequencies, the standard's index."""
    these, those = antenna.header.frequencies_hz, standard.header.frequencies_hz
    if len(these) != len(those) or not np.allclose(np.sort(these), np.sort(those), rtol=SAME_FREQUENCY, atol=0):
        raise FileError(
            f"The frequencies differ: {antenna.path} has {listed(these / 1e9)} GHz, and {standard.path} has "
            f"{listed(those / 1e9)} GHz. Measure both with the same [analyzer] table."
        )
    return [int(each) for each in np.argsort(those)[np.argsort(np.argsort(these))]]


def _compare_set_ups(antenna: StoredPart, standard: StoredPart) -> list[str]:
    """Refuse two campaigns whose analyser or settings differ. Returns warnings where they cannot be compared."""
    both = antenna, standard
    if antenna.path.samefile(standard.path):
        return [OWN_STANDARD()]
    if imported := [each.path.name for each in both if "analyzer" not in each.header.instruments]:
        warning = SETTINGS_NOT_COMPARED(imported=imported)
        return [warning, STANDARD_SIMULATED()] if standard.header.simulated else [warning]
    if antenna.header.simulated != standard.header.simulated:
        simulated, measured = both if antenna.header.simulated else both[::-1]
        raise FileError(f"{simulated.path} is simulated, and {measured.path} is measured. Their levels share nothing.")
    # The frequencies have been compared already, in any order.
    changed = differences(*(replace(stored_settings(each.header), frequencies_hz=()) for each in both))
    these, those = (each.header.instruments["analyzer"] for each in both)
    changed += [
        f"{name} is {these[name]} and was {those[name]}"
        for name in ("identity", "parameter")
        if these[name].casefold() != those[name].casefold()
    ]
    if changed:
        raise FileError(
            f"The analyser settings of {antenna.path} differ from those that {standard.path} was measured with: "
            f"{'; '.join(changed)}. Measure both with the same [analyzer] table, on the same analyser."
        )
    return _rehearsal_warnings(both) if antenna.header.simulated else []


def _choices_like(antennas: Correction | None, standard: StoredPart) -> Choices:
    """Settings for a standard that has no correction yet: the antenna's distance settings, and a gate if it had one.

    The gate's limits are found anew, since the standard's delay may differ.
    """
    if antennas is None:
        return {}
    record = Record.of(antennas)
    alike = {
        "gate": "auto" if record.is_gated else None,
        "source_distance_mm": record.options.get("source_distance_mm"),
        "far_field": record.options.get("far_field"),
    }
    return {**alike, **stored_choices(standard, {})}


def _rehearsal_warnings(both: tuple[StoredPart, StoredPart]) -> list[str]:
    levels_db = {each.header.config.get("simulation", {}).get("isotropic_db") for each in both}
    return [LEVELS_UNRELATED()] if None in levels_db or len(levels_db) > 1 else []


def _peaks(
    reference: AntennaTest, standard: StoredPart, order: list[int], antennas: Correction | None
) -> tuple[Reals, Reals, list[str]]:
    """The standard's peak level in the antenna's place and its bound, in dB by the antenna's frequency; any warning."""
    results, levels_db, bounds_db, is_outside = reference.results[standard.part], [], [], False
    made = results.correction
    positions_mm = made.positions_mm if made else np.array([results.central_cut.position_mm])
    for own_index, index in enumerate(order):
        cut = reference.cut(standard.part, index)
        if cut.is_cut_off:
            raise FileError(
                f"At {reference.frequencies_ghz[index]:.9g} GHz the pattern of {standard.path} still rises at "
                f"{cut.peak.angle_deg:g}°, where its span ends. Measure the standard over a span that holds its peak."
            )
        stronger_db: float | None = 0.0
        ripple_db = 0.0
        if antennas is not None:
            stronger_db = field_difference_db(antennas, own_index, positions_mm)
            ripple_db = height_ripple_db(antennas, own_index, cut.angles_deg - cut.peak.angle_deg, cut.values)
            is_outside |= stronger_db is None
        levels_db.append(cut.peak.level_db - (stronger_db or 0.0))
        bounds_db.append(np.hypot(cut.peak.bound_db, ripple_db))
    return np.array(levels_db), np.array(bounds_db), [STANDARD_ELSEWHERE()] if is_outside else []


def _standard_note(reference: AntennaTest, standard: StoredPart) -> str:
    made = reference.results[standard.part].correction
    count = len(made.positions_mm) if made else 0
    how = f"corrected by {made.method} from {counted(count, 'position')}" if made else "as measured"
    if Record.of(made).is_gated:
        how += " with a time gate"
    name = f"'{standard.header.title}' in {standard.path.name}" if standard.header.title else standard.path.name
    return f"The standard is {name}, {how}."


def _standard_warnings(reference: AntennaTest, standard: StoredPart, antennas: Correction | None) -> list[str]:
    results = reference.results[standard.part]
    made = results.correction
    found = list(made.warnings) if made else [STANDARD_UNCORRECTED(reason=results.reason)]
    own, other = Record.of(made), Record.of(antennas)
    found = [each for each in found if not UNUSED_OPTIONS.made(each)]  # it may have got the antenna's options
    # A wide beam often cannot decide the handedness. That is a property of the range, so the antenna's holds too.
    if other.handedness_certain and own.handedness == other.handedness:
        found = [each for each in found if not HANDEDNESS_UNDECIDED.made(each)]
    elif other.handedness_certain and own.handedness_certain is False:
        found.append(STANDARD_HANDEDNESS(handedness=other.handedness))
    if made is None or made.error_bound is None:
        found.append(STANDARD_UNBOUNDED(remedy=how_to_bound(standard, is_standard=True)))
    if other.is_gated and not own.is_gated:
        found.append(STANDARD_LACKS_STEP(step="a time gate", path=str(standard.path), option="--gate auto"))
    if other.has_load and not own.has_load:
        found.append(STANDARD_LACKS_STEP(step="a load", path=str(standard.path), option="--leakage LOAD.h5"))
    if made is not None and len(made.positions_mm) > 1 and _has_narrow_span(reference, standard):
        found.append(STANDARD_SPAN_NARROW())
    return [reworded(each, f"The standard: {each}") for each in found]


def _has_narrow_span(reference: AntennaTest, standard: StoredPart) -> bool:
    cut = reference.cut(standard.part, int(reference.frequencies_ghz.argmin()))
    width_deg = beam_figures(cut.angles_deg, cut.values).half_power_width_deg or np.inf
    to_end_deg = np.abs(cut.angles_deg[[0, -1]] - cut.peak.angle_deg).min()
    return not cut.is_closed and bool(to_end_deg < _LEAST_SPAN_BEAMWIDTHS * width_deg)
