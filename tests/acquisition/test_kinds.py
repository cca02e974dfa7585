import json
import subprocess
import sys

import numpy as np
import pytest

from catrlab.acquisition import kinds
from catrlab.acquisition.kinds import ReturnToAngle, ReturnToPosition, kind_of
from catrlab.acquisition.plan import warnings
from catrlab.acquisition.plan.plan import make_plan, travel
from catrlab.campaign.reader import open_campaign
from catrlab.config.reading import load_config
from catrlab.parts import Part
from catrlab.patterns import wavelength_mm
from catrlab.workflows.run import SessionOptions, run_campaign
from support import SHORT, TINY, write_config

TWO_CUT = {"scan": {"positions_mm": [6, -12], "virtual_array": True}}
PROBE = {"probe": {"mounted": True, "start_mm": -4, "stop_mm": 4, "step_mm": 0.4}}
LOAD = {"antenna": {"load": True}}
DRIFT = {"drift": {"interval_s": 15, "reference_deg": 0.1}}
CROSS = Part(0.0, "cross")


@pytest.fixture
def plan_of(tmp_path):
    return lambda *changes, **tables: make_plan(load_config(write_config(tmp_path, SHORT, *changes, **tables)))


@pytest.mark.parametrize(
    ("change", "kind", "has_pattern", "expects_signal"),
    [
        ({}, kinds.PatternScan, True, True),
        (TWO_CUT, kinds.TwoCutArray, True, True),
        (PROBE, kinds.ProbeScan, False, True),
        (LOAD, kinds.LoadScan, False, False),
    ],
)
def test_a_config_and_its_campaign_are_of_one_kind(tmp_path, monkeypatch, change, kind, has_pattern, expects_signal):
    monkeypatch.setattr("catrlab.workflows.run._correct_at_end", lambda *arguments, **options: None)
    config = write_config(tmp_path, TINY, change, correction={"method": "auto"})
    run_campaign(load_config(config), tmp_path / "c.h5", SessionOptions(), dry_run=True)
    assert kind_of(load_config(config).settings) is kind_of(open_campaign(tmp_path / "c.h5").header) is kind
    assert (kind.has_pattern, kind.expects_signal) == (has_pattern, expects_signal)
    assert kind.has_free_positions == (kind is kinds.PatternScan)


@pytest.mark.parametrize("change", [{}, PROBE, LOAD])
def test_the_stage_stands_at_the_cuts_position_whatever_the_angle(plan_of, change):
    plan = plan_of(change)
    assert plan.kind.positions_mm(1) == plan.kind.positions_mm(1, 5.0) == {"stage": plan.positions_mm[1]}
    assert not plan.follows(1)


@pytest.mark.parametrize("change", [{}, LOAD])
def test_in_the_second_of_two_cuts_the_stage_moves_by_half_a_fringe(plan_of, change):
    kind = plan_of(TWO_CUT, change).kind
    half_fringe_mm = wavelength_mm(310e9) / (2 * np.sin(np.radians(5)))
    assert kind.positions_mm(0, 5.0) == {"stage": 6}
    assert kind.positions_mm(1, 5.0)["stage"] == pytest.approx(6 - half_fringe_mm, abs=1e-3)
    assert kind.positions_mm(1) == {}
    assert kind.expects_signal == (change is not LOAD)


@pytest.mark.parametrize("change", [{}, TWO_CUT, LOAD])
def test_cuts_take_drift_references_only_if_asked(plan_of, change):
    assert plan_of(change).kind.drift_references is None
    assert plan_of(change, DRIFT).kind.drift_references == ReturnToAngle(Part(), 0.1, 15)


def test_a_feed_turned_by_hand_puts_the_reference_on_a_cross_polar_lobe(plan_of):
    both = {"scan": {"channels": ["co", "cross"]}}
    plan = plan_of(both, DRIFT).of(CROSS)
    assert plan.kind.drift_references == ReturnToAngle(CROSS, 0.1 + 0.7 * plan.beamwidth_deg, 15)
    beyond = plan_of(both, DRIFT, drift={"cross_reference_deg": 11})
    assert beyond.of(CROSS).kind.drift_references.angle_deg == travel(beyond, beyond.rotator)[1] == 11


def test_a_probe_returns_to_the_middle_at_its_interval(plan_of):
    assert plan_of(PROBE, DRIFT, probe={"reference_interval_s": 1e-3}).kind.drift_references == ReturnToPosition(10, 1)
    assert plan_of(PROBE, probe={"reference_interval_s": 5}).kind.drift_references == ReturnToPosition(10, 4)


def test_only_cuts_at_several_fixed_positions_have_grating_lobes(plan_of):
    even = plan_of(scan={"positions_mm": [-10, 0, 10]}).kind
    lobe_deg = np.degrees(np.arcsin(wavelength_mm(310e9) / 10))
    assert even.grating_lobes_deg()[0] == pytest.approx(lobe_deg, abs=0.05)
    assert even.correctable_angles().any()
    assert plan_of(TWO_CUT).kind.grating_lobes_deg() == []
    for kind in (plan_of(PROBE).kind, plan_of(scan={"positions_mm": [0]}).kind):
        assert (kind.grating_lobes_deg(), kind.correctable_angles().any()) == ([], False)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ([], []),
        ([{"scan": {"step_deg": 0.5}}], [kinds.COARSE_STEP]),
        ([{"scan": {"start_deg": 1}}], [kinds.SPAN_LACKS_BEAM]),
        ([{"scan": {"positions_mm": [0, 0.1]}}], [kinds.NOTHING_CORRECTABLE]),
        ([{"rotator": {"tolerance_deg": 0.2}}], [warnings.LOOSE_TOLERANCE]),
        ([DRIFT, {"rotator": {"backlash_deg": 0}}], [warnings.NO_OVERSHOOT]),
        ([{"correction": {"gate": "auto"}}], [warnings.GATE_WILL_FAIL]),
        ([TWO_CUT], []),
        ([TWO_CUT, {"scan": {"positions_mm": [0, 0.5], "step_deg": 0.5}}], [kinds.COARSE_STEP, kinds.NO_NULL]),
        ([PROBE, {"correction": {"gate": "auto"}}], []),
        ([PROBE, {"probe": {"step_mm": 0.5}}], [kinds.COARSE_PROBE_STEP]),
        ([LOAD, {"scan": {"start_deg": 1, "step_deg": 0.5}, "correction": {"gate": "auto"}}], []),
    ],
)
def test_each_kind_has_its_own_warnings(plan_of, changes, expected):
    found = warnings.plan_warnings(plan_of(*changes))
    assert [each.code for each in found] == [each.code for each in expected]
    assert [json.loads(json.dumps(each.fields)) for each in found] == [each.fields for each in found]


@pytest.mark.slow
def test_check_starts_without_scipy(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "catrlab", "check", write_config(tmp_path, TWO_CUT)]
    imports = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stderr
    assert "catrlab.acquisition.kinds" in imports
    assert "scipy" not in imports
