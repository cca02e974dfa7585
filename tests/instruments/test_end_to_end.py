import json
import re
import socket
import sys
import time
from pathlib import Path

import pytest
import serial

from catrlab.campaign.reader import open_campaign
from catrlab.config.reading import load_config
from support import (
    QUICK_TIMEOUTS,
    ROOT,
    SHORT,
    TINY,
    UNIFORM,
    campaign_accuracy,
    ok,
    refused,
    served,
    started,
    wait_until,
    worst_raw_error,
    write_config,
)

PATH = Path("c.h5")
EXAMPLES = ["apc7", "zna-smc100", "cmt-zaber", "ena-pi", "pna-conex", "described"]
needs_ptys = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no ptys")


def shorter(example):
    scan = load_config(ROOT / "configs" / f"{example}.toml").settings.scan
    step = max(0.2, 2 * scan.step_deg)
    return {
        "scan": {
            "positions_mm": scan.positions_mm[-3:],
            "start_deg": -20 * step,
            "stop_deg": 20 * step,
            "step_deg": step,
        },
        **UNIFORM,
    }


@pytest.mark.slow
def test_the_papers_campaign_through_the_drivers_is_as_accurate_as_the_dry_run(tmp_path):
    config, copy = ROOT / "configs" / "apc7.toml", tmp_path / "emu.toml"
    with started("sim", "serve", config, "--pace", 0, "--write-config", copy) as server:
        wait_until(copy.exists)
        began_s = time.monotonic()
        ok("run", copy, "-o", PATH)
        real_s = time.monotonic() - began_s  # which counts as range time too
        server.terminate()
        assert server.wait(30) == 0 or sys.platform == "win32"
    ok("run", config, "--dry-run", "-o", "dry.h5")
    emulated, dry = open_campaign(PATH), open_campaign(Path("dry.h5"))
    assert (emulated.header.simulated, emulated.header.origin) == (True, "emulated")
    assert load_config(copy).settings.rotator.settle_s == 0
    assert emulated.elapsed_s - real_s == pytest.approx(dry.elapsed_s, rel=0.1)
    assert campaign_accuracy(PATH).peak_db <= campaign_accuracy(Path("dry.h5")).peak_db + 3


@pytest.mark.slow
@pytest.mark.parametrize("use_ptys", [False, pytest.param(True, marks=needs_ptys)], ids=["tcp", "pty"])
@pytest.mark.parametrize("example", EXAMPLES[1:])
def test_every_family_measures_the_right_values(tmp_path, example, use_ptys):
    with served(write_config(tmp_path, shorter(example), example=example), use_ptys=use_ptys) as (_, copy):
        ok("run", copy, "-o", PATH)
    assert open_campaign(PATH).header.simulated
    assert worst_raw_error(PATH) < 1e-3


@pytest.mark.slow
def test_real_variants_of_the_devices_work_too(tmp_path):
    with served(write_config(tmp_path, TINY, example="cmt-zaber")) as (emulated, copy):
        emulated.devices["analyzer"].ignores_format = True
        vars(emulated.devices["stage"]).update(firmware=6, has_encoder=False, sends_checksums=True, sends_alerts=True)
        ok("run", copy, "-o", PATH)
    with served(write_config(tmp_path, TINY)) as (emulated, copy):
        vars(emulated.devices["stage"]).update(echoes=True, unit_codes={1: 4, 2: 7})
        ok("run", copy, "-o", "inches.h5")
    assert max(worst_raw_error(PATH), worst_raw_error(Path("inches.h5"))) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES)
def test_one_percent_of_faulty_exchanges_store_no_wrong_value(tmp_path, example):
    config = write_config(
        tmp_path, shorter(example), QUICK_TIMEOUTS, example=example, simulation={"faults": {"exchange_rate": 0.01}}
    )
    with served(config, use_ptys=sys.platform != "win32" and example != "apc7") as (_, copy):
        ok("run", copy, "-o", PATH)
    assert any(each.kind == "retry" for each in open_campaign(PATH).events)
    assert worst_raw_error(PATH) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("example", ["apc7", "zna-smc100", "cmt-zaber", "ena-pi", "described"])
