"""A stage that is moved, or an analyser that is retuned, while points are being stored."""

import json
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest

from catrlab.acquisition.events import Measured
from catrlab.acquisition.interrupts import Interrupted
from catrlab.acquisition.monitoring.setup_change import SetupMonitor
from catrlab.campaign.reader import open_campaign
from catrlab.config.reading import load_config
from catrlab.errors import CatrlabError
from catrlab.instruments import CommunicationError
from catrlab.workflows.run import SessionOptions, run_campaign
from catrlab_sim.backends import SimulatedAnalyzer, SimulatedAxis
from catrlab_sim.mechanism import Mechanism
from catrlab_sim.world import World
from support import QUICK_TIMEOUTS, SHORT, TINY, UNIFORM, ok, refused, served, worst_raw_error, write_config

PATH = Path("c.h5")
UPSETS = [("nudge", "has moved from"), ("retune", "the frequencies differ")]


def changes(path=PATH):
    return [each.message for each in open_campaign(path).events if each.kind == "changed"]


def killed(config, monkeypatch, after_points, *, dry_run, before=lambda done: None):
    """End a run as a kill does: with no last look at the range."""

    def listen(update):
        if isinstance(update, Measured):
            before(update.points_done)
            if update.points_done == after_points:
                raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(SetupMonitor, "close", lambda monitor, can_ask: None)
        run_campaign(load_config(config), PATH, SessionOptions([listen]), dry_run=dry_run)
    return open_campaign(PATH)


@pytest.mark.slow
@pytest.mark.parametrize("drift", [{}, {"drift": {"interval_s": 10}}])
@pytest.mark.parametrize(("mode", "at_s"), [("stepped", 48), ("continuous", 21)])
@pytest.mark.parametrize(("fault", "words"), UPSETS)
def test_what_followed_an_upset_is_measured_again(tmp_path, fault, words, mode, at_s, drift):
    faults = {f"{fault}_at_s": at_s, "nudge_mm": 2}
    config = write_config(tmp_path, UNIFORM, SHORT, drift, scan={"mode": mode}, simulation={"faults": faults})
    assert words in ok("run", config, "--dry-run", "-o", PATH).err
    assert len(changes()) == 1
    if not drift:  # with it, the upset may spoil only a reference
        with h5py.File(PATH) as file:
            assert f"The {len(file['superseded/time_s']) + 1} points" in changes()[0]  # the last was never stored
    assert worst_raw_error(PATH) < (1e-3 if mode == "stepped" else 1.5e-2)  # the trigger's jitter


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["stepped", "continuous"])
def test_a_long_cut_is_checked_at_intervals_and_the_forecast_allows_for_it(tmp_path, mode):
    often = {"scan": {"mode": mode}, "recovery": {"check_interval_s": 2}, "timing": {"exchange_s": 0.01}}
    spent_s, forecast_s = [], []
    for interval_s in (1000, 2):
        config = write_config(tmp_path, UNIFORM, SHORT, often, recovery={"check_interval_s": interval_s})
        ok("run", config, "--dry-run", "-o", "calm.h5", "--force")
        calm = open_campaign(Path("calm.h5"))
        spent_s.append(calm.elapsed_s)
        forecast_s.append(json.loads(ok("check", config, "--json").out)["estimated_duration_s"])
    assert np.diff(spent_s) > 1
    assert np.diff(spent_s) == pytest.approx(np.diff(forecast_s), rel=0.1)

    at_s = float(calm.points["time_s"][1, 60])
    ok(
        "run",
        write_config(tmp_path, UNIFORM, SHORT, often, simulation={"faults": {"nudge_at_s": at_s}}),
        "--dry-run",
        "-o",
        PATH,
    )
    assert (open_campaign(PATH).raw[1, :40] == calm.raw[1, :40]).all()
    assert len(changes()) == 1


