"""Runs, resumes and alignment with antennas that have no single narrow beam."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from catrlab.formats.samples import ImportOptions
from catrlab.patterns import wavelength_mm
from catrlab.workflows.results.reference_pattern import read_reference
from support import SHORT, ok, refused, results_of, write_config

WAVELENGTH_MM = wavelength_mm(310e9)
DIFFERENCE = {**SHORT, "simulation": {"antenna": "difference"}}


def small(kind, wavelengths):
    return {
        "antenna": {"aperture_mm": wavelengths * WAVELENGTH_MM},
        "scan": {"positions_mm": [-0.9, -0.5, 0.0, 0.3, 0.9], "start_deg": -180, "stop_deg": 174, "step_deg": 6},
        "rotator": {"limits_deg": [-190, 190]},
        "simulation": {
            "antenna": kind,
            "aperture_ahead_mm": 0.2,
            "scatterers": [{"angle_deg": 50, "level_db": -25}, {"angle_deg": -120, "level_db": -30}],
        },
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "shape"),
    [
        (DIFFERENCE, "difference"),
        ({**SHORT, "simulation": {"steer_deg": 2.5}}, "one beam"),
        (small("dipole", 0.5), "several beams"),
        (small("end-fire", 1), "one beam"),
        (small("omni", 0.5), "omnidirectional"),
    ],
)
def test_a_run_is_resumed_corrected_and_compared(tmp_path, tables, shape):
    config = write_config(
        tmp_path, tables, correction={"method": "uniform"}, simulation={"faults": {"stall_at_s": 45, "axis": "rotator"}}
    )
    assert "catrlab resume" in refused("run", config, "-o", "c.h5", "--dry-run")
    assert shape in ok("resume", "c.h5").out
    ok("export", "c.h5", "-o", "own.csv")
    results = results_of(Path("c.h5"))
    angles_deg, pattern = results.pattern(0)
    matched = read_reference(Path("own.csv"), ImportOptions(), np.array([310e9])).matched(310e9, angles_deg, pattern)
    assert matched == pytest.approx(np.abs(pattern), abs=1e-5)


@pytest.mark.parametrize("tables", [DIFFERENCE, small("dipole", 0.5), small("omni", 0.5)])
@pytest.mark.parametrize(("at_s", "message"), [(0, "only noise"), (45, "collapsed")])
def test_a_lost_signal_is_still_noticed(tmp_path, tables, at_s, message):
    config = write_config(tmp_path, tables, simulation={"faults": {"signal_loss_at_s": at_s}})
    assert message in refused("run", config, "-o", "c.h5", "--dry-run")


@pytest.mark.parametrize(("reference_deg", "warns"), [(0, True), (0.6, False)])
def test_a_drift_reference_in_the_null_is_named_after_the_first_cut(tmp_path, reference_deg, warns):
    drift = {"interval_s": 15, "reference_deg": reference_deg}
    config = write_config(tmp_path, DIFFERENCE, drift=drift, correction={"method": "uniform"})
    said = ok("run", config, "-o", "c.h5", "--dry-run").err
    assert len(re.findall(r"drift.reference_deg = -?0.6\.", said)) == warns
    assert ("Drift was not removed" in said) == warns


@pytest.mark.parametrize(("kind", "wavelengths", "width_deg"), [("dipole", 0.5, 78), ("end-fire", 1, 114)])
def test_align_finds_a_wide_beam(tmp_path, kind, wavelengths, width_deg):
    config = write_config(tmp_path, small(kind, wavelengths), simulation={"pointing_deg": 7, "scatterers": []})
    outcome = ok("align", config, "--dry-run", "--json", "--span-deg", 90)
    found = json.loads(outcome.out)
    assert (found["peak_deg"], found["beamwidth_deg"]) == (pytest.approx(7, abs=2), pytest.approx(width_deg, rel=0.1))
    assert "Warning" not in outcome.err


def test_align_says_why_it_finds_no_peak(tmp_path):
    for tables, advice in (
        (DIFFERENCE, "add --null"),
        (small("dipole", 0.5), "search less wide"),
        (small("omni", 0.5), "no beam to align on"),
    ):
        assert advice in refused("align", write_config(tmp_path, tables), "--dry-run")


def test_align_finds_the_null_of_a_difference_pattern(tmp_path):
    config = write_config(tmp_path, DIFFERENCE, simulation={"pointing_deg": 1.234, "scatterers": []})
    found = json.loads(ok("align", config, "--dry-run", "--null", "--json").out)
    assert (found["zero_offset_deg"], found["level_db"]) == (
        pytest.approx(1.234, abs=1e-3),
        pytest.approx(-20, abs=0.1),
    )
    assert found["null_depth_db"] < -65
    assert "To put the null at 0°" in ok("align", config, "--dry-run", "--null").out
    assert "there is one" in refused("align", write_config(tmp_path, SHORT), "--dry-run", "--null")
