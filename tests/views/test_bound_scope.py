"""Every output says which correction it holds, and what its bound leaves out."""

import json
from pathlib import Path

import pytest
from scipy.io import loadmat

from support import SCENES, ok


@pytest.fixture
def imported():
    ok("import", SCENES / "three" / "cuts.csv", "-o", "c.h5")
    return "c.h5"


@pytest.mark.slow
def test_the_bound_is_never_shown_without_its_scope(imported):
    printed = ok("correct", imported).out
    facts = json.loads(ok("info", imported, "--json", "--diagnose").out)
    note = facts["error_bound_note"]
    assert all(words in note for words in ("leaves out", "leakage", "standing wave", "floor or ceiling"))
    assert 0 < facts["beam"]["corrected"]["peak_uncertainty_db"] < 0.3
    assert (printed.count("±") >= 7, "*" in printed) == (True, False)
    for said in (printed, ok("info", imported).out, *(ok("export", imported, "-o", x).out for x in ("p.csv", "p.mat"))):
        assert said.count(note) == 1
    assert loadmat("p.mat")["error_bound_note"][0] == note
    ok("report", imported, "-o", "r.html")
    ok("plot", imported, "-o", "p.svg")
    assert note in Path("r.html").read_text(encoding="utf-8")
    assert note[:60] in Path("p.svg").read_text(encoding="utf-8")
    assert "includes your -45 dB for what all cuts share" in ok("correct", imported, "--common-error-db", -45).out
    assert "error bound" not in ok("correct", imported, "--method", "uniform").out


def test_each_command_says_which_correction_it_took(imported):
    assert "Took the measured cuts" in ok("export", imported, "-o", "raw.csv").out
    ok("correct", imported, "--method", "uniform")
    ok("correct", imported, "--method", "mvdr", "--noise-db", -70)
    said = ok("export", imported, "-o", "p.csv").out
    assert "Took the mvdr correction (stored), from 3 positions, noise_db = -70.0." in said
    assert "those stored: uniform." in said
    assert (
        "window correction (made now and not stored)" in ok("plot", imported, "--method", "window", "-o", "p.svg").out
    )
