"""On a run from 0° to 360°, every angle of an output is on the turn of the pattern, here -180° to 180°."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from catrlab.analysis.beam import beam_figures
from catrlab.analysis.turn import Turn
from catrlab.campaign.additions import store_imported
from catrlab.patterns import Cut, CutSet
from support import cli, ok
from support.exact_campaigns import written

ANGLES = np.arange(0.0, 360, 3)
GHZ = np.linspace(8, 12, 61)


def horn(angles_deg):
    return (0.5 + 0.5 * np.cos(np.radians(angles_deg))) ** 12 + 0.01


def angles_in(text):
    return [float(each) for each in re.findall(r"(-?\d+(?:\.\d+)?)°", text)]


@pytest.fixture
def swept():
    """One cut of a horn that points at 0°, with an echo from 321°."""
    paths = [(horn(ANGLES), 4.0), (0.2 * horn(ANGLES - 321), 8.0)]
    values = sum(np.outer(level, np.exp(-2j * np.pi * GHZ * delay_ns)) for level, delay_ns in paths)
    values = values + np.random.default_rng(0).normal(0, 1e-4, (*values.shape, 2)) @ [1, 1j]
    store_imported(Path("c.h5"), CutSet(GHZ * 1e9, (Cut(0.0, ANGLES, values),)), "", force=True)
    return "c.h5"


def test_the_gate_names_its_echoes_on_the_turn_of_the_pattern(swept):
    said = ok("correct", swept, "--gate", "auto").out
    assert "an echo of -14 dB at -39°" in said
    assert max(angles_in(said)) <= 180


@pytest.mark.parametrize("is_corrected", [True, False])
def test_info_gives_the_span_and_the_echoes_on_that_turn(swept, is_corrected):
    if is_corrected:
        ok("correct", swept, "--gate", "auto")
    said = ok("info", swept, "--diagnose").out
    span = "120, from -180° to 177° (the rotator's 0° to 357°)"
    assert span in said and "-39.0°" in said
    assert max(angles_in(said.replace(span, ""))) <= 180


@pytest.mark.slow
def test_a_verdict_is_on_that_turn_whatever_the_mask_is_on(swept):
    ok("correct", swept, "--gate", "auto")
    found = []
    for first_deg, last_deg in ((300, 350), (-60, -10)):
        mask = written(f"angle_deg,upper_db / {first_deg},-10 / {last_deg},-10")
        found.append(cli("verify", swept, "--mask", mask).out)
        facts = json.loads(cli("verify", swept, "--mask", mask, "--json").out)
        assert facts["checks"][0]["angle_deg"] == facts["findings"][0]["spans_deg"][0][1] == -10
    assert found[0] == found[1] and "no limit outside -60° to -10°" in found[0]


@pytest.mark.parametrize(
    ("pattern_deg", "mask_deg", "spans_deg"),
    [
        ((-180, 177), (90, 270), [(-180, -90), (90, 180)]),
        ((-180, 177), (-180, 180), [(-180, 180)]),
        ((0, 357), (-30, 30), [(0, 30), (330, 360)]),
        ((-10, 30), (-180, 180), [(-180, 180)]),
        ((0, 90), (0, 360), [(0, 360)]),
        ((-12, 12), (350, 360), [(-10, 0)]),
    ],
)
def test_a_mask_moves_only_where_the_pattern_needs_it(pattern_deg, mask_deg, spans_deg):
    assert Turn.showing(np.linspace(*pattern_deg, 120), np.array(mask_deg)).spans([mask_deg]) == spans_deg


def test_beam_figures_stay_on_the_turn_of_a_pattern_whose_beam_has_moved():
    figures = beam_figures(ANGLES, horn(ANGLES - 321) + 0j, keep_turn=True)
    assert figures.pointing_deg == pytest.approx(321, abs=0.01)
