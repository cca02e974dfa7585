"""Every pair of features on a small simulated campaign, against the true pattern. Each is right, or refused by name."""

import zlib
from functools import partial
from itertools import combinations

import numpy as np
import pytest

import catrlab
from catrlab.analysis.accuracy import accuracy, pointing_shift_deg
from catrlab.analysis.beam import beam_figures
from catrlab.campaign.reader import open_file
from catrlab.patterns import to_db
from catrlab_sim.world import true_gain_dbi, true_pattern
from support.features import FEATURES, POSITIONS_MM, carry_out

RIGHT_DB = -54.0  # from the peak; one cut alone is wrong by -20 dB
# No stage sees a collimator's field in height, nor its ripple at the one point where the true level is defined.
COLLIMATOR_RIGHT_DB, COLLIMATOR_LEVEL_DB = -48.0, 0.6
REFUSED = {
    ("cross-polar cuts", "goal"): "goal_db cannot judge a cross-polar channel",
    ("finite distance", "collimator"): "collimator and source_distance_mm each give the wanted wave",
}
# A sweep's timing jitter is more than noise on the beam's flanks, and the simulated analyser restarts at a resume.
EXPECTED_WARNINGS = {"continuous": "misfit", "leakage": "leakage-session"}
# What the data cannot settle: the error that is allowed, and the warning that must come with it.
LIMITED = {
    ("leakage", "drift"): (-35.0, "leakage-drifted"),  # a load has no drift references of its own
    ("continuous", "off the axis"): (-48.0, "misfit"),  # timing jitter, on a phase that turns fast
    ("drift", "resume"): (-48.0, "drift-after-last-reference"),
}


def errors_of(trial):
    """The largest error in dB from the peak, and the least share within the bound, on the beam and if correctable."""
    errors_db, shares = [], []
    for plane in open_file(trial.path).planes:
        made = plane.map(lambda part: part.correction())
        for index in {0, len(made.co.frequencies_hz) // 2, len(made.co.frequencies_hz) - 1}:
            frequency_hz, angles_deg = made.co.frequencies_hz[index], made.co.angles_deg
            if trial.settings.simulation.collimator:  # the tilt of its wave passes as pointing
                true_at = partial(true_pattern, trial.settings, frequency_hz, plane_deg=plane.co.part.plane_deg)
                angles_deg = angles_deg + pointing_shift_deg(made.co.pattern[:, index], angles_deg, true_at)
            true = [true_pattern(trial.settings, frequency_hz, angles_deg, *each.part) for each in plane]
            gain = accuracy(made.co.pattern[:, index], true[0], made.co.correctable[:, index]).gain
            expected_co = true[0] / np.abs(true[0]).max()
            for correction, expected in zip(made, true / np.abs(true[0]).max(), strict=True):
                found, zone = gain * correction.pattern[:, index], correction.correctable[:, index]
                if correction is made.cross and not plane.same_sweep:  # its phase is its own
                    found = found * np.exp(1j * np.angle(np.vdot(found, expected)))
                assert zone.mean() > 0.5
                zone = zone | (np.abs(expected_co) > 0.05)
                error = np.abs(found - expected)[zone]
                errors_db.append(to_db(error.max()))
                if correction.error_bound is not None:
                    shares.append(np.mean(error <= abs(gain) * correction.error_bound[zone, index]))
    return max(errors_db), min(shares, default=1.0)


def assert_true_figures(trial, made):
    angles_deg = np.linspace(-38, 38, 761)
    values = true_pattern(trial.settings, made.frequencies_hz[0], angles_deg)
    found, true = beam_figures(made.angles_deg, made.pattern[:, 0]), beam_figures(angles_deg, values)
    assert found.shape == "one beam"
    level_db = COLLIMATOR_LEVEL_DB if trial.settings.simulation.collimator else 0.1
    assert found.peak_db == pytest.approx(true.peak_db, abs=level_db)
    assert found.half_power_width_deg == pytest.approx(true.half_power_width_deg, abs=0.05)
    assert found.highest_side_lobe_db == pytest.approx(true.highest_side_lobe_db, abs=0.5)


def verdict_on(trial):
    """The stray signals alone would break this limit."""
    trial.path.with_name("mask.csv").write_text("angle_deg,upper_db\n17,-24\n33,-24\n")
    return catrlab.verify(trial.path, "mask.csv")["verdict"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("pair", [*combinations(FEATURES, 2)], ids=" + ".join)
def test_a_pair_of_features(pair):
    seed = zlib.crc32(" ".join(pair).encode())
    if pair in REFUSED:
        with pytest.raises(catrlab.CatrlabError, match=REFUSED[pair]):
            carry_out(pair, seed)
        return
    # Fitting a whole sweep takes long, most of all before its gate. A goal and a collimator need the fit, and separate
    # cuts use it.
    is_quick = "gate" in pair and not {"goal", "collimator"} & set(pair)
    gate = "auto" if "gate" in pair and {"goal", "collimator", "cross-polar cuts"} & set(pair) else None
    trial = carry_out(pair, seed, {"correction": {"method": "mvdr" if is_quick else "auto", "gate": gate}})
    right_db = COLLIMATOR_RIGHT_DB if "collimator" in pair else RIGHT_DB
    made, (allowed_db, code) = open_file(trial.path).first.correction(), LIMITED.get(pair, (right_db, None))
    error_db, within_bound = errors_of(trial)
    assert error_db < allowed_db
    assert within_bound >= 0.9
    codes = {each.code for each in made.warnings}
    if pair in LIMITED:
        assert code in codes
        assert verdict_on(trial) != "fail"
        return
    assert codes <= {EXPECTED_WARNINGS.get(name) for name in pair}
    assert_true_figures(trial, made)
    assert is_quick or verdict_on(trial) == "pass"
    if "drift" in pair:  # the fit would take up much of it unasked
        assert made.parameters["drift_phase_deg"] > 3
    if "exclude" in pair:
        assert np.abs(made.positions_mm - POSITIONS_MM[2]).min() > 1
    if "gain" in pair:
        error_db = np.abs(trial.gain["gain_dbi"] - true_gain_dbi(trial.settings, made.frequencies_hz))
        assert error_db.max() < 0.1
        assert is_quick or (error_db <= trial.gain["gain_uncertainty_db"]).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name, choices", [("gate", {}), ("leakage", {}), ("drift", {"keep_drift": True})])
def test_each_remedy_is_needed(name, choices):
    trial = carry_out([name], 1, {"correction": {"method": "mvdr"}})
    assert (with_remedy_db := errors_of(trial)[0]) < RIGHT_DB
    catrlab.correct(trial.path, "mvdr", **choices)
    assert errors_of(trial)[0] > max(RIGHT_DB, with_remedy_db + 6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_collimator_needs_the_fit():
    assert errors_of(carry_out(["collimator"], 1, {"correction": {"method": "mvdr"}}))[0] > COLLIMATOR_RIGHT_DB
