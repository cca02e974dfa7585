"""`plot` and `report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from catrlab.cli.exchange import conditions
from catrlab.cli.terminal import CampaignFile, Channel, Force, Frequency, Output, Plane, numbers, say, warn
from catrlab.errors import FileError

if TYPE_CHECKING:
    from catrlab.campaign.reader import StoredCampaign
    from catrlab.workflows.reference import ReferencePattern
    from catrlab.workflows.results import Results

Method = Annotated[str | None, typer.Option(help="By default the newest correction; raw shows the measured cuts.")]
Reference = Annotated[
    Path | None, typer.Option(help="Another campaign, a far field or a table to lay over the pattern.")
]
ReferenceFrequency = Annotated[
    list[str] | None,
    typer.Option(metavar="GHZ,...", help="The reference's frequencies, if it does not state them."),
]
ReferencePhi = Annotated[float | None, typer.Option(help="Which plane of the reference; by default the one shown.")]
ReferenceWhere = Annotated[
    list[str] | None, typer.Option(metavar="NAME=VALUE", help="Which part of the reference, as --where of import.")
]


def _load(
    campaign: "StoredCampaign",
    method: str | None,
    reference: Path | None,
    frequencies: list[str] | None,
    phi_deg: float | None,
    where: list[str] | None,
) -> tuple["Results", "ReferencePattern | None"]:
    from catrlab.cli.progress import shown_effort
    from catrlab.formats.samples import ImportOptions
    from catrlab.workflows.reference import read_reference
    from catrlab.workflows.results import load_results

    overlay = None
    if reference is not None:
        if campaign.co is not None:
            raise FileError("A reference is matched on the main beam, so it can only be laid over --channel co.")
        if phi_deg is None and not where:
            phi_deg = campaign.part.plane_deg or None  # so that like is laid over like
        options = ImportOptions(
            frequencies_ghz=numbers("--reference-frequency-ghz", frequencies),
            phi_deg=phi_deg,
            where=conditions("--reference-where", where),
        )
        overlay = read_reference(reference, options, campaign.header.frequencies_hz)
    with shown_effort() as effort:
        results = load_results(campaign, method, effort)
    warnings = (
        results.correction.warnings
        if results.correction
        else []
        if method == "raw"
        else [f"Not corrected. {results.reason}"]
    )
    for warning in (*warnings, *(overlay.warnings if overlay else ())):
        warn(warning)
    return results, overlay


def plot(
    file: CampaignFile,
    output: Output,
    method: Method = None,
    frequency_ghz: Frequency = None,
    plane_deg: Plane = None,
    channel: Channel = None,
    polar: Annotated[bool, typer.Option("--polar", help="Polar axes.")] = False,
    floor_db: Annotated[float | None, typer.Option(help="The lowest level shown, such as -60.")] = None,
    reference: Reference = None,
    reference_frequency_ghz: ReferenceFrequency = None,
    reference_phi_deg: ReferencePhi = None,
    reference_where: ReferenceWhere = None,
    force: Force = False,
) -> None:
    """Draw the pattern as .png, .pdf or .svg."""
    from catrlab.campaign.reader import open_campaign
    from catrlab.output_files import check_output
    from catrlab.views.figures import figure_format, plot_pattern

    figure_format(output)
    check_output(output, force=force)
    campaign = open_campaign(file, plane_deg, channel)
    results, overlay = _load(campaign, method, reference, reference_frequency_ghz, reference_phi_deg, reference_where)
    warnings = plot_pattern(
        results,
        output,
        frequency_ghz=frequency_ghz,
        polar=polar,
        reference=overlay,
        floor_db=floor_db,
        force=force,
    )
    for warning in warnings:
        warn(warning)
    _say_written(output, results)


def report(
    file: CampaignFile,
    output: Output,
    method: Method = None,
    plane_deg: Plane = None,
    channel: Channel = None,
    reference: Reference = None,
    reference_frequency_ghz: ReferenceFrequency = None,
    reference_phi_deg: ReferencePhi = None,
    reference_where: ReferenceWhere = None,
    force: Force = False,
) -> None:
    """Write one HTML page that works offline."""
    from catrlab.campaign.reader import open_campaign
    from catrlab.output_files import check_output
    from catrlab.views.report import write_report

    if output.suffix.lower() not in (".html", ".htm"):
        raise FileError(f"A report is an HTML page, so name it {output.stem}.html. `catrlab plot` makes PDF figures.")
    check_output(output, force=force)
    campaign = open_campaign(file, plane_deg, channel)
    results, overlay = _load(campaign, method, reference, reference_frequency_ghz, reference_phi_deg, reference_where)
    write_report(results, output, overlay, force=force)
    _say_written(output, results)


def _say_written(output: Path, results: "Results") -> None:
    from catrlab.workflows.provenance import which_correction

    campaign = results.campaign
    which = f" ({campaign.part_label}; --plane-deg and --channel choose another)" if campaign.part_label else ""
    say(f"Wrote {output}{which}.")
    say(which_correction(campaign, results.correction))
