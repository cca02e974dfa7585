"""Publication figures, drawn without pyplot so that no window or global state is involved."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from catrlab.correction.bound_scope import bound_scope
from catrlab.errors import FileError
from catrlab.output_files import new_output
from catrlab.patterns import Complexes, Correction, Reals, to_db
from catrlab.views.lettering import lettering_for
from catrlab.views.level_axes import LevelAxes, fan_within
from catrlab.workflows.reference import ReferencePattern
from catrlab.workflows.results import Results

FORMATS = ("png", "pdf", "svg")
# Okabe and Ito's colours, which stay apart for colour-blind readers.
_BLUE, _ORANGE, _GREEN, _PINK = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
_STYLE: Any = {
    "font.size": 9, "axes.grid": True, "grid.color": "#d8dbe0", "grid.linewidth": 0.5, "axes.linewidth": 0.7,
    "lines.linewidth": 1.2, "legend.frameon": False, "axes.titlesize": 10, "pdf.fonttype": 42,
    "text.parse_math": False, "text.usetex": False,  # users' titles are text, dollar signs and all
}  # fmt: skip
_DIFFERENCE_FLOOR_DB = -50.0  # below it, a difference in dB shows the depth of nulls


def figure_format(path: Path) -> str:
    if path.suffix.lower()[1:] not in FORMATS:
        raise FileError(f"Cannot tell the format of {path} from its suffix. Use .png, .pdf or .svg.")
    return path.suffix.lower()[1:]


def level_floor_db(level_db: Reals) -> float:
    """A lower edge, in tens of dB, that shows the side lobes and not the depth of every null."""
    return float(np.clip(10 * np.floor(np.quantile(level_db, 0.08) / 10), -100, -30))


def plot_pattern(
    results: Results,
    path: Path,
    *,
    frequency_ghz: float | None = None,
    polar: bool = False,
    reference: ReferencePattern | None = None,
    floor_db: float | None = None,
    force: bool = False,
) -> list[str]:
    """The corrected pattern over the uncorrected one; with no correction, the measured cuts. Returns warnings."""
    kind, index, correction = figure_format(path), results.frequency_index(frequency_ghz), results.correction
    if floor_db is not None and not -400 <= floor_db < 0:
        raise FileError(f"The floor is in dB from the peak, so between -400 and 0, not {floor_db:g}.")
    frequency_hz, header = results.campaign.header.frequencies_hz[index], results.campaign.header
    (angles_deg, pattern), peak_db = results.pattern(index), results.peak_db(index)
    floor_db = floor_db or level_floor_db(to_db(pattern) - peak_db)
    matched = reference.matched(frequency_hz, angles_deg, pattern) if reference else None
    if reference and matched is None:
        raise FileError(f"{reference.name} has nothing at {frequency_hz / 1e9:g} GHz. Choose another --frequency-ghz.")

    title = header.title.strip() or results.campaign.path.name
    lettering = lettering_for(title + (reference.name if reference else ""))

    with mpl.rc_context({**_STYLE, **lettering.style}):
        is_fan = polar and np.ptp(angles_deg) <= 190
        heights_in = [4.6 if is_fan else 5.6 if polar else 4.2, *[1.5] * (matched is not None)]
        figure = Figure(figsize=(7.2, sum(heights_in)), layout="constrained")
        grid = figure.add_gridspec(len(heights_in), height_ratios=heights_in)
        frame = figure.add_subplot(grid[0], polar=polar and not is_fan)
        axes = LevelAxes(
            fan_within(frame, float(np.ptp(angles_deg))) if is_fan else frame, angles_deg, peak_db, floor_db
        )
        if correction is None:
            cuts = results.measured.cuts
            for number, cut in enumerate(cuts):
                colour = mpl.colormaps["viridis"](0.9 * number / max(1, len(cuts) - 1))
                axes.line(*results.curve(cut, index), f"{cut.position_mm:.4g} mm", color=colour, linewidth=0.9)
        else:
            _draw_correction(axes, results, correction, index)
        if reference and matched is not None:
            axes.line(
                angles_deg,
                matched,
                f"Reference ({lettering.label(reference.name)})",
                color="black",
                linewidth=0.9,
                linestyle=(0, (4, 2)),
                zorder=3,
            )
            _draw_difference(figure.add_subplot(grid[1]), results, index, reference, angles_deg, pattern)
        if results.co is not None:
            axes.line(*results.co.pattern(index), "Co-polar", color="0.55", linewidth=0.8, zorder=1.5)
        parts = (
            results.campaign.part_label,
            f"{frequency_hz / 1e9:.9g} GHz",
            "simulated" * header.simulated,
        )
        ending = "  |  ".join(part for part in parts if part)
        figure.suptitle(lettering.title(title, ending, 0.94 * 72 * figure.get_figwidth(), 10), fontsize=10)
        _save(figure, axes.axes, path, kind, force=force, note=bound_scope(correction))
    return lettering.warnings


def _draw_correction(axes: LevelAxes, results: Results, correction: Correction, index: int) -> None:
    angles_deg, level = correction.angles_deg, np.abs(correction.pattern[:, index])
    axes.line(angles_deg, level, f"Corrected ({correction.method})", color=_BLUE, linewidth=1.4, zorder=2.5)
    if correction.error_bound is not None:
        bound = correction.error_bound[:, index]
        axes.band(angles_deg, np.maximum(level - bound, 0), level + bound, "95 % error bound", _BLUE)
    axes.line(*results.curve(results.central_cut, index), "Uncorrected", color=_ORANGE, linewidth=0.8)
    axes.shade(angles_deg, ~correction.correctable[:, index])


def level_difference_db(values: Complexes, reference: Reals) -> Reals:
    """Measured less reference; NaN where the reference is too weak for that to mean much."""
    with np.errstate(invalid="ignore"):
        is_strong = to_db(reference / np.nanmax(reference)) > _DIFFERENCE_FLOOR_DB
    return np.where(is_strong, to_db(values) - to_db(reference), np.nan)


def _draw_difference(
    axes: Any,
    results: Results,
    index: int,
    reference: ReferencePattern,
    angles_deg: Reals,
    pattern: Complexes,
) -> None:
    curves = [(angles_deg, pattern, _BLUE)]
    if results.correction is not None:
        curves.insert(0, (*results.curve(results.central_cut, index), _ORANGE))
    for angles, values, colour in curves:
        matched = reference.matched(results.campaign.header.frequencies_hz[index], angles, values)
        assert matched is not None
        axes.plot(angles, level_difference_db(values, matched), color=colour, linewidth=1.0)
    axes.set(xlim=angles_deg[[0, -1]], xlabel="Rotation angle (°)", ylabel="Difference (dB)")


def plot_comparison(
    path: Path, title: str, angles_deg: Reals, true: Complexes, found: Mapping[str, Complexes], *, force: bool
) -> None:
    """Patterns against a known one, and their errors: Figures 7 and 8 of Viikari et al. All peak at 1."""
    with mpl.rc_context(_STYLE):
        figure = Figure(figsize=(7.2, 6.4), layout="constrained")
        upper, lower = figure.subplots(2, sharex=True, height_ratios=[3, 2])
        upper.plot(angles_deg, to_db(true), color="black", linewidth=2.2, label="true")
        for (name, values), colour in zip(found.items(), (_ORANGE, _GREEN, _PINK, "#56b4e9"), strict=False):
            upper.plot(angles_deg, to_db(values), color=colour, linewidth=0.9, label=name)
            lower.plot(angles_deg, to_db(values - true), color=colour, linewidth=0.9)
        upper.set(ylim=(-70, 3), xlim=angles_deg[[0, -1]], ylabel="Level from the peak (dB)", title=title)
        lower.set(ylim=(-110, -10), xlabel="Rotation angle (°)", ylabel="Error from the peak (dB)")
        _save(figure, upper, path, figure_format(path), force=force)


def _save(figure: Figure, named: Any, path: Path, kind: str, *, force: bool, note: str | None = None) -> None:
    handles, labels = named.get_legend_handles_labels()
    count, is_long = len(labels), len("".join(labels)) > 65
    legend = figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=count if count <= 5 and not is_long else 3 if count < 7 else 7,
        columnspacing=1.4,
        title=note and textwrap.fill(note, 100),
        title_fontsize=7.5,
    )
    legend.get_title().set(color="0.3", multialignment="center")
    with new_output(path, force=force) as scratch:
        figure.savefig(scratch, format=kind, dpi=200)
