"""Measuring several planes and channels: with motors, with a second receiver, and by hand."""

import json
import os
import select
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import catrlab
from catrlab.acquisition.events import Measured
from catrlab.acquisition.interrupts import Interrupted
from catrlab.acquisition.scanning.manual_turns import Operator
from catrlab.campaign.reader import open_file
from catrlab.config.reading import load_config
from catrlab.correction.options import Recipe
from catrlab.correction.pipeline import apply_steps
from catrlab.errors import AcquisitionError
from catrlab.parts import Part
from catrlab.views.live_state import LiveState
from catrlab.workflows import run
from catrlab.workflows.correct.stored_cuts import plane_cuts
from catrlab.workflows.run import SessionOptions, run_campaign
from catrlab_sim.world import scene_of
from support import cli, ok, refused, served, settings_of, started, wait_until, write_config

PATH = Path("c.h5")
SMALL = {
    "scan": {"positions_mm": [-5, 5], "start_deg": -3, "stop_deg": 3, "step_deg": 0.25},
    "analyzer": {"frequency_ghz": 310},
    "drift": None,
    "simulation": {"isotropic_db": None},
}
OWN_CUTS = {"analyzer": {"cross_parameter": None}}
BY_HAND = {**OWN_CUTS, "roll": None, "feed": None}
CONTINUOUS = {"scan": {"mode": "continuous", "back_and_forth": True}, "timing": {"jitter_s": 5e-5}}
DRIFT = {"drift": {"interval_s": 4}}
PURE = {"simulation": {"cross_db": -300, "scatterers": []}}
CIRCULAR = {"simulation": {"cross_db": -300, "cross_on_axis": {"level_db": 0, "phase_deg": 90}}}

pytestmark = pytest.mark.usefixtures("uncorrected")


@pytest.fixture
def uncorrected(monkeypatch):
    monkeypatch.setattr(run, "_correct_at_end", lambda *arguments: None)


def config(*changes, **tables):
    return write_config(Path.cwd(), SMALL, *changes, example="antenna-test", **tables)


def dry(*changes, listener=None, **tables):
    options = SessionOptions([listener] if listener else [], force=True)
    run_campaign(load_config(config(*changes, **tables)), PATH, options, dry_run=True)
    return open_file(PATH)


def faults(**keys):
    return {"simulation": {"faults": keys}}


def stop_at(points):
    def listen(update):
        if isinstance(update, Measured) and update.points_done == points:
            raise KeyboardInterrupt

    return listen


def said(kind):
    return [event.message for event in open_file(PATH).first.events if event.kind == kind]


def assert_true_to_the_range(*, is_complete=True):
    """Every stored value is that of its own plane and channel."""
    stored = open_file(PATH)
    assert stored.is_complete == is_complete
    for part, each in stored.parts.items():
        places = (each.points[name][each.done][:, None] for name in ("position_readback_mm", "angle_readback_deg"))
        expected = scene_of(settings_of(each)).received(each.header.frequencies_hz, *places, *part)
        assert np.abs(10 * abs(each.raw[each.done]) - abs(expected)).max(initial=0) < 1.5e-3, part


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        (DRIFT,),
        (CONTINUOUS,),
        (OWN_CUTS, DRIFT),
        (BY_HAND, DRIFT),
        (BY_HAND, CONTINUOUS),
        (OWN_CUTS, {"feed": None, "scan": {"planes_deg": [0, 45, 90]}}),
        (OWN_CUTS, {"feed": {"limits_deg": [-1, 91]}, "stage": None, "scan": {"positions_mm": None}}),
    ],
)
def test_each_part_is_measured_in_the_time_forecast(changes):
    stored = dry(*changes)
    assert_true_to_the_range()
    assert said("trusted") == []
    facts = json.loads(ok("check", "config.toml", "--json").out)
    assert facts["points_total"] == stored.points_total
    assert facts["estimated_duration_s"] == pytest.approx(stored.first.elapsed_s, rel=0.1)


@pytest.mark.parametrize(
    ("changes", "order", "pauses"),
    [
        (BY_HAND, "0co 0cross 90co 90cross 45co 45cross", 5),
        ({**OWN_CUTS, "feed": None}, "0co 0cross 90co 90cross 45co 45cross", 4),
        ({"roll": None}, "0co 45co 90co", 2),
        ({"scan": {"planes_deg": [0, 90, 45]}}, "0co 45co 90co", 0),
    ],
)
def test_the_order_saves_turns(changes, order, pauses):
    facts = json.loads(ok("check", config({"scan": {"planes_deg": [0, 45, 90]}}, changes), "--json").out)
    assert " ".join(f"{each['plane_deg']:g}{each['channel']}" for each in facts["order"]) == order
    assert facts["pauses_for_turning"] == pauses


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scan": {"planes_deg": [0, 360]}}, "the same plane"),
        ({"scan": {"channels": ["cross"]}}, "corrected with the co-polar"),
        ({"scan": {"channels": ["co"]}}, "cross_parameter gives"),
        ({"analyzer": {"cross_parameter": "s21"}}, "the same as"),
        ({"scan": {"planes_deg": [0, 135]}}, "takes the roll to 135°"),
    ],
)
def test_a_plan_that_cannot_be_is_refused(changes, words):
    assert words in refused("check", config(changes))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "points"), [({}, 50), (OWN_CUTS, 50), (OWN_CUTS, 85), (BY_HAND, 100), ({**BY_HAND, **PURE}, 85)]
)
def test_a_stopped_run_is_resumed_in_any_part(changes, points):
    with pytest.raises(Interrupted):
        dry(changes, listener=stop_at(points))
    ok("resume", PATH)
    assert_true_to_the_range()


