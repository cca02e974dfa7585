import numpy as np
import pytest
from scipy.special import j1

from catrlab.patterns import wavelength_mm
from catrlab_sim.physics import Aperture, Path, Scatterer, Scene, Wire
from catrlab_sim.trials import random_trial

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


def test_a_source_at_a_finite_distance_turns_and_delays_the_wave_as_the_stage_moves():
    scene, angles = Scene(Aperture(20), source_distance_mm=2000, middle_mm=10), np.linspace(-9, 9, 19)
    assert scene.received(310e9, 10, angles) == pytest.approx(scene.true_pattern(310e9, angles))
    range_mm, turn_deg = np.hypot(2000, 40), np.degrees(np.arctan(40 / 2000))
    further = Scene(Aperture(20), source_distance_mm=range_mm).true_pattern(310e9, angles + turn_deg)
    expected = further * 2000 / range_mm * np.exp(-1j * K * (range_mm - 2000))
    assert scene.received(310e9, 50, angles) == pytest.approx(expected, abs=1e-7)


def test_leakage_and_the_standing_wave_arrive_at_their_delays():
    scene = Scene(Aperture(40), leakage=Path(-30, delay_ns=-4), standing_wave=Path(-20, delay_ns=6))
    frequencies_hz = 26e9 + 25e6 * np.arange(160)  # delay bins of 0.25 ns
    on_beam, behind = (np.abs(np.fft.ifft(scene.received(frequencies_hz, 3, angle))) for angle in (0, 180))
    assert on_beam[[0, -16, 24, 48]] == pytest.approx([1, 10**-1.5, 0.1, 0.01], abs=1e-5)
    assert behind[[0, -16, 24]] == pytest.approx([0, 10**-1.5, 0], abs=1e-9)


def test_a_steered_beam_and_a_steered_null_lie_at_their_angle():
    angles = np.linspace(15, 21, 601)
    beam, null = (
        np.abs(Scene(Aperture(76.2, steer_deg=18, is_difference=odd)).true_pattern(310e9, angles))
        for odd in (False, True)
    )
    assert (angles[beam.argmax()], beam.max()) == pytest.approx((18, 1))
    assert (null[300], null.max()) == pytest.approx((0, 1), abs=3e-3)


def test_wire_antennas_give_their_textbook_patterns():
    angles, wavelength = np.radians(np.arange(0.5, 360)), wavelength_mm(310e9)
    dipole, omni, end_fire = (
        Scene(Wire(kind, size * wavelength)).true_pattern(310e9, np.degrees(angles))
        for kind, size in (("dipole", 0.5), ("omni", 0.1), ("end-fire", 1))
    )
    assert dipole == pytest.approx(np.cos(np.pi / 2 * np.sin(angles)) / np.cos(angles))
    assert omni == pytest.approx(np.ones(360))
    exponent = -0.5 + 1j * np.pi * (np.cos(angles) - 1)
    assert end_fire == pytest.approx(np.sinh(exponent) / exponent * 0.5 / np.sinh(0.5))


@pytest.mark.slow
def test_random_trials_hold_every_kind_of_range():
    trials = [random_trial(seed) for seed in range(20)]
    assert {each.kind for each in trials} == {"pencil", "difference", "steered", "dipole", "end-fire"}
    assert {(each.is_full_turn, each.is_finite_distance) for each in trials} == {(a, b) for a in (0, 1) for b in (0, 1)}
