"""Runs that stop once their error goal is met."""

import json
import os
import shutil
from concurrent.futures import Future
from pathlib import Path

import h5py
import numpy as np
import pytest

import catrlab
from catrlab.acquisition.events import Measured
from catrlab.campaign.reader import open_campaign, open_file
from catrlab.campaign.writer import CampaignWriter
from catrlab.config.reading import load_config
from catrlab.errors import CatrlabError, ConfigError
from catrlab.parts import Part
from catrlab.views.live_state import LiveState
from catrlab.workflows.goal import monitor
from catrlab.workflows.goal.memory_copy import MemoryCopy
from catrlab.workflows.goal.side_process import SideProcess
from catrlab.workflows.run import SessionOptions, run_campaign
from support import TINY, correctable_error_db, ok, refused, write_config

GOAL = {"scan": {"start_deg": -8, "stop_deg": 8, "step_deg": 0.2, "goal_db": -60}}
PATH = Path("c.h5")


@pytest.fixture(scope="module")
def _stopped(tmp_path_factory):
    folder, page, shown = tmp_path_factory.mktemp("goal"), LiveState(), {}

    def watch(update):
        if isinstance(update, Measured) and update.point.angle_index == 0:
            shown[update.point.position_index] = page.snapshot(None)

    config = load_config(write_config(folder, GOAL, drift={"interval_s": 20}))
    run_campaign(config, folder / PATH, SessionOptions([page, watch]), dry_run=True)
    return folder / PATH, shown


@pytest.fixture
def stopped(_stopped):
    shutil.copy(_stopped[0], PATH)
    return open_campaign(PATH)


def cuts_of(campaign):
    """It holds whole cuts only, the first of its list."""
    count = len(campaign.cut_indices(complete_only=True))
    assert campaign.done[:count].all()
    assert not campaign.done[count:].any()
    return count


@pytest.mark.slow
def test_a_run_stops_early_meets_its_goal_in_truth_and_says_why(stopped):
    assert 3 <= cuts_of(stopped) < 7
    assert stopped.header.positions_mm[:2].tolist() == [-15, 15]
    assert correctable_error_db(stopped) < -60
    facts = json.loads(ok("info", PATH, "--json").out)
    assert (facts["status"], facts["goal_db"], facts["points_total"]) == ("complete", -60, 7 * 81)
    assert f"stopped after {cuts_of(stopped)} of its 7 positions" in facts["stop_reason"]
    assert "unfinished" not in " ".join([*stopped.correction().warnings, ok("export", PATH, "-o", "p.csv").err])
    for goal in ((), ("--goal-db", -50)):
        assert facts["stop_reason"] in ok("resume", PATH, *goal).out
    assert open_campaign(PATH).elapsed_s == stopped.elapsed_s


@pytest.mark.slow
def test_a_goal_that_includes_the_beam_takes_more_cuts_and_holds_at_a_resume(tmp_path, stopped):
    config = write_config(tmp_path, GOAL, scan={"goal_includes_beam": True, "goal_db": -45})
    assert "with the main beam included" in ok("run", config, "--dry-run", "-o", "beam.h5").err
    assert cuts_of(open_campaign(Path("beam.h5"))) < 7
    assert "the goal of -60 dB is not met" in ok("resume", "beam.h5", "--goal-db", -60).err
    assert cuts_of(open_campaign(Path("beam.h5"))) == 7 > cuts_of(stopped)


def test_the_live_page_shows_the_pattern_and_the_bound_as_they_improve(_stopped):
    early, later = (_stopped[1][cut] for cut in (1, 2))
    assert "corrected" not in early["curves"][0]
    assert (later["status"], later["goal_db"]) == ("Measuring", -60)
    assert later["curves"][0]["corrected"]["bound"]
    assert [cuts for cuts, _ in later["curves"][0]["bounds_db"]] == [2]


@pytest.mark.slow
def test_a_stricter_goal_takes_more_cuts_and_one_out_of_reach_is_warned_of(stopped):
    with pytest.warns(UserWarning, match="all 7 positions.*goal of -100 dB is not met"):
        catrlab.resume(PATH, goal_db=-100)
    after = open_campaign(PATH)
    assert (cuts_of(after), after.stop_reason, after.is_complete) == (7, None, True)
    assert (after.raw[stopped.done] == stopped.raw[stopped.done]).all()


