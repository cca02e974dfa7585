"""The figures of each plane against frequency, and its polarisation against angle."""

import math

import numpy as np

from catrlab.analysis.bounded import Bounded, uncertainty_name
from catrlab.analysis.plane import cross_polar_figures
from catrlab.analysis.polarisation import Polarisation
from catrlab.errors import FileError
from catrlab.parts import Part
from catrlab.patterns import Reals, to_db
from catrlab.workflows.results.antenna_test import AntennaTest

Columns = dict[str, Reals]  # by the name in the CSV; NaN where there is no such figure
Row = dict[str, Bounded | float]  # at one frequency. A `Bounded` makes two columns, its value and its uncertainty

_BEAM = ("half_power_width_deg", "pointing_deg", "highest_side_lobe_db", "highest_side_lobe_deg")


def json_number(value: float) -> float | None:
    return round(float(value), 6) if math.isfinite(value) else None


def rows_over_frequency(test: AntennaTest) -> dict[float, list[Row]]:
    """For each plane, its figures at each frequency."""
    test.require_plane(next(iter(test.planes_deg or [test.stored.first.part.plane_deg])))
    indices = range(len(test.frequencies_ghz))
    return {
        plane_deg: [_co_polar(test, plane_deg, index) | _cross_polar(test, plane_deg, index) for index in indices]
        for plane_deg in test.planes_deg
    }


def figures_over_frequency(test: AntennaTest) -> dict[float, Columns]:
    """The columns of `export --over-frequency`, for each plane."""
    return {plane_deg: as_columns(rows) for plane_deg, rows in rows_over_frequency(test).items()}


def as_columns(rows: list[Row]) -> Columns:
    columns: dict[str, list[float]] = {}
    for row in rows:
        for name, each in row.items():
            if isinstance(each, Bounded):
                columns.setdefault(name, []).append(each.value)
                columns.setdefault(uncertainty_name(name), []).append(each.uncertainty)
            else:
                columns.setdefault(name, []).append(each)
    return {name: np.array(values, dtype=float) for name, values in columns.items()}


def highest_gain_planes(planes: dict[float, Columns]) -> list[float]:
    """At each frequency, the plane with the highest peak. Its gain and its uncertainty are the antenna's."""
    planes_deg = list(planes)
    return [planes_deg[row] for row in np.argmax([each["gain_dbi"] for each in planes.values()], axis=0)]


def _co_polar(test: AntennaTest, plane_deg: float, index: int) -> Row:
    cut = test.cut(Part(plane_deg, "co"), index)
    peak, beam = cut.peak, cut.beam.bounded
    level = Bounded(peak.level_db, peak.low_db, peak.high_db, beam["peak_db"].doubts).widened(peak.common_db)
    if math.isinf(beam["peak_db"].uncertainty):
        level = beam["peak_db"]
    row: Row = {"frequency_ghz": test.frequencies_ghz[index], "peak_db": level, "peak_bound_db": peak.bound_db}
    if offset := test.offset(index):
        gain_dbi, either_db = peak.level_db + offset.db, math.hypot(peak.bound_db, offset.uncertainty_db)
        row["gain_dbi"] = Bounded(gain_dbi, gain_dbi - either_db, gain_dbi + either_db, level.doubts)
    row |= {name: beam.get(name, Bounded(math.nan)) for name in _BEAM}
    at_lobe = cut.at(np.array([cut.beam.highest_side_lobe_deg], dtype=float))
    return row | {"side_lobe_bound_db": to_db(at_lobe.bound)[0] - peak.level_db}


def _cross_polar(test: AntennaTest, plane_deg: float, index: int) -> Row:
    if Part(plane_deg, "cross") not in test.results:
        return {}
    co, cross = (test.cut(Part(plane_deg, channel), index) for channel in ("co", "cross"))
    figures = cross_polar_figures(co, cross, same_sweep=test.header.same_sweep)
    on_lobe = np.array([cross.peak.angle_deg])
    row: Row = {
        "cross_polar_db": figures["cross_polar_db"],
        "cross_polar_bound_db": to_db(cross.at(on_lobe).bound)[0] - co.peak.level_db,
        "xpd_db": figures["xpd_db"],
        "xpd_at_least_db": figures["xpd_db"].low,
    }
    if test.header.same_sweep:
        row |= {"axial_ratio_db": figures["axial_ratio_db"], "axial_ratio_at_most_db": figures["axial_ratio_db"].high}
    return row


def polarisation_over_angle(test: AntennaTest, plane_deg: float, index: int) -> Columns:
    """The columns of `export --polarisation`, at the co-polar angles. Levels are on the measured scale."""
    if not {Part(plane_deg, "co"), Part(plane_deg, "cross")} <= set(test.results):
        raise FileError(
            f"The polarisation needs both channels, and {test.stored.path} lacks one in plane {plane_deg:g}°."
        )
    co, cross = (test.cut(Part(plane_deg, channel), index) for channel in ("co", "cross"))
    field = Polarisation(co.values, cross.at(co.angles_deg).values)
    columns = {
        "frequency_ghz": np.full(len(co.values), test.frequencies_ghz[index]),
        "angle_deg": co.angles_deg,
        "co_db": to_db(field.co),
        "cross_db": to_db(field.cross),
        "xpd_db": field.discrimination_db,
    }
    if test.header.same_sweep:
        for name, values in (("right", field.right), ("left", field.left)):
            columns |= {f"{name}_db": to_db(values), f"{name}_phase_deg": np.angle(values, deg=True)}
        columns["axial_ratio_db"] = field.axial_ratio_db
        if offset := test.offset(index):
            columns |= {f"{name}_dbic": columns[f"{name}_db"] + offset.db for name in ("right", "left")}
    return columns
