"""The modal filter."""

import numpy as np
import pytest

from catrlab.correction.options import Options
from catrlab.correction.pipeline import correct_cuts
from catrlab.errors import CorrectionError
from catrlab.patterns import to_db
from catrlab_sim.physics import Aperture, Scatterer, Scene
from catrlab_sim.trials import measure
from support.rooms import Room, rms_db

PART, TURN = np.arange(-80, 80.1, 0.5), np.arange(-180, 180, 0.5)
ECHOES = Scatterer("point", 35, -18, 3000), Scatterer("point", -55, -22, 2500)


def filtered(antenna, angles_deg, scatterers=(), distance_mm=None, positions_mm=(0,), aperture_mm=40, **options):
    """The correction, and its error against the same range with no echo."""
    measured = measure(Scene(antenna, scatterers, distance_mm), 28e9, positions_mm, angles_deg, **options)
    correction = correct_cuts(measured, "modal", Options(aperture_mm=aperture_mm))
    true, found = Scene(antenna, (), distance_mm).received(28e9, 0, correction.angles_deg), correction.pattern[:, 0]
    return correction, found * np.exp(1j * np.angle(np.vdot(found, true))) - true


@pytest.mark.parametrize(
    "case",
    [
        {"antenna": Aperture(40, ahead_mm=220, aside_mm=30), "angles_deg": PART},
        {"antenna": Aperture(40, ahead_mm=220), "angles_deg": TURN},
        {"antenna": Aperture(40, ahead_mm=220, is_difference=True), "angles_deg": PART},
        {"antenna": Aperture(40, ahead_mm=220), "angles_deg": PART, "distance_mm": 1500},
        {"antenna": Aperture(40, ahead_mm=220), "angles_deg": PART, "positions_mm": (-9, 0, 9)},
    ],
    ids=["part turn", "full turn", "difference", "near source", "several cuts"],
)
def test_echoes_are_removed_from_an_antenna_on_an_arm(case):
    correction, error = filtered(scatterers=ECHOES, **case)
    assert to_db(error[np.abs(correction.angles_deg) < 75]).max() < -43
    assert correction.parameters["offset_mm"] == pytest.approx(220, rel=0.2)
    assert correction.warnings == ()


@pytest.mark.parametrize("ahead_mm", [0, 220])
@pytest.mark.parametrize("angles_deg", [PART, TURN], ids=["part turn", "full turn"])
def test_a_clean_pattern_loses_only_noise(angles_deg, ahead_mm):
    assert rms_db(filtered(Aperture(40, 0, ahead_mm), angles_deg)[1]) < -84


@pytest.mark.parametrize("seed", range(5))
def test_a_noisy_phase_is_not_taken_for_an_offset(seed):
    measured, true = Room(np.array([2.0]), rays=0, leakage_db=-300, noise_db=-3, seed=seed).measure()
    correction = correct_cuts(measured, "modal", Options(aperture_mm=200))
    assert correction.parameters["offset_mm"] == 0
    assert rms_db(correction.pattern - true[correction.angles_deg.astype(int)]) < -12
    assert ["too close to the rotation axis" in each for each in correction.warnings] == [True]


def test_a_coarse_step_and_too_small_an_aperture_are_warned_of():
    assert "step is too coarse" in filtered(Aperture(40, ahead_mm=220), PART[::4])[0].warnings[0]
    assert "larger than the aperture" in filtered(Aperture(120, ahead_mm=220), PART, aperture_mm=20)[0].warnings[-1]


def test_the_aperture_is_required():
    with pytest.raises(CorrectionError, match="--aperture-mm"):
        filtered(Aperture(40), PART, aperture_mm=None)
