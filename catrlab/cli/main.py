"""The `catrlab` command. Each command imports what it needs when it runs, so that all start quickly."""

import io
import sys
from typing import Annotated

import typer

from catrlab.cli import acquire, commission, correct, demo, exchange, gain_verify, info, init_plan, plot_report, sim
from catrlab.cli.terminal import complain, say, tell
from catrlab.errors import CatrlabError, TurnNeeded
from catrlab.files.inputs import guarding_inputs
from catrlab.version import __version__

app = typer.Typer(
    help="Measure an antenna pattern at several positions, and remove the range's stray signals.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    demo.demo, init_plan.init, init_plan.plan, commission.check, commission.move, commission.align, acquire.run,
    acquire.probe, acquire.resume, exchange.import_, info.info, correct.correct, gain_verify.gain, gain_verify.verify,
    exchange.export, plot_report.plot, plot_report.report,
):  # fmt: skip
    app.command(_command.__name__.rstrip("_"))(_command)
app.add_typer(sim.app, name="sim")


def _show_version(is_asked: bool) -> None:
    if is_asked:
        say(f"catrlab {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Options of the command itself."""


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0, with 1 after an error, 2 for wrong usage, 5 at a stop for a turn by hand, 130 when interrupted."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy console lacks some characters
    try:
        with guarding_inputs():
            app(arguments, prog_name="catrlab")
    except TurnNeeded as stop:
        tell("\n".join([f"Stopped for a turn by hand. {stop}", *getattr(stop, "__notes__", ())]))
        sys.exit(5)
    except CatrlabError as error:
        from catrlab.acquisition.interrupts import Interrupted

        complain(error)
        sys.exit(130 if isinstance(error, Interrupted) else 1)
    except OSError as error:  # what the system refuses where no better words are known, such as too long a name
        complain(CatrlabError(f"{error.filename or 'The system says'}: {error.strerror or error}."))
        sys.exit(1)
