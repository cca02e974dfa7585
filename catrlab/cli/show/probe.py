"""A probe scan in the terminal, as a figure and as a report."""

from pathlib import Path
from typing import TYPE_CHECKING

from catrlab.cli.show.request import Request
from catrlab.cli.terminal import say, warn_of

if TYPE_CHECKING:
    from catrlab.workflows.results.probe_scan import ProbeScan

NO_LIVE_PAGE = "The live page shows patterns, and this is a probe scan. `catrlab plot` draws it while it runs."


def check(request: Request) -> None:
    request.refuse_all_but("limit", "channel", "diagnose", "decimal", because="is a probe scan")


def summary(request: Request) -> None:
    from catrlab.config.probe_table import LEAST_POINTS

    if request.part.points_done < LEAST_POINTS:
        return
    scan = _scan(request)
    zone = scan.zone_at(request.frequency_ghz)
    say(scan.verdict)
    say(f"The field over {zone.length_mm:.4g} mm, at {zone.frequency_hz / 1e9:.9g} GHz:")
    for row in zone.figure_rows():
        say("  {:<16} {:>9}   limit {:<8} {}".format(*row))
    say("Stray sources, by direction, level and distance:" + ("" if zone.fit.sources else " none above the noise"))
    for source in zone.source_rows():
        say("  {:>8}  {:>9}  {:>7}".format(*source).rstrip())
    for remark in zone.remarks():
        say(remark)


def plot(request: Request, output: Path) -> None:
    from catrlab.views.probe_figure import plot_zone

    zone = _scan(request).zone_at(request.frequency_ghz)
    warnings = plot_zone(zone, output, force=request.force)
    say("\n".join([f"Wrote {output}.", *zone.remarks()]))
    warn_of(warnings)


def report(request: Request, output: Path) -> None:
    from catrlab.views.probe_report import write_probe_report

    scan = _scan(request)
    write_probe_report(scan, output, force=request.force)
    say(f"{scan.verdict}\nWrote {output}.")


def _scan(request: Request) -> "ProbeScan":
    from catrlab.workflows.results.probe_scan import load_scan

    return load_scan(request.part, request.zone_limits)