@pytest.mark.parametrize(("fault", "words"), UPSETS)
def test_a_reconnection_does_not_hide_an_upset(tmp_path, monkeypatch, fault, words):
    fetches, fetch = iter(range(1000)), SimulatedAnalyzer.fetch

    def failing(analyzer):
        if next(fetches) == 20:
            raise CommunicationError("bench", "every link was lost.")
        return fetch(analyzer)

    monkeypatch.setattr(SimulatedAnalyzer, "fetch", failing)
    ok("run", write_config(tmp_path, TINY, simulation={"faults": {f"{fault}_at_s": 6}}), "--dry-run", "-o", PATH)
    assert words in changes()[0]
    assert worst_raw_error(PATH) < 1e-3


def test_a_run_that_stops_for_another_reason_withdraws_what_followed_an_upset(tmp_path):
    config = write_config(tmp_path, TINY, simulation={"faults": {"nudge_at_s": 6, "stall_at_s": 9}})
    assert "stalled" in refused("run", config, "--dry-run", "-o", PATH)
    assert open_campaign(PATH).points_done == 0


def test_a_stage_that_may_have_lost_its_zero_is_not_sent_back(tmp_path, monkeypatch):
    monkeypatch.setattr(SimulatedAxis, "is_homed", lambda axis: None)
    config = write_config(tmp_path, TINY, simulation={"faults": {"nudge_at_s": 6}})
    assert "lost its zero" in refused("run", config, "--dry-run", "-o", PATH)
    assert open_campaign(PATH).points_done == 0


def test_a_range_that_keeps_changing_stops_the_run(tmp_path, monkeypatch):
    fetch = SimulatedAnalyzer.fetch
    monkeypatch.setattr(SimulatedAnalyzer, "fetch", lambda each: (each._world.stage.push(0.002), fetch(each))[1])
    assert "3 times in a row" in refused("run", write_config(tmp_path, TINY), "--dry-run", "-o", PATH)
    assert open_campaign(PATH).points_done == 0


def test_a_cut_is_not_complete_in_the_file_until_it_was_checked(tmp_path, monkeypatch):
    seen, check = [], SetupMonitor.check
    monkeypatch.setattr(
        SetupMonitor, "check", lambda watch: (seen.append(open_campaign(PATH).points_done), check(watch))
    )
    ok("run", write_config(tmp_path, TINY), "--dry-run", "-o", PATH)
    assert seen == [24, 49, 74]


@pytest.mark.parametrize("fault", ["nudge", "retune"])
def test_an_upset_is_rehearsed_across_a_kill(tmp_path, monkeypatch, fault):
    config = write_config(tmp_path, TINY, simulation={"faults": {f"{fault}_at_s": 6}})
    killed(config, monkeypatch, 20, dry_run=True)
    assert "20 points since the last good check" in ok("resume", PATH).err
    assert worst_raw_error(PATH) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "upset"),
    [("apc7", "stage"), ("apc7", "analyzer"), ("apc7", None), ("cmt-zaber", None), ("zna-smc100", None)],
)
def test_a_resume_makes_the_check_that_a_kill_prevented(tmp_path, monkeypatch, example, upset):
    with served(write_config(tmp_path, TINY, example=example)) as (emulated, copy):

        def disturb(done):
            if done == 30 and upset == "stage":
                emulated.server.world.stage.push(0.3)
            if done == 30 and upset == "analyzer":
                emulated.devices["analyzer"].channel.bandwidth_hz *= 10

        before = killed(copy, monkeypatch, 40, dry_run=False, before=disturb)
        told = ok("resume", PATH).err
    kept = (open_campaign(PATH).raw == before.raw).all(axis=2)
    assert ("15 points since the last good check" if upset else "15 points since its last check are kept") in told
    assert kept.sum() == (25 if upset else 40)


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "words"), UPSETS)
@pytest.mark.parametrize("example", ["apc7", "cmt-zaber"])
def test_the_emulators_rehearse_an_upset(tmp_path, example, fault, words):
    config = write_config(tmp_path, TINY, example=example, simulation={"faults": {f"{fault}_at_s": 8}})
    with served(config) as (_, copy):
        assert words in ok("run", copy, "-o", PATH).err
    assert worst_raw_error(PATH) < 5e-3


