"""`correct`."""

from pathlib import Path
from typing import Annotated

import typer

from catrlab.cli.show.corrections import say_corrections
from catrlab.cli.terminal import OnlyPlane, complain, numbers
from catrlab.errors import CatrlabError


def correct(
    files: Annotated[list[Path], typer.Argument(metavar="FILE.h5...", help="The campaigns.", show_default=False)],
    method: Annotated[
        str | None,
        typer.Option(
            help="auto (default), joint, mvdr, adaptive, uniform, window, circle-fit, virtual-array, music or modal."
        ),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="How many processes to use; by default one for each core.")
    ] = None,
    gate: Annotated[
        str | None,
        typer.Option(metavar="auto|START,STOP", help="Keep only these delays, in ns. 'off' overrides the config."),
    ] = None,
    leakage: Annotated[
        Path | None, typer.Option(metavar="LOAD.h5", help="Subtract this measurement of a load (`run --load`).")
    ] = None,
    source_distance_mm: Annotated[
        float | None, typer.Option(help="The distance from the rotator's axis to the source, in a far-field chamber.")
    ] = None,
    far_field: Annotated[
        bool | None,
        typer.Option(
            "--far-field/--at-distance",
            help="With a source at a finite distance, give the far field, or the pattern at that distance (default).",
            show_default=False,
        ),
    ] = None,
    common_error_db: Annotated[
        float | None,
        typer.Option(help="The level of errors such as leakage, in dB from the peak, to add to the error bound."),
    ] = None,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar="POSITION_MM", help="Leave this cut out. May be repeated.")
    ] = None,
    plane_deg: OnlyPlane = None,
    handedness: Annotated[
        int | None,
        typer.Option(help="The sign of a stray wave's phase along the stage, 1 or -1. It is normally detected."),
    ] = None,
    noise_db: Annotated[
        float | None, typer.Option(help="The noise level in dB from the peak. It is normally estimated.")
    ] = None,
    aperture_mm: Annotated[
        float | None,
        typer.Option(help="The aperture's size, in place of the estimate. For modal, the antenna's largest dimension."),
    ] = None,
    window: Annotated[
        str | None, typer.Option(help="For --method window: hamming (default), hann, chebyshev, taylor or kaiser.")
    ] = None,
    keep_drift: Annotated[bool, typer.Option("--keep-drift", help="Ignore the drift references.")] = False,
    ignore_config: Annotated[
        bool, typer.Option("--ignore-config", help="Do not start from the campaign's [correction] settings.")
    ] = False,
) -> None:
    """Remove the stray signals from a campaign.

    The result is stored beside the raw data, and replaces an earlier one by the same method.

    What is not given here comes from the [correction] table of the config that the campaign was measured with.
    """
    from catrlab.campaign.reader import open_file
    from catrlab.cli.progress import shown_effort
    from catrlab.workflows.correct.correct import correct_files

    choices = {
        "method": method,
        "gate": gate,
        "leakage": leakage,
        "source_distance_mm": source_distance_mm,
        "far_field": far_field,
        "common_error_db": common_error_db,
        "exclude_mm": tuple(numbers("--exclude", exclude)),
        "handedness": handedness,
        "noise_db": noise_db,
        "aperture_mm": aperture_mm,
        "window": window,
        "keep_drift": keep_drift,
    }
    failed = False
    with shown_effort(jobs) as effort:
        for path, outcome in correct_files(files, choices, effort, ignore_config=ignore_config, plane_deg=plane_deg):
            if isinstance(outcome, CatrlabError):
                complain(outcome)
                failed = True
            else:
                say_corrections(open_file(path, allow_damage=True), outcome.method, plane_deg)
    if failed:
        raise typer.Exit(1)
