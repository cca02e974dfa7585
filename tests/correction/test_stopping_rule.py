"""The stopping rule, and the order of the positions that it relies on."""

from dataclasses import replace

import numpy as np
import pytest

from catrlab.acquisition.plan.position_order import useful_order
from catrlab.correction import array_factor
from catrlab.correction.options import Recipe
from catrlab.correction.stopping_rule import assess_goal, largest_bound_db
from catrlab.parts import Plane
from catrlab.patterns import Correction, CutSet, NamedArray, wavelength_mm
from catrlab_sim.physics import Scatterer
from catrlab_sim.trials import measure
from support import SEVEN, STRIPS, after_steps

ANGLES = np.linspace(-9, 9, 121)
ORDER = useful_order(SEVEN.tolist(), [310e9], ANGLES)


def verdict(positions_mm, goal_db, scene=STRIPS):
    return assess_goal(after_steps(measure(scene, 310e9, positions_mm, ANGLES)), Recipe(), SEVEN, goal_db)


def test_the_first_three_positions_correct_what_all_seven_do():
    assert sorted(ORDER) == SEVEN.tolist()
    three, seven = (
        array_factor.correctable(np.array(each), wavelength_mm(310e9), ANGLES, 0.84) for each in (ORDER[:3], SEVEN)
    )
    assert three[seven].all()


def test_the_goal_decides():
    assert verdict(ORDER[:4], -60).is_met
    assert str(verdict(ORDER[:4], -90)).endswith("and the goal is -90 dB.")


def test_two_cuts_are_never_enough_even_in_a_perfect_range():
    found = verdict(ORDER[:2], -20, replace(STRIPS, scatterers=()))
    assert found.bound_db < -20
    assert not found.is_met


def test_positions_that_are_blind_where_the_whole_list_is_not_keep_the_run_going():
    found = verdict([-15, 15, 0], -55, replace(STRIPS, scatterers=()))
    (correction,) = found.corrections
    assert (correction.error_bound / np.abs(correction.pattern).max())[correction.correctable].max() < 10 ** (-55 / 20)
    assert found.bound_db > -55


def test_a_cut_that_the_fit_had_not_predicted_keeps_the_run_going_though_the_bound_is_met():
    # The first three positions see this wave with one phase, so their fit takes it for part of the antenna.
    hidden_deg = float(np.degrees(np.arcsin(wavelength_mm(310e9) / 10)))
    scene = replace(STRIPS, scatterers=(Scatterer("plane-wave", hidden_deg, -30),))
    found = verdict([-15, 15, 5, 10], -55, scene)
    assert found.bound_db < -55 < found.miss_db
    assert not found.is_met
    assert "had not predicted" in str(found)


def test_a_cut_beyond_the_others_proves_nothing():
    measured = measure(STRIPS, 310e9, ORDER[:4], ANGLES)
    assert not assess_goal(
        after_steps(CutSet(measured.frequencies_hz, measured.cuts[::-1])), Recipe(), SEVEN, -60
    ).is_met


def test_the_angles_near_the_beam_count_only_where_asked_and_then_even_if_unresolved():
    correctable, near = np.array([[1, 1, 0, 0], [0, 1, 1, 0]], dtype=bool)[:, :, None]
    bound = np.array([[1e-3], [1e-2], [1e-1], [1.0]])
    plain = Correction("auto", np.array([310e9]), np.arange(4.0), SEVEN, np.ones((4, 1)), correctable, bound)
    marked = replace(plain, details={"near_beam": NamedArray(("angle", "frequency"), near.astype(float))})
    assert largest_bound_db(Plane(marked, None, False)) == pytest.approx(-60)
    assert largest_bound_db(Plane(marked, None, False), includes_beam=True) == pytest.approx(-20)
    assert largest_bound_db(Plane(plain, None, False)) == pytest.approx(-40)
