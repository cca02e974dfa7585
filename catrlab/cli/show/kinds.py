"""The table from a kind of scan to what the commands show of it.

Its export and its keys of `info --json`, which the Python API needs too, are in `workflows/results/kinds.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from catrlab.cli.show import load, pattern, probe
from catrlab.cli.show.request import Request

if TYPE_CHECKING:
    from catrlab.patterns import ScanName


@dataclass(frozen=True)
class Shown:
    """The commands' functions for one kind of scan.

    Attributes
    ----------
    check
        Refuses the options that do not apply.
    summary
        Prints the findings, after a run and in `info`.
    diagnosis
        Gives the keys that `info --diagnose --json` adds.
    no_live_page
        Why `--live` is refused; empty if it is not.
    """

    check: Callable[[Request], None]
    summary: Callable[[Request], None]
    plot: Callable[[Request, Path], None]
    report: Callable[[Request, Path], None]
    diagnosis: Callable[[Request], dict[str, Any]] = lambda request: {}
    no_live_page: str = ""


_PATTERN = Shown(pattern.check, pattern.summary, pattern.plot, pattern.report, pattern.diagnosis)
SHOWN: dict["ScanName", Shown] = {
    "pattern": _PATTERN,
    "two-cut array": _PATTERN,
    "probe": Shown(probe.check, probe.summary, probe.plot, probe.report, no_live_page=probe.NO_LIVE_PAGE),
    "load": Shown(load.check, load.summary, load.plot, load.report),
}


def shown_for(request: Request) -> Shown:
    """The entry of the request's campaign, once its options are known to apply."""
    shown = SHOWN[request.stored.first.header.scan_name]
    shown.check(request)
    return shown
