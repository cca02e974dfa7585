"""The time gate, on rooms from a model that it does not share."""

from dataclasses import replace

import numpy as np
import pytest

from catrlab.correction.steps.time_gate.delays import DelayAxis
from catrlab.correction.steps.time_gate.echoes import find_echoes
from catrlab.correction.steps.time_gate.gate import gate_cuts
from catrlab.errors import CorrectionError
from catrlab.patterns import Cut, CutSet, to_db
from catrlab_sim.physics import Aperture, Path, Scatterer, Scene, Wire
from catrlab_sim.trials import measure
from support import after_steps
from support.rooms import Room, random_room, rms_db

QUIET = Room(
    np.linspace(8, 12, 61), np.arange(-180.0, 180, 3), size_mm=80, cable_ns=4,
    rays=3, rays_db=-15, first_ray_ns=2.5, decay_ns=1.5, leakage_db=-20, noise_db=-80,
)  # fmt: skip
CLEAN = replace(QUIET, rays=0, leakage_db=-300)


def gated_error(room, limits_ns=None):
    measured, true = room.measure()
    gated = gate_cuts(measured, limits_ns)
    return gated, gated.measured.cuts[0].values - true


def warnings_of(measured, request="auto"):
    return " ".join(after_steps(measured, gate=request).co.warnings)


@pytest.mark.parametrize("limits_ns", [None, (3, 5), (18, 20)], ids=["auto", "given", "an alias"])
def test_the_band_edges_are_accurate_too(limits_ns):
    assert to_db(gated_error(QUIET, limits_ns)[1]).max() < -62


@pytest.mark.parametrize(
    "ghz",
    [
        np.geomspace(8, 12, 61),
        np.delete(np.linspace(8, 12, 61), [7, 20, 21, 22, 48]),
        np.sort(np.random.default_rng(0).uniform(8, 12, 61)),
        np.linspace(8, 12, 61).round(4),
        np.linspace(12, 8, 61),
        np.linspace(8, 12, 401),
    ],
    ids=["logarithmic", "gaps", "random", "rounded", "descending", "long"],
)
def test_any_frequencies_will_do(ghz):
    assert rms_db(gated_error(replace(QUIET, ghz=ghz))[1]) < -68


def test_far_echoes_of_a_long_sweep_stay_out_of_the_band_edges():
    room = replace(QUIET, ghz=np.linspace(8, 12, 401), cable_ns=40, first_ray_ns=25, decay_ns=10, leakage_db=0)
    assert to_db(gated_error(room)[1]).max() < -62


@pytest.mark.parametrize("seed", range(4))
def test_the_wanted_path_is_found_under_leakage_and_noise(seed):
    room = replace(random_room(seed), rays=12)
    gated, error = gated_error(room)
    start_ns, stop_ns = gated.limits_ns
    assert (room.cable_ns - start_ns) % 50 < stop_ns - start_ns < 12
    assert rms_db(error) < max(room.noise_db, room.rays_db, 15 + to_db(room.unsteadiness)) - 8
    assert np.mean(np.abs(error) ** 2 < 5 * (gated.variance[0] + gated.noise_variance[0])) > 0.9


def test_leakage_that_jitters_from_sweep_to_sweep_is_still_leakage():
    measured = Room(rays=5, leakage_db=-300).measure()[0]
    jitter = 1 + 0.3 * np.random.default_rng(0).normal(size=(360, 1, 2)) @ [1, 1j]
    cut = replace(measured.cuts[0], values=measured.cuts[0].values + 5.6 * jitter)
    start_ns, stop_ns = gate_cuts(replace(measured, cuts=(cut,)), None).limits_ns
    assert start_ns < 20 < stop_ns


@pytest.mark.parametrize(
    "change",
    [{}, {"cable_ns": 14.95}, {"quality": 15}, {"ahead_mm": 250}, {"size_mm": 400, "angles_deg": np.arange(-90, 90.0)}],
    ids=["plain", "wrapped", "ringing", "on an arm", "large"],
)
def test_on_a_clean_range_the_gate_holds_the_whole_response(change):
    assert rms_db(gated_error(replace(CLEAN, **change))[1]) < CLEAN.noise_db


@pytest.mark.parametrize("count", [41, 201])
def test_data_with_no_noise_at_all_is_gated(count):
    room = replace(QUIET, ghz=np.linspace(8, 12, count), rays=1, noise_db=-400)
    assert to_db(gated_error(room)[1]).max() < -75


