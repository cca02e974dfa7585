"""The main beam in a collimator's field, its bound, the far field and the gain."""

from dataclasses import replace

import numpy as np
import pytest

import catrlab
from catrlab.analysis.accuracy import accuracy
from catrlab.correction.options import Options
from catrlab.correction.pipeline import correct_cuts
from catrlab.patterns import Cut, CutSet, to_db
from catrlab_sim.collimator import Collimator
from catrlab_sim.physics import Aperture, Scatterer, Scene
from catrlab_sim.trials import collimator_trial, measure, random_trial, standard_of
from support import ok, score_trial
from support.main_beam import gain_error, score_beam, stored

HZ, ANGLES, POSITIONS = 100e9, np.linspace(-20, 20, 201), np.linspace(-40, 40, 7)
STRIPS = (Scatterer("strip", 9, -28, 1500), Scatterer("strip", -13, -32, 1400))
# At the edge of a zone half as wide as the collimator, that is 1 dB of taper and 10° of curvature.
COLLIMATOR = Collimator(440, 1200, feed_taper_db=-4, curvature_deg=40, edges="rolled")
RANGE = Scene(Aperture(110), collimator=COLLIMATOR)


def said(correction):
    return " ".join(correction.notes)


def forward(measured):
    return measured


def mirrored(measured):
    return CutSet(measured.frequencies_hz, tuple(Cut(-c.position_mm, c.angles_deg, c.values) for c in measured.cuts))


@pytest.mark.parametrize("curvature_deg", [40, -40])
@pytest.mark.parametrize("counted", [forward, mirrored])
def test_a_collimators_taper_and_curvature_are_found_and_taken_out(curvature_deg, counted):
    scene = replace(RANGE, collimator=replace(COLLIMATOR, curvature_deg=curvature_deg, feed_aim_mm=20))
    measured = counted(measure(scene, HZ, POSITIONS, ANGLES))
    made = correct_cuts(measured)
    figures, score = made.parameters, score_beam(made, scene)
    edge_mm = figures["field_width_mm"] / 2 * (-1 if counted is mirrored else 1)
    left, middle, right = scene.field(HZ, np.array([-edge_mm, 0, edge_mm]), np.zeros(3)).ravel()
    assert figures["field_taper_db"] == pytest.approx(to_db(middle) - to_db(left * right) / 2, abs=0.2)
    assert figures["field_slope_db"] == pytest.approx(to_db(right / left) / 2, abs=0.1)
    assert figures["field_curvature_deg"] == pytest.approx(np.angle(middle**2 / (left * right), deg=True) / 2, abs=1.5)
    assert "The pattern shown is the far field" in said(made)
    assert ("phase lags" if curvature_deg > 0 else "phase leads") in said(made)
    plain_db = accuracy(
        correct_cuts(measured, "uniform").pattern[:, 0], scene.true_pattern(HZ, ANGLES), abs(ANGLES) < 4
    )
    assert score.error_db < min(-48, plain_db.peak_db - 8)
    assert score.coverage > 0.95
    assert score.beam_bound_db < -38


def test_a_plane_wave_gets_no_smooth_field_and_a_tight_bound_on_the_beam():
    scene = Scene(Aperture(110), STRIPS)
    made = correct_cuts(measure(scene, HZ, POSITIONS, ANGLES))
    score = score_beam(made, scene)
    assert "field_taper_db" not in made.parameters
    assert "pattern shown" not in said(made)
    assert score.beam_error_db < score.beam_bound_db < -48
    assert made.correctable[abs(ANGLES) < 2].all()


@pytest.mark.parametrize("angle_deg", [0.4, 1.0, 2.0])
def test_a_stray_wave_inside_the_beam_is_removed_or_covered(angle_deg):
    scene = Scene(Aperture(110), (*STRIPS, Scatterer("plane-wave", angle_deg, -30)))
    score = score_beam(correct_cuts(measure(scene, HZ, POSITIONS, ANGLES)), scene)
    assert score.beam_coverage == 1
    assert all(error <= stated for name, (error, stated) in score.figures.items() if name != "peak_db")


