import json
from pathlib import Path

import numpy as np
import pytest

from catrlab.campaign.reader import open_campaign
from catrlab.config.reading import load_config
from catrlab_sim.backends import SimulatedAnalyzer
from support import ROOT, SHORT, UNIFORM, campaign_accuracy, ok, results_of, worst_raw_error, write_config

CONTINUOUS = {"example": "apc3-continuous"}


def run(config, name="c.h5"):
    """The campaign's path, after checking the forecast of its duration."""
    ok("run", config, "--dry-run", "-o", name)
    forecast_s = json.loads(ok("check", config, "--json").out)["estimated_duration_s"]
    assert open_campaign(Path(name)).elapsed_s == pytest.approx(forecast_s, rel=0.05)
    return Path(name)


@pytest.mark.slow
def test_three_continuous_cuts_take_a_tenth_of_the_time_and_beat_the_paper():
    configs = [ROOT / "configs" / f"{name}.toml" for name in ("apc7", "apc3-continuous")]
    slow, fast = (load_config(each).settings for each in configs)
    assert (slow.analyzer, slow.stage, slow.rotator) == (fast.analyzer, fast.stage, fast.rotator)
    slow, fast = run(configs[0], "slow.h5"), run(configs[1], "fast.h5")
    assert open_campaign(fast).elapsed_s <= open_campaign(slow).elapsed_s / 10
    assert campaign_accuracy(fast).level_db <= 0.4


@pytest.mark.slow
def test_each_frequency_of_a_continuous_sweep_gets_its_own_angle(tmp_path):
    analyzer = {"frequency_ghz": {"start": 309, "stop": 311, "points": 5}}
    timing = {"jitter_s": 0, "trigger_latency_s": 0.02, "exchange_s": 0.01}
    path = run(write_config(tmp_path, SHORT, analyzer=analyzer, timing=timing, **CONTINUOUS))
    assert np.ptp(open_campaign(path).cut(0).angles_deg[0]) > 0.02
    for frequency in (309, 311):
        facts = json.loads(ok("info", path, "--json", "--diagnose", "--frequency-ghz", frequency).out)
        assert facts["beam"]["corrected"]["pointing_deg"] == pytest.approx(0, abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["stepped", "continuous"])
def test_the_offset_between_directions_is_found_and_removed(tmp_path, mode):
    scan = {"back_and_forth": True, "mode": mode, "step_deg": 0.1}
    path = run(write_config(tmp_path, scan=scan, simulation={"rotator_backlash_deg": 0.08}, **CONTINUOUS))
    assert (np.diff(open_campaign(path).points["time_s"][1]) < 0).all()
    assert open_campaign(path).correction().parameters["direction_offset_deg"] == pytest.approx(0.08, abs=0.002)
    assert campaign_accuracy(path).level_db < 0.3


def test_a_gap_is_measured_again(tmp_path, monkeypatch):
    fetches, fetch = iter(range(10_000)), SimulatedAnalyzer.fetch

    def held_up(analyzer):
        analyzer._world.clock.sleep(0.5 if next(fetches) == 120 else 0)
        return fetch(analyzer)

    monkeypatch.setattr(SimulatedAnalyzer, "fetch", held_up)
    ok("run", write_config(tmp_path, SHORT, UNIFORM, **CONTINUOUS), "--dry-run", "-o", "c.h5")
    campaign = open_campaign(Path("c.h5"))
    assert [each.kind for each in campaign.events] == ["start", "gap", "complete"]
    assert np.abs(campaign.points["angle_readback_deg"] - campaign.header.angles_deg).max() < 0.01
    assert worst_raw_error(Path("c.h5")) < 5e-3


@pytest.mark.slow
def test_tracking_takes_out_30_degrees_of_drift_in_each_cut(tmp_path):
    drift = {"drift_phase_deg": 70, "drift_amplitude_db": 0.5, "drift_period_s": 200}
    tracking = {"scan": {"step_deg": 0.1}, "drift": {"interval_s": 10}}
    still = run(write_config(tmp_path, scan={"step_deg": 0.1}, simulation={"drift_phase_deg": 0}), "still.h5")
    path = run(write_config(tmp_path, tracking, simulation=drift))
    assert np.median([np.ptp(each.phase_deg) for each in results_of(path).drift_runs]) >= 30
    assert campaign_accuracy(path).peak_db <= campaign_accuracy(still).peak_db + 3
    assert json.loads(ok("info", path, "--json").out)["drift_phase_deg"] >= 30
    ok("correct", path, "--keep-drift")
    assert campaign_accuracy(path).peak_db > campaign_accuracy(still).peak_db + 15


@pytest.mark.slow
def test_tracking_works_between_continuous_passes(tmp_path):
    simulation = {"drift_phase_deg": 70, "drift_period_s": 120}
    path = run(write_config(tmp_path, drift={"interval_s": 5}, simulation=simulation, **CONTINUOUS))
    assert campaign_accuracy(path).level_db < 0.2


def test_a_reference_off_the_beam_is_not_used(tmp_path):
    config = write_config(tmp_path, SHORT, UNIFORM, drift={"interval_s": 15, "reference_deg": 2})
    assert "Drift was not removed" in ok("run", config, "--dry-run", "-o", "c.h5").err


def test_a_reference_on_the_flank_and_a_rotator_with_no_overshoot_are_warned_of(tmp_path):
    config = write_config(
        tmp_path, SHORT, UNIFORM, drift={"interval_s": 15, "reference_deg": 0.3}, rotator={"backlash_deg": 0}
    )
    warnings = ok("run", config, "--dry-run", "-o", "c.h5").err
    assert "on the flank of the beam" in warnings
    assert "rotator.backlash_deg is 0" in warnings
