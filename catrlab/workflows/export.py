"""`export`: a campaign's corrections, measured cuts or figures, in the format of the output's suffix."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from catrlab.campaign.reader import StoredPart
from catrlab.errors import FileError
from catrlab.files.outputs import new_output
from catrlab.formats.csv_output import write_figures_csv
from catrlab.parts import planes_of
from catrlab.workflows.results.antenna_test import AntennaTest
from catrlab.workflows.results.kinds import result_kind
from catrlab.workflows.results.over_frequency import Columns, figures_over_frequency, polarisation_over_angle
from catrlab.workflows.results.scan_export import Exported


def export_campaign(
    parts: Sequence[StoredPart], path: Path, method: str | None, *, force: bool, in_dbi: bool = False
) -> Exported:
    """Write a correction, by default the newest, or with "raw" the measured cuts. The suffix sets the format.

    A calibrated .csv or .mat always has the gain. `in_dbi` insists on it, and scales a .cut file to it.
    """
    return result_kind(parts[0].header).export(parts, path, method, force=force, in_dbi=in_dbi)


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
