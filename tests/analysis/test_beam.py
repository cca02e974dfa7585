import numpy as np
import pytest

from catrlab.analysis.accuracy import accuracy
from catrlab.analysis.beam import beam_figures
from catrlab.analysis.beam_rows import beam_table
from catrlab.patterns import wavelength_mm
from catrlab_sim.physics import Aperture, Scene, Wire
from support import ANGLES

TURNS = [np.arange(-180.0, 180, 3), np.arange(0.0, 361, 3)]


def pattern(antenna, angles):
    return Scene(antenna).true_pattern(310e9, angles)


@pytest.mark.parametrize("angles", [np.arange(-12, 12, 0.2), np.arange(-12, 12, 0.2) % 360, np.arange(360, 0, -0.2)])
def test_beam_figures_of_the_airy_pattern_also_across_the_seam(angles):
    figures = beam_figures(angles, 3 * Scene(Aperture(76.2, 0)).true_pattern(310e9, angles + 0.07))
    assert figures.peak_db == pytest.approx(20 * np.log10(3), abs=0.01)
    assert figures.pointing_deg == pytest.approx(-0.07, abs=1e-3)
    assert figures.half_power_width_deg == pytest.approx(np.degrees(1.029 * wavelength_mm(310e9) / 76.2), rel=2e-3)
    lobes = figures.first_side_lobe_left_db, figures.first_side_lobe_right_db, figures.highest_side_lobe_db
    assert lobes == pytest.approx([-17.57] * 3, abs=0.02)


def test_a_half_cut_has_no_width_and_no_left_lobe():
    figures = beam_figures(ANGLES[120:], Scene(Aperture(76.2, 0)).true_pattern(310e9, ANGLES[120:]))
    assert (figures.half_power_width_deg, figures.first_side_lobe_left_db) == (None, None)
    assert figures.first_side_lobe_right_db == pytest.approx(-17.57, abs=0.02)


@pytest.mark.slow
def test_a_difference_pattern_gives_its_null_and_the_side_lobes_beyond_its_pair():
    odd, even = (pattern(Aperture(76.2, is_difference=each), ANGLES - 0.033) for each in (True, False))
    figures = beam_figures(ANGLES, odd + 0.01 * even)  # in quadrature, so it only fills the null
    assert (figures.shape, figures.pointing_deg, figures.half_power_width_deg) == ("difference", None, None)
    assert (figures.null_deg, figures.null_depth_db) == pytest.approx((0.033, -40), abs=2e-3)
    assert figures.highest_side_lobe_db < -15
    assert figures.first_side_lobe_left_db == pytest.approx(figures.first_side_lobe_right_db, abs=0.02)
    assert ["Pointing", "none", ""] in beam_table({"": figures}).rows


@pytest.mark.parametrize("angles", TURNS)
def test_low_gain_antennas_on_a_full_turn(angles):
    length_mm = wavelength_mm(310e9)
    dipole, omni, end_fire = (
        beam_figures(angles, pattern(Wire(kind, size * length_mm), angles - 10))
        for kind, size in (("dipole", 0.5), ("omni", 1), ("end-fire", 0.7))
    )
    assert (dipole.shape, dipole.pointing_deg, dipole.highest_side_lobe_db) == ("several beams", None, None)
    assert (dipole.half_power_width_deg, dipole.null_deg) == pytest.approx((78.08, 100), abs=0.02)
    assert (omni.shape, omni.pointing_deg, omni.half_power_width_deg) == ("omnidirectional", None, None)
    assert (end_fire.shape, end_fire.pointing_deg) == ("one beam", pytest.approx(10, abs=0.01))
    assert end_fire.highest_side_lobe_deg % 360 == pytest.approx(190, abs=0.4)


@pytest.mark.parametrize("angles", TURNS)
@pytest.mark.parametrize("dip_deg", [30, 150, 330])
def test_one_dip_in_a_rippled_circle_does_not_make_two_beams(angles, dip_deg):
    turn = np.radians(angles)
    values = (1 + 0.1 * np.cos(2 * turn) + 0.01 * np.cos(turn)) * (
        1 - np.exp(40 * (np.cos(turn - np.radians(dip_deg)) - 1))
    )
    figures = beam_figures(angles, values + 0j)
    assert (figures.shape, figures.highest_side_lobe_db) == ("shaped", None)
    assert figures.half_power_width_deg > 300


def test_ripple_on_a_shaped_beam_is_no_side_lobe():
    figures = beam_figures(ANGLES, sum(pattern(Aperture(76.2), ANGLES - centre) for centre in (1.55, 3, 4.45)))
    assert (figures.shape, figures.pointing_deg) == ("shaped", pytest.approx(3, abs=0.01))
    assert figures.half_power_width_deg > 3
    assert figures.highest_side_lobe_db < -15


def test_figures_that_cannot_be_trusted_are_marked():
    values = pattern(Aperture(76.2, 0), ANGLES)  # first side lobes of 0.13 at 1.2°
    figures = beam_figures(ANGLES, values, correctable=ANGLES > -0.8, bound=np.where(ANGLES > 1, 0.1, 0.01))
    assert figures.doubts["first_side_lobe_left_db"] == ["uncorrectable"]
    assert figures.doubts["first_side_lobe_right_db"] == ["swamped"]
    assert not {"peak_db", "pointing_deg", "half_power_width_deg"} & set(figures.doubts)
    table = beam_table({"": figures})
    marks = {row[0]: row[-1] for row in table.rows}
    assert (marks["First side lobe, left"], marks["First side lobe, right"], marks["Peak"]) == ("*", "?", "")
    assert [line[0] for line in table.footnotes] == ["*", "?"]


@pytest.mark.parametrize("antenna", [Aperture(5, is_difference=True), Wire("dipole", 0.5), Wire("omni", 1)])
def test_accuracy_needs_no_single_beam(antenna):
    true = pattern(antenna, TURNS[0])
    found = 3j * (true / np.abs(true).max() + 1e-3 * np.exp(40j * np.radians(TURNS[0])))
    assert accuracy(found, true, np.ones(len(true), dtype=bool)).peak_db == pytest.approx(-60, abs=1)


def test_a_lobe_that_the_span_cuts_off_can_be_the_highest():
    figures = beam_figures(ANGLES, np.sinc(ANGLES) + np.exp(-((ANGLES - 13) ** 2)) + 0j)
    assert (figures.highest_side_lobe_db, figures.highest_side_lobe_deg) == pytest.approx((-8.69, 12), abs=0.01)
