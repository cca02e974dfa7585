"""What `probe`, `info`, `plot` and `report` make of a probe scan."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from catrlab.cli.exchange import conditions
from catrlab.cli.terminal import given_options, say, warn
from catrlab.errors import CatrlabError

if TYPE_CHECKING:
    from catrlab.campaign.reader import StoredPart
    from catrlab.workflows.results.probe_scan import ProbeScan

ZoneLimit = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUE", help="For a probe scan: taper_db, ripple_db, ripple_deg, tilt_deg or zone_mm. Repeatable."
    ),
]


def zone_limits(campaign: "StoredPart", texts: list[str] | None) -> dict[str, float | str]:
    if texts and campaign.header.kind != "probe":
        raise CatrlabError(f"--limit is for a probe scan, and {campaign.path} holds a pattern. That takes a --mask.")
    return conditions("--limit", texts, "ripple_db=0.3")


def say_zone(campaign: "StoredPart", limits: Mapping[str, float | str], frequency_ghz: float | None) -> None:
    from catrlab.workflows.results.probe_scan import load_scan

    scan = load_scan(campaign, limits)
    zone = scan.zone_at(frequency_ghz)
    say(f"The field over {zone.length_mm:.4g} mm, at {zone.frequency_hz / 1e9:.9g} GHz:")
    for row in zone.figure_rows():
        say("  {:<16} {:>9}   limit {:<8} {}".format(*row))
    say("Stray sources, by direction, level and distance:" + " none above the noise" * (not zone.fit.sources))
    for source in zone.source_rows():
        say("  {:>8}  {:>9}  {:>7}".format(*source).rstrip())
    say("\n".join([*zone.remarks(), scan.verdict]))


def _scan(campaign: "StoredPart", limit: list[str] | None, for_patterns: Mapping[str, object]) -> "ProbeScan":
    from catrlab.workflows.results.probe_scan import load_scan

    if given := given_options(for_patterns):
        raise CatrlabError(f"{campaign.path} is a probe scan, and {given[0]} is for a pattern. Leave it out.")
    return load_scan(campaign, zone_limits(campaign, limit))


def plot_scan(
    campaign: "StoredPart",
    output: Path,
    frequency_ghz: float | None,
    limit: list[str] | None,
    for_patterns: Mapping[str, object],
    *,
    force: bool,
) -> None:
    """`for_patterns` has the options that must not be given."""
    from catrlab.views.probe_figure import plot_zone

    zone = _scan(campaign, limit, for_patterns).zone_at(frequency_ghz)
    for warning in plot_zone(zone, output, force=force):
        warn(warning)
    say("\n".join([f"Wrote {output}.", *zone.remarks()]))


def report_scan(
    campaign: "StoredPart",
    output: Path,
    limit: list[str] | None,
    for_patterns: Mapping[str, object],
    *,
    force: bool,
) -> None:
    from catrlab.views.probe_report import write_probe_report

    scan = _scan(campaign, limit, for_patterns)
    write_probe_report(scan, output, force=force)
    say(f"Wrote {output}.\n{scan.verdict}")
