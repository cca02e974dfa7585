"""The uncertainties of the beam figures: worked by hand, and against random errors within the bound."""

import math

import numpy as np
import pytest

from catrlab.analysis.beam import beam_figures
from catrlab.analysis.beam_rows import beam_table, figure_text
from catrlab.analysis.bounded import Bounded
from catrlab.analysis.plane import figures_of
from catrlab.patterns import Correction, NamedArray, wrapped_deg

ANGLES = np.linspace(-10, 10, 201)
SINC = np.sinc(ANGLES / 2) + 0j
LOBE, LOBE_DEG = 0.217234, 2.8606  # the first side lobe of SINC
HALF_POWER_SLOPE = 0.597876  # of SINC, for each degree: (sinc(x) - cos(πx)) / 2x at x = 0.442946


def db(ratio):
    return 20 * math.log10(ratio)


def corrected(values, bound, angles=ANGLES, correctable=True, **details):
    def column(each):
        return None if each is None else np.broadcast_to(each, angles.shape)[:, None]

    named = {
        name: NamedArray(("angle", "frequency"), column(each))
        if np.ndim(each)
        else NamedArray(("frequency",), np.array([each]))
        for name, each in details.items()
    }
    return Correction(
        "auto", np.array([1e10]), angles, np.zeros(1), column(values), column(correctable), column(bound), details=named
    )


def uncertainties(*args, cross=None, **details):
    return {name: each.uncertainty for name, each in figures_of(corrected(*args, **details), 0, cross).items()}


def test_a_line_source_worked_by_hand():
    found = uncertainties(SINC, 0.01)
    assert found["peak_db"] == pytest.approx(-db(0.99), rel=1e-3)
    for name in ("first_side_lobe_left_db", "first_side_lobe_right_db", "highest_side_lobe_db"):
        assert found[name] == pytest.approx(db(LOBE / (LOBE - 0.01) * 1.01), rel=2e-3)
    # Each half-power point moves by its own error, and by the peak's over √2. The peak's cancels in the pointing.
    assert found["half_power_width_deg"] == pytest.approx(2 * 0.01 * (1 + 0.5**0.5) / HALF_POWER_SLOPE, rel=0.02)
    assert found["pointing_deg"] == pytest.approx(0.01 / HALF_POWER_SLOPE, rel=0.02)


def test_the_common_error_counts_in_the_peak_and_in_directions_alone():
    values = SINC * (1 + 0.03 * ANGLES)
    own, both = (uncertainties(values, 0.002, level_uncertainty_db=x, pointing_uncertainty_deg=x / 2) for x in (0, 0.2))
    added = {"peak_db": 0.2, "pointing_deg": 0.1, "highest_side_lobe_deg": 0.1}
    assert both == pytest.approx({name: math.hypot(each, added.get(name, 0)) for name, each in own.items()})


def test_a_null_worked_by_hand():
    odd = ANGLES * np.exp(0.5 - ANGLES**2 / 2)  # its lobes are 1, and its slope in the null is √e for each degree
    filled = figures_of(corrected(odd + 0.01j * np.exp(-(ANGLES**2)), 0.002, pointing_uncertainty_deg=0.004), 0)
    depth = filled["null_depth_db"]
    assert (depth.low, depth.high) == pytest.approx((db(0.008 / 1.002), db(0.012 / 0.998)), abs=0.02)
    own_deg = math.sqrt(0.014**2 - 0.01**2) / math.exp(0.5)
    assert filled["null_deg"].uncertainty == pytest.approx(math.hypot(own_deg, 0.004), rel=0.03)

    deep = figures_of(corrected(odd + 0j, 0.002), 0)["null_depth_db"]
    assert (deep.low, deep.high, deep.doubts) == (-math.inf, pytest.approx(db(0.002 / 0.998), abs=0.02), ("swamped",))


