"""Exporting each kind of scan: a pattern as corrected or as measured, a probe scan, and a load.

`info` imports this module with the table of kinds, so the slower writers are imported where they are used.
"""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

from catrlab.campaign.calibration import calibration_for, not_calibrated
from catrlab.campaign.reader import StoredPart, damage_error, empty_error
from catrlab.correction.messages import bound_scope
from catrlab.correction.options import METHODS, check_choice
from catrlab.errors import FileError
from catrlab.files.outputs import new_output
from catrlab.formats.csv_output import write_correction_csv, write_cuts_csv
from catrlab.messages import Template
from catrlab.parts import Part, planes_of
from catrlab.patterns import Cut, CutSet
from catrlab.tolerances import SAME_POSITION_MM
from catrlab.wording import grouped_by_part, parts_in_words
from catrlab.workflows.results.probe_scan import load_scan
from catrlab.workflows.results.provenance import LEFT_OUT, which_correction

_SUFFIXES = (".csv", ".cut", ".mat")

NO_CORRECTION = Template(
    "export-no-correction", "No correction is stored, so these are the measured cuts. `catrlab correct` makes one."
)
SCAN_UNFINISHED = Template("export-scan-unfinished", "The scan is unfinished: {done} of {total} points.")
CAMPAIGN_UNFINISHED = Template("export-unfinished", "The campaign is unfinished: {done} of {total} points.")
ONLY_SOUND_CUTS = Template("export-damaged", "Only the sound cuts are exported. {damage}")
RESAMPLED = Template(
    "export-resampled", "A .cut file holds only even angles, so the cuts were resampled. CSV keeps them as read."
)
PHASE_UNKNOWN = Template(
    "export-phase-unknown",
    "The two channels are not known to share their sweeps, so the phase between the components is unknown. "
    "Derive no circular components or axial ratio from this file.",
)
ZEROS = Template("export-zeros", "The .cut file has zeros in place of {parts}.")


@dataclass(frozen=True)
class Exported:
    method: str
    paths: list[Path]
    warnings: list[str]
    notes: list[str] = field(default_factory=list)


def export_pattern(
    parts: Sequence[StoredPart], path: Path, method: str | None, *, force: bool, in_dbi: bool
) -> Exported:
    _check_suffix(path)
    warnings: list[str] = []
    if method is None and not any(each.corrected_from for each in parts):
        method = "raw"
        warnings.append(NO_CORRECTION())
    if method is not None:
        check_choice("method", method, ("raw", *METHODS))
    if method == "raw":
        if in_dbi:
            raise FileError("The measured cuts are exported as they were measured, so --dbi needs a correction.")
        exported = replace(_export_raw(parts, path, force=force), notes=[which_correction(parts[0], None)])
    else:
        exported = _export_corrected(parts, path, method, force=force, in_dbi=in_dbi)
    return replace(exported, warnings=warnings + exported.warnings)


def export_probe(parts: Sequence[StoredPart], path: Path, method: str | None, *, force: bool, in_dbi: bool) -> Exported:
    """The field along the stage, with its drift removed unless the method is "raw"."""
    campaign = parts[0]
    if path.suffix.lower() != ".csv" or method not in (None, "raw") or in_dbi:
        raise FileError(
            f"{campaign.path} is a probe scan. It is exported as .csv, with no --dbi and no --method but raw."
        )
    scan, angle_deg = load_scan(campaign, keep_drift=method == "raw"), campaign.header.angles_deg
    cuts = tuple(Cut(x_mm, angle_deg, values[None]) for x_mm, values in zip(scan.positions_mm, scan.field, strict=True))
    with new_output(path, force=force) as scratch:
        write_cuts_csv(scratch, {Part(): CutSet(campaign.header.frequencies_hz, cuts)})
    unfinished = SCAN_UNFINISHED(done=campaign.points_done, total=campaign.points_total)
    return Exported(method or "probe scan", [path], [] if campaign.is_complete else [unfinished])


def export_load(parts: Sequence[StoredPart], path: Path, method: str | None, *, force: bool, in_dbi: bool) -> Exported:
    """The leakage as measured, in the layout of measured cuts."""
    if method not in (None, "raw") or in_dbi:
        raise FileError(
            f"{parts[0].path} was measured with a load. Its leakage is exported as measured, with no --dbi and no "
            "--method but raw."
        )
    _check_suffix(path)
    return replace(_export_raw(parts, path, force=force), method="the leakage with a load, as measured")


def _check_suffix(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise FileError(f"Cannot tell the format of {path} from its suffix. Use {', '.join(_SUFFIXES)}.")


def _export_corrected(
    parts: Sequence[StoredPart], path: Path, method: str | None, *, force: bool, in_dbi: bool
) -> Exported:
    from catrlab.formats.matlab import write_correction_mat

    # Parts that are unfinished and uncorrected are left out, so that the earlier planes can be exported.
    ready = [each for each in parts if each.is_complete or each.methods] or parts
    method = ready[0].correction(method).method if method is None else method
    corrections = {each.part: each.correction(method) for each in ready}
    by_part = {each.part: corrections[each.part].warnings if each in ready else [LEFT_OUT()] for each in parts}
    warnings = grouped_by_part(by_part, parts[0].header.parts)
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
            remark = f"corrected by {method}; in dBi" if in_dbi else f"corrected by {method}"
            warnings += _write_cut_file(scratch, parts[0], cuts, remark)
    taken = {each.part: [which_correction(each, corrections[each.part])] for each in ready}
    is_alike = all(each == taken[ready[0].part] for each in taken.values())
    notes = taken[ready[0].part] if is_alike else grouped_by_part(taken, header.parts)
    if suffix != ".cut":  # which has no place for the bound
        notes += filter(None, map(bound_scope, corrections.values()))
    if calibration and suffix == ".cut" and not in_dbi:
        notes.append("The fields are on the measured scale. --dbi scales them so that their square is the gain.")
    return Exported(method, [path], warnings, list(dict.fromkeys(notes)))


def _export_raw(parts: Sequence[StoredPart], path: Path, *, force: bool) -> Exported:
    from catrlab.formats.matlab import write_cuts_mat

    measured = {each.part: each.cuts() for each in parts if each.points_done}
    if not measured:
        raise empty_error(parts[0])
    warnings: list[str] = [ONLY_SOUND_CUTS(damage=str(damage_error(each))) for each in parts if each.damaged]
    unfinished = {
        each.part: [CAMPAIGN_UNFINISHED(done=each.points_done, total=each.points_total)]
        for each in parts
        if not each.is_complete
    }
    warnings += grouped_by_part(unfinished, parts[0].header.parts)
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
    return Exported("raw", paths, list(dict.fromkeys(warnings)))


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
    """Write a GRASP .cut file. Returns warnings about what the format cannot hold."""
    from catrlab.formats.far_field.grasp import write_grasp
    from catrlab.formats.far_field.grasp_planes import grasp_planes

    header, (planes, is_resampled) = campaign.header, grasp_planes(cuts)
    warnings: list[str] = []
    if is_resampled:
        remark += "; resampled"
        warnings.append(RESAMPLED())
    if header.simulated:
        remark += "; simulated"
    write_grasp(path, header.frequencies_hz, planes, remark)
    if len(cuts) > len(planes) and not header.same_sweep:
        warnings.append(PHASE_UNKNOWN())
    if missing := [part for part in header.parts if part.plane_deg in planes_of(cuts) and part not in cuts]:
        warnings.append(ZEROS(parts=parts_in_words(missing, header.parts)))
    return warnings
