import io
import json
from pathlib import Path

import numpy as np
import pytest

from catrlab.acquisition.events import Measured
from catrlab.campaign.reader import open_campaign
from catrlab.campaign.writer import CampaignWriter
from catrlab.config.reading import load_config
from catrlab.errors import CatrlabError
from catrlab.instruments import CommunicationError
from catrlab.workflows.run import SessionOptions, run_campaign
from catrlab_sim.backends import SimulatedAnalyzer, SimulatedAxis
from support import SHORT, TINY, UNIFORM, campaign_accuracy, cli, ok, refused, worst_raw_error, write_config

PATH = Path("c.h5")


@pytest.fixture
def calls(monkeypatch):
    """Every move, stop and homing that reaches a simulated axis."""
    seen = []

    def spy(name):
        original = getattr(SimulatedAxis, name)

        def method(axis, *arguments):
            seen.append((axis.name.split()[0], name, *arguments))
            return original(axis, *arguments)

        monkeypatch.setattr(SimulatedAxis, name, method)

    for name in ("start_move", "stop", "start_home"):
        spy(name)
    return seen


def dry_run(tmp_path, *changes, listener=None, **tables):
    config = load_config(write_config(tmp_path, *changes, **tables))
    run_campaign(config, PATH, SessionOptions([listener] if listener else []), dry_run=True)
    return open_campaign(PATH)


def test_every_position_is_approached_from_one_side_in_the_controllers_frame(tmp_path, calls):
    stage = {"sign": -1, "zero_offset_mm": 100, "approach": "negative"}
    dry_run(tmp_path, TINY, scan={"positions_mm": [10, -5, 0]}, stage=stage)
    assert [each[2] for each in calls if each[:2] == ("stage", "start_move")] == pytest.approx(
        [89.8, 90, 105, 99.8, 100]
    )
    assert [each[2] for each in calls if each[:2] == ("rotator", "start_move")][:3] == pytest.approx([-3.2, -3, -2.75])
    assert worst_raw_error(PATH) < 1e-3


@pytest.mark.slow
def test_a_point_is_in_the_file_before_anyone_hears_of_it(tmp_path):
    seen = []

    def listen(update):
        if isinstance(update, Measured):
            seen.append((update.points_done, open_campaign(PATH).points_done, update.elapsed_s + update.left_s))

    elapsed_s = dry_run(tmp_path, TINY, listener=listen).elapsed_s
    assert [each[:2] for each in seen] == [(n, n) for n in range(1, 76)]
    assert seen[40][2] == pytest.approx(elapsed_s, rel=0.1)


@pytest.mark.parametrize("error", [RuntimeError("a bug"), KeyboardInterrupt(), SystemExit(), OSError(28, "No space")])
def test_any_exit_stops_both_axes_and_keeps_the_points(tmp_path, calls, monkeypatch, error):
    fetches, fetch = iter(range(100)), SimulatedAnalyzer.fetch

    def failing(analyzer):
        if next(fetches) == 30:
            raise error
        return fetch(analyzer)

    monkeypatch.setattr(SimulatedAnalyzer, "fetch", failing)
    with pytest.raises((type(error), CatrlabError)) as caught:
        dry_run(tmp_path, TINY)
    assert calls[-2:] == [("rotator", "stop"), ("stage", "stop")]
    assert "catrlab resume c.h5" in caught.value.__notes__[-1]
    assert open_campaign(PATH).points_done == 30


def test_a_write_error_stops_the_axes_and_is_told_plainly(tmp_path, calls, monkeypatch):
    write_point = CampaignWriter.write_point

    class BrokenDisk(io.FileIO):
        def write(self, data):
            raise OSError(5, "Input/output error")

    def failing(writer, point, part):
        if point.position_index == 1:
            writer._file._stream.close()
            writer._file._stream = BrokenDisk(PATH, "r+")
        write_point(writer, point, part)

    monkeypatch.setattr(CampaignWriter, "write_point", failing)
    message = refused("run", write_config(tmp_path, TINY), "--dry-run", "-o", PATH)
    assert "Cannot write c.h5: Input/output error" in message
    assert "catrlab resume" in message
    assert calls[-2:] == [("rotator", "stop"), ("stage", "stop")]
    assert open_campaign(PATH).points_done == 25


def test_each_cut_is_synced_to_disk(tmp_path, monkeypatch):
    synced, sync = [], CampaignWriter.sync
    monkeypatch.setattr(
        CampaignWriter, "sync", lambda writer: (sync(writer), synced.append(open_campaign(PATH).points_done))
    )
    dry_run(tmp_path, TINY)
    assert {25, 50, 75} <= set(synced)


def test_a_failing_listener_or_correction_does_not_cost_the_data(tmp_path):
    def broken(update):
        raise BrokenPipeError

    with pytest.raises(CatrlabError, match=r"complete and safe in c\.h5.*evenly spaced"):
        dry_run(tmp_path, TINY, listener=broken, correction={"method": "music"})
    assert open_campaign(PATH).is_complete
    assert any("display failed" in each.message for each in open_campaign(PATH).events)


