"""On a run from 0° to 360°, every angle of an output is on the turn of the pattern, here -180° to 180°."""

import re
from pathlib import Path

import numpy as np
import pytest

from catrlab.campaign.additions import store_imported
from catrlab.patterns import Cut, CutSet
from support import ok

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
