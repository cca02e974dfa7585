from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from catrlab.analysis.accuracy import accuracy
from catrlab.correction import array_factor
from catrlab.correction.options import STAGE_METHODS, Options
from catrlab.correction.pipeline import correct_cuts
from catrlab.errors import CorrectionError
from catrlab.patterns import Cut, CutSet, wavelength_mm
from catrlab_sim.physics import Aperture, Scene
from catrlab_sim.trials import measure
from support import ANGLES, SEVEN, STRIPS, ZONE

MEASURED = measure(STRIPS, 310e9, SEVEN, ANGLES)
each_method = pytest.mark.parametrize("method", STAGE_METHODS)


@cache
def baseline(method):
    return correct_cuts(MEASURED, method)


def changed(change):
    return CutSet(MEASURED.frequencies_hz, tuple(map(change, MEASURED.cuts)))


def assert_same(pattern, method):
    assert np.abs(pattern - baseline(method).pattern).max() < 3e-6


@each_method
@settings(max_examples=3)
@given(st.permutations(range(7)), st.lists(st.floats(-4, 4), min_size=7, max_size=7), st.floats(-120, 60))
def test_order_of_positions_common_gain_and_cut_phases_change_nothing(method, order, phases, gain_db):
    gains = 10 ** (gain_db / 20) * np.exp(1j * np.array(phases))
    cuts = tuple(replace(MEASURED.cuts[i], values=MEASURED.cuts[i].values * gains[i]) for i in order)
    assert_same(correct_cuts(CutSet(MEASURED.frequencies_hz, cuts), method).pattern / gains[3], method)


@each_method
def test_mirrored_axes_and_a_conjugate_receiver_change_nothing(method):
    stage = correct_cuts(changed(lambda cut: replace(cut, position_mm=100 - cut.position_mm)), method)
    rotator = correct_cuts(changed(lambda cut: replace(cut, angles_deg=-cut.angles_deg)), method)
    receiver = correct_cuts(changed(lambda cut: replace(cut, values=cut.values.conj())), method)
    assert [each.parameters["handedness"] for each in (baseline(method), stage, rotator, receiver)] == [1, -1, -1, -1]
    for pattern in (stage.pattern, rotator.pattern[::-1], receiver.pattern.conj()):
        assert_same(pattern, method)


@pytest.mark.parametrize(("shift_deg", "first_deg"), [(0, -12), (3, -9), (180, 168), (271.3, 259.3)])
def test_the_beam_may_lie_anywhere_in_0_to_360(shift_deg, first_deg):
    correction = correct_cuts(changed(lambda cut: replace(cut, angles_deg=(cut.angles_deg + shift_deg) % 360)), "mvdr")
    assert correction.angles_deg == pytest.approx(ANGLES + 12 + first_deg)
    assert_same(correction.pattern, "mvdr")
    assert (correction.correctable == baseline("mvdr").correctable).all()


def test_read_back_angles_that_differ_between_cuts_are_resampled():
    random = np.random.default_rng(1)
    angles = [(ANGLES + random.uniform(-0.025, 0.025, len(ANGLES)))[:: (-1) ** n] for n in range(7)]
    cuts = tuple(
        measure(STRIPS, 310e9, [x], a, seed=n).cuts[0] for n, (x, a) in enumerate(zip(SEVEN, angles, strict=True))
    )
    correction = correct_cuts(CutSet(MEASURED.frequencies_hz, cuts))
    assert correction.angles_deg == pytest.approx(ANGLES)
    assert accuracy(correction.pattern[:, 0], STRIPS.true_pattern(310e9, ANGLES), ZONE).peak_db < -82


@each_method
def test_the_absolute_level_is_kept_and_weights_sum_to_one(method):
    correction = baseline(method)
    assert abs(correction.pattern).max() == pytest.approx(1, abs=2e-3)
    if method not in ("joint", "circle-fit"):
        assert correction.details["weights"].values.sum(axis=1) == pytest.approx(1)
    on_beam = correction.correctable[np.abs(ANGLES) < 1.8]
    assert on_beam.all() if method == "auto" else not on_beam.any()
    assert not correction.correctable[np.abs(np.abs(ANGLES) - 11.15) < 0.5].any()


def test_correctable_angles_follow_equations_2_and_3():
    wavelength = wavelength_mm(310e9)
    assert array_factor.smallest_angle_deg(SEVEN, wavelength) == pytest.approx(np.degrees(np.arcsin(wavelength / 30)))
    assert array_factor.grating_sines(SEVEN, wavelength)[:3] == pytest.approx(
        np.arange(1, 4) * wavelength / 5, rel=1e-4
    )
    assert baseline("adaptive").correctable[(np.abs(ANGLES) > 1.85) & (np.abs(ANGLES) < 9.5)].all()


def test_the_mask_is_open_ahead_and_deepest_towards_the_strongest_source():
    mask_db = baseline("adaptive").details["mask_db"].values[:, 0]
    assert (mask_db[120], mask_db[0]) == (0, -45)
    assert ANGLES[mask_db.argmin()] == pytest.approx(-4.6, abs=0.3)


