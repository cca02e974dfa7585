"""A load's leakage in the terminal, as a figure and as a report."""

from pathlib import Path

from catrlab.cli.show.request import Request
from catrlab.cli.terminal import say, say_table, warn_of


def check(request: Request) -> None:
    allowed = ["channel", "diagnose", "decimal", "over_frequency"]  # the figure has the band anyway
    if request.method == "raw":
        allowed.append("method")
    request.refuse_all_but(*allowed, because="was measured with a load")


def summary(request: Request) -> None:
    from catrlab.workflows.results.leakage import MEANING, figure_table, how_to_subtract

    if request.stored.points_done:
        say("The leakage, as measured:")
        say_table(*figure_table(request.stored, [request.frequency_ghz]))
        say(f"{MEANING}\n{how_to_subtract(request.stored)}")


def plot(request: Request, output: Path) -> None:
    from catrlab.views.leakage import plot_leakage
    from catrlab.workflows.results.leakage import Leakage

    warnings = plot_leakage(Leakage(request.part), request.frequency_ghz, output, force=request.force)
    _say_written(output)
    warn_of(warnings)


def report(request: Request, output: Path) -> None:
    from catrlab.views.leakage import write_leakage_report

    write_leakage_report(request.stored, request.plane_deg, request.channel, output, force=request.force)
    _say_written(output)


def _say_written(output: Path) -> None:
    say(f"Wrote {output} (the leakage with a load, as measured).")