def test_a_grating_lobe_stays_marked():
    made = correct_cuts(measure(Scene(Aperture(110), STRIPS), HZ, POSITIONS, ANGLES))
    lobe_deg = np.degrees(np.arcsin(299.792458e9 / HZ / np.diff(POSITIONS)[0]))
    assert not made.correctable[abs(abs(ANGLES) - lobe_deg) < 0.3].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("distance_mm", "strays", "counted"),
    [(None, STRIPS, mirrored), (12_000, STRIPS, forward), (None, (), forward), (12_000, (), mirrored)],
    ids=["found", "given", "found-clean", "given-clean"],
)
def test_a_near_source_gives_its_own_pattern_unless_the_far_field_is_asked_for(distance_mm, strays, counted):
    far, options = Scene(Aperture(110), strays), Options(source_distance_mm=distance_mm)
    near = replace(far, source_distance_mm=12_000)
    measured = counted(measure(near, HZ, POSITIONS, ANGLES))
    at_distance, far_field = (
        correct_cuts(measured, "auto", replace(options, far_field=each)) for each in (False, True)
    )
    assert "that at the source's distance" in said(at_distance)
    assert "The pattern shown is the far field" in said(far_field)
    assert score_beam(at_distance, near).error_db < -60
    assert score_beam(at_distance, far).error_db > -32
    assert score_beam(far_field, far).error_db < -42  # what is left is the curvature in height
    assert score_beam(far_field, far).coverage > 0.9


def test_the_far_field_is_asked_for_by_flag_and_is_recorded(tmp_path):
    scene = Scene(Aperture(110), STRIPS, source_distance_mm=12_000)
    path = stored(measure(scene, HZ, POSITIONS, ANGLES), tmp_path / "chamber.h5")
    assert "The pattern shown is the far field" in " ".join(ok("correct", path, "--far-field").out.split())
    assert catrlab.open_campaign(path).correction().parameters["options"]["far_field"] is True
    with pytest.warns(UserWarning, match="far_field had no effect"):
        catrlab.correct(path, "mvdr", far_field=True)


def calibrated(folder, scene, horn_mm):
    horn = replace(scene, antenna=Aperture(15))
    path = stored(measure(scene, HZ, POSITIONS, ANGLES), folder / "antenna.h5")
    catrlab.correct(path)
    standard = stored(measure(horn, HZ, horn_mm, np.linspace(-50, 50, 101)), folder / "horn.h5")
    return gain_error(path, standard, scene, horn)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "horn_mm", [POSITIONS, np.linspace(45, 80, 7), np.linspace(-80, -45, 7)], ids=["same", "right", "left"]
)
def test_the_taper_does_not_count_against_the_antenna_wherever_the_standard_stood(tmp_path, horn_mm):
    flat_in_height = replace(COLLIMATOR, vertical_taper_db=0.0, vertical_curvature_deg=0.0, feed_aim_mm=20)
    error_db, stated_db = calibrated(tmp_path, replace(RANGE, collimator=flat_in_height), horn_mm)
    assert abs(error_db) < 0.08 < stated_db < 0.4


def test_a_standard_outside_the_zone_is_warned_of(tmp_path):
    with pytest.warns(UserWarning) as caught:
        calibrated(tmp_path, RANGE, np.linspace(100, 130, 7))
    assert any("outside the zone that the antenna swept" in str(each.message) for each in caught)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", [5, 20, 217])  # 5 and 217 have plain edges, which ripple the field in height
def test_on_a_random_compact_range_each_figure_lies_within_its_uncertainty(tmp_path, seed):
    trial = collimator_trial(seed)
    path, (horn, measured) = stored(trial.measured, tmp_path / "antenna.h5"), standard_of(trial)
    score = score_beam(catrlab.correct(path), trial.scene)
    figures = {**score.figures, "peak_db": gain_error(path, stored(measured, tmp_path / "horn.h5"), trial.scene, horn)}
    assert min(score.beam_coverage, score.coverage) >= 0.9
    assert {name: each for name, each in figures.items() if abs(each[0]) > each[1]} == {}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [40035, 40041])  # full turns with a source a few apertures away
def test_a_smooth_field_that_only_patches_a_poor_fit_keeps_no_better_model_out(seed):
    peaks_db, inside, correctable = score_trial(random_trial(seed))
    assert peaks_db["auto"] < peaks_db["mvdr"] - 10
    assert inside[correctable].mean() > 0.95
