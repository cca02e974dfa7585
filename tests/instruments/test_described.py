"""The shipped descriptions against their emulators, those of release 0.1, and each power of a description."""

import re
import threading
from pathlib import Path

import pytest

from catrlab.campaign.reader import open_campaign
from catrlab.errors import ConfigError
from catrlab.instruments import AxisSetup, CommunicationError, InstrumentError, MotionFault, Wiring, find_plugin
from support import ROOT, ok, refused, worst_raw_error, write_config
from support.axis_bench import FEW, QUICK, RELEASED, described, emulated_range, sent
from support.scripted import axis_playing

PATH = Path("c.h5")
ONE_PORT = {"stage": {"port": "COM1"}, "rotator": {"port": "COM1", "address": 2}}
OLD_ETS, OLD_VXM = RELEASED / "ets-emcenter.toml", RELEASED / "velmex-vxm.toml"
RANGES = {
    "ets-emcenter": [ONE_PORT, described("ets-emcenter", speed_preset=3)],
    "ets-emcontrol": [
        ONE_PORT, described("ets-emcontrol", "stage", axis="6A"),
        described("ets-emcontrol", axis="6B", top_speed_deg_per_s=12),
    ],
    "galil-dmc": [
        ONE_PORT, described("galil-dmc", "stage", counts_per_mm=4000), described("galil-dmc", counts_per_deg=1000)
    ],
    "innco-co3000": [described("innco-co3000", axis="DT2"), {"rotator": {"zero_offset_deg": 180}}],
    "maturo-ncd": [described("maturo-ncd", speed_preset=4), {"rotator": {"zero_offset_deg": 180}}],
    "release-0.1": [
        described(OLD_ETS, "stage"), described(OLD_VXM, counts_per_deg=100), {"stage": {"backlash_mm": 10}}
    ],
}  # fmt: skip


def shipped(name):
    return (ROOT / "configs" / "controllers" / f"{name}.toml").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("name", RANGES)
def test_each_description_measures_the_right_values(tmp_path, name):
    with emulated_range(tmp_path, FEW, *RANGES[name]) as bench:
        assert "Warning: One count" not in ok("run", bench.copy, "-o", PATH).err
    assert "retry" not in [each.kind for each in open_campaign(PATH).events]
    assert worst_raw_error(PATH) < 1e-3


@pytest.mark.parametrize("role", ["stage", "rotator"])
@pytest.mark.parametrize("name", RANGES)
def test_each_description_stops_its_axis(tmp_path, name, role):
    with emulated_range(tmp_path, *RANGES[name], pace=1) as bench:
        axis, mechanism = bench.axes[role], bench.world.axes[role]
        axis.connect()
        axis.set_speed(5, 20)
        axis.start_move(mechanism.position + 80)
        assert axis.is_moving()
        axis.stop()
        axis.is_moving()  # once this is answered, the stop has arrived
        assert mechanism._legs[-1].ends_s < bench.world.clock.now() + 0.26


@pytest.mark.parametrize("description", ["velmex-vxm", OLD_VXM], ids=["shipped", "release-0.1"])
def test_the_vxm_stops_with_a_ramp(tmp_path, description):
    with emulated_range(tmp_path, described(description, counts_per_deg=100)) as bench:
        ok("move", bench.copy, "rotator", "--to", 5, "--transcript", "t.log")
    assert ("D" in sent(tmp_path / "t.log"), "K" in sent(tmp_path / "t.log")) == (True, False)


@pytest.mark.slow
def test_a_campaign_that_stores_the_released_descriptions_resumes_and_stops_with_st(tmp_path):
    stall = {"simulation": {"faults": {"axis": "stage", "stall_at_s": 12}}}
    with emulated_range(tmp_path, FEW, *RANGES["release-0.1"], stall) as bench:
        refused("run", bench.copy, "-o", PATH)
        header = open_campaign(PATH).header
        assert ":STOP" in header.descriptions["stage"]
        assert header.instruments["stage"]["identity"] == "ETS-Lindgren EMCenter: ETS-Lindgren, EMCenter, SIMULATED"
        ok("resume", PATH, "--transcript", "t.log")
    assert [each for each in sent(tmp_path / "t.log") if each.startswith("AXIS1:ST")] == [r"AXIS1:ST\n"]
    assert worst_raw_error(PATH) < 1e-3


