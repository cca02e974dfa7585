"""The collimator, against diffraction integrals that share none of its transforms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import fresnel

from catrlab.config.reading import load_config
from catrlab.errors import ConfigError
from catrlab.patterns import to_db, wavelength_mm
from catrlab_sim.antennas import Aperture, Wire
from catrlab_sim.physics import Collimator, Path, Scatterer, Scene
from catrlab_sim.trials import collimator_trial, standard_of
from catrlab_sim.world import scene_of
from support import ROOT, refused, write_config

EXAMPLE = ROOT / "configs" / "compact-range.toml"
HZ = 30e9
K = 2 * np.pi / wavelength_mm(HZ)
ROUGH = Collimator(
    600, 1500, 500, vertical_taper_db=-5, feed_aim_mm=20, edges="rolled", surface_rms_mm=0.04, correlation_mm=50
)
HORN = Aperture(100)
ANGLES = np.array([0.0, 3.3, -9.1, 24.0])


def pixels(collimator, step_mm):
    """The middles of square pixels of the aperture, and their field."""
    x_mm, y_mm = (np.arange(step_mm / 2 - side / 2, side / 2, step_mm) for side in collimator.sides_mm)
    return x_mm[:, None], y_mm, collimator.aperture_field(HZ, x_mm, y_mm)


def rayleigh_sommerfeld(collimator, points_mm, step_mm=2.0):
    """The first integral of that name, pixel by pixel, at points (x, y, z). It is 1 at the origin."""
    x_mm, y_mm, field = pixels(collimator, step_mm)
    values = []
    for x, y, z in [(0, 0, 0), *points_mm]:
        depth = collimator.distance_mm - z
        r = np.sqrt((x_mm - x) ** 2 + (y_mm - y) ** 2 + depth**2)
        values.append((field * depth / r**2 * (1j * K + 1 / r) * np.exp(-1j * K * r)).sum())
    return np.array(values[1:]) / values[0]


@pytest.mark.parametrize("edges, within_db", [("rolled", -70), ("serrated", -70), ("plain", -45)])
def test_the_field_is_that_of_the_rayleigh_sommerfeld_integral(edges, within_db):
    collimator, points_mm = replace(ROUGH, edges=edges), np.array([[90, 0, 0], [0, -110, 0], [-140, 75, 0], [31, 8, 0]])
    scene = Scene(HORN, middle_mm=40, collimator=collimator)
    found = scene.field(HZ, 40 + points_mm[:, 0], points_mm[:, 1])
    assert to_db(found - 1).max() > -25
    assert to_db(found - rayleigh_sommerfeld(collimator, points_mm)).max() < within_db
    assert scene.field(HZ, 40) == pytest.approx(1)


def test_plain_edges_give_the_fresnel_integrals():
    collimator = Collimator(2000, 30_000, feed_taper_db=0, curvature_deg=0, edges="plain")
    x_mm = np.linspace(0, 1000, 21)
    sines, cosines = fresnel(np.add.outer([1000, -1000], -x_mm) * np.sqrt(K / np.pi / 30_000))
    expected = np.subtract(*(cosines - 1j * sines))
    assert to_db(Scene(HORN, collimator=collimator).field(HZ, x_mm) - expected / expected[0]).max() < -50


@pytest.mark.parametrize("angles_deg, within_db", [([0, 11.3, -20], -60), ([60, 170, -95], -36)])
def test_a_probe_on_an_arm_meets_the_field_off_the_plane_of_the_stage(angles_deg, within_db):
    """Far from boresight, it shows that the variation with height does not follow the depth."""
    scene, angles_rad = Scene(Wire("omni", 1.0, ahead_mm=80), collimator=ROUGH), np.radians(angles_deg)
    points_mm = np.stack([25 + 80 * np.sin(angles_rad), 0 * angles_rad, 80 * np.cos(angles_rad)], axis=1)
    assert to_db(scene.received(HZ, 25, angles_deg) - rayleigh_sommerfeld(ROUGH, points_mm)).max() < within_db


@pytest.mark.slow
@pytest.mark.parametrize(
    "antenna, plane_deg, channel",
    [
        (Aperture(120, ahead_mm=30, aside_mm=-10), 0, "co"),
        (Aperture(120, steer_deg=8, is_difference=True, edge_taper_90_db=-18), 60, "co"),
        (Aperture(120, cross_db=-6), 30, "cross"),
        (Wire("dipole", 5.0), 90, "co"),
        (Wire("end-fire", 20.0), 0, "co"),
    ],
)
def test_an_antenna_receives_the_sum_of_the_apertures_point_sources(antenna, plane_deg, channel):
    x_mm, y_mm, field = pixels(ROUGH, 20.0)
    x_mm, y_mm = np.broadcast_arrays(x_mm, y_mm)
    range_mm = np.sqrt(x_mm**2 + y_mm**2 + ROUGH.distance_mm**2)
    levels = field / range_mm**2 * np.exp(-1j * K * range_mm)
    sources = tuple(
        Scatterer("point", np.degrees(np.arctan2(x, 1500)), to_db(a), np.hypot(x, 1500), y, np.angle(a, deg=True))
        for x, y, a in zip(x_mm.ravel(), y_mm.ravel(), (levels / levels.sum()).ravel(), strict=True)
    )
    place = HZ, 35.0, ANGLES, plane_deg, channel
    plane_wave = Scene(antenna).received(*place)
    expected = Scene(antenna, sources).received(*place) - plane_wave
    assert to_db(plane_wave - expected).max() > -38
    assert to_db(Scene(antenna, collimator=ROUGH).received(*place) - expected).max() < -54


def test_a_taper_in_height_alone_costs_gain_and_leaves_the_true_pattern():
    collimator = Collimator(2000, 2000, feed_taper_db=0, curvature_deg=0, vertical_taper_db=-8, edges="rolled")
    scene = Scene(Aperture(600, edge_taper_db=0), collimator=collimator)
    # The mean of y² over a disc of radius a is a² / 4.
    assert to_db(scene.received(HZ, 0, 0)) == pytest.approx(-8 * 300**2 / 4 / 1000**2, abs=0.01)
    assert scene.true_pattern(HZ, ANGLES) == pytest.approx(Scene(scene.antenna).true_pattern(HZ, ANGLES))


def test_the_surface_has_its_rms_and_its_correlation_length():
    at_mm = np.arange(-300.0, 300, 5)
    error_mm = replace(ROUGH, height_mm=None, correlation_mm=10).surface_error_mm(at_mm, at_mm)
    assert error_mm.std() == pytest.approx(0.04, rel=0.05)
    assert np.mean(error_mm[2:] * error_mm[:-2]) / error_mm.var() == pytest.approx(np.exp(-1), abs=0.04)


def test_a_sweep_is_its_points_and_the_other_signals_add():
    others = {"scatterers": (Scatterer("strip", 12, -25),), "leakage": Path(-40)}
    frequencies_hz, positions_mm = np.array([28e9, HZ]), np.array([[-20.0], [0], [30], [-20]])
    swept = Scene(HORN, collimator=ROUGH, **others).received(frequencies_hz, positions_mm, ANGLES[:, None])
    for (row, column), found in np.ndenumerate(swept):
        place = frequencies_hz[column], positions_mm[row, 0], ANGLES[row]
        stray = Scene(HORN, **others).received(*place) - Scene(HORN).received(*place)
        assert found == pytest.approx(Scene(HORN, collimator=ROUGH).received(*place) + stray, abs=1e-6)


def test_the_example_has_a_usual_quiet_zone_wherever_its_positions_lie(tmp_path):
    across = np.linspace(-1, 1, 101)
    field = scene_of(load_config(EXAMPLE).settings).field(94e9, 175 * across)
    taper = np.polyfit(across, to_db(field), 2)
    assert -1 < taper[0] < -0.5
    assert -10 < np.polyfit(across, np.angle(field, deg=True), 2)[0] < -5
    assert 0.1 < np.ptp(to_db(field) - np.polyval(taper, across)) / 2 < 0.5
    moved = load_config(write_config(tmp_path, example=EXAMPLE, scan={"positions_mm": [0, 30, 70]})).settings
    assert scene_of(moved).field(94e9, 175 * across) == pytest.approx(field)


@pytest.mark.parametrize(
    "simulation, cause",
    [
        ({"source_distance_mm": 5000}, "collimator and source_distance_mm"),
        ({"quiet_zone": "zone.h5"}, "quiet_zone already holds"),
        ({"collimator": {"edges": "plain"}}, 'edges is "plain"'),
        ({"collimator": {"edge_mm": 400}}, "350 at most"),
        ({"collimator": {"feed_aim_mm": 400}}, "feed_aim_mm lies beyond the rim"),
        ({"collimator": {"distance_mm": 1.6}}, "distance_mm must be at least"),
        ({"collimator": {"correlation_mm": 0.1}}, "correlation_mm must be at least 3.5"),
        ({"collimator": {"surface_rms_mm": 5}}, "surface_rms_mm of 5 leaves no plane wave at 94 GHz"),
        ({"collimator": {"middle_mm": 250}}, "385.0 mm from its axis"),
        ({"collimator": {"height_mm": 140, "edge_mm": 20}}, "height_mm is 140"),
        ({"collimator": {"width_mm": 20_000, "distance_mm": 40_000, "correlation_mm": 900}}, "6271 wavelengths"),
        ({"aperture_ahead_mm": 750}, "more than half"),
    ],
)
def test_a_collimator_that_cannot_be_is_refused_by_name(tmp_path, simulation, cause):
    config = write_config(tmp_path, example=EXAMPLE, simulation=simulation)
    assert cause in refused("run", config, "--dry-run", "-o", "c.h5")


def test_a_scene_refuses_two_wanted_waves_and_a_place_beyond_the_rim():
    with pytest.raises(ConfigError, match="not from both"):
        Scene(HORN, source_distance_mm=3000, collimator=ROUGH)
    with pytest.raises(ConfigError, match="beyond its rim"):
        Scene(HORN, collimator=ROUGH).received(HZ, 301, 0)


@pytest.mark.slow
def test_a_random_compact_range_and_its_standard_were_measured_in_their_scenes():
    trials = [collimator_trial(seed) for seed in (1, 3, 4, 5, 6, 8)]
    assert {each.is_mirrored for each in trials} == {False, True}
    for trial in trials:
        horn, of_horn = standard_of(trial)
        assert horn.collimator == trial.scene.collimator
        assert of_horn.positions_mm.tolist() == trial.measured.positions_mm.tolist()
        for scene, cuts in ((trial.scene, trial.measured), (horn, of_horn)):
            cut = cuts.cuts[0]
            position_mm = -cut.position_mm if trial.is_mirrored else cut.position_mm
            expected = scene.received(cuts.frequencies_hz[0], position_mm, cut.angles_deg)
            assert to_db(np.abs(cut.values[:, 0]) - np.abs(expected)).max() < -48
