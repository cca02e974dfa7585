"""Exporting what is worked out from the patterns, as CSV."""

from collections.abc import Iterator
from pathlib import Path

from catrlab.errors import FileError
from catrlab.formats.figures_csv import write_figures_csv
from catrlab.output_files import new_output
from catrlab.parts import planes_of
from catrlab.workflows.exporting import Exported
from catrlab.workflows.over_frequency import Columns, figures_over_frequency, polarisation_over_angle
from catrlab.workflows.whole_test import WholeTest


def export_over_frequency(test: WholeTest, path: Path, *, force: bool) -> Exported:
    planes = figures_over_frequency(test)
    names = list(dict.fromkeys(name for each in planes.values() for name in each))
    _write(test, path, names, iter(planes.items()), force=force)
    notes = [*(test.calibration.notes if test.calibration else ()), test.bound_note]
    return Exported(test.method, [path], test.warnings, [*filter(None, notes)])


def export_polarisation(test: WholeTest, path: Path, *, force: bool) -> Exported:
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
    test: WholeTest, path: Path, names: list[str], blocks: Iterator[tuple[float, Columns]], *, force: bool
) -> None:
    if path.suffix.lower() != ".csv":
        raise FileError(f"These figures are written as CSV, so name the file {path.stem}.csv.")
    with new_output(path, force=force) as scratch:
        write_figures_csv(scratch, names, blocks, has_planes=len(test.header.parts) > 1)
