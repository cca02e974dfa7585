import numpy as np
import pytest

from catrlab.parts import Part
from support import TINY, cli, ok, refused, write_config
from support.exact_campaigns import (
    ANGLES,
    CO,
    CROSS,
    FIRST_LOBE_DB,
    FIRST_LOBE_DEG,
    beam,
    exact,
    recorrect,
    verdict,
    written,
)


def lobes_below(level_db):
    return f"angle_deg,upper_db / -10,{level_db} / -2,{level_db} / -2,0 / 2,0 / 2,{level_db} / 10,{level_db}"


def causes(found):
    return [each["cause"] for each in found["findings"]]


def off_the_beam(bound):
    return np.where(abs(ANGLES) > 1.5, bound, 1e-6)


def test_pass_means_inside_with_the_bound():
    found = verdict(exact("c.h5", beam(-20), off_the_beam(0.001)), lobes_below(-12.5))
    assert (found["verdict"], found["findings"]) == ("pass", [])
    (check,) = found["checks"]
    assert check["margin_db"] == pytest.approx(-12.5 - 20 * np.log10(10 ** (FIRST_LOBE_DB / 20) + 0.01), abs=0.01)
    assert abs(check["angle_deg"]) == pytest.approx(FIRST_LOBE_DEG, abs=0.03)
    assert "leaves out what all cuts share" in found["error_bound_note"]


def test_fail_means_outside_even_with_the_bound():
    path = exact("c.h5", beam(-20), off_the_beam(0.001))
    found = verdict(path, lobes_below(-14))
    assert (found["verdict"], causes(found)) == ("fail", ["outside"])
    left, right = found["findings"][0]["spans_deg"]
    assert left[0] < -FIRST_LOBE_DEG < left[1] < 0 < right[0] < FIRST_LOBE_DEG < right[1]
    assert cli("verify", path, "--mask", "mask.csv").out.startswith("Verdict: fail")


@pytest.mark.parametrize("limit_db", [-13.0, -13.5])
@pytest.mark.parametrize(
    ("correctable", "cause", "advice"), [(1, "bound", "more positions"), (0, "not correctable", "travel")]
)
def test_undecided_says_where_and_what_would_settle_it(limit_db, correctable, cause, advice):
    found = verdict(exact("c.h5", beam(), off_the_beam(0.01), correctable=correctable), lobes_below(limit_db))
    (finding,) = found["findings"]
    assert (found["verdict"], finding["cause"]) == ("undecided", cause)
    assert abs(finding["angle_deg"]) == pytest.approx(FIRST_LOBE_DEG, abs=0.03)
    assert advice in finding["remedy"]


@pytest.mark.parametrize(
    ("limit_db", "outcome"), [(-12.2, "pass"), (-12.5, "undecided"), (-14, "undecided"), (-14.2, "fail")]
)
def test_the_bound_of_the_peak_counts(limit_db, outcome):
    found = verdict(exact("c.h5", beam(), np.where(abs(ANGLES) < 1, 0.1, 1e-6)), lobes_below(limit_db))
    assert found["verdict"] == outcome  # the peak may be 0.92 dB lower, or 0.83 dB higher
    assert ("peak" in causes(found)) == (outcome == "undecided")


def test_a_peak_beyond_the_span_proves_no_failure_and_no_lower_limit():
    angles = np.linspace(1, 10, 91)
    path = exact("c.h5", beam(angles=angles), angles=angles)
    assert verdict(path, "angle_deg,upper_db / 2,-9 / 10,-9")["verdict"] == "pass"
    assert causes(verdict(path, "angle_deg,upper_db / 2,-12 / 10,-12")) == ["peak"]
    assert causes(verdict(path, "angle_deg,lower_db / 1,-3 / 1.1,-3")) == ["peak"]
    half = exact("half.h5", beam(angles=angles - 1), angles=angles - 1)
    assert verdict(half, "angle_deg,upper_db / 2,-14 / 9,-14")["verdict"] == "fail"


def test_a_lobe_between_samples_is_seen():
    angles = np.arange(-10, 10.1, 0.625)  # the nearest sample is 0.9 dB below the first lobe
    assert verdict(exact("c.h5", beam(angles=angles), angles=angles), lobes_below(-13.7))["verdict"] == "fail"


@pytest.mark.parametrize(
    ("rows", "outcome"),
    [
        ("2.81,0 / 2.83,-14 / 2.84,0", "fail"),  # a corner between two samples
        ("0.5,0 / 1.001,0 / 1.001,-3.95 / 2,-3.95", "fail"),  # at a step, the stricter side holds
        ("0.5,0 / 1.01,0 / 1.01,-3.95 / 2,-3.95", "pass"),
        ("2,-3.95 / 1.001,-3.95 / 1.001,0 / 0.5,0", "fail"),
        ("2,-30 / 4,3", "fail"),  # straight lines: -15.8 dB at the first lobe
        ("2,-15 / 4,3", "pass"),
        ("4,-17 / 10,-17", "pass"),  # no limit outside its angles
        ("-10,-17 / -4,-17 / 0,none / 4,-17 / 10,-17", "pass"),
        ("2.86,-14", "fail"),
    ],
)
def test_the_shape_of_the_mask(rows, outcome):
    assert verdict(exact("c.h5", beam()), f"angle_deg,upper_db / {rows}")["verdict"] == outcome


@pytest.mark.parametrize(("edge_deg", "outcome"), [(0.87, "pass"), (0.9, "fail")])
def test_lower_limits(edge_deg, outcome):
    mask = f"angle_deg,upper_db,lower_db / -10,0 / {-edge_deg},0,-3 / {edge_deg},0,-3 / 10,0"
    assert [each["verdict"] for each in verdict(exact("c.h5", beam()), mask)["checks"]] == ["pass", outcome]


