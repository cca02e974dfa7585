from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from catrlab.analysis.accuracy import accuracy
from catrlab.correction.options import Options
from catrlab.correction.pipeline import correct_cuts
from catrlab.errors import CorrectionError
from catrlab.patterns import to_db
from catrlab_sim.physics import Aperture, Scatterer, Scene
from catrlab_sim.trials import measure, random_trial
from support import (
    ANGLES,
    SEVEN,
    STRIPS,
    TARGETS,
    ZONE,
    is_within_bound,
    prepared,
    scene_accuracy,
    scene_cuts,
    score_trial,
    slack_db,
)

TRUE = STRIPS.true_pattern(310e9, ANGLES)


# The benchmark scores the rest of the full-wave scenes, which take seconds each.
SLOW = ("wire-array", "wire-steered", "wire-floor", "wire-standing-wave", "wire-leakage", "wire-yagi")
SCORED = [(name, m) for name, each in TARGETS.items() for m in ("adaptive", "mvdr", "auto") if m in each]


@cache
def corrected(name, method):
    return correct_cuts(scene_cuts(name), method, Options(source_distance_mm=TARGETS[name].get("source_distance_mm")))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "method"), [each for each in SCORED if each[0] not in SLOW])
def test_reference_scene_meets_its_target(name, method):
    correction, unchecked = corrected(name, method), TARGETS[name].get("unchecked", ())
    score, zone = scene_accuracy(name, correction)
    assert score.peak_db <= TARGETS[name][method]
    assert score.level_db <= 0.4 or "level" in unchecked
    if method == "auto":
        assert is_within_bound(correction, score)[zone].mean() >= 0.9
        assert slack_db(correction, score, zone) <= 18 or "slack" in unchecked
        assert not any("backlash" in each or "disagrees" in each for each in correction.warnings)


@pytest.mark.parametrize("name", ["grating", "three", "horn", "cluttered"])
def test_adaptive_is_no_worse_than_uniform_where_it_has_no_target(name):
    adaptive, uniform = (scene_accuracy(name, corrected(name, m))[0] for m in ("adaptive", "uniform"))
    assert adaptive.peak_db <= uniform.peak_db + 1


@pytest.mark.slow
def test_auto_on_random_ranges_keeps_its_bound_and_is_never_much_worse():
    for trial in map(random_trial, range(8, 16)):
        peaks_db, inside, correctable = score_trial(trial)
        assert peaks_db["auto"] <= min(peaks_db["uniform"], peaks_db["mvdr"]) + 3
        assert inside[correctable].mean() >= 0.8


@pytest.mark.parametrize(
    ("name", "model"),
    [("strips", "in the plane of the cut, because"), ("cluttered", "off the plane"), ("wire-dipole", "point sources")],
)
def test_auto_says_which_model_it_chose(name, model):
    assert model in corrected(name, "auto").notes[0]
    assert not any("above the noise" in each for each in corrected(name, "auto").warnings)


def test_the_bound_widens_and_auto_says_so_when_every_model_fails():
    fitting, failing = (corrected(name, "auto") for name in ("strips", "wire-difference"))
    assert np.median(failing.error_bound) > 3 * np.median(fitting.error_bound)
    assert "blended" in failing.notes[0]
    assert "multiple reflections" in failing.warnings[0]


def test_a_low_gain_antenna_is_correctable_over_most_of_its_turn():
    assert corrected("wire-low-gain", "auto").correctable.mean() > 0.75
    assert corrected("wire-low-gain", "mvdr").correctable.mean() < 0.2


def test_a_common_error_is_added_to_the_bound():
    plain, wider = corrected("strips", "auto"), correct_cuts(scene_cuts("strips"), options=Options(common_error_db=-50))
    added = (wider.error_bound - plain.error_bound) / np.abs(plain.pattern).max()
    assert to_db(added) == pytest.approx(-50, abs=0.1)


def test_a_source_on_a_grating_lobe_is_flagged_and_inside_the_bound():
    scene = Scene(Aperture(76.2), (Scatterer("plane-wave", 11.15, -25),))
    correction = correct_cuts(measure(scene, 310e9, SEVEN, ANGLES))
    score, at = accuracy(correction.pattern[:, 0], TRUE, ZONE), np.abs(ANGLES - 11.15).argmin()
    assert to_db(score.error[at]) > -35  # no method can remove it
    assert not correction.correctable[at, 0]
    assert is_within_bound(correction, score)[at]


