"""Restarts, limits, homing and whole counts, through the drivers and their emulators."""

import io
import json
import socket
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
import serial
import serial.rfc2217

from catrlab.campaign.reader import open_campaign
from catrlab.cli import commission
from catrlab.clocks import VirtualClock
from catrlab.instruments import CommunicationError, InstrumentError
from catrlab_sim.backends import SimulatedAxis
from support import TINY, cli, ok, refused, served, worst_raw_error, write_config
from support.axis_bench import FEW, QUICK, RELEASED, count_from_here, described, emulated_range, sent

PATH = Path("c.h5")
GALIL = described("galil-dmc", counts_per_deg=1000)
OLD_VXM = described(RELEASED / "velmex-vxm.toml", counts_per_deg=100)
FAMILIES = ["apc7", "zna-smc100", "cmt-zaber", "ena-pi", "pna-conex"]
CONEX_PP = {"rotator": {"driver": "newport-conex-pp"}}


@pytest.mark.parametrize("moment", ["in a move across zero", "in a move to zero", "at rest, with the link up"])
def test_a_restart_to_zero_is_caught_where_the_controller_cannot_tell(tmp_path, monkeypatch, moment):
    start_move, position, cuts = SimulatedAxis.start_move, SimulatedAxis.position, []

    def cut_power(axis):
        cuts.append(axis)
        count_from_here(axis._mechanism)

    def losing_the_link(axis, target):
        here = axis._mechanism.position
        is_due = target < 0 < here if "across" in moment else target == 0 > here
        if axis.name.startswith("rotator") and is_due and not cuts:
            cut_power(axis)
            raise CommunicationError(axis.name, "the link was lost.")
        start_move(axis, target)

    def restarting_after_the_read_back(axis):
        reading = position(axis)
        if axis.name.startswith("rotator") and reading == 1 and not cuts:
            monkeypatch.setattr(axis._world, "result", lambda *a, run=axis._world.result: (run(*a), cut_power(axis))[0])
        return reading

    if "move" in moment:
        monkeypatch.setattr(SimulatedAxis, "start_move", losing_the_link)
    else:
        monkeypatch.setattr(SimulatedAxis, "position", restarting_after_the_read_back)
    monkeypatch.setattr(SimulatedAxis, "is_homed", lambda axis: None)
    assert "lost its zero" in refused("run", write_config(tmp_path, TINY), "--dry-run", "-o", PATH)
    assert worst_raw_error(PATH) < 1e-3


def switch_off_and_on(bench):
    count_from_here(bench.world.rotator)
    vars(bench.devices["rotator"]).update(is_on_line=False, variables={})
    bench.world.rotator.speed = 2.0  # a stored one; an ESP's start-up program may switch its motors on again


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "changes", "command"),
    [("described", {}, "IA1M-"), ("described", OLD_VXM, "IA1M-"), ("described", GALIL, "PAA=-"), ("apc7", {}, "2PA-")],
    ids=["vxm", "vxm-0.1", "galil", "esp"],
)
def test_a_controller_that_restarts_in_a_move_across_its_zero_stops_the_run(tmp_path, example, changes, command):
    with emulated_range(tmp_path, FEW if example == "described" else TINY, QUICK, changes, example=example) as bench:
        device, cuts = bench.devices["rotator"], []

        def execute(text, run=device.execute):
            if text.startswith(command) and bench.world.rotator.position > 0 and not cuts:
                cuts.extend([False, False])
                switch_off_and_on(bench)
            if False in cuts:  # it misses two commands while it starts up
                cuts[cuts.index(False)] = True
                return b""
            return run(text)

        device.execute = execute
        assert "restarted and lost its zero" in refused("run", bench.copy, "-o", PATH)
    assert open_campaign(PATH).points_done > 0
    assert worst_raw_error(PATH) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, OLD_VXM, GALIL], ids=["vxm", "vxm-0.1", "galil"])