@pytest.mark.slow
def test_redo_takes_every_part_or_those_named():
    dry(BY_HAND)
    ok("resume", PATH, "--redo", 5, "--plane-deg", 0, "--channel", "cross")
    assert [each.points["session"].max() for each in open_file(PATH).parts.values()] == [0, 1, 0, 0]
    ok("resume", PATH, "--redo", -5)
    assert all((each.points["session"][0] == 2).all() for each in open_file(PATH).parts.values())
    assert_true_to_the_range()
    assert "Give --redo" in refused("resume", PATH, "--plane-deg", 90)


@pytest.mark.parametrize(
    ("changes", "unturned", "words"),
    [
        ((), ["feed"], "same as that of plane 0°, co-polar"),
        ((CONTINUOUS,), ["feed"], "same as that of plane 0°, co-polar"),
        ((CIRCULAR,), ["feed"], "same as that of plane 0°, co-polar"),
        ((), ["roll"], "does not seem to stand at the same angle"),
        (({"scan": {"channels": ["co"], "planes_deg": [0, 45]}},), ["feed"], "-3.0 dB from"),
        (({"scan": {"channels": ["co"]}},), ["roll", "feed"], "same as that of plane 0°, co-polar"),
    ],
)
def test_a_forgotten_turn_is_seen_before_anything_is_stored(changes, unturned, words):
    with pytest.raises(catrlab.TurnNeeded, match=words):
        dry(BY_HAND, *changes, faults(unturned=unturned))
    assert_true_to_the_range(is_complete=False)


@pytest.mark.slow
def test_a_doubt_outlasts_a_resume_until_the_operator_overrules_it():
    one_plane = config(BY_HAND, faults(unturned=["feed"]), scan={"planes_deg": [0]})
    assert [cli("run", one_plane, "--dry-run", "-o", PATH).code, cli("resume", PATH).code] == [5, 5]
    assert "measured all the same" in ok("resume", PATH, "--trust-turn").err
    assert len(said("trusted")) == 1


@pytest.mark.slow
def test_a_feed_motor_that_turns_the_wrong_way_is_seen():
    planes = {"scan": {"planes_deg": [0, 45]}, "feed": {"limits_deg": [-95, 95]}}
    with served(config(planes)) as (_, copy):
        text = copy.read_text(encoding="utf-8")
        copy.write_text(text.replace("sign = 1", "sign = -1"), encoding="utf-8")
        assert "Check sign" in refused("run", copy, "-o", PATH)
    assert_true_to_the_range(is_complete=False)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [OWN_CUTS, BY_HAND, {}])
def test_a_cross_polar_channel_may_be_only_noise(changes):
    dry(changes, PURE, DRIFT)
    assert_true_to_the_range()
    assert any("noise" in each for each in said("warning")) == (changes is not OWN_CUTS)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [(BY_HAND,), (OWN_CUTS, PURE)])
def test_a_signal_lost_in_a_cross_polar_cut_stops_the_run(changes):
    lost_s = dry(*changes).parts[Part(0, "cross")].points["time_s"][1, 0]
    with pytest.raises(AcquisitionError, match="collapsed"):
        dry(*changes, faults(signal_loss_at_s=float(lost_s) - 0.1))
    assert not open_file(PATH).parts[Part(0, "cross")].done[1].any()


@pytest.mark.slow
def test_a_nudge_in_a_later_plane_costs_both_channels_of_its_points():
    dry(faults(nudge_at_s=float(dry().parts[Part(90)].points["time_s"][0, 10])))
    assert len(said("changed")) == 1
    assert [each.revision.points_superseded for each in open_file(PATH).parts.values()] == [
        0,
        0,
        48,
        48,
    ]  # 24 a channel
    assert_true_to_the_range()


@pytest.mark.slow
@pytest.mark.parametrize("changes", [({},), (OWN_CUTS,), (BY_HAND,), (BY_HAND, CIRCULAR)])
def test_drift_is_taken_out_of_the_cross_polar_cuts_and_their_level_is_kept(changes):
    drifting = {"simulation": {"drift_phase_deg": 120, "drift_period_s": 300, "noise_db_per_hz": -125}}
    plane = dry(*changes, DRIFT, drifting).plane(90)
    cross, cleaned = plane.cross, apply_steps(plane_cuts(plane), Recipe()).cross
    assert cleaned.record["drift_phase_deg"] > 3
    for cut in cleaned.cuts.measured.cuts:
        true = scene_of(settings_of(cross)).received(310e9, cut.position_mm, cut.angles_deg, *cross.part)
        gain = np.vdot(true, cut.values[:, 0]) / np.vdot(true, true)
        assert abs(gain) == pytest.approx(0.1, rel=0.01)
        assert np.abs(cut.values[:, 0] / gain - true).max() < 0.01 * np.abs(true).max()