def test_ctrl_c_in_the_final_correction_says_that_the_data_is_safe(tmp_path, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("catrlab.workflows.correct.again.correct_file", interrupted)
    outcome = cli("run", write_config(tmp_path, TINY), "--dry-run", "-o", PATH)
    assert outcome.code == 130
    assert "complete and safe in c.h5. Correct it with: catrlab correct c.h5" in outcome.err


def test_a_move_that_never_ends_meets_its_deadline(tmp_path, monkeypatch):
    monkeypatch.setattr(SimulatedAxis, "is_moving", lambda axis: axis._mechanism.position > 1)
    assert "did not end within" in refused("run", write_config(tmp_path, TINY), "--dry-run", "-o", PATH)


def test_a_stop_that_is_not_obeyed_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(SimulatedAxis, "is_moving", lambda axis: axis._mechanism.position > 1)
    message = refused("run", write_config(tmp_path, TINY), "--dry-run", "-o", PATH)
    assert "rotator did not confirm the stop" in message
    assert "stage did not" not in message


def test_a_controller_that_restarts_its_count_while_the_link_is_down_is_caught(tmp_path, monkeypatch):
    position, shift = SimulatedAxis.position, {}

    def restarting(axis):
        if axis.name.startswith("rotator") and position(axis) == 2 and not shift:
            shift[axis] = 2
            raise CommunicationError(axis.name, "the link was lost.")
        return position(axis) - shift.get(axis, 0)

    monkeypatch.setattr(SimulatedAxis, "position", restarting)
    monkeypatch.setattr(SimulatedAxis, "is_homed", lambda axis: None)
    assert "lost its zero" in refused("run", write_config(tmp_path, TINY), "--dry-run", "-o", PATH)
    assert worst_raw_error(PATH) < 1e-3


def test_standing_still_in_the_wrong_place_is_a_fault(tmp_path, monkeypatch):
    monkeypatch.setattr(SimulatedAxis, "position", lambda axis: min(axis._mechanism.position, 1.0))
    assert "stopped at 1° instead of 1.25°" in refused("run", write_config(tmp_path, TINY), "--dry-run", "-o", PATH)


def test_an_axis_that_is_not_homed_is_refused_and_never_homed_unasked(tmp_path, calls):
    assert "not homed" in refused("run", write_config(tmp_path, simulation={"homed": False}), "--dry-run", "-o", PATH)
    assert {each[1] for each in calls} == {"stop"}
    assert not PATH.exists()


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["stepped", "continuous"])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("limit_switch", "limit switch"), ("stall", "stalled"), ("lost_homing", "lost its homing"),
        ("signal_loss", "signal has collapsed"), ("not_finite", "not finite"), ("analyzer_error", "unlevelled"),
    ],
)  # fmt: skip
def test_a_fault_stops_the_run_with_only_right_points_and_it_resumes(tmp_path, mode, fault, message):
    faults = {f"{fault}_at_s": 58 if mode == "stepped" else 23}
    config = write_config(tmp_path, SHORT, scan={"mode": mode}, simulation={"faults": faults})
    assert message in refused("run", config, "--dry-run", "-o", PATH)
    stopped = open_campaign(PATH)
    assert 81 < stopped.points_done < 162
    assert message in stopped.events[-1].message
    assert any(each.kind == "retry" for each in stopped.events) == (fault == "not_finite")
    assert worst_raw_error(PATH) < 5e-3
    config.unlink()
    ok("resume", PATH)
    assert (open_campaign(PATH).raw[stopped.done] == stopped.raw[stopped.done]).all()
    assert campaign_accuracy(PATH, (2.2, 8)).peak_db < -66


@pytest.mark.parametrize("at_s", [0, 6, 40, 47])
def test_a_signal_lost_where_the_pattern_is_weak_is_still_caught(tmp_path, at_s):
    config = write_config(tmp_path, SHORT, simulation={"noise_db_per_hz": -80, "faults": {"signal_loss_at_s": at_s}})
    assert "withdrawn" in refused("run", config, "--dry-run", "-o", PATH)
    stopped = open_campaign(PATH)
    assert (stopped.points["time_s"][stopped.done] < at_s + 0.1).all()


def test_a_deep_clean_pattern_is_not_taken_for_a_collapse(tmp_path):
    campaign = dry_run(
        tmp_path, SHORT, UNIFORM, simulation={"edge_taper_db": -45, "scatterers": []}, scan={"step_deg": 0.35}
    )
    assert campaign.is_complete


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["stepped", "continuous"])
def test_link_faults_are_retried_and_logged(tmp_path, mode):
    campaign = dry_run(tmp_path, SHORT, UNIFORM, scan={"mode": mode}, simulation={"faults": {"exchange_rate": 0.03}})
    assert sum(each.kind == "retry" for each in campaign.events) > 10
    assert worst_raw_error(PATH) < 5e-3


def test_retries_are_bounded(tmp_path):
    config = write_config(tmp_path, TINY, recovery={"retries": 2}, simulation={"faults": {"not_finite_at_s": 9}})
    assert "Gave up after 2 retries" in refused("run", config, "--dry-run", "-o", PATH)


@pytest.mark.slow
def test_an_unfinished_campaign_is_corrected_from_its_complete_cuts(tmp_path):
    config = write_config(tmp_path, scan={"step_deg": 0.2}, simulation={"faults": {"stall_at_s": 300}})
    assert cli("run", config, "--dry-run", "-o", PATH).code == 1
    assert json.loads(ok("info", PATH, "--json").out)["status"] == "incomplete"
    assert "only its 5 complete cuts, of 7" in ok("correct", PATH).err
    assert np.array_equal(open_campaign(PATH).correction().positions_mm, [-15, -10, -5, 0, 5])
    assert campaign_accuracy(PATH).peak_db < -72
