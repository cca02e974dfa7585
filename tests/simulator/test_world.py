import numpy as np
import pytest

from catrlab.clocks import VirtualClock
from catrlab.config.reading import load_config
from catrlab.errors import ConfigError
from catrlab_sim.physics import Aperture, Wire
from catrlab_sim.world import World
from support import write_config


def make_world(folder, **simulation):
    return World(load_config(write_config(folder, simulation=simulation)).settings, VirtualClock())


def sweep(world, count=1, bandwidth_hz=100, sweeps=1):
    return world.result(world.start_sweep(np.full(count, 310e9), bandwidth_hz, sweeps))


@pytest.mark.parametrize(("bandwidth_hz", "sweeps", "noise_db"), [(100, 1, -80), (1000, 1, -70), (1000, 10, -80)])
def test_noise_follows_bandwidth_and_averaging(tmp_path, bandwidth_hz, sweeps, noise_db):
    values = sweep(make_world(tmp_path, drift_phase_deg=0, scatterers=[]), 1000, bandwidth_hz, sweeps)
    assert 20 * np.log10(values.std() / abs(values.mean())) == pytest.approx(noise_db, abs=0.4)


def test_the_seed_fixes_the_noise(tmp_path):
    first, again, other = (sweep(make_world(tmp_path, seed=seed)) for seed in (3, 3, 4))
    assert first == again != other


def test_a_move_takes_its_time_and_brakes_when_stopped(tmp_path):
    world = make_world(tmp_path)
    world.rotator.start_move(10)  # 5°/s and 20°/s²: 2.25 s in all
    world.clock.sleep(1.125)
    assert world.rotator.position == pytest.approx(5)
    world.rotator.stop()
    world.clock.sleep(0.24)
    assert world.rotator.is_moving
    world.clock.sleep(0.02)
    assert (world.rotator.is_moving, world.rotator.position) == (False, pytest.approx(5.625))


@pytest.mark.parametrize("early_s", [0.001, 0.03, 0.2])
def test_a_stall_always_leaves_the_axis_short_of_a_target(tmp_path, early_s):
    world = make_world(tmp_path, faults={"stall_at_s": 2.25 - early_s})  # the first move takes 2.25 s
    for target in (10, 11):
        world.rotator.start_move(target)
        world.clock.sleep(5)
        if world.rotator.fault:
            break
    assert world.rotator.fault == "stall"
    assert target - world.rotator.position > 2 * world.rotator.motion.tolerance


def test_backlash_makes_the_antenna_lag_in_each_direction(tmp_path):
    world = make_world(tmp_path, rotator_backlash_deg=0.04)
    found = []
    for target in (1, 2, 1):
        world.rotator.start_move(target)
        world.clock.sleep(5)
        found.append(world.rotator.true_coordinate(world.clock.now()))
    assert found == pytest.approx([0.98, 1.98, 1.02])


def test_position_error_is_not_read_back(tmp_path):
    world = make_world(tmp_path, stage_error_mm=0.01, stage_backlash_mm=0)
    errors = []
    for step in range(200):
        world.stage.start_move(step % 2 + 1)
        world.clock.sleep(5)
        errors.append(world.stage.true_coordinate(world.clock.now()) - world.stage.position)
    assert np.std(errors) == pytest.approx(0.01, rel=0.2)


def test_the_config_sets_the_antenna_the_source_and_what_all_cuts_share(tmp_path):
    shared = {"leakage": {"level_db": -40}, "standing_wave": {"level_db": -30, "phase_deg": 5}}
    scene = make_world(tmp_path, antenna="difference", steer_deg=3, source_distance_mm=2998, **shared).scene
    assert (scene.antenna, scene.source_distance_mm) == (Aperture(76.2, steer_deg=3, is_difference=True), 2998)
    assert (scene.leakage.delay_ns, scene.standing_wave.delay_ns) == pytest.approx((-10, 20), abs=1e-3)
    assert make_world(tmp_path, antenna="dipole").scene.antenna == Wire("dipole", 76.2)
    for wrong, message in (
        ({"antenna": "omni", "steer_deg": 5}, "for an aperture"),
        ({"standing_wave": {"level_db": 0}}, "loss"),
    ):
        with pytest.raises(ConfigError, match=message):
            make_world(tmp_path, **wrong)
