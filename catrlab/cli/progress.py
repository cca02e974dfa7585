"""A run's progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from catrlab.acquisition.events import Listener, Measured, Started, Update
from catrlab.campaign.records import Event
from catrlab.cli.terminal import log_event, tell
from catrlab.clocks import duration

_QUIET_KINDS = ("start", "complete", "stop", "error")  # the command itself reports these


@contextmanager
def progress_listener() -> Iterator[Listener]:
    columns = TextColumn("Measuring"), BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}")
    bar = Progress(*columns, console=Console(stderr=True), refresh_per_second=2, disable=not sys.stderr.isatty())
    task = bar.add_task("", total=None, visible=False)
    total = tenth = 0

    def listen(update: Update) -> None:
        nonlocal total, tenth
        match update:
            case Started(campaign, left_s):
                total, done = campaign.points_total, campaign.points_done
                tenth = 10 * done // total
                bar.update(task, total=total, completed=done, visible=True)
                tell(f"Measuring {total - done} points: about {duration(left_s)} of range time.")
            case Measured(points_done=done, left_s=left_s):
                bar.update(task, completed=done, description=f"{duration(left_s)} left")
                if bar.disable and 10 * done // total > tenth:
                    tenth = 10 * done // total
                    tell(f"{done} of {total} points, {duration(left_s)} left")
            case Event(kind=kind, message=message) if kind not in _QUIET_KINDS:
                log_event(kind, message)

    if bar.disable:
        yield listen
    else:
        with bar:
            yield listen