def test_a_setting_that_cannot_be_put_back_stops_the_run(tmp_path):
    with served(write_config(tmp_path, TINY)) as (emulated, copy):

        def listen(update):
            if isinstance(update, Measured) and update.points_done == 30:
                emulated.devices["analyzer"].channel.power_dbm = -5.0

        with pytest.raises(CatrlabError, match=r"power_dbm is -5\.0"):
            run_campaign(load_config(copy), PATH, SessionOptions([listen]), dry_run=False)
    assert np.array_equal(open_campaign(PATH).done.sum(axis=1), [25, 0, 0])


@pytest.mark.slow
@pytest.mark.parametrize("example", ["apc7", "cmt-zaber", "zna-smc100"])
def test_a_change_in_the_number_of_points_is_put_right(tmp_path, example):
    band = {"analyzer": {"frequency_ghz": {"start": 309, "stop": 311, "points": 3}}}
    with served(write_config(tmp_path, TINY, band, QUICK_TIMEOUTS, example=example)) as (emulated, copy):
        upsets = iter([30])

        def listen(update):
            if isinstance(update, Measured) and update.points_done == 30 and next(upsets, None):
                emulated.devices["analyzer"].channel.points = 5

        run_campaign(load_config(copy), PATH, SessionOptions([listen]), dry_run=False)
    assert "frequencies differ" in changes()[0]


@pytest.mark.parametrize(("command", "bandwidth_hz"), [("run", 100), ("probe", 100), ("probe", 10_000)])
def test_a_rotator_that_is_moved_as_it_stands_is_put_back(tmp_path, monkeypatch, command, bandwidth_hz):
    sweeps, start, turned_deg = iter(range(1000)), World.start_sweep, []

    def start_sweep(world, *arguments):
        if next(sweeps) == 12:
            world.rotator.push(0.6)
        turned_deg.append(world.rotator.position)
        return start(world, *arguments)

    monkeypatch.setattr(World, "start_sweep", start_sweep)
    probe = {"start_mm": -5, "stop_mm": 5, "step_mm": 0.5}
    config = write_config(tmp_path, TINY, probe=probe, analyzer={"if_bandwidth_hz": bandwidth_hz})
    ok(command, config, "--dry-run", "-o", PATH)
    if command == "probe":
        assert np.flatnonzero(np.round(turned_deg, 3)).tolist() == [12]
    else:
        assert worst_raw_error(PATH) < 1e-3
    assert [each.startswith("The rotator") and "has moved" in each for each in changes()] == [True]


@pytest.mark.slow
def test_a_stage_that_gives_no_position_after_a_restart_is_not_blamed_on_its_cable(tmp_path):
    with served(write_config(tmp_path, TINY, QUICK_TIMEOUTS, example="zna-smc100")) as (emulated, copy):

        def listen(update):
            if isinstance(update, Measured) and update.points_done == 30:
                emulated.server.world.stage.forget_home()

        with pytest.raises(CatrlabError, match="lost its homing"):
            run_campaign(load_config(copy), PATH, SessionOptions([listen]), dry_run=False)
    assert np.array_equal(open_campaign(PATH).done.sum(axis=1), [25, 0, 0])


def test_no_long_move_begins_after_a_request_to_stop(tmp_path, monkeypatch):
    moved, start = [], Mechanism.start_move

    def start_move(axis, target):
        start(axis, target)
        moved.append(axis)
        if axis.motion.role == "roll" and target == 90:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Mechanism, "start_move", start_move)
    config = write_config(tmp_path, TINY, example="antenna-test", drift=None)
    with pytest.raises(Interrupted, match="Stopped by the operator"):
        run_campaign(load_config(config), PATH, SessionOptions(), dry_run=True)
    assert (moved[-1].motion.role, moved[-1].is_moving) == ("roll", False)
    assert open_campaign(PATH).done.all()