def test_a_restart_between_two_commands_is_told_once(tmp_path, changes):
    with emulated_range(tmp_path, FEW, changes, {"simulation": {"faults": {"stall_at_s": 0}}}) as bench:
        assert "switched on" not in cli("run", bench.copy, "-o", PATH).err
        switch_off_and_on(bench)
        assert "switched on since" in refused("resume", PATH)
        for command in (["check", bench.copy, "--connect"], ["move", bench.copy, "rotator", "--enable"]):
            switch_off_and_on(bench)
            assert ["switched on since" in ok(*command).err for _ in range(2)] == [True, False]


def test_both_axes_of_one_controller_hear_of_its_restart(tmp_path):
    both = described("velmex-vxm", "stage", counts_per_mm=100), {"stage": {"port": "YOUR_PORT", "address": 2}}
    with emulated_range(tmp_path, *both, {"simulation": {"homed": False}}) as bench:
        assert ok("check", bench.copy, "--connect").err.count("switched on since") == 2


@pytest.mark.parametrize(
    ("description", "limit_mm", "target_mm", "reached_mm"),
    [(RELEASED / "ets-emcenter.toml", 97, 96, None), ("ets-emcenter", 96.7, 96.6, None), ("ets-emcenter", 97, 96, 96)],
    ids=["whole cm", "whole mm", "on a count"],
)
def test_rounding_never_passes_a_limit(tmp_path, description, limit_mm, target_mm, reached_mm):
    with emulated_range(tmp_path, described(description, "stage"), {"stage": {"limits_mm": [-99, limit_mm]}}) as bench:
        bench.world.stage.limits = (0, 1000)
        outcome = cli("move", bench.copy, "stage", "--to", target_mm)
        assert bench.world.stage.position - 500 == (reached_mm or 0)
        assert outcome.code == 0 if reached_mm else "moves in steps of" in outcome.err


def test_a_target_on_the_limit_is_rounded_inwards(tmp_path):
    with emulated_range(tmp_path, {"rotator": {"limits_deg": [-90, 89.998]}}) as bench:
        ok("move", bench.copy, "rotator", "--to", 89.998)
        assert bench.world.rotator.position == pytest.approx(89.99)


def test_a_read_back_exactly_at_the_tolerance_passes(tmp_path):
    with emulated_range(tmp_path, {"stage": {"tolerance_mm": 0.3}}) as bench:
        for target_mm in (1.3, 10.3, -7.3, 64.7):
            ok("move", bench.copy, "stage", "--to", target_mm)
        assert "moves in steps of 1 mm" in refused("move", bench.copy, "stage", "--to", 1.31)


def test_a_step_under_one_count_gets_a_warning_with_no_instrument(tmp_path):
    coarse = {"rotator": {"options": {"counts_per_deg": 0.5}, "tolerance_deg": 1}}
    config = write_config(tmp_path, FEW, coarse, example="described")
    for command in (["check", config], ["run", config, "--dry-run", "-o", PATH]):
        assert "One count of the rotator is 2°, but the plan has a step of 1°" in cli(*command).err
    between = write_config(tmp_path, scan={"positions_mm": [-20, 10.5, 40]}, example="described")
    assert "would miss 10.5 mm" in ok("check", between).err


@pytest.mark.parametrize(("example", "changes"), [*((each, {}) for each in FAMILIES), ("pna-conex", CONEX_PP)])
def test_each_driver_learns_the_size_of_a_count(tmp_path, example, changes):
    if example == "cmt-zaber":
        changes = {"rotator": {"options": {"deg_per_motor_turn": 0.5 * 200 * 64}}}
    with emulated_range(tmp_path, TINY, changes, example=example) as bench:
        bench.devices["rotator"].encoder_count = 0.5
        warnings = json.loads(cli("check", bench.copy, "--connect", "--json").out)["warnings"]
    assert sum("One count of the rotator is 0.5°, but" in each for each in warnings) == 1


@pytest.mark.parametrize("example", ["cmt-zaber", "ena-pi", "apc7"])
def test_homing_does_not_keep_the_speed_of_a_slow_scan(tmp_path, example):
    with emulated_range(tmp_path, example=example) as bench:
        mechanism = bench.world.rotator
        ok("move", bench.copy, "rotator", "--to", 5)
        mechanism.speed = 0.01
        assert "could not be set" not in ok("move", bench.copy, "rotator", "--home").err
        assert mechanism._legs[-1].speed == pytest.approx(mechanism.motion.speed, rel=1e-3)


