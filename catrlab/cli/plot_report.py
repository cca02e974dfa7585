"""`plot` and `report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from catrlab.cli.exchange import conditions
from catrlab.cli.probe_results import ZoneLimit, plot_scan, report_scan, zone_limits
from catrlab.cli.terminal import (
    CampaignFile,
    Channel,
    Decimal,
    Force,
    Frequency,
    Output,
    Plane,
    numbers,
    one_of,
    say,
    warn,
)
from catrlab.errors import FileError

if TYPE_CHECKING:
    from catrlab.campaign.reader import StoredFile, StoredPart
    from catrlab.workflows.results.antenna_test import AntennaTest
    from catrlab.workflows.results.pattern import Results
    from catrlab.workflows.results.reference_pattern import ReferencePattern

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
    list[str] | None, typer.Option(metavar="NAME=VALUE", help="Which part of the reference; see `import --where`.")
]
MaskFile = Annotated[Path | None, typer.Option(metavar="MASK.csv", help="The limits to draw, as for verify.")]


def _reference(
    campaign: "StoredPart",
    reference: Path | None,
    frequencies: list[str] | None,
    phi_deg: float | None,
    where: list[str] | None,
) -> "ReferencePattern | None":
    from catrlab.formats.samples import ImportOptions
    from catrlab.workflows.results.reference_pattern import read_reference

    if reference is None:
        return None
    if campaign.part.channel == "cross" and len(campaign.header.plane_of(campaign.part)) > 1:
        raise FileError("A reference is matched on the main beam, so it can only be laid over --channel co.")
    if phi_deg is None and not where:
        phi_deg = campaign.part.plane_deg or None  # so that like is laid over like
    options = ImportOptions(
        frequencies_ghz=numbers("--reference-frequency-ghz", frequencies),
        phi_deg=phi_deg,
        where=conditions("--reference-where", where),
    )
    overlay = read_reference(reference, options, campaign.header.frequencies_hz)
    for warning in overlay.warnings:
        warn(warning)
    return overlay


def _load(
    stored: "StoredFile", campaign: "StoredPart", method: str | None, *, is_whole: bool
) -> tuple["AntennaTest", "Results"]:
    """Every plane, or that of `campaign`; and that part's own results."""
    from catrlab.cli.progress import shown_effort
    from catrlab.workflows.results.antenna_test import load_antenna_test
    from catrlab.workflows.results.pattern import load_results

    with shown_effort() as effort:
        test = load_antenna_test(stored, method, effort, None if is_whole else campaign.part.plane_deg)
        results = test.results.get(campaign.part) or load_results(stored, campaign, method, effort)
    for warning in test.stale if method == "raw" else test.warnings:
        warn(warning)
    return test, results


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
    dbi: Annotated[bool, typer.Option("--dbi", help="Show the gain, after `catrlab gain`.")] = False,
    mask: MaskFile = None,
    decimal: Decimal = None,
    over_frequency: Annotated[
        bool, typer.Option("--over-frequency", help="Draw each plane's figures and levels against frequency.")
    ] = False,
    polarisation: Annotated[
        bool, typer.Option("--polarisation", help="Draw the discrimination, circular components and axial ratio.")
    ] = False,
    limit: ZoneLimit = None,
    force: Force = False,
) -> None:
    """Draw the pattern, or a probe scan, as .png, .pdf or .svg."""
    from catrlab.campaign.reader import open_file
    from catrlab.files.outputs import check_output
    from catrlab.formats.table.mask_table import read_mask
    from catrlab.views.band_figures import plot_over_frequency
    from catrlab.views.drawing import figure_format
    from catrlab.views.figures import plot_pattern
    from catrlab.views.plane_figures import plot_polarisation

    kinds = {"--over-frequency": over_frequency, "--polarisation": polarisation}
    of_a_pattern = {"--polar": polar, "--reference": reference, "--mask": mask, "--channel": channel}
    for name, value in (of_a_pattern | {"--floor-db": floor_db}).items():
        one_of({**kinds, name: value})
    one_of({"--polarisation": polarisation, "--dbi": dbi})
    figure_format(output)
    check_output(output, force=force)
    stored, limits = open_file(file), read_mask(mask, decimal) if mask else None
    campaign = stored.select(plane_deg, channel)
    if zone_limits(campaign, limit) or campaign.header.kind == "probe":
        for_patterns = kinds | of_a_pattern | {"--method": method, "--floor-db": floor_db, "--dbi": dbi}
        return plot_scan(campaign, output, frequency_ghz, limit, for_patterns, force=force)
    overlay = _reference(campaign, reference, reference_frequency_ghz, reference_phi_deg, reference_where)
    test, results = _load(stored, campaign, method, is_whole=over_frequency and plane_deg is None)
    drawn = limits.limits_in(campaign.part) if limits else []
    if dbi or any(each.is_dbi for each in drawn):
        test.require_calibration("--dbi" if dbi else f"The mask {mask}", campaign.part)
    index = results.frequency_index(frequency_ghz)
    if over_frequency:
        warnings = plot_over_frequency(test, output, force=force)
    elif polarisation:
        warnings = plot_polarisation(test, campaign.part.plane_deg, index, output, force=force)
    else:
        offset = test.offset(index)
        warnings = plot_pattern(
            results, output, frequency_ghz=frequency_ghz, polar=polar, reference=overlay, floor_db=floor_db,
            limits=drawn, offset_db=offset.db if offset else None, in_dbi=dbi, force=force,
        )  # fmt: skip
    if limits:
        warnings += [*limits.warnings, *[f"{mask} sets no limit for {campaign.part}."] * (not drawn)]
    for warning in warnings:
        warn(warning)
    _say_written(output, results, is_one_part=not any(kinds.values()))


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
    mask: MaskFile = None,
    decimal: Decimal = None,
    limit: ZoneLimit = None,
    force: Force = False,
) -> None:
    """Write a report, as one HTML file that works offline.

    With --mask, it begins with the verdict on every plane and channel.
    """
    from catrlab.campaign.reader import open_file
    from catrlab.files.outputs import check_output
    from catrlab.formats.table.mask_table import read_mask
    from catrlab.views.report import write_report
    from catrlab.views.summary import summarise
    from catrlab.workflows.verify import verify

    if output.suffix.lower() not in (".html", ".htm"):
        raise FileError(f"A report is an HTML page, so name it {output.stem}.html. `catrlab plot` makes PDF figures.")
    check_output(output, force=force)
    stored, limits = open_file(file), read_mask(mask, decimal) if mask else None
    campaign, is_chosen = stored.select(plane_deg, channel), plane_deg is not None or channel is not None
    if zone_limits(campaign, limit) or campaign.header.kind == "probe":
        for_patterns = {"--method": method, "--reference": reference, "--mask": mask}
        return report_scan(campaign, output, limit, for_patterns, force=force)
    overlay = _reference(campaign, reference, reference_frequency_ghz, reference_phi_deg, reference_where)
    test, results = _load(stored, campaign, method, is_whole=limits is not None or not is_chosen)
    verdict = verify(test, limits) if limits else None
    summary = summarise(test, verdict, is_part_chosen=is_chosen or overlay is not None)
    write_report(results, output, overlay, summary, force=force)
    for warning in limits.warnings if limits else ():
        warn(warning)
    _say_written(output, results, is_one_part=not summary.leads)
    if verdict:
        say(f"Verdict: {verdict.outcome}.")


def _say_written(output: Path, results: "Results", *, is_one_part: bool) -> None:
    from catrlab.workflows.results.provenance import which_correction

    campaign = results.campaign
    which = f" ({campaign.part_label}; --plane-deg and --channel choose another)" if campaign.part_label else ""
    say(f"Wrote {output}{which * is_one_part}.")
    say(which_correction(campaign, results.correction))
