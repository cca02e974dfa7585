"""Beam figures as tables of text, for the terminal and the report."""

from collections.abc import Collection, Iterable, Mapping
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
_PLANE_COLUMNS = ("peak_db", "pointing_deg", "half_power_width_deg", "null_depth_db", "highest_side_lobe_db")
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
    for name in _names_with_values(_ROWS, figures.values()):
        cells[name] = [_ROWS[name][0], *(_value(each, name) for each in figures.values())]
    return _marked(figures, cells)


def cross_polar_table(figures: Mapping[str, BeamFigures], co_peak_db: float) -> FigureTable:
    """A cross-polar channel has no beam, only a highest level, which is given from the co-polar peak."""
    levels = (f"{each.peak_db - co_peak_db:.1f} dB" for each in figures.values())
    return _marked(figures, {"peak_db": ["Highest cross-polar", *levels]})


def _marked(figures: Mapping[str, BeamFigures], cells: Mapping[str, list[str]]) -> FigureTable:
    """The last column's marks have a cell of their own, and those of another column follow its value."""
    rows, used = [], ""
    for name, (label, *values) in cells.items():
        marks = [_marks(each, name) for each in figures.values()]
        earlier = (f"{value} {mark}".rstrip() for value, mark in zip(values[:-1], marks, strict=False))
        rows.append([label, *earlier, values[-1], marks[-1]])
        used += "".join(marks)
    return FigureTable(list(figures), rows, _footnotes(used))


def planes_table(co: Mapping[float, BeamFigures], cross: Mapping[float, BeamFigures]) -> FigureTable:
    """A row for each plane, from the figures of its two channels. Here the marks follow each value."""
    names, rows = _names_with_values(_PLANE_COLUMNS, co.values()), []
    for plane_deg, figures in co.items():
        cells = [f"{_value(figures, name)} {_marks(figures, name)}" for name in names]
        if other := cross.get(plane_deg):
            cells.append(f"{other.peak_db - figures.peak_db:.1f} dB {_marks(other, 'peak_db')}")
        elif cross:
            cells.append("none")
        rows.append([f"Plane {plane_deg:zg}°", *(cell.rstrip() for cell in cells)])
    columns = [_ROWS[name][0] for name in names] + (["Highest cross-polar"] if cross else [])
    return FigureTable(columns, rows, _footnotes("".join(cell for row in rows for cell in row)))


def _names_with_values(names: Iterable[str], figures: Collection[BeamFigures]) -> list[str]:
    """Without the figures of the null, unless a pattern has one."""
    has_null = any(each.null_deg is not None for each in figures)
    return [name for name in names if has_null or not name.startswith("null")]


def _value(figures: BeamFigures, name: str) -> str:
    value = getattr(figures, name)
    return "none" if value is None else _ROWS[name][1].format(value)


def _marks(figures: BeamFigures, name: str) -> str:
    return "".join(_MARKS[doubt][0] for doubt in figures.doubts.get(name, ()))


def _footnotes(used: str) -> list[str]:
    return [f"{mark} {meaning}" for mark, meaning in _MARKS.values() if mark in used]
