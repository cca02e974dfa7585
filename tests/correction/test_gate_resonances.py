"""The time gate keeps an antenna's resonances, and marks the frequencies at which it may have done harm."""

from dataclasses import replace

import numpy as np
import pytest

from catrlab.correction.options import Recipe
from catrlab.correction.pipeline import apply_method, apply_steps, correct_plane
from catrlab.correction.steps.step import ChannelCuts
from catrlab.correction.steps.time_gate import resonances
from catrlab.correction.steps.time_gate.gate import gate_cuts
from catrlab.correction.steps.time_gate.messages import MAY_HARM
from catrlab.messages import fields_of
from catrlab.parts import Plane
from catrlab.patterns import to_db
from support.rooms import Mode, Room, resonant_room, without_modes

RINGING = Room(
    np.linspace(8, 12, 61), np.arange(-180.0, 180, 5), size_mm=60, cable_ns=4, rays=3, rays_db=-20, first_ray_ns=2.5,
    decay_ns=1.5, leakage_db=-20, noise_db=-70, modes=(Mode(9.13, 90), Mode(10.9, 60, -12, phase=4)),
)  # fmt: skip
PLAIN = without_modes(RINGING)


def corrected(measured, gate="auto", cross=None):
    plane = Plane(ChannelCuts.of(measured), cross and ChannelCuts.of(cross))
    return correct_plane(plane, Recipe.of({"gate": gate}))


def error_of(correction, true):
    return np.abs(correction.pattern - true[((correction.angles_deg + 180) % 360 / 5).round().astype(int)])


def plus(measured, values):
    return replace(measured, cuts=(replace(measured.cuts[0], values=measured.cuts[0].values + values),))


def harm_fields(correction):
    (warning,) = filter(MAY_HARM.made, correction.warnings)
    return fields_of(warning)


@pytest.mark.parametrize("gate", ["auto", (3.2, 5), (18.2, 20)], ids=["auto", "given", "an alias"])
def test_resonances_are_kept_and_named(gate):
    measured, true = RINGING.measure()
    correction = corrected(measured, gate).co
    error = error_of(correction, true)
    assert to_db(error.max()) < -40
    assert np.mean(error <= correction.error_bound, axis=0).min() > 0.9
    assert "at 9.13 GHz (Q about 90), 10.9 GHz (Q about 60)" in " ".join(correction.notes)
    assert correction.correctable.all()
    assert not MAY_HARM.is_among(correction.warnings)


@pytest.mark.parametrize(
    "change",
    [
        {"ghz": np.linspace(12, 8, 61)},
        {"ghz": np.delete(np.linspace(8, 12, 61), [7, 20, 21, 48])},
        pytest.param({"ghz": np.geomspace(8, 12, 61)}, marks=pytest.mark.slow),
        pytest.param({"ghz": np.linspace(8, 12, 401)}, marks=pytest.mark.slow),
        {"modes": (Mode(8.02, 70), Mode(11.97, 100))},
        {"cable_ns": 14.95, "leakage_db": -300},
        {"rays": 0},
    ],
    ids=["descending", "gaps", "logarithmic", "long", "band edges", "wrapped", "no echoes"],
)
def test_resonances_are_kept_in_any_sweep(change):
    room = replace(RINGING, **change)
    measured, true = room.measure()
    gated = gate_cuts(measured, None)
    assert [each.frequency_hz / 1e9 for each in gated.resonances] == pytest.approx(
        [m.ghz for m in room.modes], abs=0.01
    )
    assert to_db(gated.measured.cuts[0].values - true).max() < -32


def test_resonances_are_kept_at_every_position():
    cuts = [replace(RINGING, seed=seed).measure()[0].cuts[0] for seed in range(3)]
    measured, true = RINGING.measure()
    measured = replace(measured, cuts=tuple(replace(cut, position_mm=9.0 * i) for i, cut in enumerate(cuts)))
    assert max(to_db(cut.values - true).max() for cut in gate_cuts(measured, None).measured.cuts) < -36


def test_a_cross_polar_channel_keeps_its_own_resonances_too():
    cross, true = replace(RINGING, size_mm=30, modes=(Mode(9.13, 90, -20), Mode(11.5, 120, 0))).measure()
    correction = corrected(RINGING.measure()[0], cross=cross).cross
    error = error_of(correction, true)
    assert to_db(error.max()) < -32
    assert np.mean(error <= correction.error_bound) > 0.9