def test_continuous_cuts_work_through_each_driver(tmp_path, example):
    changes = {"scan": {"mode": "continuous", "positions_mm": [-1, 1], "start_deg": -2, "stop_deg": 2, "step_deg": 0.2}}
    changes |= {"antenna": {"aperture_mm": 25}, "analyzer": {"frequency_ghz": 310, "averages": 1}}
    # Slow, so that a busy test machine makes no gaps.
    changes |= {"timing": {"jitter_s": 0.002}, "stage": {"settle_s": 0}, "rotator": {"settle_s": 0}}
    if example == "described":
        changes["scan"]["positions_mm"] = [0, 10]
        changes["stage"]["backlash_mm"] = 0
        assert 'mode = "stepped"' in refused("check", write_config(tmp_path, changes, example=example))
        text = (ROOT / "configs" / "controllers" / "velmex-vxm.toml").read_text(encoding="utf-8")
        (tmp_path / "mine.toml").write_text("position_while_moving = true\n" + text, encoding="utf-8")
        changes["rotator"]["description"] = "mine.toml"
    with served(write_config(tmp_path, changes, UNIFORM, example=example), pace=1) as (_, copy):
        ok("run", copy, "-o", PATH)
    assert (open_campaign(PATH).points["angle_rate_deg_per_s"] > 0.1).all()
    assert worst_raw_error(PATH) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["limit_switch", "stall"])
@pytest.mark.parametrize("example", EXAMPLES)
def test_a_motion_fault_is_named_and_not_retried(tmp_path, example, fault):
    config = write_config(tmp_path, shorter(example), example=example, simulation={"faults": {f"{fault}_at_s": 15}})
    with served(config) as (_, copy):
        message = refused("run", copy, "-o", PATH)
    assert re.match(rf"Error: The rotator \(.*{fault.replace('_', ' ')}", message)
    assert "did not confirm" not in message
    assert "retry" not in [each.kind for each in open_campaign(PATH).events]
    assert worst_raw_error(PATH) < 1e-3


def test_check_connect_moves_and_sets_nothing(tmp_path):
    with served(write_config(tmp_path)) as (_, copy):
        facts = json.loads(ok("check", copy, "--connect", "--json", "--transcript", "t.log").out)
    assert "N5242A" in facts["instruments"]["analyzer"]["identity"]
    sent = [line.split(" > ")[1] for line in (tmp_path / "t.log").read_text().splitlines() if " > " in line]
    assert len(sent) > 10
    assert all("?" in each or "TP" in each for each in sent)


