"""`import` and `export`."""

from pathlib import Path
from typing import Annotated

import typer

from catrlab.cli.terminal import (
    CampaignFile,
    Decimal,
    Force,
    OnlyPlane,
    Output,
    conditions,
    numbers,
    one_of,
    pairs,
    say,
    warn_of,
)

Repeated = list[str] | None


def import_(
    inputs: Annotated[
        list[Path],
        typer.Argument(metavar="INPUT...", help="The files, or a folder for --pattern.", show_default=False),
    ],
    output: Output,
    positions_mm: Annotated[
        Repeated, typer.Option(metavar="MM,MM,...", help="The position of each file, in their order.")
    ] = None,
    frequency_ghz: Annotated[
        Repeated,
        typer.Option(metavar="GHZ,...", help="The files' frequencies, or which of their stated ones to take."),
    ] = None,
    column: Annotated[
        Repeated,
        typer.Option(
            metavar="QUANTITY=COLUMN",
            help="Name a column by title or number. QUANTITY is frequency, position, angle, amplitude, phase, real,"
            " imaginary, complex, plane or channel.",
        ),
    ] = None,
    unit: Annotated[
        Repeated,
        typer.Option(metavar="QUANTITY=UNIT", help="Give a unit, such as frequency=Hz or amplitude=linear."),
    ] = None,
    where: Annotated[
        Repeated,
        typer.Option(metavar="COLUMN=VALUE", help="Take only this part, such as theta=90 or request=NAME."),
    ] = None,
    decimal: Decimal = None,
    pattern: Annotated[
        str | None, typer.Option(help="Coordinates in the paths, such as 'x{position_mm}/{angle_deg}.s2p'.")
    ] = None,
    parameter: Annotated[str | None, typer.Option(help="Which S-parameter, where a file has several.")] = None,
    phi_deg: Annotated[float | None, typer.Option(help="Which plane of a far field.")] = None,
    component: Annotated[
        int | None,
        typer.Option(min=1, max=3, help="Which field component; by default the stronger."),
    ] = None,
    near_field_angles: Annotated[
        bool, typer.Option("--near-field-angles", help="Confirm that a near-field .cut file sweeps an angle.")
    ] = False,
    all_planes: Annotated[
        bool, typer.Option("--all-planes", help="Take every plane of a far field, with both components (Ludwig 3).")
    ] = False,
    same_sweep: Annotated[
        bool, typer.Option("--same-sweep", help="Confirm that a table's co and cross rows come from the same sweeps.")
    ] = False,
    force: Force = False,
) -> None:
    """Import cuts or a probe scan that were measured elsewhere."""
    from catrlab.formats.samples import ImportOptions
    from catrlab.workflows.import_ import import_files

    options = ImportOptions(
        positions_mm=numbers("--positions-mm", positions_mm),
        frequencies_ghz=numbers("--frequency-ghz", frequency_ghz),
        columns=pairs("--column", column, "angle=2"),
        units=pairs("--unit", unit, "frequency=GHz"),
        where=conditions("--where", where),
        decimal=decimal,
        pattern=pattern,
        parameter=parameter,
        phi_deg=phi_deg,
        component=component,
        near_field_angles=near_field_angles,
        all_planes=all_planes,
        same_sweep=same_sweep,
    )
    imported = import_files(inputs, output, options, force=force)
    say("\n".join([*imported.understood, f"Wrote {output}."]))
    warn_of(imported.warnings)


def export(
    file: CampaignFile,
    output: Output,
    method: Annotated[
        str | None,
        typer.Option(help="Which stored correction; by default the newest. Give raw for the measured cuts."),
    ] = None,
    plane_deg: OnlyPlane = None,
    channel: Annotated[str | None, typer.Option(metavar="co|cross", help="Only this channel; by default both.")] = None,
    dbi: Annotated[
        bool, typer.Option("--dbi", help="Scale a .cut file to the gain. A calibrated .csv or .mat has it anyway.")
    ] = False,
    over_frequency: Annotated[
        bool, typer.Option("--over-frequency", help="Each plane's gain and beam figures by frequency, as CSV.")
    ] = False,
    polarisation: Annotated[
        bool, typer.Option("--polarisation", help="Discrimination, circular components and axial ratio, as CSV.")
    ] = False,
    force: Force = False,
) -> None:
    """Write a pattern or a load's leakage as .csv, GRASP .cut or MATLAB .mat, or a probe scan as .csv."""
    from catrlab.campaign.reader import open_file
    from catrlab.cli.progress import shown_effort
    from catrlab.wording import simulated_suffix
    from catrlab.workflows.export import export_campaign, export_over_frequency, export_polarisation
    from catrlab.workflows.results.antenna_test import load_antenna_test

    one_of({"--over-frequency": over_frequency, "--polarisation": polarisation, "--channel": channel})
    stored = open_file(file)
    parts = stored.matching(plane_deg, channel)
    if over_frequency or polarisation:
        with shown_effort() as effort:
            test = load_antenna_test(stored, method, effort, plane_deg)
        if dbi:
            test.require_calibration("--dbi")
        exported = (export_over_frequency if over_frequency else export_polarisation)(test, output, force=force)
    else:
        exported = export_campaign(parts, output, method, force=force, in_dbi=dbi)
    for path in exported.paths:
        say(f"Wrote {path} ({exported.method}{simulated_suffix(parts[0].header.simulated)}).")
    for note in exported.notes:
        say(note)
    warn_of(exported.warnings)
