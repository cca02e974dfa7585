import signal
import sys
import time
from pathlib import Path

import pytest

from catrlab.campaign.reader import open_campaign
from support import (
    SHORT,
    TINY,
    UNIFORM,
    campaign_accuracy,
    cli,
    ok,
    points_done,
    refused,
    served,
    started,
    wait_until,
    write_config,
)
from support.kills import kill_and_resume, kill_while_storing

PATH = Path("c.h5")
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["stepped", "continuous"])
def test_killed_at_random_and_resumed_it_is_as_good_as_unbroken(tmp_path, mode):
    config = write_config(tmp_path, scan={"step_deg": 0.1, "mode": mode}, simulation={"restart_phase_deg": 77})
    ok("run", config, "--dry-run", "-o", "unbroken.h5")
    assert kill_and_resume(config, tmp_path / PATH, kills=3, seed=1) >= 2
    # Where the kills land depends on timing, and with it the noise: two unbroken runs differ by a few dB too.
    assert campaign_accuracy(PATH).rms_db <= campaign_accuracy(Path("unbroken.h5")).rms_db + 4


@pytest.mark.slow
def test_a_kill_while_a_correction_is_stored_loses_nothing(campaign):
    assert kill_while_storing(campaign)


@pytest.mark.slow
@pytest.mark.parametrize("tracking", [{}, {"drift": {"interval_s": 15}}])
@pytest.mark.parametrize("at_s", [5, 20, 35, 66])
def test_the_phase_is_tied_to_the_earlier_data(tmp_path, tracking, at_s):
    simulation = {"restart_phase_deg": 100, "faults": {"stall_at_s": at_s}}
    assert cli("run", write_config(tmp_path, SHORT, tracking, simulation=simulation), "--dry-run", "-o", PATH).code == 1
    ok("resume", PATH)
    assert campaign_accuracy(PATH, (2.2, 8)).peak_db < -68


@pytest.mark.slow
@pytest.mark.parametrize("at_s", [3, 9, 16, 22, 44, 58])
@pytest.mark.parametrize("mode", ["stepped", "continuous"])
def test_play_noise_and_drift_are_not_taken_for_a_moved_antenna(tmp_path, mode, at_s):
    simulation = {"rotator_backlash_deg": 0.08, "noise_db_per_hz": -65, "drift_amplitude_db": 1}
    simulation["faults"] = {"stall_at_s": at_s if mode == "stepped" else 4 + at_s / 3}
    changes = {"scan": {"mode": mode, "back_and_forth": True}, "rotator": {"backlash_deg": 0.1}}
    assert (
        cli("run", write_config(tmp_path, SHORT, UNIFORM, changes, simulation=simulation), "--dry-run", "-o", PATH).code
        == 1
    )
    ok("resume", PATH)


@pytest.mark.slow
def test_a_rehearsed_fault_does_not_come_back_in_the_resumed_run(tmp_path):
    changes = {"simulation": {"faults": {"axis": "stage", "stall_at_s": 3.048}}}  # as the first move ends
    assert "stalled" in refused("run", write_config(tmp_path, SHORT, UNIFORM, changes), "--dry-run", "-o", PATH)
    ok("resume", PATH)


@pytest.mark.slow
def test_resume_checks_the_bench_and_takes_new_addresses(tmp_path):
    with served(write_config(tmp_path, TINY, simulation={"faults": {"stall_at_s": 14}})) as (_, copy):
        assert "stall" in refused("run", copy, "-o", PATH)
        assert "motor has switched off" in refused("resume", PATH)
    done = points_done(PATH)
    assert "refused" in refused("resume", PATH)

    with served(write_config(tmp_path, TINY)) as (emulated, copy):
        analyzer, resume = emulated.devices["analyzer"], ["resume", PATH, "--addresses-from", copy]
        analyzer.identity = analyzer.identity.replace("N5242A", "N5245A")
        assert "was begun with" in refused(*resume)
        analyzer.identity = analyzer.identity.replace("N5245A", "N5242A")
        analyzer.channel.power_dbm = -5.0
        assert "power_dbm is -5.0 and was -10.0" in refused(*resume)
    with served(write_config(tmp_path, TINY, simulation={"pointing_deg": 1})) as (_, copy):
        assert "would not match" in refused("resume", PATH, "--addresses-from", copy)
    with served(write_config(tmp_path, TINY, simulation={"pointing_deg": -0.06})) as (_, copy):
        assert "has moved by about -0.06" in refused("resume", PATH, "--addresses-from", copy)
    assert points_done(PATH) == done

    with served(write_config(tmp_path, TINY)) as (emulated, _):
        ports = [emulated.addresses[role] for role in ("analyzer", "stage", "rotator")]
        ok("resume", PATH, "--analyzer-resource", ports[0], "--stage-port", ports[1], "--rotator-port", ports[2])
    assert open_campaign(PATH).is_complete


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_first_signal_finishes_the_point_and_prints_the_resume_command(tmp_path, number):
    config = write_config(tmp_path, TINY, scan={"positions_mm": [0, 4, 9]})
    with served(config, pace=1) as (emulated, copy), started("run", copy, "-o", "my run.h5") as process:
        wait_until(lambda: points_done(Path("my run.h5")))
        done = points_done(Path("my run.h5"))
        wait_until(lambda: emulated.server.world.rotator.is_moving)  # so a further point is under way
        process.send_signal(number)
        message = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert 'catrlab resume "my run.h5"' in message
    stopped = open_campaign(Path("my run.h5"))
    assert stopped.points_done > done
    assert stopped.events[-1].kind == "stop"


@pytest.mark.slow
@posix_only
def test_the_second_signal_stops_a_moving_axis_at_once(tmp_path):
    config = write_config(tmp_path, TINY, stage={"speed_mm_per_s": 0.2})
    with served(config, pace=1) as (emulated, copy), started("run", copy, "-o", PATH) as process:
        stage = emulated.server.world.stage
        wait_until(lambda: stage.is_moving)
        process.send_signal(signal.SIGINT)
        time.sleep(0.3)
        assert stage.is_moving
        process.send_signal(signal.SIGTERM)  # on a busy machine, two of one kind may arrive as one
        assert "Stopped at once" in process.communicate(timeout=30)[1]
        wait_until(lambda: not stage.is_moving, seconds=1)
        assert stage.position > -6