def edited(copy, old, new):
    path = copy.with_name("edited.toml")
    path.write_text(copy.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    return path


@pytest.mark.slow
def test_check_connect_says_what_is_wrong_with_each_instrument(tmp_path):
    with served(write_config(tmp_path, QUICK_TIMEOUTS)) as (emulated, copy), socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        analyzer, port, nobody = emulated.addresses["analyzer"], emulated.addresses["stage"], closed.getsockname()[1]
        cases = [
            (analyzer, f"TCPIP0::127.0.0.1::{nobody}::SOCKET", r"analyser .* refused"),
            (analyzer, "nonsense", r"analyser .*resource string"),
            (analyzer, f"TCPIP0::127.0.0.1::{port.rsplit(':', 1)[1]}::SOCKET", r"analyser .* no complete reply"),
            ("keysight-pna", "rohde-schwarz", r"analyser .*N5242A.* not a Rohde"),
            (port, f"socket://127.0.0.1:{nobody}", r"stage .* refused.*\n.*rotator .* refused"),
            (port, str(tmp_path / "ttyUSB9").replace("\\", "/"), r"stage .* does not exist"),
            ("newport-esp", "pi-gcs", r"stage .* no reply"),
            ("address = 2", "address = 3", r"rotator .* no reply to '3SN"),
            ("speed_mm_per_s", "zero_offset_mm = 20\nspeed_mm_per_s", r"stage .* limits of its own.* limit of 6 mm"),
        ]
        for old, new, message in cases:
            assert re.search(message, refused("check", edited(copy, old, new), "--connect"))
    with served(write_config(tmp_path, QUICK_TIMEOUTS, example="zna-smc100", simulation={"homed": False})) as (_, copy):
        assert "stage --home" in refused("check", copy, "--connect")
        assert "not what a Newport CONEX-CC says" in refused(
            "check", edited(copy, "newport-smc100", "newport-conex"), "--connect"
        )


def test_a_wrong_step_size_of_a_zaber_rotator_is_refused(tmp_path):
    with served(write_config(tmp_path, example="cmt-zaber")) as (_, copy):
        wrong = edited(copy, "deg_per_motor_turn = 3", "deg_per_motor_turn = 2")
        assert "one full turn would be 240°" in refused("check", wrong, "--connect")


@needs_ptys
def test_a_busy_port_and_an_unplugged_one(tmp_path):
    from catrlab.acquisition.hardware.connect import real_bench
    from catrlab.instruments import CommunicationError

    with served(write_config(tmp_path), use_ptys=True) as (emulated, copy):
        with serial.Serial(emulated.addresses["stage"], exclusive=True):
            assert re.search("stage .* busy", refused("check", copy, "--connect"))
        stage = real_bench(load_config(copy)).stage
        stage.connect()
    with pytest.raises(CommunicationError, match=r"stage .* link was lost"):
        stage.position()


@pytest.mark.slow
def test_the_analysers_state_is_respected(tmp_path):
    with served(write_config(tmp_path, TINY)) as (emulated, copy):
        analyzer = emulated.devices["analyzer"]
        assert "File name not found" in refused("run", edited(copy, "averages = 1", "recall = 'none.csa'"), "-o", PATH)
        assert "but set 341 GHz" in refused(
            "run", edited(copy, "frequency_ghz = 310", "frequency_ghz = 400"), "-o", PATH
        )
        analyzer.channel.output, analyzer.channel.power_dbm = False, 3.0
        assert "RF output is off" in refused("run", copy, "-o", PATH)
        analyzer.channel.output = True
        ok("run", edited(copy, "if_bandwidth_hz = 100", "if_bandwidth_hz = 120"), "-o", PATH)
        settings = open_campaign(PATH).header.instruments["analyzer"]["settings"]
        assert (settings["if_bandwidth_hz"], settings["power_dbm"]) == (150, 3)
        analyzer.identity = "Keysight Technologies,N5242A,MY1,A.10"
        emulated.devices["stage"].execute = lambda command, run=emulated.devices["stage"].execute: run(command).replace(
            b"SIMULATED", b"X"
        )
        assert "written for the emulators" in refused("run", copy, "-o", "real.h5")


@pytest.mark.parametrize("example", ["apc7", "cmt-zaber"])
def test_move_homes_jogs_and_reads(tmp_path, example):
    with served(write_config(tmp_path, example=example, simulation={"homed": False})) as (emulated, copy):
        assert "--home" in refused("move", copy, "rotator", "--to", 5)
        assert "rotator: 5°" in ok("move", copy, "rotator", "--home", "--to", 5).out.replace("4.999922", "5")
        ok("move", copy, "rotator", "--by", -7)
        assert "limits are -30° to 30°" in refused("move", copy, "rotator", "--by", 40)
        assert "limits" in refused("move", copy, "rotator", "--to", "nan")
        assert len(ok("move", copy).out.splitlines()) == 2
        world = emulated.server.world
        assert world.rotator.true_coordinate(world.clock.now()) == pytest.approx(-2, abs=1e-3)


@pytest.mark.slow
def test_align_finds_the_zero_offset_and_the_noise(tmp_path):
    config = write_config(
        tmp_path, SHORT, rotator={"sign": -1, "zero_offset_deg": 90}, simulation={"pointing_deg": 3.21}
    )
    with served(config) as (_, copy):
        found = json.loads(ok("align", copy, "--json").out)
        assert "may be a side lobe or a stray signal" in ok("align", copy, "--span-deg", 2).err
    assert found["zero_offset_deg"] == pytest.approx(86.79, abs=0.005)
    assert found["limits_deg"] == pytest.approx([-33.21, 26.79], abs=0.005)
    assert found["signal_to_noise_db"] == pytest.approx(80, abs=4)
    assert found["beamwidth_deg"] == pytest.approx(0.855, abs=0.02)
    dead = write_config(tmp_path, simulation={"faults": {"signal_loss_at_s": 0}})
    assert "No beam" in refused("align", dead, "--dry-run")
