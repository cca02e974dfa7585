"""`run`, `probe` and `resume`."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from catrlab.cli.show.corrections import say_corrections
from catrlab.cli.show.kinds import SHOWN, shown_for
from catrlab.cli.show.request import Request
from catrlab.cli.terminal import CampaignFile, ConfigFile, DryRun, Force, Output, Transcript, numbers, say, tell
from catrlab.clocks import duration
from catrlab.errors import CatrlabError

if TYPE_CHECKING:
    from catrlab.acquisition.events import Listener
    from catrlab.patterns import Correction, ScanName
    from catrlab.workflows.run import SessionOptions

Pace = Annotated[
    float | None, typer.Option(help="Slow a dry run down: 1 is real time, and the default of 0 never waits.")
]
Load = Annotated[
    bool,
    typer.Option("--load", help="Measure the leakage, with a load in the antenna's place, for `correct --leakage`."),
]
Live = Annotated[bool, typer.Option("--live", help="Serve a live page on this machine.")]
LivePort = Annotated[int, typer.Option(min=0, max=65535, help="The live page's port; 0 takes a free one.")]


@contextmanager
def _session(
    pace: float | None, live: bool, port: int, transcript: Path | None, force: bool, *, trust_turn: bool = False
) -> Iterator["SessionOptions"]:
    from catrlab.cli.progress import progress_listener, shown_effort
    from catrlab.cli.turn_prompt import terminal_operator
    from catrlab.workflows.run import SessionOptions

    with ExitStack() as stack:
        listeners: list[Listener] = []
        if live:
            from catrlab.views.live import live_page

            page, address = stack.enter_context(live_page(port))
            listeners.append(page.__call__)
            tell(f"Live page: {address}")
        listeners.append(stack.enter_context(progress_listener()))
        effort, operator = stack.enter_context(shown_effort()), terminal_operator(is_trusted=trust_turn)
        yield SessionOptions(listeners, pace, transcript, force, effort, operator)


def _check_live(scan_name: "ScanName") -> None:
    if reason := SHOWN[scan_name].no_live_page:
        raise CatrlabError(reason)


def _say_result(path: Path, correction: "Correction | None") -> None:
    from catrlab.campaign.reader import open_file
    from catrlab.wording import simulated_suffix

    stored = open_file(path)
    simulated, elapsed = simulated_suffix(stored.first.header.simulated), duration(stored.first.elapsed_s)
    say(f"{path}: complete, {stored.points_done} points in {elapsed} of range time{simulated}.")
    for reason in stored.stop_reasons:
        say(reason)
    if correction is not None:
        say_corrections(stored, correction.method)
    request = Request(stored)
    shown_for(request).summary(request)


def run(
    config: ConfigFile,
    output: Output,
    dry_run: DryRun = False,
    load: Load = False,
    pace: Pace = None,
    live: Live = False,
    live_port: LivePort = 0,
    transcript: Transcript = None,
    force: Force = False,
) -> None:
    """Measure the pattern at each position, and correct it.

    The first Ctrl-C finishes the point and stops; a second stops the axes at once.
    """
    from catrlab.config.reading import load_config
    from catrlab.config.variants import for_load
    from catrlab.workflows.run import run_campaign

    loaded = for_load(load_config(config)) if load else load_config(config)
    if live:
        _check_live(loaded.settings.scan_name)
    with _session(pace, live, live_port, transcript, force) as options:
        correction = run_campaign(loaded, output, options, dry_run=dry_run)
    _say_result(output, correction)


def probe(
    config: ConfigFile,
    output: Output,
    dry_run: DryRun = False,
    pace: Pace = None,
    transcript: Transcript = None,
    force: Force = False,
) -> None:
    """Scan the quiet zone, and find the stray sources.

    Mount a small antenna in place of the one under test. By default the scan covers the stage's whole travel;
    the config's [probe] table changes that.
    """
    from catrlab.config.reading import load_config
    from catrlab.config.variants import for_probe
    from catrlab.workflows.run import run_campaign

    loaded = for_probe(load_config(config))
    with _session(pace, False, 0, transcript, force) as options:
        run_campaign(loaded, output, options, dry_run=dry_run)
    _say_result(output, None)


def resume(
    file: CampaignFile,
    redo: Annotated[
        list[str] | None,
        typer.Option(metavar="POSITION_MM", help="Measure this cut again, and keep its old values. May be repeated."),
    ] = None,
    plane_deg: Annotated[float | None, typer.Option(help="Redo only in this plane; by default in all.")] = None,
    channel: Annotated[
        str | None, typer.Option(metavar="co|cross", help="Redo only in this channel; by default in both.")
    ] = None,
    goal_db: Annotated[
        float | None,
        typer.Option(help="A new error goal, for a campaign that has one. A stricter one takes more cuts."),
    ] = None,
    trust_turn: Annotated[
        bool, typer.Option("--trust-turn", help="Go on even if a turn by hand seems not to have been made.")
    ] = False,
    analyzer_resource: Annotated[str | None, typer.Option(help="The analyser's new VISA resource.")] = None,
    stage_port: Annotated[str | None, typer.Option(help="The stage's new port.")] = None,
    rotator_port: Annotated[str | None, typer.Option(help="The rotator's new port.")] = None,
    addresses_from: Annotated[
        Path | None, typer.Option(metavar="CONFIG", help="Take all addresses from this config.")
    ] = None,
    at_start_position: Annotated[
        bool, typer.Option("--at-start-position", help="Confirm that axes with no read-back are at their start.")
    ] = False,
    pace: Pace = None,
    live: Live = False,
    live_port: LivePort = 0,
    transcript: Transcript = None,
    force: Force = False,
) -> None:
    """Continue an unfinished campaign, with the config stored in it.

    After a stop for a turn by hand, make that turn first: without a terminal, it is taken as made.
    """
    from catrlab.acquisition.resume.redo import Redo
    from catrlab.campaign.reader import open_file
    from catrlab.config.reading import load_config
    from catrlab.workflows.run import resume_campaign

    addresses = {} if addresses_from is None else load_config(addresses_from).settings.addresses
    given = {"analyzer": analyzer_resource, "stage": stage_port, "rotator": rotator_port}
    addresses.update({role: address for role, address in given.items() if address})
    if live:
        _check_live(open_file(file, allow_damage=True).first.header.scan_name)
    again = Redo(numbers("--redo", redo), plane_deg, channel)
    with _session(pace, live, live_port, transcript, force, trust_turn=trust_turn) as options:
        correction = resume_campaign(
            file, options, addresses, at_start_position=at_start_position, redo=again, goal_db=goal_db
        )
    _say_result(file, correction)