def test_an_axis_that_takes_no_speed_before_homing_still_homes(tmp_path, monkeypatch):
    with emulated_range(tmp_path, {"simulation": {"homed": False}}, example="zna-smc100") as bench:
        assert ok("move", bench.copy, "stage", "--home").err == ""

    def refuse(axis, speed, acceleration):
        raise InstrumentError(axis.name, "it is not referenced.")

    monkeypatch.setattr(SimulatedAxis, "set_speed", refuse)
    assert "not referenced" in ok("move", write_config(tmp_path), "stage", "--home", "--dry-run").err


@pytest.mark.parametrize(
    ("is_terminal", "typed", "flags", "homes"),
    [(True, "y\n", [], True), (True, "\n", [], False), (True, "", [], False), (True, "", ["--yes"], True),
     (False, "", [], True)],
)  # fmt: skip
def test_homing_a_rotator_warns_and_asks_on_a_terminal(tmp_path, monkeypatch, is_terminal, typed, flags, homes):
    with emulated_range(tmp_path, {"simulation": {"homed": False}}, example="cmt-zaber") as bench:
        monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
        monkeypatch.setattr(commission, "has_terminal", lambda: is_terminal)
        outcome = cli("move", bench.copy, "rotator", "--home", *flags)
        assert "wind the cables" in outcome.err
        assert (bench.world.rotator.is_homed, outcome.code) == (homes, 0 if homes else 1)
        assert ok("move", bench.copy, "stage", "--home").err == ""


def test_an_axis_outside_its_limits_may_jog_towards_them(tmp_path):
    with emulated_range(tmp_path, example="cmt-zaber") as bench:
        assert "rotator: -180°" in ok("move", bench.copy, "rotator", "--home").out
        ok("move", bench.copy, "rotator", "--by", 10)
        ok("move", bench.copy, "rotator", "--to", -100)
        assert "only move towards them" in refused("move", bench.copy, "rotator", "--by", -1)
        assert "limits are -30° to 30°" in refused("move", bench.copy, "rotator", "--to", 31)
        assert bench.world.rotator.position == pytest.approx(80, abs=1e-3)


def test_move_and_align_keep_to_the_controllers_own_limits(tmp_path):
    with emulated_range(tmp_path, TINY, example="apc7") as bench:
        bench.world.rotator.limits = (-2.5, 2.5)
        bench.devices["rotator"].is_within_limits = lambda axis, target: True  # an ESP can be set not to check
        assert "own limits" in refused("move", bench.copy, "rotator", "--to", 3)
        outcome = ok("align", bench.copy, "--span-deg", 10, "--json", "--transcript", "t.log")
        assert "own limits narrow the search" in outcome.err
        assert json.loads(outcome.out)["peak_deg"] == pytest.approx(0, abs=0.02)
        assert max(abs(float(each[3:-2])) for each in sent(tmp_path / "t.log") if each.startswith("2PA")) <= 2.5
        bench.world.rotator.limits = (20, 25)
        assert "nothing to search" in refused("align", bench.copy)


@pytest.mark.parametrize("flag", ["FD", "FO", "FH", "FV"])
def test_a_zabers_disabled_driver_is_named_and_enabled(tmp_path, flag):
    with emulated_range(tmp_path, example="cmt-zaber") as bench:
        bench.devices["stage"].disable_drivers(flag)
        message = refused("move", bench.copy, "stage", "--to", 1)
        assert f"({flag})" in message
        assert "--enable" in message
        bench.devices["stage"].is_held_off = True
        assert "still reports a fault: driver disabled" in refused("move", bench.copy, "stage", "--enable")
        bench.devices["stage"].is_held_off = False
        assert "stage: 1 mm" in ok("move", bench.copy, "stage", "--enable", "--to", 1).out