def test_another_lobe_may_be_the_highest():
    values = SINC * (1 + 0.03 * ANGLES)  # the right lobe is 0.236, and the left one 0.199
    clear = figures_of(corrected(values, 0.001), 0)
    assert clear["highest_side_lobe_deg"].uncertainty < 0.12
    rivalled = figures_of(corrected(values, np.where(ANGLES < -6, 0.3, 0.001)), 0)
    assert rivalled["highest_side_lobe_db"].high == pytest.approx(db((0.0913 * 0.79 + 0.3) / 1.0), abs=0.05)
    assert rivalled["highest_side_lobe_deg"].low < -9
    assert rivalled["first_side_lobe_left_db"] == clear["first_side_lobe_left_db"]


def test_two_equal_lobes_have_a_row_each():
    figures = beam_figures(ANGLES, SINC * (1 + 1e-4 * ANGLES), bound=np.full(len(ANGLES), 0.001))
    assert figures.bounded["highest_side_lobe_deg"].uncertainty == pytest.approx(2 * LOBE_DEG + 0.086, abs=0.013)
    assert beam_table({"": figures}).rows[-2:] == [
        ["Highest side lobe at", "2.86 ± 0.09°", ""],  # 2b = |F″| δ² / 2, with |F″| = LOBE (π/2)²
        ["or, as high, at", "-2.86 ± 0.09°", ""],
    ]


@pytest.mark.parametrize("shoulder", [0.074, 0.08])  # it stands out by just under 1 dB, and just over
def test_a_shoulder_that_may_or_may_not_be_the_first_side_lobe(shoulder):
    def bump(centre_deg):
        return np.exp(-((ANGLES - centre_deg) ** 2))

    values = bump(0) + shoulder * bump(2.63) + 0.01 * bump(7) + 0j
    first = figures_of(corrected(values, 0.003), 0)["first_side_lobe_right_db"]
    assert first.low < -40 < db(shoulder) < first.high


def test_cross_polar_figures_worked_by_hand():
    cross = corrected(0.5j * SINC, 0.01, level_uncertainty_db=1.0)
    found = uncertainties(SINC, 0.01, cross=cross, level_uncertainty_db=1.0)
    assert (found["cross_polar_db"], found["xpd_db"]) == pytest.approx([db(1.01 * 0.5 / 0.49)] * 2, rel=3e-3)
    error = math.hypot(0.01, 0.01)
    assert found["axial_ratio_db"] == pytest.approx(db((1 + error) * 0.5 / (0.5 - error)), rel=3e-3)


def test_only_an_unknown_figure_keeps_a_mark():
    def doubts(bound, **details):
        made = corrected(SINC * (1 + 0.03 * ANGLES), bound, correctable=ANGLES < -3.5, **details)
        return {name: each.doubts for name, each in figures_of(made, 0).items() if each.doubts}

    right = ("first_side_lobe_right_db", "highest_side_lobe_db", "highest_side_lobe_deg")
    assert doubts(0.001, near_beam=ANGLES < 2) == dict.fromkeys(right, ("uncorrectable",))
    assert doubts(0.001, near_beam=ANGLES < 4) == {}
    assert set(doubts(None, near_beam=ANGLES < 4).values()) == {("uncorrectable",)}
    assert doubts(np.where(ANGLES < -2, 0.21, 0.001), near_beam=ANGLES < 4) == {"first_side_lobe_left_db": ("swamped",)}
    nowhere = figures_of(corrected(SINC, 0.001, correctable=False, near_beam=ANGLES < 4), 0)
    assert {each.doubts for each in nowhere.values()} == {("uncorrectable",)}


@pytest.mark.parametrize(("step_deg", "is_known"), [(0.9, True), (1.7, False)])
def test_a_step_near_the_beamwidth_leaves_the_figures_unknown(step_deg, is_known):
    angles = np.arange(-14, 14, step_deg)
    width = figures_of(corrected(np.sinc(angles / 2) + 0j, 1e-5, angles), 0)["half_power_width_deg"]
    assert (math.isfinite(width.uncertainty), width.doubts) == (is_known, () if is_known else ("coarse",))
    assert width.low < 1.7718 < width.high


