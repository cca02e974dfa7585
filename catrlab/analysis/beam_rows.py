"""Beam figures as people read them, the same in the terminal and in the report."""

from collections.abc import Mapping
from dataclasses import dataclass

from catrlab.analysis.beam import BeamFigures, Doubt

_ROWS = {
    "peak_db": ("Peak", "{:z.2f} dB"),
    "pointing_deg": ("Pointing", "{:z.3f}°"),
    "half_power_width_deg": ("Half-power width", "{:z.3f}°"),
    "null_deg": ("Null at", "{:z.3f}°"),
    "null_depth_db": ("Null depth", "{:z.1f} dB"),
    "first_side_lobe_left_db": ("First side lobe, left", "{:z.1f} dB"),
    "first_side_lobe_right_db": ("First side lobe, right", "{:z.1f} dB"),
    "highest_side_lobe_db": ("Highest side lobe", "{:z.1f} dB"),
    "highest_side_lobe_deg": ("Highest side lobe at", "{:z.2f}°"),
}
_MARKS: dict[Doubt, tuple[str, str]] = {
    "uncorrectable": ("*", "Read at an angle that is not correctable: stray signal may remain there."),
    "swamped": ("?", "The error bound there is over half of this level: the figure may be far off."),
    "coarse": ("~", "The samples there are too far apart, or too noisy, to interpolate: the figure may be far off."),
}


@dataclass(frozen=True)
class FigureTable:
    """Each row has its label, a value for each column, and last the marks, which `footnotes` explain."""

    columns: list[str]
    rows: list[list[str]]
    footnotes: list[str]


def beam_table(figures: Mapping[str, BeamFigures]) -> FigureTable:
    """A column for each pattern. The null has rows only if one of them has a null."""
    cells = {"shape": ["Shape", *(each.shape for each in figures.values())]}
    for name, (label, form) in _ROWS.items():
        values = [getattr(each, name) for each in figures.values()]
        if not name.startswith("null") or any(value is not None for value in values):
            cells[name] = [label, *("none" if value is None else form.format(value) for value in values)]
    return _marked(figures, cells)


def cross_polar_table(figures: Mapping[str, BeamFigures], co_peak_db: float) -> FigureTable:
    """A cross-polar channel has no beam, only a highest level."""
    levels = (f"{each.peak_db - co_peak_db:.1f} dB" for each in figures.values())
    return _marked(figures, {"peak_db": ["Highest, from co peak", *levels]})


def _marked(figures: Mapping[str, BeamFigures], cells: Mapping[str, list[str]]) -> FigureTable:
    """The last column's marks have a cell of their own, and those of another column follow its value."""
    rows, used = [], ""
    for name, (label, *values) in cells.items():
        marks = ["".join(_MARKS[doubt][0] for doubt in each.doubts.get(name, ())) for each in figures.values()]
        earlier = (f"{value} {mark}".rstrip() for value, mark in zip(values[:-1], marks, strict=False))
        rows.append([label, *earlier, values[-1], marks[-1]])
        used += "".join(marks)
    footnotes = [f"{mark} {meaning}" for mark, meaning in _MARKS.values() if mark in used]
    return FigureTable(list(figures), rows, footnotes)
