"""Publication figures of one pattern."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np

from catrlab.correction.messages import bound_scope
from catrlab.errors import FileError
from catrlab.masks import Limit
from catrlab.patterns import Complexes, Correction, Reals, to_db
from catrlab.views.drawing import (
    BLUE,
    GREEN,
    ORANGE,
    PINK,
    SKY,
    STYLE,
    add_legend,
    add_title,
    lettered,
    new_figure,
    position_colour,
    save,
)
from catrlab.views.level_axes import LevelAxes, fan_within, lowest_limit_db
from catrlab.workflows.results.pattern import Results
from catrlab.workflows.results.reference_pattern import ReferencePattern

_DIFFERENCE_FLOOR_DB = -50.0  # from the peak; below it a difference shows only null depths. Chosen by judgement


def level_floor_db(level_db: Reals, lowest_limit_db: float = 0.0) -> float:
    """A lower edge, in tens of dB, that shows the side lobes and the mask, and not the depth of every null."""
    lowest_db = min(float(np.quantile(level_db, 0.08)), lowest_limit_db - 3)
    return float(np.clip(10 * np.floor(lowest_db / 10), -100, -30))


def plot_pattern(
    results: Results,
    path: Path,
    *,
    frequency_ghz: float | None = None,
    polar: bool = False,
    reference: ReferencePattern | None = None,
    floor_db: float | None = None,
    limits: Sequence[Limit] = (),
    offset_db: float | None = None,
    in_dbi: bool = False,
    force: bool = False,
) -> list[str]:
    """The corrected pattern over the uncorrected one; with no correction, the measured cuts. Returns warnings.

    `offset_db` takes a level to dBi, for the limits that are in dBi, and with `in_dbi` for the axis.
    """
    index, correction = results.frequency_index(frequency_ghz), results.correction
    if floor_db is not None and not -400 <= floor_db < 0:
        raise FileError(f"The floor is in dB from the peak, so between -400 and 0, not {floor_db:g}.")
    frequency_hz = results.campaign.header.frequencies_hz[index]
    (angles_deg, pattern), peak_db = results.pattern(index), results.peak_db(index)
    floor_db = floor_db or level_floor_db(to_db(pattern) - peak_db, lowest_limit_db(limits, peak_db, offset_db))
    matched = reference.matched(frequency_hz, angles_deg, pattern) if reference else None
    if reference and matched is None:
        raise FileError(f"{reference.name} has nothing at {frequency_hz / 1e9:g} GHz. Choose another --frequency-ghz.")

    with lettered(results.campaign, reference.name if reference else "") as lettering:
        is_fan = polar and np.ptp(angles_deg) <= 190
        heights_in = [4.9 if is_fan else 5.6 if polar else 4.2]
        if matched is not None:
            heights_in.append(1.5)
        figure = new_figure(sum(heights_in))
        grid = figure.add_gridspec(len(heights_in), height_ratios=heights_in)
        frame = figure.add_subplot(grid[0], polar=polar and not is_fan)
        frame = fan_within(frame, float(np.ptp(angles_deg))) if is_fan else frame
        axes = LevelAxes(frame, angles_deg, peak_db, floor_db, offset_db, in_dbi=in_dbi)
        if correction is None:
            cuts = results.measured.cuts
            for number, cut in enumerate(cuts):
                colour = position_colour(number, len(cuts))
                axes.line(*results.curve(cut, index), cut.label, color=colour, linewidth=0.9)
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
        if results.is_cross:
            axes.line(*results.plane.channels.co.pattern(index), "Co-polar", color="0.55", linewidth=0.8, zorder=1.5)
        for limit in limits:
            axes.limit(limit, "Mask", "black")
        add_title(figure, lettering, results.campaign, results.campaign.part_label, f"{frequency_hz / 1e9:.9g} GHz")
        add_legend(figure, [axes.axes], bound_scope(correction))
        save(figure, path, force=force)
    return lettering.warnings


def _draw_correction(axes: LevelAxes, results: Results, correction: Correction, index: int) -> None:
    angles_deg, level = correction.angles_deg, np.abs(correction.pattern[:, index])
    axes.line(angles_deg, level, f"Corrected ({correction.method})", color=BLUE, linewidth=1.4, zorder=2.5)
    if correction.error_bound is not None:
        bound = correction.error_bound[:, index]
        axes.band(angles_deg, np.maximum(level - bound, 0), level + bound, "95 % error bound", BLUE)
    axes.line(*results.curve(results.central_cut, index), "Uncorrected", color=ORANGE, linewidth=0.8)
    axes.shade(angles_deg, ~correction.correctable[:, index])


def level_difference_db(values: Complexes, reference: Reals) -> Reals:
    """The measured level less the reference's, in dB; NaN where the reference is below the floor."""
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
    curves = [(angles_deg, pattern, BLUE)]
    if results.correction is not None:
        curves.insert(0, (*results.curve(results.central_cut, index), ORANGE))
    for angles, values, colour in curves:
        matched = reference.matched(results.campaign.header.frequencies_hz[index], angles, values)
        assert matched is not None
        axes.plot(angles, level_difference_db(values, matched), color=colour, linewidth=1.0)
    axes.set(xlim=angles_deg[[0, -1]], xlabel="Rotation angle (°)", ylabel="Difference (dB)")


def plot_comparison(
    path: Path, title: str, angles_deg: Reals, true: Complexes, found: Mapping[str, Complexes], *, force: bool
) -> None:
    """Patterns against a known one, and their errors: Figures 7 and 8 of Viikari et al. All peak at 1."""
    with mpl.rc_context(STYLE):
        figure = new_figure(6.4)
        upper, lower = figure.subplots(2, sharex=True, height_ratios=[3, 2])
        upper.plot(angles_deg, to_db(true), color="black", linewidth=2.2, label="true")
        for (name, values), colour in zip(found.items(), (ORANGE, GREEN, PINK, SKY), strict=False):
            upper.plot(angles_deg, to_db(values), color=colour, linewidth=0.9, label=name)
            lower.plot(angles_deg, to_db(values - true), color=colour, linewidth=0.9)
        upper.set(ylim=(-70, 3), xlim=angles_deg[[0, -1]], ylabel="Level from the peak (dB)", title=title)
        lower.set(ylim=(-110, -10), xlabel="Rotation angle (°)", ylabel="Error from the peak (dB)")
        add_legend(figure, [upper])
        save(figure, path, force=force)
