"""The steps and the method table, on arrays."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from catrlab.analysis.accuracy import accuracy
from catrlab.correction import messages
from catrlab.correction.fit import choice
from catrlab.correction.methods import joint
from catrlab.correction.methods.table import METHOD_TABLE
from catrlab.correction.options import Options, Recipe
from catrlab.correction.pipeline import apply_steps, correct_cuts, correct_plane
from catrlab.correction.preparation import gridded
from catrlab.correction.record import Record
from catrlab.correction.steps.history import CutHistory
from catrlab.correction.steps.step import ChannelCuts
from catrlab.correction.stopping_rule import counted_angles
from catrlab.parts import Plane
from catrlab.patterns import Method
from catrlab_sim.physics import Aperture, Scatterer, Scene
from catrlab_sim.trials import measure
from support import ANGLES, SEVEN, STRIPS, ZONE

THREE = [-12.7, -8.5, 12.7]


def back_and_forth(scene, positions_mm, backlash_deg):
    """Every other cut is measured backwards, and sees the beam `backlash_deg` earlier."""
    measured = measure(scene, 310e9, positions_mm, ANGLES)
    ascends = [index % 2 == 0 for index in range(len(positions_mm))]
    cuts = [
        replace(cut, angles_deg=cut.angles_deg + backlash_deg * (up - 0.5))
        for cut, up in zip(measured.cuts, ascends, strict=True)
    ]
    times_s, sessions = np.arange(len(ANGLES), dtype=float), np.zeros(len(ANGLES), dtype=int)
    histories = tuple(
        CutHistory(up, cut.values, times_s, sessions, {}, {}) for cut, up in zip(cuts, ascends, strict=True)
    )
    return Plane(replace(ChannelCuts.of(measured).with_cuts(cuts), histories=histories))


@pytest.mark.parametrize("positions_mm", [THREE, SEVEN, [-15, -4, 2, 15]])
@pytest.mark.parametrize("distance_mm, is_given", [(None, False), (4000, False), (4000, True)])
@pytest.mark.parametrize("backlash_deg", [0, 0.08, -0.4])
def test_backlash_and_parallax_are_told_apart(positions_mm, distance_mm, is_given, backlash_deg):
    plane = back_and_forth(replace(STRIPS, source_distance_mm=distance_mm), positions_mm, backlash_deg)
    recipe = Recipe(Options(source_distance_mm=distance_mm if is_given else None))
    record = Record.from_parameters(apply_steps(plane, recipe).co.record)
    assert record.direction_offset_deg == pytest.approx(backlash_deg, abs=0.002)
    assert record.source_distance_mm == (distance_mm and pytest.approx(distance_mm, rel=0.01))


@pytest.mark.slow
def test_turning_back_costs_nothing_with_a_near_source():
    scene = replace(STRIPS, source_distance_mm=4000)
    made = (
        correct_cuts(measure(scene, 310e9, THREE, ANGLES)),
        correct_plane(back_and_forth(scene, THREE, 0), Recipe()).co,
    )
    one_way_db, both_ways_db = (
        accuracy(each.pattern[:, 0], scene.true_pattern(310e9, each.angles_deg), counted_angles(each)[:, 0]).peak_db
        for each in made
    )
    assert both_ways_db < one_way_db + 2 < -60


def test_with_two_cuts_one_offset_takes_out_both():
    plane = back_and_forth(Scene(Aperture(76.2), source_distance_mm=4000), [-10, 10], 0.05)
    first, second = apply_steps(plane, Recipe()).co.cuts.gridded.at(0).cuts
    assert np.abs(np.abs(first) - np.abs(second)).max() < 2e-3


def test_every_method_is_in_the_table():
    assert {each.name for each in METHOD_TABLE} == set(get_args(Method))


class Counting(ThreadPoolExecutor):
    given = 0

    def submit(self, *arguments):
        self.given += 1
        return super().submit(*arguments)


@pytest.mark.parametrize("method", get_args(Method))
def test_every_method_shares_out_its_frequencies_with_the_same_result(method):
    measured, options = measure(STRIPS, [305e9, 315e9], SEVEN, ANGLES), Options(aperture_mm=80)
    with Counting(2) as pool:
        shared = correct_cuts(measured, method, options, pool)
    assert pool.given == 2
    assert np.array_equal(shared.pattern, correct_cuts(measured, method, options).pattern)


OVERRIDES = {"handedness": -1, "noise_db": -25.0, "aperture_mm": 50.0, "window": "hann", "common_error_db": -40.0}


@pytest.mark.parametrize("entry", [each for each in METHOD_TABLE if "several" in each.cuts], ids=lambda each: each.name)
def test_an_option_either_changes_the_result_or_earns_a_warning(entry):
    measured = measure(Scene(Aperture(76.2), (Scatterer("plane-wave", 5, -22),)), 310e9, SEVEN, ANGLES[40:-40:2])
    usual = Options(aperture_mm=90 if entry.name == "modal" else None)
    plain = correct_cuts(measured, entry.name, usual)
    assert not messages.UNUSED_OPTIONS.is_among(plain.warnings)
    for name, value in OVERRIDES.items():
        if entry.name in ("auto", "joint") and name in entry.reads:  # a wrong value sends the fit on a long search
            value = {"handedness": 1, "noise_db": -70.0, "aperture_mm": 100.0}[name]
        made = correct_cuts(measured, entry.name, replace(usual, **{name: value}))
        is_same = np.array_equal(made.pattern, plain.pattern) and np.array_equal(made.error_bound, plain.error_bound)
        unused = [each.fields["names"] for each in made.warnings if messages.UNUSED_OPTIONS.made(each)]
        assert unused == ([[name]] if is_same and (name, value) != ("handedness", 1) else []), name


@pytest.mark.slow
def test_a_model_that_fails_is_named_and_the_next_is_still_tried(monkeypatch):
    def failing(*arguments):
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr(choice, "_off_plane_fit", failing)
    scene = Scene(Aperture(76.2), (Scatterer("point", 5, -20, 900, 120), Scatterer("point", -4, -24, 1100, -150)))
    made = correct_cuts(measure(scene, 310e9, SEVEN, ANGLES[40:-40]))
    assert [each.fields["model"] for each in made.warnings if joint.MODEL_FAILED.made(each)] == [
        choice.OffPlaneWaves.name
    ]
    assert "point sources" in made.notes[0]


def test_the_fits_that_decide_the_handedness_are_not_made_again(monkeypatch):
    signs, fit = [], choice.in_plane_fit
    monkeypatch.setattr(choice, "in_plane_fit", lambda *each: signs.append(each[0].data.handedness) or fit(*each))
    scene = Scene(Aperture(2.2), (Scatterer("plane-wave", 50, -20),))
    correct_cuts(measure(scene, 310e9, [-1.5, -0.8, 0.3, 1.5], np.linspace(-90, 90, 61)))
    assert sorted(signs) == [-1, 1]


def test_each_frequency_is_resampled_once(monkeypatch):
    calls, spline = [], gridded.Interpolated.__call__
    monkeypatch.setattr(gridded, "is_on_grid", lambda *each: False)
    monkeypatch.setattr(gridded, "Interpolated", type("Counted", (gridded.Interpolated,), {}))
    monkeypatch.setattr(gridded.Interpolated, "__call__", lambda *each: calls.append(1) or spline(*each))
    made = correct_cuts(measure(STRIPS, np.linspace(300e9, 320e9, 9), SEVEN, ANGLES), "mvdr")
    assert len(calls) == 9 * 7
    assert accuracy(made.pattern[:, 4], STRIPS.true_pattern(310e9, ANGLES), ZONE).peak_db < -70
