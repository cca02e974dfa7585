"""A campaign with a known bound and common error, in every output."""

import csv
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from catrlab.campaign.additions import store_corrections
from catrlab.campaign.reader import open_file
from catrlab.patterns import NamedArray
from catrlab.views.band_figures import curves_figure
from catrlab.views.summary import summarise
from catrlab.workflows.results.antenna_test import load_antenna_test
from catrlab.workflows.results.over_frequency import rows_over_frequency
from support import ok
from support.exact_campaigns import BAND_HZ, CO, CROSS, beam, exact, verdict, written

PEAK_DB = math.hypot(20 * math.log10(0.99), 0.3)
LOBE_DB = 20 * math.log10(1.01 * 0.217234 / 0.207234)
CROSS_POLAR_DB = 20 * math.log10(1.01 * 0.5 / 0.49)


def with_common_error(path, level_db, pointing_deg):
    details = {
        name: NamedArray(("frequency",), np.full(len(BAND_HZ), each))
        for name, each in (("level_uncertainty_db", level_db), ("pointing_uncertainty_deg", pointing_deg))
    }
    store_corrections(path, {x: replace(x.correction(), details=details) for x in open_file(path).parts.values()})
    return path


@pytest.fixture
def path():
    return with_common_error(exact("c.h5", {CO: beam(), CROSS: 0.5j * beam()}, 0.01, same_sweep=True), 0.3, 0.05)


@pytest.fixture
def calibrated(path):
    """It has 30 dBi, and the standard adds 0.4 dB of uncertainty."""
    standard = with_common_error(exact("s.h5", beam(-10, 8), 1e-9), 0.4, 0)
    ok("gain", path, "--standard", standard, "--standard-gain", written("frequency_ghz,gain_dbi / 9,20 / 11,20"))
    return path


def test_the_terminal_and_json(path):
    said = " ".join(ok("info", path, "--diagnose").out.split())
    for words in ("Peak 0.00 dB 0.00 ± 0.32 dB P", "right -13.3 dB -13.3 ± 0.5 dB H", "there 6.02 dB 6.02 ± 0.38 dB C"):
        assert words in said
    facts = json.loads(ok("info", path, "--diagnose", "--json").out)
    after, before = facts["beam"]["corrected"], facts["beam"]["uncorrected"]
    assert (after["peak_uncertainty_db"], after["doubts"]) == (pytest.approx(PEAK_DB, abs=1e-3), {})
    assert after["limits"]["highest_side_lobe_db"] == pytest.approx([-13.757, -12.783], abs=0.005)
    assert (after["null_deg"], after["null_uncertainty_deg"], before["peak_uncertainty_db"]) == (None, None, None)
    assert facts["polarisation"]["corrected"]["xpd_uncertainty_db"] == pytest.approx(CROSS_POLAR_DB, abs=2e-3)


def test_each_column_has_its_uncertainty_beside_it(path):
    ok("export", path, "--over-frequency", "-o", "out.csv")
    row = next(csv.DictReader(Path("out.csv").read_text(encoding="utf-8").splitlines()))
    assert " ".join(row) == (
        "plane_deg frequency_ghz peak_db peak_uncertainty_db peak_bound_db half_power_width_deg "
        "half_power_width_uncertainty_deg pointing_deg pointing_uncertainty_deg highest_side_lobe_db "
        "highest_side_lobe_uncertainty_db highest_side_lobe_deg highest_side_lobe_uncertainty_deg side_lobe_bound_db "
        "cross_polar_db cross_polar_uncertainty_db cross_polar_bound_db xpd_db xpd_uncertainty_db xpd_at_least_db "
        "axial_ratio_db axial_ratio_uncertainty_db axial_ratio_at_most_db"
    )
    expected = {
        "peak_uncertainty_db": PEAK_DB,
        "peak_bound_db": PEAK_DB,
        "pointing_uncertainty_deg": math.hypot(0.01 / 0.597876, 0.05),
        "highest_side_lobe_uncertainty_db": LOBE_DB,
        "cross_polar_uncertainty_db": CROSS_POLAR_DB,
    }
    assert {name: float(row[name]) for name in expected} == pytest.approx(expected, rel=0.01)


def test_a_method_with_no_bound_keeps_its_star_and_states_no_uncertainty():
    said = ok("info", exact("c.h5", beam(), None, method="mvdr", correctable=False), "--diagnose").out
    assert "0.00 dB *" in said
    assert "±" not in said


@pytest.mark.parametrize(("margin_db", "outcome"), [(0.02, "pass"), (-0.02, "undecided")])
def test_a_limit_in_dbi_counts_each_common_level_once(calibrated, margin_db, outcome):
    limit_dbi = 30 - math.hypot(PEAK_DB, 0.4) - margin_db
    found = verdict(calibrated, f"angle_deg,lower_dbi / -0.01,{limit_dbi} / 0.01,{limit_dbi}")
    assert (found["verdict"], found["checks"][0]["margin_db"]) == (outcome, pytest.approx(margin_db, abs=2e-3))


def test_a_limit_from_the_peak_leaves_the_common_error_out_and_says_so(path):
    found = verdict(path, "angle_deg,upper_db / 2,-12 / 9,-12")
    assert found["checks"][0]["high_db"] == pytest.approx(20 * math.log10(0.227234 / 0.99), abs=0.005)
    assert any("turned by up to 0.05°" in each for each in found["notes"])


@pytest.mark.slow
def test_the_summary_and_the_curves(calibrated):
    test = load_antenna_test(open_file(calibrated), None)
    summary = summarise(test, None, is_part_chosen=False)
    cells = dict(zip(summary.titles, summary.rows[0], strict=True))
    assert (cells["Gain (dBi)"], cells["Highest side lobe (dB)"]) == ("30.00 ± 0.51", "-13.3 ± 0.5")
    assert all("±" in each for each in summary.rows[0][2:])
    assert summary.footnotes == []
    bands = {axes.get_title(): axes.collections for axes in curves_figure(rows_over_frequency(test)).axes}
    assert [len(each) for each in bands.values()] == [1] * 7
    heights = bands["Gain (dBi)"][0].get_paths()[0].vertices[:, 1]
    assert np.ptp(heights) == pytest.approx(2 * math.hypot(PEAK_DB, 0.4), abs=2e-3)
