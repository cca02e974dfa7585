"""Importing cuts into a campaign, and exporting from one."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from catrlab.campaign.additions import store_imported
from catrlab.campaign.reader import StoredCampaign
from catrlab.correction.options import METHODS, check_choice
from catrlab.correction.preparation.angles import in_order, lowest_angle_deg, resample
from catrlab.errors import FileError
from catrlab.formats.grasp import write_grasp
from catrlab.formats.importing import Imported, read_inputs
from catrlab.formats.matlab import write_correction_mat, write_cuts_mat
from catrlab.formats.pattern_csv import write_correction_csv, write_cuts_csv
from catrlab.formats.samples import ImportOptions
from catrlab.output_files import check_output, new_output
from catrlab.patterns import Complexes, Cut, Reals

_SUFFIXES = (".csv", ".cut", ".mat")
_EVEN_WITHIN = 1e-4  # of a step


def import_files(inputs: Sequence[Path], path: Path, options: ImportOptions, *, force: bool) -> Imported:
    """Make a campaign. What was understood is kept as its notes."""
    if path.resolve() in {each.resolve() for each in inputs}:
        raise FileError(f"{path} is one of the inputs. Choose another name for the campaign.")
    check_output(path, force=force, is_campaign=True)
    imported = read_inputs(inputs, options)
    names = ", ".join(each.name for each in inputs[:20]) + (" ..." if len(inputs) > 20 else "")
    store_imported(path, imported.measured, "\n".join([f"Imported from {names}.", *imported.understood]), force=force)
    return imported


@dataclass(frozen=True)
class Exported:
    method: str
    paths: list[Path]
    warnings: list[str]


def export_campaign(campaign: StoredCampaign, path: Path, method: str | None, *, force: bool) -> Exported:
    """Write a correction, by default the newest, or with "raw" the measured cuts. The suffix sets the format."""
    suffix, simulated = path.suffix.lower(), campaign.header.simulated
    if suffix not in _SUFFIXES:
        raise FileError(f"Cannot tell the format of {path} from its suffix. Use {', '.join(_SUFFIXES)}.")
    warnings = []
    if method is None and not campaign.corrected_from:
        method = "raw"
        warnings.append("No correction is stored, so these are the measured cuts. `catrlab correct` makes one.")
    if method is not None:
        check_choice("method", method, ("raw", *METHODS))
    if method == "raw":
        return _export_raw(campaign, path, warnings, force=force)

    correction = campaign.correction(method)
    with new_output(path, force=force) as scratch:
        if suffix == ".csv":
            write_correction_csv(scratch, correction)
        elif suffix == ".mat":
            write_correction_mat(scratch, correction, simulated=simulated)
        else:
            remark = f"corrected by {correction.method}{'; simulated' * simulated}"
            write_grasp(scratch, correction.angles_deg, correction.frequencies_hz, correction.pattern, remark)
    return Exported(correction.method, [path], list(correction.warnings))


def _export_raw(campaign: StoredCampaign, path: Path, warnings: list[str], *, force: bool) -> Exported:
    measured, simulated, suffix = campaign.cuts(), campaign.header.simulated, path.suffix.lower()
    if not measured.cuts:
        raise FileError(f"{campaign.path} has no points yet. `catrlab resume` continues it.")
    if not campaign.is_complete:
        warnings.append(f"The campaign is unfinished: {campaign.points_done} of {campaign.points_total} points.")
    if suffix != ".cut":
        with new_output(path, force=force) as scratch:
            if suffix == ".csv":
                write_cuts_csv(scratch, measured)
            else:
                write_cuts_mat(scratch, measured, simulated=simulated)
        return Exported("raw", [path], warnings)

    # A .cut file has no place for the position, so each has its own, named as `import --pattern` reads it.
    paths = [path.with_name(f"{path.stem}_{round(x, 4):z.12g}mm{path.suffix}") for x in measured.positions_mm]
    paths = paths if len(paths) > 1 else [path]
    with ExitStack() as all_or_none:
        for each, cut in zip(paths, measured.cuts, strict=True):
            scratch = all_or_none.enter_context(new_output(each, force=force))
            angles_deg, values, is_resampled = _on_even_grid(cut)
            remark = f"measured at {cut.position_mm:g} mm{'; resampled' * is_resampled}{'; simulated' * simulated}"
            write_grasp(scratch, angles_deg, measured.frequencies_hz, values, remark)
            if is_resampled:
                warnings.append(
                    "A .cut file holds only even angles, so the cuts were resampled. CSV keeps them as read."
                )
    return Exported("raw", paths, list(dict.fromkeys(warnings)))


def _on_even_grid(cut: Cut) -> tuple[Reals, Complexes, bool]:
    if cut.angles_deg.ndim == 1:
        order = np.argsort(cut.angles_deg)
        even = np.linspace(cut.angles_deg.min(), cut.angles_deg.max(), len(order))
        if np.abs(cut.angles_deg[order] - even).max() <= _EVEN_WITHIN * np.ptp(even) / len(even):
            return even, cut.values[order], False
    lowest_deg = lowest_angle_deg(cut.angles_at(0), cut.values[:, 0])
    columns = [in_order(cut.angles_at(index), values, lowest_deg) for index, values in enumerate(cut.values.T)]
    steps_deg = np.diff(columns[0][0])
    if not len(steps_deg) or steps_deg.max() > 3 * np.median(steps_deg):
        raise FileError(f"The angles at {cut.position_mm:g} mm are too uneven for a .cut file. Export CSV or .mat.")
    even = np.linspace(max(a[0] for a, _ in columns), min(a[-1] for a, _ in columns), len(steps_deg) + 1)
    return even, np.stack([resample(*each, even) for each in columns], axis=1), True