def test_every_frequency_plane_and_channel_counts():
    cross = beam(-30)
    cross[:, 2] *= 2
    parts = {CO: beam(), CROSS: beam(-30), Part(90, "co"): beam(), Part(90, "cross"): cross}
    found = verdict(
        exact("c.h5", parts), "channel,angle_deg,upper_db / co,3,-10 / cross,-9,-27 / co,9,-10 / cross,9,-27"
    )
    assert [each["verdict"] for each in found["checks"]] == ["pass", "pass", "pass", "fail"]
    (finding,) = found["findings"]
    assert (finding["plane_deg"], finding["channel"], finding["frequencies_ghz"]) == (90, "cross", [11])
    assert finding["level_db"] == pytest.approx(-23.98, abs=0.01)
    assert "It sets none for both planes, cross-polar." in " ".join(verdict("c.h5", lobes_below(-10))["notes"])


@pytest.mark.parametrize(
    ("mask", "spans_deg"),
    [
        ("angle_deg,upper_db / 3,-10 / 30,-10", [[10.1, 30]]),
        ("angle_deg,upper_db / 40,-10 / 50,-10", [[40, 50]]),
        ("angle_deg,upper_db / -9,-10 / -3,-10", [[-8, -4]]),  # a hole in the imported cut
        ("angle_deg,upper_db,channel / 3,-10,cross / 9,-10,cross", [[3, 9]]),
        ("plane_deg,angle_deg,upper_db / 0,3,-10 / 0,9,-10 / 45,4,-10 / 45,9,-10", [[4, 9]]),
    ],
)
def test_what_was_not_measured_is_never_passed(mask, spans_deg):
    found = verdict(exact("c.h5", beam(), rows=abs(ANGLES + 6) > 1.99), mask)
    assert (found["verdict"], causes(found)) == ("undecided", ["not measured"])
    assert np.array(found["findings"][0]["spans_deg"]) == pytest.approx(np.array(spans_deg), abs=0.03)


def test_an_unfinished_plane_is_never_passed(tmp_path):
    stalls = {"simulation": {"faults": {"stall_at_s": 45}}}
    refused("run", write_config(tmp_path, TINY, stalls, example="antenna-test"), "--dry-run", "-o", "c.h5")
    last = verdict("c.h5", "angle_deg,upper_db / 1,-5 / 3,-5")["findings"][-1]
    assert (last["plane_deg"], last["cause"]) == (90, "not measured")
    assert "catrlab resume" in last["remedy"]


def test_a_failure_outweighs_what_is_undecided():
    found = verdict(exact("c.h5", beam()), "angle_deg,upper_db / 2,-15 / 30,-15")
    assert (found["verdict"], causes(found)) == ("fail", ["outside", "not measured"])


@pytest.mark.parametrize(("limit_db", "outcome"), [(-9.3, "pass"), (-9.8, "fail")])
def test_a_full_turn_meets_a_mask_on_any_turn(limit_db, outcome):
    angles = np.arange(-177.5, 180, 5)  # its back lobe of -9.54 dB lies in the seam
    path = exact("c.h5", (1 + 2 * np.cos(np.radians(angles)))[:, None] * np.ones(3, complex), angles=angles)
    for first, last in ((120, 240), (-180, -120)):
        assert verdict(path, f"angle_deg,upper_db / {first},{limit_db} / {last},{limit_db}")["verdict"] == outcome


@pytest.mark.parametrize("limit_db", [-5, -25])
def test_with_no_bound_nothing_is_decided(limit_db):
    path = exact("c.h5", beam())
    recorrect(path, {CO: beam()}, None, method="mvdr")
    found = verdict(path, lobes_below(limit_db))
    (finding,) = found["findings"]
    assert (found["verdict"], finding["cause"], found["error_bound_note"]) == ("undecided", "no bound", None)
    assert finding["text"].endswith("inside." if limit_db == -5 else "outside.")
    assert "--method auto" in finding["remedy"]
    assert verdict(path, lobes_below(limit_db), "--method", "auto")["verdict"] != "undecided"
    assert causes(verdict(path, lobes_below(limit_db), "--method", "raw")) == ["no bound"]


@pytest.mark.parametrize(
    ("least_dbi", "outcome", "cause"),
    [(29.4, "pass", []), (29.6, "undecided", ["calibration"]), (30.6, "fail", ["outside"])],
)
def test_a_limit_in_dbi_allows_for_the_calibration(least_dbi, outcome, cause):
    path, mask = exact("c.h5", beam(-10)), f"angle_deg,lower_dbi / 0,{least_dbi}"
    assert "catrlab gain" in refused("verify", path, "--mask", written(mask))
    table = written("frequency_ghz,gain_dbi,uncertainty_db / 9,20,0.5 / 11,20,0.5")
    ok("gain", path, "--standard", exact("s.h5", beam(-20, 8)), "--standard-gain", table)
    found = verdict(path, mask)
    assert (found["verdict"], causes(found)) == (outcome, cause)


def test_a_single_cut_is_not_sent_to_a_method_that_needs_several():
    (finding,) = verdict(exact("c.h5", beam(), None, method="modal"), lobes_below(-5))["findings"]
    assert "several positions, or a sweep of 11 frequencies" in finding["remedy"]


def test_a_limit_that_nothing_can_break_is_explained():
    found = verdict(exact("c.h5", beam()), "angle_deg,upper_db / -10,20 / 10,20")
    assert found["verdict"] == "pass"
    assert "name its column upper_dbi" in " ".join(found["notes"])
