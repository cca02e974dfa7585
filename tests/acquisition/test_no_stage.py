"""A range with a rotator alone, and a campaign of one position."""

import json
from pathlib import Path

import pytest

import catrlab
from catrlab.campaign.reader import open_campaign
from catrlab.config.reading import load_config
from catrlab.views.live_state import LiveState
from catrlab.workflows.run import SessionOptions, run_campaign
from support import TINY, ok, refused, served, worst_raw_error, write_config

PATH = Path("c.h5")
NO_STAGE = {"stage": None, "scan": {"positions_mm": None}, "correction": {"method": "auto"}}


@pytest.mark.parametrize("mode", ["stepped", "continuous"])
@pytest.mark.parametrize("one_cut", [NO_STAGE, {"scan": {"positions_mm": [4]}, "correction": {"method": "auto"}}])
def test_one_cut_is_forecast_and_run(tmp_path, one_cut, mode):
    config = write_config(tmp_path, TINY, one_cut, scan={"mode": mode})
    assert "Warning" not in ok("check", config).err
    facts = json.loads(ok("check", config, "--json").out)
    assert (facts["positions"], facts["correctable_deg"], facts["grating_lobes_deg"]) == (1, [], [])
    assert (facts["stage_travel_mm"] is None) == (one_cut is NO_STAGE)
    assert "stored as measured" in ok("run", config, "--dry-run", "-o", PATH).err
    assert open_campaign(PATH).elapsed_s == pytest.approx(facts["estimated_duration_s"], rel=0.05)
    assert worst_raw_error(PATH) < 1.5e-2


@pytest.mark.slow
def test_every_command_works_over_the_emulators(tmp_path):
    config = write_config(tmp_path, TINY, NO_STAGE, simulation={"faults": {"analyzer_error_at_s": 6}})
    with served(config) as (emulated, copy):
        assert list(emulated.addresses) == ["analyzer", "rotator"]
        ok("check", copy, "--connect")
        assert ok("move", copy).out.startswith("rotator: 0°")
        assert "has no [stage]" in refused("move", copy, "stage", "--home")
        refused("run", copy, "-o", PATH)
        assert "'stage' has no address" in refused("resume", PATH, "--stage-port", "COM3")
        assert "complete, 25 points" in ok("resume", PATH).out
        assert json.loads(ok("align", copy, "--json").out)["peak_deg"] == pytest.approx(0, abs=0.05)
    assert worst_raw_error(PATH) < 1e-3
    with pytest.warns(UserWarning, match="stored as measured"):
        assert catrlab.resume(PATH).done.all()


def test_the_live_page_ends_complete(tmp_path):
    state = LiveState()
    run_campaign(load_config(write_config(tmp_path, TINY, NO_STAGE)), PATH, SessionOptions([state]), dry_run=True)
    state.end(None)
    shown = state.snapshot(None)
    assert (shown["status"], shown["done"], len(shown["curves"][0]["cuts"])) == ("Complete", 25, 1)


def test_a_method_that_was_asked_for_and_cannot_run_is_still_an_error(tmp_path):
    config = write_config(tmp_path, TINY, NO_STAGE, correction={"method": "mvdr"})
    assert "complete and safe" in refused("run", config, "--dry-run", "-o", PATH)