def test_a_cross_polar_channel_below_the_noise_is_not_marked():
    measured = PLAIN.measure()[0]
    noise = 1e-4 * np.random.default_rng(0).normal(size=(72, 61, 2)) @ [1, 1j]
    correction = corrected(measured, cross=plus(measured, noise - measured.cuts[0].values)).cross
    assert correction.correctable.all()
    assert not correction.warnings


@pytest.mark.parametrize("kind", ["scatterer", "leak", "interference"])
def test_what_is_narrow_but_not_the_antennas_is_removed(kind):
    measured, true = PLAIN.measure()
    ring = 0.2 / (1 + 1j * (PLAIN.ghz - 9.5) / 0.06)
    stray = {
        "scatterer": ring * replace(PLAIN, angles_deg=PLAIN.angles_deg - 70, cable_ns=6.2).measure()[1],
        "leak": ring,
        "interference": 0.2 * (np.arange(61) == 20) * np.exp(2j * np.pi * np.random.default_rng(0).random((72, 1))),
    }[kind]
    gated = gate_cuts(plus(measured, stray), None)
    assert to_db(gated.measured.cuts[0].values - true).max() < -50
    assert not gated.resonances
    assert not gated.harm.anywhere.any()


@pytest.mark.parametrize("seed", range(6))
def test_a_room_with_no_resonance_gains_none(seed):
    gated = gate_cuts(without_modes(resonant_room(seed)).measure()[0], None)
    assert not gated.resonances
    assert not gated.harm.anywhere.any()


def test_a_resonance_that_is_not_fitted_is_marked_and_bounded(monkeypatch):
    monkeypatch.setattr(resonances, "_MOST_POLES", 0)
    measured, true = replace(RINGING, rays_db=-30, modes=RINGING.modes[:1]).measure()
    correction = corrected(measured).co
    error, is_marked = error_of(correction, true), ~correction.correctable.any(axis=0)
    is_worse = error.max(axis=0) > np.abs(measured.cuts[0].values - true).max(axis=0)
    assert is_worse.any()
    assert is_marked[is_worse].all()
    assert is_marked.sum() == harm_fields(correction)["count"] < 20
    assert any(low < 9.13 < high for low, high in harm_fields(correction)["cut_ghz"])
    assert np.mean((error <= correction.error_bound)[:, is_marked]) > 0.95


def test_a_resonance_in_doubt_is_in_the_bound(monkeypatch):
    monkeypatch.setattr(resonances, "_LEAST_GAIN", np.inf)
    measured, true = replace(RINGING, rays_db=-12, modes=(Mode(9.13, 90, -18),)).measure()
    correction = corrected(measured).co
    assert np.mean((error_of(correction, true) <= correction.error_bound)[:, 17]) > 0.9


def test_a_band_end_where_the_antenna_is_deaf_is_marked():
    measured, true = replace(PLAIN, noise_db=-300).measure()
    fading = 10 ** (-(((PLAIN.ghz - 8) / 4) ** 2) * 45 / 20)
    noise = 0.05 * np.random.default_rng(0).normal(size=(72, 61, 2)) @ [1, 1j]
    cleaned = apply_steps(
        Plane(ChannelCuts.of(plus(measured, true * (fading - 1) + noise))), Recipe.of({"gate": "auto"})
    )
    correction = apply_method(cleaned, Recipe.of({"gate": "auto"})).co
    assert correction.correctable[:, :30].all()
    assert not correction.correctable[:, -5:].any()
    assert harm_fields(correction)["drowned_ghz"][-1][1] == 12
    assert np.mean((error_of(correction, true * fading) <= correction.error_bound)[:, -5:]) > 0.95
    assert cleaned.co.at_frequencies([0, 60]).doubtful.tolist() == [False, True]


def test_a_gate_that_misses_the_wanted_path_leaves_nothing_correctable():
    measured, true = PLAIN.measure()
    correction = corrected(measured, (6, 8)).co
    assert not correction.correctable.any()
    assert harm_fields(correction)["cut_ghz"] == [[8, 12]]
    assert np.mean(error_of(correction, true) <= correction.error_bound) > 0.95


def test_an_echo_that_merges_with_the_ringing_is_in_the_bound():
    room = replace(RINGING, rays=1, rays_db=-22, first_ray_ns=1.0, modes=(*RINGING.modes, Mode(10, 9, -2)))
    measured, true = room.measure()
    correction = corrected(measured, (3.2, 6)).co
    error = error_of(correction, true)
    assert to_db(error.max()) > -40
    assert np.mean(error <= correction.error_bound) > 0.9
