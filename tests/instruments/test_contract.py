"""What every driver and the simulated back ends must do alike. The emulators run on a clock that the test turns."""

import sys
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from catrlab.acquisition.hardware.connect import real_bench
from catrlab.clocks import VirtualClock
from catrlab.config.reading import load_config, parse_config
from catrlab.instruments import Bench, InstrumentError, MotionFault, SweepRequest
from catrlab_sim.backends import SimulatedAnalyzer, SimulatedAxis
from catrlab_sim.emulators import bench as emulators
from catrlab_sim.world import World
from support import write_config

EXAMPLES = ["simulated", "apc7", "zna-smc100", "cmt-zaber", "ena-pi", "pna-conex", "described"]
ANALYZERS = EXAMPLES[:5]
QUIET = {"scatterers": [], "cable_phase_deg": 0, "drift_phase_deg": 0, "noise_db_per_hz": -140}


@pytest.fixture
def make(tmp_path, monkeypatch):
    with ExitStack() as stack:

        def build(example, use_ptys=False, **simulation):
            clock = VirtualClock()
            name = "apc7" if example == "simulated" else example
            config = load_config(write_config(tmp_path, example=name, simulation={**QUIET, **simulation}))
            if example == "simulated":
                world = World(config.settings, clock)
                bench = Bench(
                    SimulatedAnalyzer(world), SimulatedAxis(world, world.stage), SimulatedAxis(world, world.rotator)
                )
            else:
                monkeypatch.setattr(emulators, "WallClock", lambda pace: clock)
                emulated = stack.enter_context(emulators.emulate(config, 1e-3, use_ptys=use_ptys))
                world = emulated.server.world
                bench = real_bench(parse_config(emulated.config_copy(), "copy", config.descriptions))
            for device in (bench.analyzer, bench.stage, bench.rotator):
                stack.callback(device.close)
            return SimpleNamespace(world=world, clock=clock, analyzer=bench.analyzer, **bench.axes)

        yield build


def ready_axis(rig, role):
    axis, mechanism = getattr(rig, role), getattr(rig.world, role)
    axis.connect()
    axis.set_speed(5.0, 20.0)
    return axis, mechanism, mechanism.motion.zero_offset


on_ptys = pytest.param(True, marks=pytest.mark.skipif(sys.platform == "win32", reason="Windows has no ptys"))


@pytest.mark.parametrize("use_ptys", [False, on_ptys], ids=["tcp", "pty"])
@pytest.mark.parametrize("role", ["stage", "rotator"])
@pytest.mark.parametrize("example", EXAMPLES)
def test_an_axis_moves_stops_and_reconnects(make, example, role, use_ptys):
    rig = make(example, use_ptys)
    axis, mechanism, zero = ready_axis(rig, role)
    assert not mechanism.is_moving
    assert axis.is_homed() in (True, None)
    assert axis.is_enabled()
    assert axis.limits() in (None, pytest.approx(mechanism.limits, abs=1e-3))

    axis.start_move(zero + 10)
    assert axis.is_moving()
    rig.clock.sleep(1.125)
    assert axis.position() == pytest.approx(zero + 5, abs=0.06)
    rig.clock.sleep(1.2)
    assert not axis.is_moving()
    assert axis.position() == pytest.approx(zero + 10, abs=1e-3)

    axis.start_move(zero - 10)
    assert axis.is_moving()
    rig.clock.sleep(1)
    axis.stop()
    axis.is_moving()
    rig.clock.sleep(0.3)
    assert not axis.is_moving()
    assert axis.position() == pytest.approx(zero + 5, abs=0.06)
    axis.stop()  # at rest too

    if example != "described":  # it first waits a whole time-out for late replies
        identity = axis.connect()
        axis.close()
        assert axis.connect() == identity
    assert axis.position() == pytest.approx(mechanism.position, abs=0.06)


@pytest.mark.parametrize("example", EXAMPLES)
def test_a_target_beyond_the_limits_is_refused(make, example):
    axis, mechanism, _ = ready_axis(make(example), "stage")
    with pytest.raises(MotionFault, match="stage"):
        axis.start_move(mechanism.limits[1] + 5)
    assert not mechanism.is_moving


