import numpy as np
import pytest
from scipy.special import j1

from catrlab.patterns import wavelength_mm
from catrlab_sim.physics import Aperture, Scatterer, Scene

K = 2 * np.pi / wavelength_mm(310e9)


@pytest.mark.parametrize(("frequency_hz", "diameter_mm", "span_deg"), [(310e9, 76.2, 170), (28e9, 40, 80)])
def test_uniform_aperture_gives_the_airy_pattern(frequency_hz, diameter_mm, span_deg):
    angles = np.radians(np.linspace(-span_deg, span_deg, 1000))
    u = np.pi * diameter_mm / wavelength_mm(frequency_hz) * np.sin(angles)
    found = Scene(Aperture(diameter_mm, edge_taper_db=0)).true_pattern(frequency_hz, np.degrees(angles))
    assert found == pytest.approx(2 * j1(u) / u * (1 + np.cos(angles)) / 2, abs=1e-7)


@pytest.mark.parametrize("direction_deg", [5, -7])
def test_a_plane_wave_makes_a_fringe_with_the_sign_of_its_direction(direction_deg):
    scene = Scene(Aperture(76.2), (Scatterer("plane-wave", direction_deg, -20, phase_deg=30),))
    x = np.linspace(-15, 15, 31)
    stray = scene.received(310e9, x, direction_deg) - scene.true_pattern(310e9, direction_deg)
    assert stray == pytest.approx(0.1 * np.exp(1j * (K * x * np.sin(np.radians(direction_deg)) + np.pi / 6)))


@pytest.mark.parametrize("kind", ["strip", "point"])
def test_a_distant_source_becomes_a_plane_wave(kind):
    def received(kind):
        return Scene(Aperture(76.2), (Scatterer(kind, 4, -20, distance_mm=1e9),)).received(310e9, 7, np.arange(9))

    assert received(kind) == pytest.approx(received("plane-wave"), abs=1e-5)


def test_a_near_point_source_matches_a_plain_sum_over_the_aperture():
    u, y = np.meshgrid(*[np.linspace(-38.1, 38.1, 801)] * 2)
    weights = 10 ** (-12 / 20 * (u**2 + y**2) / 38.1**2) * (np.hypot(u, y) <= 38.1)
    alpha, theta = np.radians([4.5, 5])
    to_x, to_z = 1500 * np.sin(theta) - 3 - u * np.cos(alpha), 1500 * np.cos(theta) + u * np.sin(alpha)
    distance, origin = np.sqrt(to_x**2 + to_z**2 + (20 - y) ** 2), np.hypot(1500, 20)
    expected = np.sum(weights * origin / distance * np.exp(-1j * K * (distance - origin))) / weights.sum()
    scene = Scene(Aperture(76.2), (Scatterer("point", 5, 0, 1500, height_mm=20),))
    assert scene.received(310e9, 3, 4.5) - scene.true_pattern(310e9, 4.5) == pytest.approx(expected, abs=5e-4)


def test_an_aperture_off_the_axis_changes_only_the_phase():
    angles = np.radians([0.3, 2, -7])
    moved, centred = (Scene(Aperture(76.2, -12, *at)).true_pattern(310e9, np.degrees(angles)) for at in ((40, 6), ()))
    assert moved / centred == pytest.approx(np.exp(1j * K * (40 * np.cos(angles) - 6 * np.sin(angles))))