@pytest.mark.parametrize(
    ("name", "figure", "text"),
    [
        ("highest_side_lobe_db", Bounded(-26.43, -26.63, -26.3), "-26.4 ± 0.2 dB"),
        ("highest_side_lobe_db", Bounded(-26.43, -26.5, -26.22), "-26.4 ± 0.3 dB"),
        ("peak_db", Bounded(-20.004, -20.004, -20.004), "-20.00 ± 0.01 dB"),
        ("half_power_width_deg", Bounded(78.083, 77.088, 78.5), "78.1 ± 1.0°"),
        ("pointing_deg", Bounded(-0.0001, -0.0122, 0.01), "0.000 ± 0.013°"),
        ("null_depth_db", Bounded(-62, -math.inf, -48.26), "-62.0 dB (< -48.2)"),
        ("xpd_db", Bounded(71.3, 52.18, math.inf), "> 52.1 dB"),
        ("pointing_deg", Bounded(1.0, -math.inf, math.inf), "1.000°"),
        ("peak_db", Bounded(-20.0), "-20.00 dB"),
        ("axial_ratio_db", Bounded(70.0, 45.0, math.inf), "linear"),
        ("axial_ratio_db", Bounded(70.0, 25.0, math.inf), "> 25.0 dB"),
        ("axial_ratio_db", Bounded(9.0, 2.0, math.inf), "9.00 dB (> 2.00)"),
        ("null_deg", None, "none"),
    ],
)
def test_a_figure_is_rounded_with_its_uncertainty(name, figure, text):
    assert figure_text(name, figure) == text


def random_antenna(rng, kind):
    """Angles, the patterns of a row of point sources, shape (angle, source), and their excitations."""
    across = np.linspace(-1, 1, 41)
    weights = (1 - rng.uniform(0, 0.9) * across**2) * np.exp(1j * rng.normal(0, 0.3, 3) @ across ** np.c_[1:4])
    if kind == "full turn":
        angles = np.arange(-180.0, 180, 3)
        sources = np.exp(
            1j * rng.uniform(4, 7) * np.outer(np.cos(np.radians(angles - rng.uniform(0, 360))) - 1, across)
        )
        return angles, sources, weights
    angles = np.arange(-10, 10.01, rng.choice([0.1, 0.25, 0.4]))
    sources = np.exp(1j * np.pi / 2 * np.outer(angles - rng.uniform(-1, 1), across))
    return angles, sources, weights * (across + 0.05j if kind == "difference" else 1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["pencil", "difference", "full turn"])
def test_errors_within_the_bound_stay_within_the_uncertainties(kind):
    rng, shares = np.random.default_rng(18), {}
    for _ in range(100):
        angles, sources, weights = random_antenna(rng, kind)
        scale = np.abs(sources @ weights).max()
        true = (
            sources @ weights / scale,
            sources @ (weights * (rng.normal(0, 0.1, 2) @ [1, 1j]) * np.r_[0:2:41j]) / scale,
        )
        bound = 10 ** rng.uniform(-3.3, -2) * (1.5 + np.cos(np.radians(angles) * 360 / np.ptp(angles) + rng.normal()))
        # As large as the bound at every angle, with a phase that wanders about as fast as the lobes.
        errors = [bound * np.exp(1j * (2 * (sources @ rng.normal(0, 0.16, 41)).real + rng.uniform(0, 7))) for _ in true]
        co, cross = (corrected(each + error, bound, angles) for each, error in zip(true, errors, strict=True))
        exact = figures_of(corrected(true[0], None, angles), 0, corrected(true[1], None, angles))
        for name, figure in figures_of(co, 0, cross).items():
            if name in exact and math.isfinite(figure.uncertainty):
                error = figure.value - exact[name].value
                error = wrapped_deg(error) if name.endswith("_deg") else error
                shares.setdefault(name, []).append(abs(error) / figure.uncertainty)
    assert len(shares) >= 9
    for name, each in shares.items():
        assert len(each) >= 60, name  # it is seldom unknown
        assert 0.4 < max(each) <= 1, name  # and neither too small nor needlessly large
