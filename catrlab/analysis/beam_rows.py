"""Beam figures as text and as tables of it, for the terminal and the report."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from catrlab.analysis.beam import BeamFigures
from catrlab.analysis.bounded import Bounded, Doubt
from catrlab.analysis.polarisation import LINEAR_DB

# The label, and the most decimals that are shown.
_ROWS = {
    "peak_db": ("Peak", 2),
    "pointing_deg": ("Pointing", 3),
    "half_power_width_deg": ("Half-power width", 3),
    "null_deg": ("Null at", 3),
    "null_depth_db": ("Null depth", 1),
    "first_side_lobe_left_db": ("First side lobe, left", 1),
    "first_side_lobe_right_db": ("First side lobe, right", 1),
    "highest_side_lobe_db": ("Highest side lobe", 1),
    "highest_side_lobe_deg": ("Highest side lobe at", 2),
}
_CROSS_POLAR_ROWS = {
    "cross_polar_db": ("Highest cross-polar", 1),
    "xpd_db": ("XPD on the peak", 1),
    "axial_ratio_db": ("Axial ratio there", 2),
}
_LAYOUT = _ROWS | _CROSS_POLAR_ROWS | {"gain_dbi": ("Gain", 2)}
_UNITS = {"db": " dB", "dbi": " dBi", "deg": "°"}
_PLANE_COLUMNS = ("peak_db", "pointing_deg", "half_power_width_deg", "null_depth_db", "highest_side_lobe_db")
_MARKS: dict[Doubt, tuple[str, str]] = {
    "uncorrectable": ("*", "Read at an angle that is not correctable: stray signal may remain there."),
    "swamped": ("?", "The error bound leaves this figure open. A limit in brackets is all that it allows to be said."),
    "coarse": ("~", "The samples there are too far apart, or too noisy, to interpolate: the figure may be far off."),
}
_CLEARLY_LINEAR_DB = 10.0  # the least XPD or axial ratio that is worth stating as a floor. Chosen by judgement
_ROUNDING = 1e-6  # of the last decimal, so that an uncertainty of exactly 0.2 is not rounded up to 0.3


@dataclass(frozen=True)
class FigureTable:
    """Each row has its label, a value for each column, and last the marks, which `footnotes` explain."""

    columns: list[str]
    rows: list[list[str]]
    footnotes: list[str]


def figure_text(name: str, figure: Bounded | None, *, with_unit: bool = True) -> str:
    """Such as "-26.4 ± 0.2 dB", or "-62.0 dB (< -48.2)" where the bound leaves one side open.

    The uncertainty is rounded up, to at most two digits and at least one in the last place, and the value to match.
    """
    if figure is None or not math.isfinite(figure.value):
        return "none"
    if name == "axial_ratio_db" and figure.value > LINEAR_DB and not figure.low < LINEAR_DB:
        return "linear"
    decimals, unit = _LAYOUT[name][1], _UNITS[name.rsplit("_", 1)[1]] if with_unit else ""
    if _is_only_a_floor(name, figure):
        return f"> {-_rounded_up(-figure.low, 1):.1f}{unit}"
    if math.isfinite(figure.uncertainty):
        while decimals and _rounded_up(figure.uncertainty, decimals) >= 100 / 10**decimals:
            decimals -= 1
        return f"{figure.value:z.{decimals}f} ± {uncertainty_text(figure.uncertainty, decimals)}{unit}"
    text = f"{figure.value:z.{decimals}f}{unit}"
    if math.isfinite(figure.high):
        return f"{text} (< {_rounded_up(figure.high, decimals):z.{decimals}f})"
    if math.isfinite(figure.low):
        return f"{text} (> {-_rounded_up(-figure.low, decimals):z.{decimals}f})"
    return text


def uncertainty_text(uncertainty: float, decimals: int) -> str:
    """Rounded up, and never to zero."""
    return f"{max(_rounded_up(uncertainty, decimals), 1 / 10**decimals):.{decimals}f}"


def marked_text(name: str, figure: Bounded | None, *, with_unit: bool = True) -> str:
    """`figure_text`, and then the marks."""
    return f"{figure_text(name, figure, with_unit=with_unit)} {_marks(name, figure)}".rstrip()


def footnotes(cells: Iterable[str]) -> list[str]:
    """What the marks in these cells mean."""
    used = "".join(cells)
    return [f"{mark} {meaning}" for mark, meaning in _MARKS.values() if mark in used]


def beam_table(figures: Mapping[str, BeamFigures]) -> FigureTable:
    """A column for each pattern. The null has rows only if one of them has a null.

    Where the last pattern's highest side lobe may be either of two, as in a symmetric one, each angle has its row.
    """
    rows = [["Shape", *(each.shape for each in figures.values()), ""]]
    for name in _names_with_values(_ROWS, figures.values()):
        rows.append(_row(name, [each.bounded.get(name) for each in figures.values()]))
    if tie := [*figures.values()][-1].side_lobe_tie_deg:
        rows[-1][-2], other = (figure_text("highest_side_lobe_deg", each) for each in tie)
        rows.append(["or, as high, at", *[""] * (len(figures) - 1), other, ""])
    return _table(figures, rows)


def cross_polar_table(figures: Mapping[str, Mapping[str, Bounded]]) -> FigureTable:
    """A column for each pair of channels. A cross-polar channel has no beam of its own."""
    names = [name for name in _CROSS_POLAR_ROWS if any(name in each for each in figures.values())]
    return _table(figures, [_row(name, [each.get(name) for each in figures.values()]) for name in names])


def planes_table(co: Mapping[float, BeamFigures], cross_polar: Mapping[float, Bounded]) -> FigureTable:
    """A row for each plane, with its highest cross-polar level if any has one. Here the marks follow each value."""
    names, rows = _names_with_values(_PLANE_COLUMNS, co.values()) + (["cross_polar_db"] if cross_polar else []), []
    for plane_deg, beam in co.items():
        figures = {**beam.bounded, "cross_polar_db": cross_polar.get(plane_deg)}
        rows.append([f"Plane {plane_deg:zg}°", *(marked_text(name, figures.get(name)) for name in names)])
    return _table([_LAYOUT[name][0] for name in names], rows)


def _row(name: str, figures: list[Bounded | None]) -> list[str]:
    """The last column's marks have a cell of their own, and those of another column follow its value."""
    earlier = (marked_text(name, each) for each in figures[:-1])
    return [_LAYOUT[name][0], *earlier, figure_text(name, figures[-1]), _marks(name, figures[-1])]


def _table(columns: Iterable[str], rows: list[list[str]]) -> FigureTable:
    return FigureTable(list(columns), rows, footnotes(cell for row in rows for cell in row))


def _names_with_values(names: Iterable[str], figures: Collection[BeamFigures]) -> list[str]:
    """Without the figures of the null, unless a pattern has one."""
    has_null = any(each.null_deg is not None for each in figures)
    return [name for name in names if has_null or not name.startswith("null")]


def _is_only_a_floor(name: str, figure: Bounded) -> bool:
    """Whether the polarisation is purer than the bound can show. Its limit is then the figure, and its value noise."""
    return name in ("xpd_db", "axial_ratio_db") and math.isinf(figure.high) and figure.low > _CLEARLY_LINEAR_DB


def _marks(name: str, figure: Bounded | None) -> str:
    if figure is None:
        return ""
    return "".join(_MARKS[x][0] for x in figure.doubts if not (x == "swamped" and _is_only_a_floor(name, figure)))


def _rounded_up(value: float, decimals: int) -> float:
    return math.ceil(value * 10.0**decimals - _ROUNDING) / 10.0**decimals
