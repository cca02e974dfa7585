import csv
from pathlib import Path

import numpy as np
import pytest

from catrlab.parts import Part
from support import ok, refused
from support.exact_campaigns import ANGLES, CO, CROSS, FIRST_LOBE_DB, beam, exact


def exported(path, option):
    outcome = ok("export", path, option, "-o", "out.csv", "--force")
    with Path("out.csv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}, outcome.out


@pytest.mark.parametrize(("cross", "stronger"), [(-0.5j, "right"), (0.5j, "left")])
def test_the_circular_components_and_the_axial_ratio(cross, stronger):
    """With exp(+jωt), a right-hand field is x - jy."""
    columns, _ = exported(exact("c.h5", {CO: beam(), CROSS: cross * beam()}, same_sweep=True), "--polarisation")
    on_peak = {name: each[len(ANGLES) // 2] for name, each in columns.items()}
    assert (on_peak["xpd_db"], on_peak["axial_ratio_db"]) == pytest.approx((6.0206, 6.0206), abs=1e-3)
    assert on_peak[f"{stronger}_db"] == pytest.approx(20 * np.log10(1.5 / np.sqrt(2)))
    assert abs(on_peak["right_db"] - on_peak["left_db"]) == pytest.approx(20 * np.log10(3))


def test_a_tilted_linear_field_has_no_finite_axial_ratio():
    columns, _ = exported(exact("c.h5", {CO: beam(), CROSS: 0.1 * beam()}, same_sweep=True), "--over-frequency")
    assert (columns["axial_ratio_db"][0], columns["xpd_db"][0]) == pytest.approx((100, 20))
    assert np.isnan(columns["axial_ratio_at_most_db"]).all()


def test_the_axial_ratio_has_a_limit_from_both_bounds():
    columns, _ = exported(exact("c.h5", {CO: beam(), CROSS: 1j * beam()}, 0.01, same_sweep=True), "--over-frequency")
    assert (columns["axial_ratio_db"][0], columns["axial_ratio_at_most_db"][0]) == pytest.approx((0, 0.246), abs=1e-3)


def test_separate_sweeps_give_the_discrimination_alone():
    path = exact("c.h5", {CO: beam(), CROSS: 0.1j * beam()})
    columns, said = exported(path, "--polarisation")
    assert list(columns) == ["plane_deg", "frequency_ghz", "angle_deg", "co_db", "cross_db", "xpd_db"]
    assert "phase between them is unknown" in said
    assert "axial_ratio_db" not in exported(path, "--over-frequency")[0]
    assert "needs both channels" in refused("export", exact("one.h5", beam()), "--polarisation", "-o", "x.csv")


def test_the_figures_over_frequency():
    nulls_deg, steer_deg = np.array([2.2, 2.0, 1.8]), np.array([0.13, 0.0, -0.07])
    squinting = np.sinc((ANGLES[:, None] - steer_deg) / nulls_deg) * [0.1, 0.2, 0.4 + 0j]
    parts = {CO: squinting, CROSS: 0.01 * squinting, Part(90, "co"): beam()}
    columns, said = exported(exact("c.h5", parts, 0.001), "--over-frequency")
    assert columns["plane_deg"].tolist() == [0, 0, 0, 90, 90, 90]
    first = {name: each[:3] for name, each in columns.items()}
    assert first["peak_db"] == pytest.approx([-20, -13.979, -7.959], abs=0.003)
    assert first["half_power_width_deg"] == pytest.approx(0.8859 * nulls_deg, abs=0.001)
    assert first["pointing_deg"] == pytest.approx(steer_deg, abs=0.001)
    assert first["highest_side_lobe_db"] == pytest.approx(FIRST_LOBE_DB, abs=0.01)
    assert first["cross_polar_db"] == pytest.approx(-40)
    assert first["xpd_at_least_db"][0] == pytest.approx(20 * np.log10(0.099 / 0.002), abs=0.01)
    assert np.isnan(columns["cross_polar_db"][3:]).all()
    assert "The error bound leaves out" in said