def test_a_stricter_goal_outlives_a_resume_that_is_cut_short(stopped, monkeypatch):
    monkeypatch.setattr(CampaignWriter, "write_point", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
    with pytest.raises((KeyboardInterrupt, CatrlabError)):
        catrlab.resume(PATH, goal_db=-100)
    assert (open_campaign(PATH).is_complete, open_campaign(PATH).goal.db) == (False, -100)


def test_a_run_that_was_killed_before_its_verdict_is_completed_without_the_range(stopped):
    with h5py.File(PATH, "r+") as file:
        file.attrs["goal_cuts"] = 0
    assert not open_campaign(PATH).is_complete
    ok("resume", PATH)
    after = open_campaign(PATH)
    assert (after.stop_reason, after.elapsed_s) == (stopped.stop_reason, stopped.elapsed_s)


@pytest.mark.slow
def test_a_damaged_cut_undoes_the_completion_until_it_is_measured_and_judged_again(stopped):
    with h5py.File(PATH, "r+") as file:
        file["raw"][1, 5, 0] = 1
    assert not open_file(PATH, allow_damage=True).is_complete
    ok("resume", PATH)
    after = open_campaign(PATH)
    assert after.stop_reason
    assert after.points["session"][1].min() == 1


class Late:
    """In place of the side process: its answer comes after the run has asked for it so many times."""

    def submit(self, work, *arguments):
        future, polls = Future(), iter(range(20))
        future.set_result(work(*arguments))
        future.done = lambda: next(polls, None) is None
        return future

    def close(self):
        pass


@pytest.mark.slow
def test_the_motion_goes_on_during_a_correction_and_each_plane_stops_for_itself(tmp_path, monkeypatch):
    made = monitor.GoalMonitor.__init__

    def with_late_verdicts(self, *arguments, **options):
        made(self, *arguments, **options)
        self._process = Late()

    monkeypatch.setattr(monitor.GoalMonitor, "__init__", with_late_verdicts)
    scan = {**GOAL["scan"], "mode": "continuous", "goal_db": -50, "start_deg": -7, "stop_deg": 7}
    config = write_config(tmp_path, scan={**scan, "planes_deg": [0, 90]})
    ok("run", config, "--dry-run", "-o", PATH)
    stored = open_file(PATH)
    assert stored.is_complete
    assert [each[:8] for each in stored.stop_reasons] == ["Plane 0°", "Plane 90"]
    for each in stored.parts.values():
        assert cuts_of(each) < 7
        assert 10 < each.revision.points_superseded < 40  # of the cut that it had begun
    assert correctable_error_db(stored.select(90)) < -50


def test_what_is_judged_in_memory_is_what_the_file_holds(tmp_path):
    changes = {"analyzer": {"cross_parameter": "S31"}, "drift": {"interval_s": 20}, "correction": {"method": "uniform"}}
    simulation, mirror = {"cross_db": -26, "cross_plane_deg": 65, "faults": {"retune_at_s": 12}}, MemoryCopy()
    config = load_config(write_config(tmp_path, TINY, changes, simulation=simulation))
    run_campaign(config, PATH, SessionOptions([mirror]), dry_run=True)
    for kept, stored in zip(mirror.plane(Part()), open_file(PATH).parts.values(), strict=True):
        assert stored.revision.points_superseded
        assert (kept.raw == stored.raw).all()
        assert all((kept.points[name] == values).all() for name, values in stored.points.items() if name != "done")
        assert [each.time_s for each in kept.references] == [each.time_s for each in stored.references]


def test_the_side_process_answers_passes_errors_on_and_is_replaced_if_it_dies():
    process = SideProcess()
    try:
        assert process.submit(os.getpid).result(60) != os.getpid()
        with pytest.raises(ValueError, match="invalid literal"):
            process.submit(int, "x").result(60)
        with pytest.raises(ChildProcessError, match="status 3"):
            process.submit(os._exit, 3).result(60)
        assert process.submit(np.sum, np.arange(100_000)).result(60) == 4_999_950_000
    finally:
        process.close()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"scan": {"goal_db": 65}}, "such as -65"),
        ({"scan": {"positions_mm": [0, 5]}}, "three or more"),
        ({"scan": {"channels": ["co", "cross"]}}, "second receiver"),
        ({"correction": {"method": "mvdr"}}, "error bound"),
        ({"correction": {"common_error_db": -55}}, "never be met"),
    ],
)
def test_a_goal_that_cannot_work_is_refused(change, cause, tmp_path):
    assert cause in refused("check", write_config(tmp_path, GOAL, change))


@pytest.mark.slow
def test_resume_refuses_a_goal_for_a_campaign_without_one_or_a_goal_that_is_no_level(campaign, _stopped):
    assert "begun without scan.goal_db" in refused("resume", campaign, "--goal-db", -70)
    with pytest.raises(ConfigError, match="not nan"):
        catrlab.resume(_stopped[0], goal_db=float("nan"))