def test_the_plain_simulated_antenna_differs_by_plane_and_channel():
    plain = {"simulation": dict.fromkeys(("edge_taper_90_db", "cross_db", "cross_plane_deg", "scatterers"))}
    dry(BY_HAND, plain)
    assert not any("noise" in each or "the same" in each for each in said("warning"))


@pytest.mark.slow
def test_the_live_page_has_every_part():
    state = LiveState()
    dry(listener=state)
    shown = state.snapshot(0)
    assert (shown["done"], shown["total"], shown["part"], len(shown["later_curves"])) == (100, 100, 2, 3)
    assert shown["parts"][3] == {"label": "plane 90°, cross-polar", "co": 2}


@pytest.mark.slow
def test_with_no_terminal_it_stops_for_each_turn_and_says_what_it_assumes():
    with served(config(BY_HAND)) as (_, copy):
        first = cli("run", copy, "-o", PATH)
        assert first.code == 5
        assert "ASSUMED that the antenna's roll is at 0° and the feed is at 0°" in first.err
        assert "leave the antenna's roll at 0° and set the feed to 90°" in first.err
        second = cli("resume", PATH)
        assert "ASSUMED that the antenna's roll is at 0° and the feed is at 90°" in second.err
        assert "set the antenna's roll to 90° and leave the feed at 90°" in second.err
    with served(config(BY_HAND)) as (_, copy):
        assert [cli("resume", PATH, "--addresses-from", copy).code for _ in range(2)] == [5, 0]
    assert_true_to_the_range()


@pytest.mark.slow
def test_python_must_say_that_it_has_turned():
    with served(config({"roll": None, "feed": None})) as (_, copy):
        with pytest.raises(catrlab.TurnNeeded) as stop:
            catrlab.run(copy, PATH)
        assert (stop.value.plane_deg, stop.value.angles_deg) == (90, {"roll": 90, "feed": 90})
        with pytest.raises(catrlab.TurnNeeded):
            catrlab.resume(PATH)
        with pytest.warns(UserWarning, match="ASSUMED that the antenna's roll is at 90°"):
            catrlab.resume(PATH, turned=True)
    assert_true_to_the_range()


@pytest.mark.slow
def test_nothing_moves_while_the_operator_is_asked_and_a_doubt_is_put_to_them():
    turns = []
    with served(config(BY_HAND, scan={"planes_deg": [0]}, **faults(unturned=["feed"]))) as (emulated, copy):

        def ask(turn, stop):
            assert not any(axis.is_moving for axis in emulated.server.world.axes.values())
            turns.append(turn)
            return "none" if turn.doubt else "done"

        with pytest.raises(catrlab.TurnNeeded, match="No answer came within 30 min"):
            run_campaign(load_config(copy), PATH, SessionOptions(operator=Operator(ask)), dry_run=False)
    assert [turn.doubt is not None for turn in turns] == [False, False, True]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_at_a_terminal_it_waits_for_the_word_and_not_for_ever():
    master, slave = os.openpty()
    shown = bytearray()

    def has_shown(words):
        while select.select([master], [], [], 0)[0]:
            shown.extend(os.read(master, 4096))
        return words.encode() in shown

    with served(config(BY_HAND)) as (_, copy):
        os.write(master, b"\n")  # pressed long before
        with started("run", copy, "-o", PATH, stdin=slave, stderr=slave) as process:
            wait_until(lambda: has_shown('Type "done"'))
            time.sleep(0.2)
            assert open_file(PATH).points_done == 0
            os.write(master, b"Done\n")
            wait_until(lambda: has_shown("leave the antenna's roll at 0° and set the feed to 90°"))
            os.write(master, b"stop\n")
            wait_until(lambda: has_shown("Stopped for a turn by hand"))
            assert process.wait(30) == 5
    with (
        served(config(BY_HAND, recovery={"turn_wait_s": 1})) as (_, copy),
        started("run", copy, "-o", "unanswered.h5", stdin=slave, stderr=slave) as process,
    ):
        wait_until(lambda: has_shown("No answer came within 1 s"))
        assert process.wait(30) == 5
    os.close(master), os.close(slave)
    assert open_file(PATH).points_done == 50


@pytest.mark.slow
def test_the_example_is_killed_over_the_emulators_and_resumed():
    with served(config(), pace=0.02) as (_, copy):
        with started("run", copy, "-o", PATH) as process:
            wait_until(lambda: PATH.exists() and open_file(PATH).points_done > 55)
            process.kill()
        assert_true_to_the_range(is_complete=False)
        ok("resume", PATH)
        assert "roll: 90°" in ok("move", copy).out
        assert "feed: 45°" in ok("move", copy, "feed", "--to", 45).out
        assert "not co-polar" in refused("align", copy)
    assert_true_to_the_range()