def test_handedness_can_be_overridden_and_is_not_claimed_without_evidence():
    wrong = correct_cuts(MEASURED, "mvdr", Options(handedness=-1))
    assert wrong.parameters["handedness"] == -1
    assert np.abs(wrong.pattern - baseline("mvdr").pattern).max() > 1e-3
    assert "cannot decide" in correct_cuts(measure(Scene(Aperture(76.2)), 310e9, SEVEN, ANGLES), "mvdr").notes[0]
    assert "cannot decide the handedness" in correct_cuts(measure(STRIPS, 310e9, [0, 5], ANGLES), "mvdr").warnings[0]


def test_noise_is_read_from_the_data_or_taken_as_given():
    assert baseline("mvdr").parameters["noise_db"] == pytest.approx(-80, abs=1)
    assert correct_cuts(MEASURED, "mvdr", Options(noise_db=-60)).parameters["noise_db"] == -60


@each_method
def test_noise_free_identical_cuts_come_back_unchanged(method):
    true = STRIPS.true_pattern(310e9, ANGLES)[:, None]
    assert np.abs(correct_cuts(changed(lambda cut: replace(cut, values=true)), method).pattern - true).max() < 1e-5


def test_frequencies_are_independent_and_an_executor_changes_nothing():
    measured = measure(STRIPS, [280e9, 310e9, 340e9], SEVEN, ANGLES)
    with ThreadPoolExecutor(2) as pool:
        spread = correct_cuts(measured, "mvdr", executor=pool)
    for index, frequency_hz in enumerate(measured.frequencies_hz):
        cuts = tuple(replace(cut, values=cut.values[:, [index]]) for cut in measured.cuts)
        alone = correct_cuts(CutSet(np.array([frequency_hz]), cuts), "mvdr")
        assert spread.pattern[:, index] == pytest.approx(alone.pattern[:, 0], abs=1e-9)


def with_cut(cut):
    return CutSet(MEASURED.frequencies_hz, (*MEASURED.cuts[:-1], cut))


NOISE = np.random.default_rng(0).normal(size=(7, 241, 2)) @ [1, 1j]
LAST = MEASURED.cuts[-1]


@pytest.mark.parametrize(
    ("measured", "message"),
    [
        (CutSet(MEASURED.frequencies_hz, MEASURED.cuts[:1]), "only one position"),
        (with_cut(replace(LAST, position_mm=5.0)), "position 5 mm is repeated"),
        (
            with_cut(replace(LAST, values=np.where(ANGLES[:, None] == 2, np.nan, LAST.values))),
            "15 mm holds NaN .* at 2°",
        ),
        (with_cut(replace(LAST, values=1e-4 * NOISE[0][:, None])), "cut at 15 mm holds only noise"),
        (with_cut(replace(LAST, values=0 * LAST.values)), "cut at 15 mm holds only noise"),
        (with_cut(replace(LAST, values=1 + 1e-3 * NOISE[0][:, None])), "cut at 15 mm shows .* never turned"),
        (with_cut(replace(LAST, angles_deg=ANGLES + 0.7)), "cut at 15 mm has no main beam"),
        (changed(lambda cut: replace(cut, values=NOISE[int(cut.position_mm) // 5][:, None])), "cuts hold only noise"),
        (changed(lambda cut: replace(cut, values=np.ones((241, 1), complex))), "never turned"),
        (changed(lambda cut: replace(cut, values=(np.exp(0.02j * ANGLES) + 0.01 * NOISE[0])[:, None])), "never turned"),
        (changed(lambda cut: replace(cut, values=np.zeros((241, 1), complex))), "only noise"),
        (
            with_cut(Cut(15.0, np.delete(ANGLES, range(30, 50)), np.delete(LAST.values, range(30, 50), 0))),
            "no samples between",
        ),
        (with_cut(Cut(15.0, ANGLES[:3], LAST.values[:3])), "only 3 different angles"),
    ],
)
def test_bad_cuts_are_refused_with_the_cause(measured, message):
    with pytest.raises(CorrectionError, match=message):
        correct_cuts(measured, "uniform")


def test_cuts_of_different_spans_are_corrected_where_they_overlap_with_a_warning():
    correction = correct_cuts(with_cut(Cut(15.0, ANGLES[:180], LAST.values[:180])), "mvdr")
    assert correction.angles_deg[-1] == pytest.approx(5.9)
    assert "different spans" in correction.warnings[0]


def test_a_span_that_ends_inside_the_beam_is_corrected_with_a_warning():
    correction = correct_cuts(changed(lambda cut: Cut(cut.position_mm, ANGLES[124:], cut.values[124:])), "uniform")
    assert "measure a wider span" in correction.warnings[0]


def test_a_span_of_side_lobes_alone_is_warned_of():
    correction = correct_cuts(changed(lambda cut: Cut(cut.position_mm, ANGLES[150:], cut.values[150:])), "uniform")
    assert any("may be a stray signal" in warning for warning in correction.warnings)
