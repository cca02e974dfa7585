"""Interpolation of antennas off the rotation axis, against a line source that is known at every angle."""

import numpy as np
import pytest

from catrlab.analysis.beam import beam_figures
from catrlab.analysis.bounded_cut import BoundedCut
from catrlab.correction.preparation.interpolation import Interpolated, OffsetPhase
from catrlab.patterns import to_db

ACROSS = np.linspace(-0.5, 0.5, 101)


def line_source(size, ahead=0.0, aside=0.0, taper=0.7, is_odd=False):
    """Lengths are in wavelengths."""
    illumination = (1 - taper * 4 * ACROSS**2) * (ACROSS if is_odd else 1)

    def pattern(angles_deg):
        turned = np.radians(angles_deg)
        centred = np.exp(2j * np.pi * size * np.outer(np.sin(turned), ACROSS)) @ illumination * (1.1 + np.cos(turned))
        return centred * np.exp(2j * np.pi * (ahead * np.cos(turned) + aside * np.sin(turned)))

    return pattern


@pytest.mark.parametrize("seed", range(40))
def test_an_offset_costs_next_to_no_accuracy(seed):
    random = np.random.default_rng([17, seed])
    size = 10 ** random.uniform(0.4, 1.4)
    step_deg, half_deg = np.degrees(1 / size) / random.uniform(2.5, 5), random.choice([179, min(85, 500 / size)])
    angles_deg = np.arange(-half_deg, half_deg, step_deg)
    offset = random.uniform(0.2, 1) / np.radians(step_deg) * np.exp(1j * random.uniform(0, 2 * np.pi))
    midway_deg, noise = angles_deg[2:-3] + step_deg / 2, random.normal(0, 1e-4, (len(angles_deg), 2)) @ [1, 1j]

    def error_db(pattern):
        peak = np.abs(pattern(angles_deg)).max()
        found = Interpolated(angles_deg, pattern(angles_deg) + peak * noise)(midway_deg)
        return to_db((np.abs(found) - np.abs(pattern(midway_deg))) / peak).max()

    shape = {"taper": random.uniform(0.3, 0.95), "is_odd": seed % 5 == 0}
    on_axis_db = error_db(line_source(size, **shape))
    assert error_db(line_source(size, offset.real, offset.imag, **shape)) < max(on_axis_db + 3, -65)


def test_noise_is_no_offset():
    noise = np.random.default_rng(0).normal(size=(300, 2)) @ [1, 1j]
    assert not OffsetPhase.of(np.arange(300.0), noise)


@pytest.mark.parametrize("ahead, aside", [(13.3, 0), (13.3, 5), (0, 5), (-8, -11)])
def test_beam_figures_and_verdicts_do_not_depend_on_the_mounting(ahead, aside):
    fine_deg, coarse_deg = np.linspace(-90, 90, 1801), np.linspace(-90, 90, 37)
    true, pattern = beam_figures(fine_deg, line_source(3)(fine_deg)), line_source(3, ahead, aside)
    found = beam_figures(coarse_deg, pattern(coarse_deg))
    assert (found.shape, found.doubts) == ("one beam", {})
    assert found.half_power_width_deg == pytest.approx(true.half_power_width_deg, abs=0.02)
    assert found.highest_side_lobe_db == pytest.approx(true.highest_side_lobe_db, abs=0.05)

    values, bound, _ = BoundedCut(coarse_deg, pattern(coarse_deg), np.zeros(37)).at(fine_deg)
    assert np.abs(np.abs(values) - np.abs(pattern(fine_deg))).max() < 1e-3 * np.abs(values).max()
    assert bound.max() < 1e-2 * np.abs(values).max()


def test_a_figure_between_samples_that_are_too_far_apart_is_marked():
    angles_deg = np.linspace(-90, 90, 15)
    assert "coarse" in beam_figures(angles_deg, line_source(3, 13.3)(angles_deg)).doubts["highest_side_lobe_db"]