def test_leakage_close_beside_the_wanted_path_is_left_out():
    assert rms_db(gated_error(replace(CLEAN, cable_ns=0.9, leakage_db=15))[1]) < -30


def test_echoes_are_placed():
    echo = Scatterer("plane-wave", 40, -20, delay_ns=5)
    measured = measure(Scene(Aperture(90), (echo,), leakage=Path(-30, -4)), QUIET.ghz * 1e9, [0], np.arange(-80.0, 81))
    gated = gate_cuts(measured, None)
    first, second = find_echoes(gated.survey, gated.sample, gated.limits_ns)
    assert (first.angle_deg, first.level_db, first.extra_path_m) == pytest.approx((40, -20, 1.5), abs=0.1)
    assert (first.is_leakage, second.is_leakage, round(second.level_db)) == (False, True, -30)


def test_what_cannot_be_trusted_is_warned_of():
    quiet = QUIET.measure()[0]
    assert warnings_of(quiet) == ""
    assert "misses the wanted path, which seems to lie at 3.98" in warnings_of(quiet, (10, 12))
    assert "beyond the alias-free range of 15 ns" in warnings_of(quiet, (18, 20))
    assert "finer frequency step" in warnings_of(replace(QUIET, rays=40, decay_ns=30).measure()[0])
    assert "same delay as leakage" in warnings_of(replace(QUIET, cable_ns=0, leakage_db=15).measure()[0])
    flat = Scene(Wire("dipole", 15), (Scatterer("point", 60, -10, delay_ns=6),))
    assert "kept an echo" in warnings_of(measure(flat, QUIET.ghz * 1e9, [0], np.arange(-8.0, 8)))


@pytest.mark.parametrize(
    ("room", "limits_ns", "words"),
    [
        (replace(QUIET, ghz=np.linspace(8, 12, 5)), None, "too few frequencies"),
        (QUIET, (0, 16), "delays alias every 15 ns"),
        (QUIET, (4, 4.1), "narrower than the 0.25 ns"),
        (replace(CLEAN, noise_db=40), None, "no delay stands above the noise"),
    ],
)
def test_what_cannot_be_gated_is_refused(room, limits_ns, words):
    with pytest.raises(CorrectionError, match=words):
        gated_error(room, limits_ns)


@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_the_level_does_not_matter(scale):
    measured, true = QUIET.measure()
    scaled = CutSet(measured.frequencies_hz, (Cut(0, QUIET.angles_deg, measured.cuts[0].values * scale),))
    assert to_db(gate_cuts(scaled, None).measured.cuts[0].values / scale - true).max() < -62


def test_the_alias_free_range_follows_the_finest_lattice():
    assert DelayAxis(np.linspace(1e9, 3e9, 101)).range_ns == pytest.approx(50)
    assert DelayAxis(np.delete(np.linspace(1e9, 3e9, 101), range(30, 50))).range_ns == pytest.approx(50)


@pytest.mark.parametrize(("kind", "noise_db"), [("horn", 3), ("horn", 6), ("end-fire", 6)])
def test_the_gate_stays_narrow_where_each_sample_is_mostly_noise(kind, noise_db):
    start_ns, stop_ns = gated_error(Room(kind=kind, size_mm=120, rays=12, noise_db=noise_db))[0].limits_ns
    assert 17 < start_ns < 20 < stop_ns < 23


def test_an_echo_within_the_gate_is_warned_of():
    room = replace(CLEAN, angles_deg=np.arange(-90.0, 91, 1.5), ahead_mm=400)
    measured = room.measure()[0]
    assert not warnings_of(measured)
    # It comes from 45°, and so soon that the antenna's own response at 90° is no earlier.
    echo = 0.1 * replace(room, angles_deg=room.angles_deg - 45, cable_ns=room.cable_ns + 1.5).measure()[1]
    measured = replace(measured, cuts=(replace(measured.cuts[0], values=measured.cuts[0].values + echo),))
    assert "kept an echo of -20 dB at 45°" in warnings_of(measured)


def test_ringing_is_not_taken_for_an_echo_within_the_gate():
    assert "seems to have kept" not in warnings_of(
        Room(kind="end-fire", size_mm=130, quality=5, rays=0, noise_db=-60).measure()[0]
    )
