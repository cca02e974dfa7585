"""What all Matplotlib figures share. They are drawn without pyplot, so no window or global state is involved."""

import io
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from catrlab.campaign.reader import StoredPart
from catrlab.errors import FileError
from catrlab.files.outputs import new_output
from catrlab.views.lettering import Lettering, lettering_for

FORMATS = ("png", "pdf", "svg")
# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, PINK, SKY, AMBER = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00"
STYLE: Any = {
    "font.size": 9, "axes.grid": True, "grid.color": "#d8dbe0", "grid.linewidth": 0.5, "axes.linewidth": 0.7,
    "lines.linewidth": 1.2, "legend.frameon": False, "axes.titlesize": 10, "pdf.fonttype": 42,
    "text.parse_math": False, "text.usetex": False,  # users' titles are text, dollar signs and all
}  # fmt: skip
WIDTH_IN = 7.2


def figure_format(path: Path) -> str:
    if path.suffix.lower()[1:] not in FORMATS:
        raise FileError(f"Cannot tell the format of {path} from its suffix. Use .png, .pdf or .svg.")
    return path.suffix.lower()[1:]


def new_figure(height_in: float) -> Figure:
    return Figure(figsize=(WIDTH_IN, height_in), layout="constrained")


def position_colour(number: int, count: int) -> Any:
    """The colour of one of `count` cuts, in the order of their positions."""
    return mpl.colormaps["viridis"](0.9 * number / max(1, count - 1))


def add_legend(figure: Figure, named: Sequence[Any], note: str | None = None) -> None:
    """Add a legend below the figure, with each label of the axes in `named` once."""
    found = {label: each for axes in named for each, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    count, is_long = len(found), len("".join(found)) > 65
    legend = figure.legend(
        found.values(),
        found,
        loc="outside lower center",
        ncols=count if count <= 5 and not is_long else 3 if count < 7 else 4 if is_long else 7,
        columnspacing=1.4,
        title=note and textwrap.fill(note, 100),
        title_fontsize=7.5,
    )
    legend.get_title().set(color="0.3", multialignment="center")


def save(figure: Figure, path: Path, *, force: bool) -> None:
    with new_output(path, force=force) as scratch:
        figure.savefig(scratch, format=figure_format(path), dpi=200)


@contextmanager
def lettered(campaign: StoredPart, other_text: str = "") -> Iterator[Lettering]:
    """Draw in `STYLE`, with fonts that have the characters of the campaign's title and of `other_text`."""
    lettering = lettering_for(_title_of(campaign) + other_text)
    with mpl.rc_context({**STYLE, **lettering.style}):
        yield lettering


def add_title(figure: Figure, lettering: Lettering, campaign: StoredPart, *remarks: str) -> None:
    ending = "  |  ".join(filter(None, (*remarks, "simulated" if campaign.header.simulated else "")))
    figure.suptitle(lettering.title(_title_of(campaign), ending, 0.94 * 72 * WIDTH_IN, 10), fontsize=10)


def _title_of(campaign: StoredPart) -> str:
    return campaign.header.title.strip() or campaign.path.name


def inline_svg(draw: Callable[..., Figure], *arguments: Any) -> str:
    """The figure as an element of a page. Its words stay text, in the browser's fonts."""
    stream, settings = io.StringIO(), {**STYLE, "svg.fonttype": "none"}
    with mpl.rc_context(settings):
        nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        draw(*arguments).savefig(stream, format="svg", dpi=150, metadata=nothing)
    return stream.getvalue()[stream.getvalue().index("<svg") :]
