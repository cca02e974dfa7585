"""Planning a campaign to an error goal."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from catrlab.acquisition.plan.duration import estimated_duration_s
from catrlab.acquisition.plan.plan import make_plan, travel
from catrlab.analysis.accuracy import pointing_shift_deg
from catrlab.campaign.reader import open_campaign
from catrlab.config.reading import load_config, parse_config
from catrlab.workflows.planning import search
from catrlab.workflows.planning.candidates import Candidate, ladder
from catrlab.workflows.planning.rehearsal import DRY_RUNS, Outcome, _changes_for, rehearse
from catrlab.workflows.planning.rewriting import planned_text, rewritten, with_beam_counted
from support import ROOT, cli, correctable_error_db, ok, refused, write_config

APC7 = ROOT / "configs" / "apc7.toml"
NEW = Path("new.toml")
NARROW = {"scan": {"start_deg": -7, "stop_deg": 7}}


@pytest.fixture(autouse=True)
def _no_survey(monkeypatch):
    monkeypatch.setattr(search, "_SURVEYING_S", 0)


@pytest.mark.slow
def test_apc7_is_planned_thirty_times_shorter_and_meets_its_goal_with_another_seed(tmp_path):
    said = ok("plan", "--config", APC7, "--goal-db", -65, "-o", NEW).out
    own, planned = (make_plan(load_config(each)) for each in (APC7, NEW))
    assert set(re.findall("#.*", APC7.read_text(encoding="utf-8"))) <= set(re.findall("#.*", NEW.read_text("utf-8")))
    assert planned.angles_deg[[0, -1]].tolist() == [-12, 12]
    assert all(
        getattr(own.settings, each) == getattr(planned.settings, each) for each in ("stage", "rotator", "timing")
    )
    assert planned.kind.correctable_angles().mean() >= 0.95 * own.kind.correctable_angles().mean()
    assert re.search(r"Correctable +-\d.*\n +your config: -9.85° to -1.85°", said)
    on_beam = r"error (\S+) dB, bound (\S+) dB, with (\S+) mm of travel"
    figures = re.search(rf"Main beam +{on_beam}\n +your positions: {on_beam}", said).groups()
    (error_db, bound_db, travel_mm), (own_error_db, own_bound_db, own_mm) = np.reshape(figures, (2, 3)).astype(float)
    assert travel_mm < own_mm == 30
    assert own_error_db < own_bound_db < bound_db
    assert error_db < bound_db
    ok("run", write_config(tmp_path, example=NEW, simulation={"seed": 77}), "--dry-run", "-o", "c.h5")
    campaign = open_campaign(Path("c.h5"))
    assert campaign.elapsed_s <= estimated_duration_s(own) / 30
    assert correctable_error_db(campaign) < -65


@pytest.mark.slow
def test_the_beam_counts_in_a_dry_run_only_where_asked(tmp_path):
    config = load_config(write_config(tmp_path, NARROW))
    positions_mm = [-10.0, 2.0, 10.0]
    plan = replace(make_plan(config), positions_mm=np.array(positions_mm))
    candidate = Candidate({"scan": {"step_deg": 0.2, "positions_mm": positions_mm}, "analyzer": {}}, plan, 0, 0)
    without, counted = (rehearse(each, candidate, 0) for each in (config, with_beam_counted(config)))
    assert without.bound_db < without.beam_bound_db == counted.bound_db
    assert without.beam_error_db == counted.beam_error_db <= counted.error_db < counted.bound_db


@pytest.mark.slow
def test_a_plan_with_the_beam_keeps_the_key_and_the_middle_of_the_travel(tmp_path, monkeypatch):
    def by_travel(config, candidate, turn):
        beam_db = -70 if np.ptp(candidate.plan.positions_mm) > 29 else -50
        return Outcome(beam_db if config.settings.scan.goal_includes_beam else -80, beam_error_db=beam_db)

    monkeypatch.setattr(search, "rehearse", by_travel)
    config = write_config(tmp_path, NARROW)
    said = ok("plan", "--config", config, "--goal-db", -60, "--include-beam", "-o", NEW).out
    scan = load_config(NEW).settings.scan
    assert "over the main beam and the correctable angles" in said
    assert scan.goal_includes_beam
    assert (min(scan.positions_mm), max(scan.positions_mm)) == pytest.approx((-15, 15), abs=0.5)
    assert "--config" in cli("plan", "--include-beam").err


def test_a_small_pointing_shift_is_found_beside_a_gain_and_a_large_one_is_not():
    angles_deg = np.linspace(-3, 3, 121)
    assert pointing_shift_deg(2j * np.sinc(angles_deg + 0.02), angles_deg, np.sinc) == pytest.approx(0.02, abs=1e-5)
    assert 0.04 < pointing_shift_deg(np.sinc(angles_deg + 0.3), angles_deg, np.sinc) < 0.06


def test_every_candidate_keeps_within_tight_limits_and_the_users_travel(tmp_path):
    config = load_config(write_config(tmp_path, NARROW, rotator={"limits_deg": [-7.6, 7.6]}))
    rungs = ladder(config, -65)
    assert rungs[0].plan.scan_speed_deg_per_s < 1.5  # a quicker one has no room for its run-up
    for each in rungs:
        assert np.abs(travel(each.plan, each.plan.rotator)).max() <= 7.6
        assert np.abs(each.plan.positions_mm).max() <= 15


@pytest.mark.slow
def test_a_rotator_that_cannot_scan_is_stepped(tmp_path):
    rotator = {"driver": "described", "description": "velmex-vxm", "port": "COM9", "address": None}
    rotator["options"] = {"counts_per_deg": 100}
    config = load_config(write_config(tmp_path, NARROW, rotator=rotator))
    assert {each.plan.settings.scan.mode for each in ladder(config, -65)} == {"stepped"}


@pytest.mark.slow
def test_the_dry_runs_of_a_sweep_have_its_timing_and_noise_and_cover_its_band_and_planes():
    config = load_config(ROOT / "configs" / "antenna-test.toml")
    candidate = ladder(config, -60)[0]
    texts = (rewritten(config.text, _changes_for(config, candidate, turn)) for turn in range(DRY_RUNS))
    trials = [make_plan(parse_config(text, "trial")) for text in texts]

    def timing_and_noise(plan):
        noise_db = plan.settings.simulation.noise_db_per_hz + 10 * np.log10(plan.sweep.if_bandwidth_hz)
        return plan.sweep_s, plan.scan_speed_deg_per_s, noise_db

    assert all(timing_and_noise(each) == pytest.approx(timing_and_noise(candidate.plan)) for each in trials)
    assert {each.sweep.frequencies_hz[0] for each in trials} == {300e9, 310e9, 320e9}
    assert {each.part.plane_deg for each in trials} == {0, 90}
    assert len({each.settings.simulation.scatterers[0].phase_deg for each in trials}) == DRY_RUNS


@pytest.mark.slow
def test_a_candidate_that_fails_one_dry_run_of_five_gives_way_to_the_quickest_that_passes_all(tmp_path, monkeypatch):
    config = load_config(write_config(tmp_path, NARROW))
    monkeypatch.setattr(
        search, "rehearse", lambda _, each, turn: Outcome(-66 if turn == 3 and each.duration_s < 60 else -80)
    )
    chosen = search.plan_to_goal(config, -65).chosen
    assert len(chosen.outcomes) == DRY_RUNS
    assert chosen.candidate.duration_s == min(each.duration_s for each in ladder(config, -65) if each.duration_s >= 60)


@pytest.mark.slow
def test_a_goal_out_of_reach_names_its_cause_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(search, "ladder", lambda *arguments: ladder(*arguments)[:1])
    config = write_config(tmp_path, NARROW, simulation={"noise_db_per_hz": -75, "drift_phase_deg": 0.1})
    outcome = cli("plan", "--config", config, "--goal-db", -65, "-o", NEW)
    assert (outcome.code, NEW.exists()) == (1, False)
    assert re.search("out of reach.*What limits it is the receiver's noise", outcome.err)
    assert "Range time" in outcome.out


@pytest.mark.parametrize("analyzer", [{}, {"cross_parameter": "S31"}])
def test_a_failed_dry_run_gives_its_reason_without_its_temporary_file(tmp_path, analyzer):
    config = load_config(write_config(tmp_path, NARROW, analyzer=analyzer, correction={"method": "adaptive"}))
    plan = make_plan(config)
    candidate = Candidate({"scan": {"step_deg": 0.25, "positions_mm": [0]}, "analyzer": {}}, plan, 0, 0)
    failure = rehearse(config, candidate, 0).failure
    assert "position" in failure
    assert ".h5" not in failure


def test_comments_outlive_the_keys_that_go_and_named_files_are_found_from_another_folder(tmp_path):
    text = APC7.read_text(encoding="utf-8").replace("[-15, -10,", "[\n  -15,  # by the door\n  -10,")
    text = text.replace("step_deg = 0.05", "step_deg = 0.05\ngoal_db = -60  # from the contract")
    config = parse_config(text.replace("seed = 1", 'quiet_zone = "zone.h5"'), str(tmp_path / "range.toml"))
    changes = {"scan": {"positions_mm": [0.0, 2.5, 9.0], "goal_db": None}}
    planned = planned_text(config, changes, tmp_path / "plans" / "new.toml", "First.")
    assert "by the door" in planned
    assert "from the contract" in planned
    tables = tomllib.loads(planned)
    assert (tables["scan"]["positions_mm"], "goal_db" in tables["scan"]) == ([0, 2.5, 9], False)
    assert Path(tables["simulation"]["quiet_zone"]) == (tmp_path / "zone.h5").resolve()
    assert "First." not in planned_text(parse_config(planned, "new.toml"), {}, NEW, "Second.")


def test_tables_written_inline_or_with_dots_are_changed_too():
    text = "scan = { step_deg = 1, goal_db = -60 }\nanalyzer.averages = 4  # slow\n"
    changes = {"scan": {"step_deg": 0.5, "goal_db": None, "mode": "stepped"}, "analyzer": {"averages": 1, "x": 2}}
    changed = rewritten(text, changes)
    assert tomllib.loads(changed) == {"scan": {"step_deg": 0.5, "mode": "stepped"}, "analyzer": {"averages": 1, "x": 2}}
    assert "# slow" in changed


def test_what_cannot_be_planned_is_refused_plainly(tmp_path):
    def plan(config, goal_db=-65, *more):
        return refused("plan", "--config", config, "--goal-db", goal_db, "-o", NEW, *more)

    assert "needs a [stage]" in plan(ROOT / "configs" / "turntable.toml")
    assert "such as -65" in plan(APC7, 65)
    assert "no angle" in plan(write_config(tmp_path, scan={"positions_mm": [0, 1, 2]}))
    assert "do not go together" in plan(APC7, -65, "--travel-mm", 30)
    assert "--goal-db and --output" in cli("plan", "--config", APC7).err
    NEW.write_text(APC7.read_text(encoding="utf-8"), encoding="utf-8")
    assert "already exists" in plan(APC7)
    assert "one of the inputs" in plan(NEW, -65, "--force")
