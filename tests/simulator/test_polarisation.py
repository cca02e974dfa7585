"""The simulator's planes and channels, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from catrlab.patterns import to_db
from catrlab_sim.physics import Aperture, Scatterer, Scene, Wire

ANGLES = np.linspace(-5, 5, 201)
OFFSET = Aperture(76.2, -12, edge_taper_90_db=-18, cross_db=-25, cross_plane_deg=90)


def test_a_rolled_aperture_shows_its_other_taper():
    swapped = Scene(Aperture(76.2, -18, edge_taper_90_db=-12)).true_pattern(310e9, ANGLES)
    assert np.allclose(Scene(OFFSET).true_pattern(310e9, ANGLES, 90), swapped, atol=1e-9)
    assert not np.allclose(Scene(OFFSET).true_pattern(310e9, ANGLES), swapped, atol=0.01)


def test_cross_polar_lobes_lie_in_their_plane_with_a_null_between():
    lobes = Scene(OFFSET).true_pattern(310e9, ANGLES, 90, "cross")
    assert to_db(lobes).max() == pytest.approx(-25, abs=0.7)
    assert abs(lobes[100]) < 1e-9
    assert abs(Scene(OFFSET).true_pattern(310e9, ANGLES, 0, "cross")).max() < 1e-9


def test_a_beam_steered_in_plane_0_is_missed_in_plane_90():
    steered = Scene(Aperture(76.2, steer_deg=1))
    on_axis = steered.true_pattern(310e9, 0)
    assert steered.true_pattern(310e9, 0, 90) == pytest.approx(on_axis, abs=1e-7)
    assert np.allclose(steered.true_pattern(310e9, ANGLES, 180), steered.true_pattern(310e9, -ANGLES), atol=1e-7)


def test_a_short_dipole_has_the_ludwig_3_pattern_of_the_textbook():
    theta, scene = np.linspace(-80, 80, 9), Scene(Wire("dipole", 1e-3))
    cosine = np.cos(np.radians(theta))
    assert np.allclose(scene.true_pattern(1e9, theta, 90), 1)
    assert np.allclose(scene.true_pattern(1e9, theta, 45), (1 + cosine) / 2)
    assert np.allclose(abs(scene.true_pattern(1e9, theta, 45, "cross")), (1 - cosine) / 2)


def test_a_feed_left_behind_follows_the_law_of_malus():
    assert Scene(OFFSET).received(310e9, 0, 0, 60, feed_deg=0) == pytest.approx(0.5)


def test_a_tilted_wire_sends_half_its_field_into_each_channel_through_the_co_polar_beam():
    wire = Scatterer("plane-wave", 20, 0, tilt_deg=45, across_db=-300)
    for plane_deg in (0, 90):
        for channel in ("co", "cross"):
            stray = Scene(Aperture(76.2), (wire,)).received(310e9, 0, 20, plane_deg, channel)
            assert abs(stray) == pytest.approx(0.5, abs=0.005)
    assert abs(Scene(Aperture(76.2), (replace(wire, across_db=0),)).received(310e9, 0, 20, 0, "cross")) < 1e-9
