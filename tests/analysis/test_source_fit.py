"""Sources, spectrum and flatness of fields that are written down here, without the simulator."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from catrlab.analysis.quiet_zone.flatness import Flatness
from catrlab.analysis.quiet_zone.source_fit import fit_field
from catrlab.analysis.quiet_zone.spectrum import spectrum
from catrlab.errors import CorrectionError


def field_of(x, wavelength, sources):
    """Line sources, each as (angle, level, distance), in a plane wave."""
    total = np.ones(len(x), dtype=complex)
    for number, (angle_deg, level_db, distance) in enumerate(sources):
        r = np.abs(distance * np.exp(1j * np.radians(90 - angle_deg)) - x)
        total += (
            10 ** (level_db / 20) * np.sqrt(distance / r) * np.exp(2j * (number - np.pi * (r - distance) / wavelength))
        )
    return total


def noisy(field, level_db):
    return field + 10 ** (level_db / 20) / 2**0.5 * (np.random.default_rng(1).normal(size=(len(field), 2)) @ [1, 1j])


def assert_found(fit, sources, weakest_db=-48):
    found = [(each.angle_deg, each.level_db) for each in fit.sources if each.level_db > weakest_db]
    assert len(found) == len(sources)
    for (angle_deg, level_db), (true_deg, true_db, _) in zip(sorted(found), sorted(sources), strict=True):
        assert abs(angle_deg - true_deg) < 0.3 and abs(level_db - true_db) < 1


@pytest.mark.parametrize(
    ("wavelength", "half_mm", "sources"),
    [
        (0.967, 70, [(-5, -22, 1500), (5, -22, 1500)]),  # each spreads over 5°, which is 13 cells
        (3.2, 120, [(-17, -30, 2500), (8, -21, 4000), (11, -35, 1e7)]),
        (30, 400, [(-52, -24, 1900), (23, -31, 2600)]),
        (0.967, 30, []),
    ],
)
def test_sources_are_found_despite_taper_tilt_noise_and_uneven_steps(wavelength, half_mm, sources):
    count = max(101, int(2 * half_mm / wavelength / 0.4))
    x = np.linspace(-half_mm, half_mm, count)
    x[1:-1] += np.random.default_rng(2).uniform(-0.1, 0.1, count - 2) * (x[1] - x[0])
    # The stage is 0.5° from square, so it sees every wave that much further round.
    wanted = 10 ** (-0.8 * (x / half_mm) ** 2 / 20) * np.exp(2j * np.pi / wavelength * x * np.sin(np.radians(0.5)))
    field = 0.03j * (wanted + field_of(x, wavelength, [(angle + 0.5, *rest) for angle, *rest in sources]) - 1)
    fit = fit_field(x + 500, noisy(field, -90), wavelength)
    assert_found(fit, sources)
    assert abs(fit.wanted - 0.03j) < 1e-4 and not fit.phase_only_rad.any()


@pytest.mark.slow
def test_a_flexing_cable_is_no_source():
    x, sources = np.linspace(-50, 50, 231), [(-4.5, -25, 1800), (7, -30, 1800)]
    cable = CubicSpline(np.linspace(-50, 50, 7), [0.1, -0.12, 0.05, 0.15, -0.1, 0.08, 0])(x)
    fit = fit_field(x, noisy(field_of(x, 0.967, sources) * np.exp(1j * cable), -70), 0.967)
    assert_found(fit, sources)
    assert [each.distance_mm for each in fit.sources[:2]] == pytest.approx([1800, 1800], rel=0.1)


@pytest.mark.slow
def test_levels_hold_where_the_scan_runs_past_the_edges():
    x = np.linspace(-50, 50, 231)
    fit = fit_field(x, noisy(np.exp(-((x / 38) ** 8)) + field_of(x, 0.967, [(6, -28, 1800)]) - 1, -60), 0.967)
    assert any(abs(each.angle_deg - 6) < 0.3 and abs(each.level_db + 28) < 1 for each in fit.sources)
    assert abs(fit.wanted - 1) < 0.1


def test_noise_has_no_wanted_wave():
    with pytest.raises(CorrectionError, match="no wanted wave"):
        fit_field(np.arange(100.0), noisy(np.zeros(100), 0), 3)


def test_a_plane_wave_shows_at_its_level_in_the_spectrum():
    x = np.linspace(0, 100, 251)
    levels = spectrum(x, 1 + 0.1 * np.exp(2j * np.pi * x * 0.3), 1.0, np.array([0, 0.3, -0.3]))
    assert np.abs(levels) == pytest.approx([1, 0.1, 0], abs=2e-4)


def test_taper_ripple_and_tilt():
    u = np.linspace(-1, 1, 2001)
    wave = np.cos(40 * np.pi * u)
    figures = Flatness.of(
        u, 10 ** ((0.3 * wave - 0.9 * u**2) / 20) * np.exp(1j * np.radians(4 * wave + 200 * u))
    ).figures
    assert figures == pytest.approx({"taper_db": 0.9, "ripple_db": 0.3, "ripple_deg": 4, "tilt_deg": 200}, abs=0.01)
