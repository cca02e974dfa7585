"""A stored correction keeps its load and its settings, and a resume makes it again with them."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import catrlab
from catrlab.campaign.reader import open_campaign
from catrlab.correction.record import Record
from catrlab.errors import CorrectionError
from catrlab.workflows.correct import again
from support import correctable_error_db, ok, refused, write_config
from support.features import BASE, FEATURES, POSITIONS_MM

MVDR = {"correction": {"method": "mvdr"}}


@pytest.fixture
def leaky():
    config = write_config(".", BASE, FEATURES["leakage"].config, MVDR)
    ok("run", config, "--dry-run", "--load", "-o", "load.h5")
    ok("run", config, "--dry-run", "-o", "c.h5")
    ok("correct", "c.h5", "--method", "auto", "--leakage", "load.h5", "--common-error-db", -70)
    return Path("c.h5")


def shown(path):
    ok("report", path, "-o", "c.html", "--force")
    return ok("info", path, "--diagnose", "--json").out, Path("c.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_what_is_shown_does_not_depend_on_the_file_of_the_load(leaky):
    before = shown(leaky)
    assert json.loads(before[0])["diagnosis"]["sources"]
    Path("load.h5").unlink()
    assert shown(leaky) == before
    shutil.copy(leaky, "load.h5")
    assert shown(leaky) == before
    with xarray.open_dataset(leaky, group="loads/auto", engine="h5netcdf") as load:
        assert load.value.sizes == {"load_position": 5, "load_point": 17, "frequency": 1}


@pytest.mark.slow
def test_a_correction_of_version_0_2_reads_its_load_or_says_that_it_cannot(leaky):
    before = json.loads(shown(leaky)[0])["diagnosis"]
    with h5py.File(leaky, "r+") as file:
        del (
            file["loads"],
            file["corrections/auto"].attrs["warning_codes"],
            file["corrections/auto"].attrs["last_session"],
        )
    assert json.loads(shown(leaky)[0])["diagnosis"] == before
    Path("load.h5").unlink()
    assert "needs the load that was subtracted" in ok("info", leaky, "--diagnose").out
    assert "load.h5 does not exist" in refused("resume", leaky, "--redo", 100)


@pytest.mark.slow
def test_a_redo_keeps_every_corrections_own_settings(leaky):
    Path("mask.csv").write_text("angle_deg,upper_db\n30,-33\n38,-33\n")
    assert catrlab.verify(leaky, "mask.csv")["verdict"] == "pass"
    Path("load.h5").unlink()
    ok("resume", leaky, "--redo", 100)
    stored = open_campaign(leaky)
    assert stored.methods == ["mvdr", "auto"]
    assert not Record.of(stored.correction("mvdr")).has_load
    assert Record.of(stored.correction()).options == {"common_error_db": -70}
    assert correctable_error_db(stored) < -72
    assert catrlab.verify(leaky, "mask.csv")["verdict"] == "pass"


@pytest.mark.slow
def test_a_redo_keeps_the_gate():
    ok("run", write_config(".", BASE, FEATURES["gate"].config, MVDR), "--dry-run", "-o", "c.h5")
    ok("correct", "c.h5", "--gate", "auto")
    ok("resume", "c.h5", "--redo", 100)
    assert Record.of(open_campaign(Path("c.h5")).correction()).gate == "auto"


@pytest.mark.slow
def test_an_excluded_cut_counts_again_once_it_is_measured_again():
    ok("run", write_config(".", BASE, MVDR), "--dry-run", "-o", "c.h5")
    ok("correct", "c.h5", "--exclude", -9, "--exclude", 33)
    made = catrlab.resume("c.h5", redo_mm=33).correction()
    assert made.positions_mm == pytest.approx([each for each in POSITIONS_MM if each != -9], abs=0.02)


@pytest.mark.slow
def test_a_correction_that_cannot_be_made_again_is_named_and_not_used(campaign, monkeypatch):
    for method in ("mvdr", "uniform"):
        ok("correct", campaign, "--method", method)
    make = again._correct_like

    def all_but_mvdr(path, method, *rest):
        if method == "mvdr":
            raise CorrectionError("No luck.")
        make(path, method, *rest)

    monkeypatch.setattr(again, "_correct_like", all_but_mvdr)
    assert "mvdr correction is out of date" in ok("resume", campaign, "--redo", -8.5).err
    assert open_campaign(campaign).methods == ["auto", "uniform"]
    assert "before the last points" in refused("export", campaign, "--method", "mvdr", "-o", "stale.csv")


@pytest.mark.slow
def test_a_load_is_no_pattern(leaky):
    Path("mask.csv").write_text("angle_deg,upper_db\n-40,0\n40,0\n")
    for command in (["correct"], ["verify", "--mask", "mask.csv"], ["export", "--over-frequency", "-o", "x.csv"]):
        assert "measured with a load" in refused(command[0], "load.h5", *command[1:])
    assert np.isfinite(catrlab.open_campaign("load.h5").raw).all()


def test_the_two_cut_array_names_the_options_that_it_cannot_use():
    scan = {"positions_mm": [0, 20], "virtual_array": True, "step_deg": 0.2}
    config = write_config(".", scan=scan, correction={"common_error_db": -50, "noise_db": -70})
    assert "noise_db and common_error_db had no effect" in ok("run", config, "--dry-run", "-o", "c.h5").err
