"""Finite distances, antennas with no single beam, odd cuts and cross-polar channels."""

from dataclasses import replace

import numpy as np
import pytest

from catrlab.analysis.accuracy import accuracy
from catrlab.analysis.diagnosis import diagnose
from catrlab.correction.options import STAGE_METHODS, Options, Recipe
from catrlab.correction.pipeline import correct_cuts, correct_plane
from catrlab.correction.preparation.gridded import Gridded
from catrlab.errors import CorrectionError
from catrlab.patterns import Cut, CutSet, to_db
from catrlab_sim.physics import Aperture, Scatterer, Scene, Wire
from catrlab_sim.trials import measure
from support import ANGLES, SEVEN, STRIPS, ZONE, plane_of, scene_cuts

TURN = np.arange(-180.0, 180, 3)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("given_mm", [None, 4000])
def test_a_finite_distance_is_found_or_taken_with_either_handedness(sign, given_mm):
    scene = replace(STRIPS, source_distance_mm=4000)
    measured = measure(scene, 310e9, SEVEN, ANGLES)
    measured = replace(measured, cuts=tuple(replace(cut, position_mm=sign * cut.position_mm) for cut in measured.cuts))
    correction = correct_cuts(measured, "mvdr", Options(source_distance_mm=given_mm))
    angles = correction.angles_deg
    assert correction.parameters["source_distance_mm"] == pytest.approx(4000, rel=0.02)
    assert ("as given" if given_mm else "as if the source were") in correction.notes[0]
    assert correction.warnings == ()
    zone = correction.correctable[:, 0] & (abs(angles) < 9)
    assert accuracy(correction.pattern[:, 0], scene.true_pattern(310e9, angles), zone).peak_db < -64


def test_beams_that_are_several_widths_apart_are_brought_together():
    correction = correct_cuts(measure(Scene(Aperture(76.2), source_distance_mm=700), 310e9, SEVEN, ANGLES), "uniform")
    assert correction.parameters["source_distance_mm"] == pytest.approx(700, rel=0.01)


def test_a_distance_in_metres_is_refused():
    with pytest.raises(CorrectionError, match="Give its distance in mm"):
        correct_cuts(scene_cuts("strips"), "mvdr", Options(source_distance_mm=2.5))


@pytest.mark.slow
def test_the_fit_finds_a_distance_that_a_wide_beam_does_not_show():
    assert correct_cuts(scene_cuts("wire-yagi-chamber")).parameters["fitted_distance_mm"] == pytest.approx(
        1500, rel=0.05
    )


@pytest.mark.slow
def test_stray_signals_in_a_wide_beam_are_no_backlash_no_distance_and_no_gain():
    scene = replace(STRIPS, antenna=Aperture(12))
    angles = np.linspace(-30, 30, 121)
    correction = correct_cuts(measure(scene, 310e9, SEVEN, angles))
    assert correction.warnings == ()
    assert "source_distance_mm" not in correction.parameters
    assert to_db(correction.pattern).max() == pytest.approx(to_db(scene.true_pattern(310e9, angles)).max(), abs=0.02)


@pytest.mark.parametrize("method", STAGE_METHODS)
@pytest.mark.parametrize("name", ["wire-difference", "wire-dipole"])
def test_no_method_needs_a_single_beam(name, method):
    if method in ("auto", "joint"):
        measured = measure(
            Scene(Aperture(76.2, is_difference=True) if "diff" in name else Wire("dipole", 0.5)),
            310e9,
            SEVEN,
            ANGLES if "diff" in name else TURN,
        )
    else:
        measured = scene_cuts(name)
    correction = correct_cuts(measured, method)
    middle = measured.cuts[3].values[:, 0]
    assert np.median(np.abs(correction.pattern[:, 0] - middle)) < 0.1 * np.abs(middle).max()


@pytest.mark.slow
def test_the_diagnosis_of_a_dipole_finds_the_scatterers():
    scene = Scene(Wire("end-fire", 30), (Scatterer("point", 50, -26, 1500), Scatterer("point", -115, -30, 1200)))
    found = diagnose(Gridded.of(measure(scene, 10e9, np.arange(-45.0, 46, 15), TURN)).at(0), 1).sources
    assert [each.angle_deg for each in found[:2]] == pytest.approx([50, -115], abs=2)
    assert [each.level_db for each in found[:2]] == pytest.approx([-26, -30], abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "nudge_mm", "jump"), [("auto", 0.3, 1), ("auto", 0, 1.1j), ("mvdr", 0, 1.1j)])
def test_a_cut_that_disagrees_is_named(method, nudge_mm, jump):
    scene = STRIPS if method == "auto" else Scene(Aperture(76.2))
    measured = measure(scene, 310e9, SEVEN + nudge_mm * (SEVEN == 5), ANGLES)
    cuts = [replace(cut, position_mm=x) for cut, x in zip(measured.cuts, SEVEN, strict=True)]
    cuts[4].values[ANGLES > 1] *= jump
    warnings = correct_cuts(replace(measured, cuts=tuple(cuts)), method).warnings
    assert any("cut at 5 mm disagrees" in each and "--exclude 5" in each for each in warnings)


POLARISED = Scene(
    Aperture(76.2, cross_db=-28),
    (
        Scatterer("strip", -4.6, -22, tilt_deg=20, across_db=-30),
        Scatterer("strip", 6.2, -26, tilt_deg=-30, across_db=-30),
    ),
)


def channel(name, plane_deg, seed, phases_seed):
    gains = np.exp(2j * np.pi * np.random.default_rng(phases_seed).random(7))
    noise = np.random.default_rng(seed).normal(0, 7e-5, (7, len(ANGLES), 1, 2)) @ [1, 1j]
    cuts = (
        Cut(x, ANGLES, gain * POLARISED.received(np.array([310e9]), x, ANGLES[:, None], plane_deg, name) + each)
        for x, gain, each in zip(SEVEN, gains, noise, strict=True)
    )
    return CutSet(np.array([310e9]), tuple(cuts))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "plane_deg", "same_sweep", "target_db"),
    [
        ("auto", 45, True, -80),
        ("auto", 45, False, -80),
        ("auto", 0, False, -80),
        ("mvdr", 45, False, -65),
        ("window", 45, True, -62),
    ],
)
def test_a_cross_polar_channel_is_corrected_through_the_co_polar_beam(method, plane_deg, same_sweep, target_db):
    channels = [channel("co", plane_deg, 1, 0), channel("cross", plane_deg, 2, 0 if same_sweep else 1)]
    co, cross = correct_plane(plane_of(*channels, same_sweep), Recipe(method=method))
    true_co, true = (POLARISED.true_pattern(310e9, ANGLES, plane_deg, name) for name in ("co", "cross"))
    # In one sweep the two keep their relative phase; otherwise the cross-polar one has a phase of its own.
    turn = np.vdot(co.pattern[:, 0], true_co) if same_sweep else np.vdot(cross.pattern[:, 0], true) + 1e-12
    error = np.abs(cross.pattern[:, 0] * turn / abs(turn) - true)
    assert to_db(np.abs(channels[1].cuts[3].values[ZONE, 0]).max()) > -40
    assert to_db(error[ZONE].max()) < target_db
    if method == "auto":
        assert (error <= cross.error_bound[:, 0])[ZONE].mean() > 0.9


def test_channels_at_different_positions_are_refused():
    co, cross = channel("co", 0, 1, 0), channel("cross", 0, 2, 0)
    with pytest.raises(CorrectionError, match="cross-polar ones at -10, -5"):
        correct_plane(plane_of(co, replace(cross, cuts=cross.cuts[1:])), Recipe())