@pytest.mark.parametrize("description", ["ets-emcenter", OLD_ETS], ids=["shipped", "release-0.1"])
def test_ets_homing_that_finds_no_sensor_fails(tmp_path, description):
    with emulated_range(tmp_path, described(description, "stage")) as bench:
        bench.devices["stage"].finds_sensor = False
        assert "without finding the reference" in refused("move", bench.copy, "stage", "--home")
        assert "not homed" in refused("move", bench.copy, "stage", "--to", 0)
        bench.devices["stage"].finds_sensor = True
        assert "stage: 0 mm" in ok("move", bench.copy, "stage", "--home", "--to", 0).out


@pytest.mark.parametrize(
    "description", ["ets-emcenter", "ets-emcontrol", OLD_ETS], ids=["stand-alone", "card", "release-0.1"]
)
def test_a_turntable_that_wraps_is_refused_before_it_moves(tmp_path, description):
    with emulated_range(tmp_path, described(description)) as bench:
        bench.devices["rotator"].is_continuous = True
        assert "continuous mode" in refused("move", bench.copy, "rotator", "--to", -5)
        assert bench.world.rotator.position == 0


@pytest.mark.parametrize("answers_ok", [False, True])
def test_the_emcontrol_card_may_answer_ok_and_has_fault_bits(tmp_path, answers_ok):
    stall = {"simulation": {"faults": {"stall_at_s": 20}}}
    with emulated_range(tmp_path, *RANGES["ets-emcontrol"], stall) as bench:
        bench.devices["stage"].answers_ok = answers_ok
        stage, rotator = bench.axes.values()
        assert (stage.connect(), rotator.connect())[1].endswith("NONCONT")
        rotator.set_speed(3, 20)
        rotator.start_move(2.5)
        rotator.stop()
        assert (bench.world.rotator.speed, stage.position(), rotator.position()) == (3, 500, 2.5)
        with pytest.raises(MotionFault, match=r"refused a command.*ERROR 2"):
            rotator.start_move(200)
        with pytest.raises(MotionFault, match=r"fault: stall \('4'\)"):
            rotator.start_move(80)


def test_the_emcontrol_cards_bytes():
    kind = (b"6ATYP?\n", b"TT NRM NONCONT\r\n")
    fine = (b"6AERR?\n", b"0\r")
    steps = [
        kind, kind, fine, b"6ASK -12.3\n", kind, fine, (b"6ACP?\n", b"200.5 DEGREES\n"),
        (b"6ADIR?\n", b"0\n"), (b"6AERR?\n", b"544\n"), (b"6AST\n", b"OK\n"), kind,
    ]  # fmt: skip
    setup = {"description": shipped("ets-emcontrol"), "options": {"counts_per_deg": 1, "axis": "6A"}}
    with axis_playing("described", steps, unit="deg", **setup) as axis:
        axis.connect()
        axis.set_speed(1, 1)
        axis.start_move(-12.34)
        assert axis.position() == 200.5
        with pytest.raises(MotionFault, match="limit switch, encoder failure"):
            axis.is_moving()
        axis.stop()


def test_galil_takes_two_commands_for_a_move_and_may_refuse_either():
    name, mark = (b"\x12\x16\r", b"DMC4040 Rev 1.2\r\n:"), (b"MG catrlab\r", b" 1.0000\r\n:")
    steps = [
        name, (b"MG catrlab\r", b"?"), name, (b"catrlab=1\r", b":"),
        mark, (b"PAB=1000\r", b":"), (b"BGB\r", b":"), (b"MG _BGB\r", b" 1.0000\r\n:"), (b"TPB\r", b"-250\r\n:"),
        mark, (b"PAB=0\r", b":"), (b"BGB\r", b"?"),
    ]  # fmt: skip
    setup = {"description": shipped("galil-dmc"), "options": {"counts_per_mm": 100}, "address": 2}
    with axis_playing("described", steps, **setup) as axis:
        assert axis.connect() == "Galil DMC: DMC4040 Rev 1.2"
        assert [axis.has_restarted(), axis.has_restarted()] == [True, False]
        axis.start_move(10)
        assert (axis.is_moving(), axis.position()) == (True, -2.5)
        with pytest.raises(MotionFault, match=r"refused a command.*BGB"):
            axis.start_move(0)


def test_the_stop_goes_out_even_if_selecting_fails():
    steps = [(b"*IDN?\n", b"innco GmbH/CO3000\n"), b"LD DT1 DV\n", b"LD DT1 DV\n", b"ST\n"]
    setup = {"description": shipped("innco-co3000"), "options": {"counts_per_deg": 1, "axis": "DT1"}}
    with axis_playing("described", steps, unit="deg", timeout_s=0.2, **setup) as axis:
        axis.connect()
        with pytest.raises(CommunicationError):
            axis.stop()


