"""`plot` and `report`."""

from pathlib import Path
from typing import Annotated

import typer

from catrlab.cli.show.kinds import shown_for
from catrlab.cli.show.request import Request
from catrlab.cli.terminal import CampaignFile, Channel, Decimal, Force, Frequency, Output, Plane, ZoneLimit, one_of
from catrlab.errors import FileError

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
    """Draw the pattern, a probe scan or a load's leakage, as .png, .pdf or .svg."""
    from catrlab.campaign.reader import open_file
    from catrlab.files.outputs import check_output
    from catrlab.views.drawing import figure_format

    kinds = {"--over-frequency": over_frequency, "--polarisation": polarisation}
    of_a_pattern = {"--polar": polar, "--reference": reference, "--mask": mask, "--channel": channel}
    for name, value in (of_a_pattern | {"--floor-db": floor_db}).items():
        one_of({**kinds, name: value})
    one_of({"--polarisation": polarisation, "--dbi": dbi})
    figure_format(output)
    check_output(output, force=force)
    request = Request(
        open_file(file), frequency_ghz, plane_deg, channel, force, limit, method=method, over_frequency=over_frequency,
        polarisation=polarisation, polar=polar, floor_db=floor_db, dbi=dbi, mask=mask, decimal=decimal,
        reference=reference, reference_frequency_ghz=reference_frequency_ghz, reference_phi_deg=reference_phi_deg,
        reference_where=reference_where,
    )  # fmt: skip
    shown_for(request).plot(request, output)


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

    if output.suffix.lower() not in (".html", ".htm"):
        raise FileError(f"A report is an HTML page, so name it {output.stem}.html. `catrlab plot` makes PDF figures.")
    check_output(output, force=force)
    request = Request(
        open_file(file), None, plane_deg, channel, force, limit, method=method, mask=mask, decimal=decimal,
        reference=reference, reference_frequency_ghz=reference_frequency_ghz, reference_phi_deg=reference_phi_deg,
        reference_where=reference_where,
    )  # fmt: skip
    shown_for(request).report(request, output)
