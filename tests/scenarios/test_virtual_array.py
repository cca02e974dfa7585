"""Two cuts, the second with the stage following the angle."""

import json

import numpy as np
import pytest

from catrlab.campaign.reader import open_campaign
from catrlab.patterns import to_db, wavelength_mm
from catrlab_sim.world import scene_of, true_pattern
from support import campaign_accuracy, cli, ok, refused, results_of, served, settings_of, write_config

FOLLOWING = {
    "scan": {"positions_mm": [6, -12], "virtual_array": True, "start_deg": -7, "stop_deg": 7, "step_deg": 0.1},
    "simulation": {"scatterers": [{"kind": "plane-wave", "angle_deg": -5, "level_db": -20}]},
}


def run(folder, *changes):
    ok("run", write_config(folder, FOLLOWING, *changes), "--dry-run", "-o", folder / "va.h5")
    return folder / "va.h5"


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    return run(tmp_path_factory.mktemp("following"))


def left_db(path, index=0):
    """What is left of the stray wave where the beam looks at it."""
    campaign = open_campaign(path)
    correction = campaign.correction()
    true = true_pattern(settings_of(campaign), correction.frequencies_hz[index], correction.angles_deg)
    peak, stray = np.abs(true).argmax(), np.abs(correction.angles_deg + 5).argmin()
    assert correction.correctable[stray, index] and not correction.correctable[peak, index]
    return to_db(correction.pattern[stray, index] / correction.pattern[peak, index] - true[stray] / true[peak])


def assert_values_fit_their_places(path):
    campaign = open_campaign(path)
    places = (campaign.points[name] for name in ("position_readback_mm", "angle_readback_deg"))
    expected = scene_of(settings_of(campaign)).received(310e9, *places)
    assert campaign.is_complete and np.abs(np.abs(campaign.raw[..., 0]) / 0.1 - np.abs(expected)).max() < 1e-3


def test_the_stage_follows_and_the_stray_wave_is_nulled_despite_the_cable(measured):
    fixed, moving = open_campaign(measured).cuts().cuts
    far = np.abs(moving.angles_deg) > 1.6
    half_fringe_mm = wavelength_mm(310e9) / 2 / np.abs(np.sin(np.radians(moving.angles_deg[far])))
    assert fixed.track_mm is None and np.allclose(6 - moving.track_mm[far], half_fringe_mm, atol=0.002)
    assert moving.track_mm.min() == -12
    assert_values_fit_their_places(measured)
    assert left_db(measured) < -60
    assert not open_campaign(measured).correction().warnings


def test_the_forecast_holds(measured):
    facts, campaign = json.loads(ok("check", measured.with_name("config.toml"), "--json").out), open_campaign(measured)
    assert facts["estimated_duration_s"] == pytest.approx(campaign.elapsed_s, rel=0.01)
    correctable = campaign.correction().angles_deg[campaign.correction().correctable[:, 0]]
    assert facts["smallest_correctable_deg"] == pytest.approx(np.abs(correctable).min(), abs=0.11)
    assert facts["stage_travel_mm"] == [-12.2, 6]


@pytest.mark.slow
def test_nothing_takes_the_moving_cut_for_a_position(measured, tmp_path):
    for method in ("mvdr", "uniform", "joint", "modal"):
        assert "needs cuts at fixed positions" in refused("correct", measured, "--method", method)
    assert "whole of the first" in refused("correct", measured, "--exclude", 6)
    for suffix in ("mat", "cut"):
        assert "only .csv" in refused("export", measured, "--method", "raw", "-o", tmp_path / f"raw.{suffix}")
    assert results_of(measured).central_cut.track_mm is None
    assert "following the angle" in ok("info", measured, "--diagnose").out
    ok("report", measured, "-o", tmp_path / "va.html")
    assert "Stage following the angle" in (tmp_path / "va.html").read_text(encoding="utf-8")


def test_it_survives_export_and_import(measured, tmp_path):
    ok("export", measured, "--method", "raw", "-o", tmp_path / "raw.csv")
    assert "virtual array" in ok("import", tmp_path / "raw.csv", "-o", tmp_path / "back.h5").out
    ok("correct", tmp_path / "back.h5", "--method", "virtual-array")
    assert np.allclose(*(open_campaign(each).correction().pattern for each in (measured, tmp_path / "back.h5")))


@pytest.mark.slow
def test_the_edges_of_a_band_need_the_handedness(tmp_path):
    path = run(tmp_path, {"analyzer": {"frequency_ghz": [230, 310]}})
    assert not open_campaign(path).correction().correctable[20].any()
    assert "--handedness" in open_campaign(path).correction().warnings[0]
    ok("correct", path, "--handedness", 1)
    assert left_db(path, 0) < -60 and left_db(path, 1) < -60


def test_a_source_at_a_finite_distance_is_noticed(tmp_path):
    path = run(tmp_path, {"simulation": {"source_distance_mm": 8000}})
    assert "finite distance" in open_campaign(path).correction().warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"simulation": {"faults": {"nudge_at_s": 100}}},
        {"simulation": {"faults": {"stall_at_s": 100, "axis": "stage"}, "restart_phase_deg": 50}},
        {"simulation": {"faults": {"stall_at_s": 200}, "drift_phase_deg": 20}, "drift": {"interval_s": 40}},
        {"scan": {"back_and_forth": True}, "stage": {"approach": "negative"}},
    ],
)
def test_faults_and_resumes_leave_the_result_as_it_was(measured, tmp_path, change):
    path = tmp_path / "va.h5"
    outcome = cli("run", write_config(tmp_path, FOLLOWING, change), "--dry-run", "-o", path)
    assert ("has moved" in outcome.err, outcome.code) == ("nudge" in str(change), "stall" in str(change))
    ok("resume", path)
    assert_values_fit_their_places(path)
    assert left_db(path) < -55
    assert campaign_accuracy(path).peak_db == pytest.approx(campaign_accuracy(measured).peak_db, abs=1)


@pytest.mark.slow
def test_over_the_emulators_with_a_second_receiver(tmp_path):
    config = write_config(tmp_path, FOLLOWING, scan={"stop_deg": 1}, analyzer={"cross_parameter": "S31"})
    with served(config) as (_, copy):
        ok("run", copy, "-o", tmp_path / "va.h5")
    assert left_db(tmp_path / "va.h5") < -60
    assert open_campaign(tmp_path / "va.h5", channel="cross").methods == ["virtual-array"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"scan": {"positions_mm": [0, 5, 10]}}, "needs two positions_mm"),
        ({"scan": {"positions_mm": [0, 30]}}, "beyond the limit of 25 mm"),
        ({"scan": {"mode": "continuous"}}, 'needs mode = "stepped"'),
        ({"correction": {"method": "mvdr"}}, "has its own correction"),
    ],
)
def test_a_bad_plan_is_refused(tmp_path, change, words):
    assert words in refused("check", write_config(tmp_path, FOLLOWING, change))