def test_two_axes_on_one_port_each_select_their_own_device(tmp_path):
    text = shipped("innco-co3000").replace("[rotary]", "")  # so that the emulator's turntable stands in for a stage
    (tmp_path / "both.toml").write_text(text, encoding="utf-8")
    both = described("both.toml", "stage", counts_per_mm=1, axis="DT1"), described("both.toml", axis="DT2")
    with emulated_range(tmp_path, ONE_PORT, *both) as bench:
        readings = {role: [] for role in bench.axes}

        def work(role, first):
            for target in range(first, first + 30):
                bench.axes[role].start_move(target)
                readings[role].append(bench.axes[role].position() - target)

        for axis in bench.axes.values():
            axis.connect()
        threads = [threading.Thread(target=work, args=each) for each in (("stage", 500), ("rotator", 1))]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    assert readings == {"stage": [0] * 30, "rotator": [0] * 30}


def test_a_move_is_not_done_before_it_has_begun(tmp_path):
    with emulated_range(tmp_path, *RANGES["maturo-ncd"]) as bench:
        bench.devices["rotator"].idle_polls = 5
        assert "rotator: 7.5°" in ok("move", bench.copy, "rotator", "--to", 7.5).out
        (tmp_path / "hasty.toml").write_text(re.sub("busy_within_s.*", "", shipped("maturo-ncd")), encoding="utf-8")
        bench.copy.write_text(bench.copy.read_text(encoding="utf-8").replace("maturo-ncd", "hasty.toml"))
        assert "stopped at 7.5° instead of 9°" in refused("move", bench.copy, "rotator", "--to", 9)


def test_speeds_have_scales_of_their_own():
    description = """name = "Lab"
        identify = { send = "ID", reply = "LAB" }
        move = { send = "GO {target:.0f}" }
        done = { send = "BUSY", reply = ".", true_if = "0" }
        stop = { send = "HALT" }
        speed_scale = 60
        acceleration_scale = 0.1
        speed = [{ send = "V{speed:.0f} A{acceleration:.0f}" }, { send = "{speed_percent:.0f}% {ramp_s:.2f}s" }]"""
    options = {"counts_per_mm": 10, "start_position_mm": 0, "top_speed_mm_per_s": 8}
    steps = [(b"ID\r", b"LAB\r"), b"V1200 A8\r", b"25% 0.25s\r"]
    with axis_playing("described", steps, description=description, options=options) as axis:
        axis.connect()
        axis.set_speed(2, 8)
        with pytest.raises(InstrumentError, match="above its top speed"):
            axis.set_speed(9, 8)
        with pytest.raises(InstrumentError, match="as zero"):
            axis.set_speed(1e-4, 8)


@pytest.mark.parametrize(
    ("name", "unit", "old", "new", "message"),
    [
        ("innco-co3000", "mm", "", "", "not for a linear axis"),
        ("ets-emcontrol", "deg", '\n2 = "stall"', '\ntwo = "stall"', "numbers of bits"),
        ("ets-emcontrol", "deg", 'reply = "OK", optional', "optional", "needs a reply pattern"),
        ("ets-emcontrol", "deg", "low_limit", "lowlimit", "Did you mean 'low_limit'"),
        ("galil-dmc", "mm", 'stop = { send = "ST{axis}", reply = ":" }', "stop = []", "stop"),
    ],
)
def test_a_bad_use_of_the_keys_is_refused(name, unit, old, new, message):
    text = shipped(name).replace(old, new)
    setup = AxisSetup("stage", unit, "none", description=text, options={f"counts_per_{unit}": 1})
    with pytest.raises(ConfigError, match=message):
        find_plugin("axes", "described").from_setup(setup, Wiring())


def test_an_axis_name_that_the_controller_lacks_is_refused(tmp_path):
    config = write_config(tmp_path, described("ets-emcontrol", axis="9C"), example="described")
    assert "one of 1A, 1B" in refused("check", config)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ets-emcontrol", "galil-dmc", "maturo-ncd"])
def test_a_faulty_link_stores_no_wrong_value(tmp_path, name):
    faults = {"simulation": {"faults": {"exchange_rate": 0.01, "exchange_kinds": ["silence", "garbled", "cut-off"]}}}
    away_from_zero = {"rotator": {"zero_offset_deg": 100}, "analyzer": {"timeout_s": 0.3}}
    with emulated_range(tmp_path, FEW, QUICK, *RANGES[name], faults, away_from_zero) as bench:
        ok("run", bench.copy, "-o", PATH)
    assert any("rotator" in each.message for each in open_campaign(PATH).events if each.kind == "retry")
    assert worst_raw_error(PATH) < 1e-3