@pytest.mark.slow
@pytest.mark.parametrize("first_deg", [-180, 0])
def test_a_full_turn_in_tenths_of_a_degree(first_deg):
    scene = Scene(Aperture(200, ahead_mm=50), (Scatterer("strip", 35, -25, 4000), Scatterer("strip", -120, -30, 4000)))
    measured = measure(scene, 28e9, [-40, -28, -9, 13, 40], first_deg + np.arange(3601) / 10)
    correction = correct_cuts(measured)
    score = accuracy(
        correction.pattern[:, 0], scene.true_pattern(28e9, correction.angles_deg), correction.correctable[:, 0]
    )
    assert correction.angles_deg[0] == -180
    assert score.peak_db < -80


def test_pattern_from_far_off_the_aperture_is_kept():
    """A weak radiator on the mount belongs to the antenna, and a tight band would cut it off."""
    measured = measure(Scene(Aperture(76.2)), 310e9, SEVEN, ANGLES)
    extra = 1e-3 * Scene(Aperture(10, aside_mm=120)).true_pattern(310e9, ANGLES)
    for cut in measured.cuts:
        cut.values[:, 0] += extra * cut.values[120, 0] / abs(cut.values[120, 0])
    for options in (Options(), Options(aperture_mm=76.2)):
        assert accuracy(correct_cuts(measured, options=options).pattern[:, 0], TRUE + extra, ZONE).peak_db < -76


def test_angle_jitter_does_not_make_auto_distrust_three_positions():
    measured = measure(STRIPS, 310e9, [-12.7, -8.5, 12.7], np.linspace(-12, 12, 481), angle_error_deg=0.0015, seed=3)
    assert accuracy(correct_cuts(measured).pattern[::2, 0], TRUE, ZONE).level_db < 0.2


def test_a_coarse_step_is_warned_of_and_auto_falls_back():
    measured = measure(STRIPS, 310e9, SEVEN, np.linspace(-12, 12, 33))
    correction = correct_cuts(measured)
    assert "too coarse" in correction.warnings[0]
    assert correction.notes[0].startswith("auto chose mvdr, because the angle step")
    with pytest.raises(CorrectionError, match="too coarse"):
        correct_cuts(measured, "joint")


@pytest.mark.parametrize("method", ["circle-fit", "virtual-array", "music"])
def test_prior_art_removes_the_far_source_that_it_was_designed_for(method):
    scene = Scene(Aperture(76.2), (Scatterer("plane-wave", 4.1, -22),))
    measured, at_source = measure(scene, 310e9, SEVEN, ANGLES), np.abs(ANGLES - 4.1) < 0.06
    errors = [accuracy(correct_cuts(measured, m).pattern[:, 0], TRUE, at_source).peak_db for m in (method, "uniform")]
    assert errors[0] < -70
    assert errors[1] > -45


def test_music_removes_two_far_sources_and_refuses_uneven_positions():
    scene = Scene(Aperture(76.2), (Scatterer("plane-wave", 4.1, -22), Scatterer("plane-wave", -3.2, -25)))
    assert accuracy(correct_cuts(measure(scene, 310e9, SEVEN, ANGLES), "music").pattern[:, 0], TRUE, ZONE).peak_db < -62
    with pytest.raises(CorrectionError, match="evenly spaced"):
        correct_cuts(scene_cuts("grating"), "music")


def test_circle_fit_flags_a_short_arc():
    scene = Scene(Aperture(76.2), (Scatterer("plane-wave", 0.3, -20),))
    from catrlab.correction.methods.circle_fit import circle_fit

    measured = measure(scene, 310e9, SEVEN, ANGLES)
    estimate = circle_fit(prepared(measured), Options())
    assert estimate.doubtful[np.abs(ANGLES - 0.9).argmin()]


@pytest.mark.parametrize("window", ["hann", "hamming", "chebyshev", "taylor", "kaiser"])
def test_windows_use_every_cut_and_beat_uniform_beside_their_main_lobe(window):
    measured = measure(Scene(Aperture(76.2), (Scatterer("plane-wave", 5.55, -22),)), 310e9, SEVEN, ANGLES)
    tapered, uniform = correct_cuts(measured, "window", Options(window=window)), correct_cuts(measured, "uniform")
    assert (tapered.details["weights"].values.real > 0.01).all()
    assert (
        accuracy(tapered.pattern[:, 0], TRUE, ZONE).peak_db < accuracy(uniform.pattern[:, 0], TRUE, ZONE).peak_db - 10
    )


def test_cuts_whose_beams_point_apart_are_warned_of():
    measured = measure(STRIPS, 310e9, SEVEN, ANGLES)
    assert correct_cuts(measured, "mvdr").warnings == ()
    cuts = tuple(replace(cut, angles_deg=ANGLES + 0.1 * (cut.position_mm > 0)) for cut in measured.cuts)
    assert "direction differs by 0.1°" in correct_cuts(replace(measured, cuts=cuts), "mvdr").warnings[0]