@pytest.mark.parametrize("fault", ["limit_switch", "stall", "lost_homing"])
@pytest.mark.parametrize("example", EXAMPLES)
def test_a_fault_is_raised_and_homing_recovers(make, example, fault):
    rig = make(example, faults={"axis": "stage", f"{fault}_at_s": 1})
    axis, mechanism, zero = ready_axis(rig, "stage")
    axis.start_move(zero + 10)
    assert axis.is_moving()
    rig.clock.sleep(5)
    with pytest.raises(MotionFault, match={"limit_switch": "limit switch", "stall": "stall"}.get(fault, "stage")):
        axis.is_moving()
    rig.world._is_instant = True  # an SMC100 reboots before it homes
    axis.stop()
    axis.start_home()
    assert not axis.is_moving()
    assert axis.is_homed() in (True, None)
    axis.start_move(zero + 10)
    assert not axis.is_moving()
    assert mechanism.position == pytest.approx(zero + 10, abs=1e-3)


@pytest.mark.parametrize("example", EXAMPLES[:-1])
def test_an_axis_that_is_not_homed_says_so_and_refuses_to_move(make, example):
    rig = make(example, homed=False)
    axis, mechanism = rig.stage, rig.world.stage
    axis.connect()
    assert axis.is_homed() is False or not axis.is_enabled()
    with pytest.raises(MotionFault):
        axis.start_move(1.0)
    mechanism._legs[-1] = replace(mechanism._legs[-1], origin=3.0)
    axis.start_home()
    assert axis.is_moving()
    rig.clock.sleep(60)
    assert not axis.is_moving()
    assert axis.is_homed()


def swept(rig):
    rig.analyzer.start_sweep()
    assert rig.analyzer.is_sweeping()
    rig.clock.sleep(10)
    assert not rig.analyzer.is_sweeping()
    return rig.analyzer.fetch()


@pytest.mark.parametrize("averages", [1, 4])
@pytest.mark.parametrize(
    ("kind", "shares"), [("cw", [1.0000016129]), ("linear", [0.9, 0.95, 1]), ("list", [0.8, 0.97, 1])]
)
@pytest.mark.parametrize("example", ANALYZERS)
def test_an_analyser_measures_afresh_at_each_angle(make, example, kind, shares, averages):
    rig = make(example, aperture_aside_mm=7)
    base = rig.world.settings.analyzer.sweep()
    frequencies_hz = np.round(np.array(shares) * base.frequencies_hz[-1])
    rig.analyzer.connect()
    settings = rig.analyzer.configure(SweepRequest(tuple(frequencies_hz), kind, base.parameter, 10, averages))
    assert settings.frequencies_hz == pytest.approx(frequencies_hz, abs=1, rel=0)
    assert (settings.if_bandwidth_hz, settings.averages) == (10, averages)
    assert settings.duration_s is None or settings.duration_s >= 0.1 * len(shares) * averages - 1e-9
    for angle_deg in (0.0, 0.6):
        rig.world.rotator.start_move(rig.world.rotator.motion.to_controller(angle_deg))
        rig.clock.sleep(5)
        assert swept(rig) == pytest.approx(0.1 * rig.world.scene.true_pattern(frequencies_hz, angle_deg), abs=2e-6)


@pytest.mark.parametrize("example", ANALYZERS)
def test_an_analyser_never_gives_stale_data_and_can_be_aborted(make, example):
    rig = make(example)
    request = replace(rig.world.settings.analyzer.sweep(), if_bandwidth_hz=10)
    rig.analyzer.connect()
    assert rig.analyzer.configure(request) == rig.analyzer.configure(request)
    first = swept(rig)
    rig.analyzer.start_sweep()
    with pytest.raises(InstrumentError, match="no finished sweep"):
        rig.analyzer.fetch()
    rig.analyzer.abort()
    assert not rig.analyzer.is_sweeping()
    assert swept(rig) == pytest.approx(first, abs=1e-5)


@pytest.mark.parametrize("example", ANALYZERS)
def test_an_analysers_error_is_raised(make, example):
    rig = make(example, faults={"analyzer_error_at_s": 0})
    rig.analyzer.connect()
    rig.analyzer.configure(rig.world.settings.analyzer.sweep())
    with pytest.raises(InstrumentError, match=r"analyser.*unlevel"):
        swept(rig)