@pytest.mark.parametrize(("flag", "words"), [("WL", "unexpected limit switch"), ("FF", "critical system error")])
def test_other_zaber_flags_are_not_called_a_motor_that_is_off(tmp_path, flag, words):
    with emulated_range(tmp_path, example="cmt-zaber") as bench:
        bench.devices["stage"].disable_drivers(flag)
        message = refused("check", bench.copy, "--connect")
    assert words in message
    assert "motor is off" not in message


@pytest.mark.parametrize("driver", ["newport-conex-pp", "newport-conex", "newport-smc100"])
def test_a_conex_pp_is_let_in_and_its_fault_bits_are_not_an_smc100s(tmp_path, driver):
    with emulated_range(tmp_path, CONEX_PP, example="pna-conex") as bench:
        bench.copy.write_text(bench.copy.read_text(encoding="utf-8").replace("newport-conex-pp", driver))
        device = bench.devices["rotator"]
        device.execute = lambda command, run=device.execute: run(command).replace(b"TS0000", b"TS0010")
        assert "rotator: 5°" in ok("move", bench.copy, "rotator", "--to", 5).out


def serve_rfc2217(listener, address):
    """A terminal server in front of an emulator, from pyserial's own parts."""
    with listener.accept()[0] as client, serial.serial_for_url(address, timeout=0.005) as port:
        manager = serial.rfc2217.PortManager(port, SimpleNamespace(write=client.sendall))
        client.settimeout(0.005)
        while True:
            try:
                if not (data := client.recv(1024)):
                    return
                port.write(b"".join(manager.filter(data)))
            except TimeoutError:
                client.sendall(b"".join(manager.escape(port.read(1024))))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_an_axis_is_driven_through_rfc2217(tmp_path):
    with served(write_config(tmp_path)) as (emulated, copy), socket.create_server(("127.0.0.1", 0)) as listener:
        address, url = emulated.addresses["stage"], f"rfc2217://127.0.0.1:{listener.getsockname()[1]}"
        server = threading.Thread(target=serve_rfc2217, args=(listener, address), daemon=True)
        server.start()
        copy.write_text(copy.read_text(encoding="utf-8").replace(address, url), encoding="utf-8")
        assert "stage: 2 mm" in ok("move", copy, "stage", "--to", 2).out
        server.join(5)


def test_pipython_references_and_moves_an_axis(tmp_path, monkeypatch):
    from pipython import GCSDevice, pitools
    from pipython.pidevice.interfaces.pisocket import PISocket

    config, clock = write_config(tmp_path, example="ena-pi", simulation={"homed": False}), VirtualClock()
    monkeypatch.setattr("catrlab_sim.emulators.bench.WallClock", lambda pace: clock)
    with served(config, pace=1) as (emulated, _):
        stage = emulated.server.world.stage
        with PISocket("127.0.0.1", int(emulated.addresses["stage"].rsplit(":", 1)[1])) as gateway:
            gateway.unload = lambda: None  # or the device closes the socket again when it is collected
            device = GCSDevice(gateway=gateway)
            device.SVO("1", True)
            device.FRF("1")
            assert (stage.is_homing, device.IsControllerReady()) == (True, False)
            clock.sleep(60)
            pitools.waitonreferencing(device, "1", timeout=20)
            assert (device.qFRF("1")["1"], device.qPOS("1")["1"]) == (True, 0)
            device.MOV("1", 2.5)
            assert not device.qONT("1")["1"]
            clock.sleep(60)
            pitools.waitontarget(device, "1", timeout=20)
            assert (device.qPOS("1")["1"], stage.position, stage.is_homed) == (2.5, 2.5, True)


def test_the_smc100_emulator_states_its_mode_and_its_set_point(tmp_path):
    with emulated_range(tmp_path, {"simulation": {"homed": False}}, example="zna-smc100") as bench:
        replies = [bench.devices["stage"].execute(each) for each in ("1TH", "1TE", "1OR", "1MM?", "1TH")]
    assert replies == [b"", b"1TEH\r\n", b"", b"1MM32\r\n", b"1TH0\r\n"]
