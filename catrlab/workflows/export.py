"""`export`: a campaign's corrections, measured cuts or figures, in the format of the output's suffix."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

from catrlab.campaign.calibration import calibration_for, not_calibrated
from catrlab.campaign.reader import StoredPart, damage_error, empty_error
from catrlab.correction.messages import bound_scope
from catrlab.correction.options import METHODS, check_choice
from catrlab.errors import FileError
from catrlab.files.outputs import new_output
from catrlab.formats.csv_output import write_correction_csv, write_cuts_csv, write_figures_csv
from catrlab.formats.far_field.grasp import write_grasp
from catrlab.formats.far_field.grasp_planes import grasp_planes
from catrlab.formats.matlab import write_correction_mat, write_cuts_mat
from catrlab.parts import Part, planes_of
from catrlab.patterns import Cut, CutSet
from catrlab.tolerances import SAME_POSITION_MM
from catrlab.workflows.results.antenna_test import AntennaTest
from catrlab.workflows.results.over_frequency import Columns, figures_over_frequency, polarisation_over_angle
from catrlab.workflows.results.probe_scan import load_scan
from catrlab.workflows.results.provenance import which_correction

_SUFFIXES = (".csv", ".cut", ".mat")


@dataclass(frozen=True)
class Exported:
    method: str
    paths: list[Path]
    warnings: list[str]
    notes: list[str] = field(default_factory=list)


def export_campaign(
    parts: Sequence[StoredPart], path: Path, method: str | None, *, force: bool, in_dbi: bool = False
) -> Exported:
    """Write a correction, by default the newest, or with "raw" the measured cuts. The suffix sets the format.

    A calibrated .csv or .mat always has the gain. `in_dbi` insists on it, and scales a .cut file to it.
    """
    if parts[0].header.kind == "probe":
        return _export_probe_scan(parts[0], path, method, force=force, in_dbi=in_dbi)
    if path.suffix.lower() not in _SUFFIXES:
        raise FileError(f"Cannot tell the format of {path} from its suffix. Use {', '.join(_SUFFIXES)}.")
    warnings = []
    if method is None and not any(each.corrected_from for each in parts):
        method = "raw"
        warnings.append("No correction is stored, so these are the measured cuts. `catrlab correct` makes one.")
    if method is not None:
        check_choice("method", method, ("raw", *METHODS))
    if method == "raw":
        if in_dbi:
            raise FileError("The measured cuts are exported as they were measured, so --dbi needs a correction.")
        exported = replace(_export_raw(parts, path, force=force), notes=[which_correction(parts[0], None)])
    else:
        exported = _export_corrected(parts, path, method, force=force, in_dbi=in_dbi)
    return replace(exported, warnings=list(dict.fromkeys(warnings + exported.warnings)))


def _export_probe_scan(campaign: StoredPart, path: Path, method: str | None, *, force: bool, in_dbi: bool) -> Exported:
    """With its drift taken out, unless the method is "raw"."""
    if path.suffix.lower() != ".csv" or method not in (None, "raw") or in_dbi:
        raise FileError(
            f"{campaign.path} is a probe scan. It is exported as .csv, with no --dbi and no --method but raw."
        )
    scan, angle_deg = load_scan(campaign, keep_drift=method == "raw"), campaign.header.angles_deg
    cuts = tuple(Cut(x_mm, angle_deg, values[None]) for x_mm, values in zip(scan.positions_mm, scan.field, strict=True))
    with new_output(path, force=force) as scratch:
        write_cuts_csv(scratch, {Part(): CutSet(campaign.header.frequencies_hz, cuts)})
    unfinished = [f"The scan is unfinished: {campaign.points_done} of {campaign.points_total} points."]
    return Exported(method or "probe scan", [path], [] if campaign.is_complete else unfinished)


def _export_corrected(
    parts: Sequence[StoredPart], path: Path, method: str | None, *, force: bool, in_dbi: bool
) -> Exported:
    # What a run has not yet finished does not hold back the planes before it.
    ready = [each for each in parts if each.is_complete or each.methods] or parts
    method = ready[0].correction(method).method if method is None else method
    corrections = {each.part: each.correction(method) for each in ready}
    warnings = [
        f"{each.name} is unfinished and not corrected, so it is left out." for each in parts if each not in ready
    ]
    warnings += [each.labelled(text) for each in ready for text in corrections[each.part].warnings]
    calibration, stale = calibration_for({each: corrections[each.part] for each in ready})
    if in_dbi and calibration is None:
        raise not_calibrated("--dbi", parts[0].path, stale)
    offset_db = None if calibration is None else calibration.offset_db
    warnings += calibration.warnings if calibration else stale
    suffix, header = path.suffix.lower(), parts[0].header
    with new_output(path, force=force) as scratch:
        if suffix == ".csv":
            write_correction_csv(scratch, corrections, offset_db)
        elif suffix == ".mat":
            write_correction_mat(scratch, corrections, offset_db, simulated=header.simulated)
        else:
            scale = 10 ** (offset_db / 20) if in_dbi and offset_db is not None else 1.0
            cuts = {part: Cut(0.0, each.angles_deg, scale * each.pattern) for part, each in corrections.items()}
            warnings += _write_cut_file(scratch, parts[0], cuts, f"corrected by {method}" + "; in dBi" * in_dbi)
    notes = [which_correction(each, corrections[each.part]) for each in ready]
    if suffix != ".cut":  # which has no place for the bound
        notes += filter(None, map(bound_scope, corrections.values()))
    if calibration and suffix == ".cut" and not in_dbi:
        notes.append("The fields are on the measured scale. --dbi scales them so that their square is the gain.")
    return Exported(method, [path], warnings, list(dict.fromkeys(notes)))


def _export_raw(parts: Sequence[StoredPart], path: Path, *, force: bool) -> Exported:
    measured = {each.part: each.cuts() for each in parts if each.points_done}
    if not measured:
        raise empty_error(parts[0])
    warnings = [f"Only the sound cuts are exported. {damage_error(each)}" for each in parts if each.damaged]
    warnings += [
        each.labelled(f"The campaign is unfinished: {each.points_done} of {each.points_total} points.")
        for each in parts
        if not each.is_complete
    ]
    if path.suffix.lower() != ".csv" and any(each.has_moving_cut for each in measured.values()):
        raise FileError(
            f"In the second cut of {parts[0].path} the stage followed the angle, and only .csv has a position in "
            "every row. Export the measured cuts as .csv."
        )
    if path.suffix.lower() != ".cut":
        with new_output(path, force=force) as scratch:
            if path.suffix.lower() == ".csv":
                write_cuts_csv(scratch, measured)
            else:
                write_cuts_mat(scratch, measured, simulated=parts[0].header.simulated)
        return Exported("raw", [path], warnings)

    # A .cut file has no place for the position, so each has its own, named as `import --pattern` reads it.
    by_position, paths = _by_position(parts), []
    with ExitStack() as all_or_none:
        for cuts in by_position:
            position_mm = next(iter(cuts.values())).position_mm
            name = f"{path.stem}_{round(position_mm, 4):z.12g}mm{path.suffix}"
            paths.append(path.with_name(name) if len(by_position) > 1 else path)
            scratch = all_or_none.enter_context(new_output(paths[-1], force=force))
            warnings += _write_cut_file(scratch, parts[0], cuts, f"measured at {position_mm:g} mm")
    return Exported("raw", paths, warnings)


def _by_position(parts: Sequence[StoredPart]) -> list[dict[Part, Cut]]:
    found: dict[float, dict[Part, Cut]] = {}
    for each in parts:
        known = list(found)
        for index in each.cut_indices(complete_only=False):
            planned_mm = float(each.header.positions_mm[index])
            position_mm = next((x for x in known if abs(x - planned_mm) <= SAME_POSITION_MM), planned_mm)
            found.setdefault(position_mm, {})[each.part] = each.cut(index)
    return list(found.values())


def _write_cut_file(path: Path, campaign: StoredPart, cuts: Mapping[Part, Cut], remark: str) -> list[str]:
    """Returns warnings about what the format cannot say."""
    header, (planes, is_resampled) = campaign.header, grasp_planes(cuts)
    write_grasp(
        path, header.frequencies_hz, planes, remark + "; resampled" * is_resampled + "; simulated" * header.simulated
    )
    warnings = [
        "A .cut file holds only even angles, so the cuts were resampled. CSV keeps them as read."
    ] * is_resampled
    if len(cuts) > len(planes) and not header.same_sweep:
        warnings.append(
            "The two channels are not known to share their sweeps, so the phase between the components is unknown. "
            "Derive no circular components or axial ratio from this file."
        )
    return warnings + [
        f"The .cut file has zeros in place of {part}."
        for part in header.parts
        if part.plane_deg in planes_of(cuts) and part not in cuts
    ]


def export_over_frequency(test: AntennaTest, path: Path, *, force: bool) -> Exported:
    planes = figures_over_frequency(test)
    names = list(dict.fromkeys(name for each in planes.values() for name in each))
    _write(test, path, names, iter(planes.items()), force=force)
    notes = [*(test.calibration.notes if test.calibration else ()), test.bound_note]
    return Exported(test.method, [path], test.warnings, [*filter(None, notes)])


def export_polarisation(test: AntennaTest, path: Path, *, force: bool) -> Exported:
    planes_deg = planes_of(test.results)
    names = list(polarisation_over_angle(test, planes_deg[0], 0))
    blocks = (
        (plane_deg, polarisation_over_angle(test, plane_deg, index))
        for plane_deg in planes_deg
        for index in range(len(test.frequencies_ghz))
    )
    _write(test, path, names, blocks, force=force)
    return Exported(test.method, [path], test.warnings, [test.polarisation_note])


def _write(
    test: AntennaTest, path: Path, names: list[str], blocks: Iterator[tuple[float, Columns]], *, force: bool
) -> None:
    if path.suffix.lower() != ".csv":
        raise FileError(f"These figures are written as CSV, so name the file {path.stem}.csv.")
    with new_output(path, force=force) as scratch:
        write_figures_csv(scratch, names, blocks, has_planes=len(test.header.parts) > 1)
