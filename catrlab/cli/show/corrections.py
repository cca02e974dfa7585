"""Corrected patterns in the terminal: one plane in full, or several in one table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from catrlab.cli.terminal import say, say_table, warn_of

if TYPE_CHECKING:
    from catrlab.campaign.reader import StoredFile
    from catrlab.workflows.results.pattern import PlaneResults

_MOST_SPANS = 8  # of correctable angles in one line. Chosen by judgement


def say_corrections(stored: "StoredFile", method: str, plane_deg: float | None = None) -> None:
    """What `run`, `resume` and `correct` print of the stored corrections by `method`."""
    from catrlab.wording import parts_in_words, quoted
    from catrlab.workflows.results.pattern import load_results
    from catrlab.workflows.results.provenance import correction_warnings, made_from

    planes = []
    for plane in stored.planes_matching(plane_deg):
        if corrected := [each for each in plane if method in each.methods]:
            planes.append(load_results(stored, corrected[-1], method).plane)
    if planes:
        parts = [each.part for plane in planes for each in plane.parts]
        name = f"{stored.path} ({parts_in_words(parts, stored.parts)})" if len(stored.parts) > 1 else stored.path
        origin = made_from(*(each for plane in planes for each in plane.corrections or ()))
        say(f"{name}: corrected by {method}, from {origin}.")
        say_figures(planes, planes[0].channels.co.frequency_index(None))
        if len(parts) > 1:
            say(f"For more on one plane: catrlab info {quoted(stored.path)} --diagnose --plane-deg DEG")
    warn_of(f"{stored.path}: {warning}" for warning in correction_warnings(stored, method, plane_deg))


def say_figures(planes: Sequence["PlaneResults"], index: int, *, with_cross_notes: bool = False) -> None:
    """The beam figures at one frequency, the correctable angles, the first plane's notes, and the bound's scope."""
    from catrlab.correction.messages import bound_scope

    title = f"At {planes[0].parts.co.header.frequencies_hz[index] / 1e9:.9g} GHz"
    footnotes = _say_plane(planes[0], title, index) if len(planes) == 1 else _say_planes(planes, title, index)
    lines = [*footnotes, _correctable(planes, index), *_notes(planes, with_cross=with_cross_notes)]
    for line in dict.fromkeys([*lines, *(bound_scope(each.channels.co.correction) for each in planes)]):
        if line:
            say(line)


def _say_plane(plane: "PlaneResults", title: str, index: int) -> list[str]:
    """Both channels, before and after the correction. Returns the footnotes."""
    tables = [each.figure_table(index) for each in plane.channels]
    rows = [[title, *tables[0].columns, ""], *([f"  {label}", *cells] for x in tables for label, *cells in x.rows)]
    width = 3 + max(len(value) for row in rows for value in row[1:-1])
    for label, *values, marks in rows:
        say((f"{label:<24}" + "".join(f"{value:>{width}}" for value in values) + f" {marks}").rstrip())
    return [footnote for table in tables for footnote in table.footnotes]


def _say_planes(planes: Sequence["PlaneResults"], title: str, index: int) -> list[str]:
    """A row for each plane, after the correction. Returns the footnotes."""
    from catrlab.analysis.beam_rows import planes_table
    from catrlab.analysis.plane import cross_polar_figures

    co, cross_polar = {}, {}
    for plane in planes:
        plane_deg, cuts = plane.parts.co.part.plane_deg, plane.channels.map(lambda each: each.cut(index))
        co[plane_deg] = cuts.co.beam
        if cuts.cross:
            cross_polar[plane_deg] = cross_polar_figures(cuts.co, cuts.cross, same_sweep=False)["cross_polar_db"]
    table = planes_table(co, cross_polar)
    say_table([title, *table.columns], table.rows)
    return table.footnotes


def _correctable(planes: Sequence["PlaneResults"], index: int) -> str:
    """The angles of the first plane that are correctable in all."""
    import numpy as np

    from catrlab.correction.array_factor import spans

    corrections = [each.corrections.co for each in planes if each.corrections]
    if not corrections:
        return ""
    angles_deg = corrections[0].angles_deg
    flags = [np.interp(angles_deg, each.angles_deg, each.correctable[:, index], period=360) for each in corrections]
    words = [f"{low:g}° to {high:g}°" for low, high in spans(angles_deg, np.min(flags, axis=0) >= 0.5)]
    listed = ", ".join(words[:_MOST_SPANS]) + (" ..." if len(words) > _MOST_SPANS else "")
    return f"Correctable{' in every plane' if len(planes) > 1 else ''}: {listed or 'nowhere'}."


def _notes(planes: Sequence["PlaneResults"], *, with_cross: bool) -> list[str]:
    """The first plane's co-polar notes. One that the other planes do not share is led by its part."""
    if (first := planes[0].corrections) is None:
        return []
    shared = set(first.co.notes).intersection(*(each.corrections.co.notes for each in planes if each.corrections))
    notes = [each if each in shared else planes[0].parts.co.labelled(each) for each in first.co.notes]
    if with_cross and first.cross and (cross := planes[0].parts.cross):
        notes += [cross.labelled(each) for each in first.cross.notes if each not in first.co.notes]
    return notes
