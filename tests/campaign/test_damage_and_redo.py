"""Checksums, superseded values and `resume --redo`."""

import itertools
import json
import shutil
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import catrlab
from catrlab.campaign.in_place import InPlaceFile
from catrlab.campaign.reader import open_campaign, open_file
from catrlab.campaign.records import Point
from catrlab.campaign.writer import CampaignWriter
from catrlab_sim.backends import SimulatedAnalyzer
from support import ROOT, SCENES, campaign_accuracy, cli, ok, refused


def flip_a_bit(path, array, cut):
    with h5py.File(path) as file:
        offset = file[array].id.get_offset() + cut * file[array][cut].nbytes + 8
    data = bytearray(Path(path).read_bytes())
    data[offset] ^= 1
    Path(path).write_bytes(data)


def superseded(path):
    with xarray.open_datatree(path, engine="h5netcdf") as tree:
        return tree["superseded"].to_dataset().load()


@pytest.mark.parametrize("array", ["raw", "angle_readback_deg", "position_readback_mm", "time_s", "done"])
def test_one_wrong_bit_is_named_by_its_cut_and_nothing_is_made_of_it(campaign, array):
    flip_a_bit(campaign, array, 1)
    for command in (["correct"], ["export", "--method", "raw", "-o", "x.csv"], ["plot", "-o", "x.png"], ["info"]):
        message = refused(command[0], campaign, *command[1:])
        assert "damaged: the cut at -8.5 mm" in message
        assert "--exclude -8.5" in message
    facts = json.loads(cli("info", campaign, "--json").out)
    assert (facts["status"], facts["damaged_mm"], facts["points_done"]) == ("damaged", [-8.5], 162)
    with pytest.raises(catrlab.CatrlabError, match="damaged"):
        catrlab.open_campaign(campaign)


def test_the_sound_cuts_serve_once_the_damaged_one_is_excluded():
    ok("import", SCENES / "three" / "cuts.csv", "-o", "c.h5")
    positions_mm = open_campaign(Path("c.h5")).header.positions_mm
    flip_a_bit("c.h5", "raw", 0)
    assert "resume" not in refused("correct", "c.h5", "--exclude", positions_mm[1])
    assert "damaged" in ok("correct", "c.h5", "--method", "uniform", "--exclude", positions_mm[0]).err
    assert "damaged" in ok("export", "c.h5", "-o", "pattern.csv").err
    assert "damaged" in ok("export", "c.h5", "--method", "raw", "-o", "cuts.csv").err
    assert set(np.loadtxt("cuts.csv", delimiter=",", skiprows=1)[:, 1]) == set(positions_mm[1:])


@pytest.mark.slow
def test_a_resume_measures_a_damaged_cut_again(campaign):
    flip_a_bit(campaign, "raw", 2)
    damaged = open_file(campaign, allow_damage=True).first
    assert "12.7 mm is damaged" in ok("resume", campaign).err
    assert (superseded(campaign).value == damaged.raw[2]).all()
    assert campaign_accuracy(campaign, (2.2, 8)).peak_db < -70


@pytest.mark.slow
def test_redo_measures_one_cut_again_and_keeps_the_old_values(campaign):
    ok("correct", campaign, "--method", "mvdr")
    before = open_campaign(campaign)
    ok("resume", campaign, "--redo", -8.5)
    after, kept = open_campaign(campaign), superseded(campaign)
    assert after.raw[[0, 2]].tobytes() == before.raw[[0, 2]].tobytes()
    assert (after.points["session"][1] == 1).all()
    assert (kept.value == before.raw[1]).all()
    assert (kept.time_s == before.points["time_s"][1]).all()
    assert (kept.position_index.values.tolist(), kept.angle_index.values.tolist()) == ([1] * 81, list(range(81)))
    assert after.methods == ["auto", "mvdr"]
    assert campaign_accuracy(campaign, (2.2, 8), "auto").peak_db < -70

    catrlab.resume(campaign, redo_mm=-8.5)
    assert (superseded(campaign).value == np.concatenate([before.raw[1], after.raw[1]])).all()


@pytest.mark.slow
def test_the_references_of_a_redone_cut_go_with_it(campaign):
    with h5py.File(campaign, "r+") as file:
        file["references/value"][0] *= 1e-3
    assert "Drift was not removed" in ok("correct", campaign, "--method", "uniform").err
    assert "Drift was not removed" not in ok("resume", campaign, "--redo", -12.7).err


def test_a_redo_that_is_refused_withdraws_nothing(campaign, monkeypatch):
    assert "only at -12.7, -8.5, 12.7 mm" in refused("resume", campaign, "--redo", 8.5)
    fetch = SimulatedAnalyzer.fetch
    monkeypatch.setattr(SimulatedAnalyzer, "fetch", lambda analyzer: fetch(analyzer) / 10)
    message = refused("resume", campaign, "--redo", 12.7)
    assert "would not match" in message
    assert "--redo 12.7" in message
    assert (open_campaign(campaign).is_complete, open_campaign(campaign).methods) == (True, ["auto"])


@pytest.mark.slow
def test_redo_works_on_a_format_1_file_which_then_has_checksums(tmp_path):
    path = shutil.copy(ROOT / "tests" / "data" / "format-1.h5", tmp_path / "old.h5")
    old = open_campaign(path)
    ok("resume", path, "--redo", -12.7)
    assert (superseded(path).value == old.raw[0]).all()
    assert (open_campaign(path).raw[1] == old.raw[1]).all()
    flip_a_bit(path, "raw", 1)
    assert "-8.5 mm" in refused("info", path)


class Killed(BaseException):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("indices", [range(79, 81), range(81)], ids=["some", "all"])
def test_a_kill_at_any_write_loses_no_value_and_shows_no_damage(campaign, tmp_path, monkeypatch, indices):
    before, put = open_campaign(campaign), InPlaceFile.put
    monkeypatch.setattr(InPlaceFile, "sync", lambda file: None)

    def measure_again(path):
        writer = CampaignWriter(path, 1)
        try:
            writer.supersede([(1, index) for index in indices])
            for index in indices[-2:]:
                writer.write_point(Point(1, index, -8.5, 0, 0, 1e4 + index, np.ones(3)))
        finally:
            writer.close()

    # Before each write of the withdrawal, within a point, before its flag, and before the checksum.
    for writes in (0, 1, 2, 3, 8, 16):
        path, count = shutil.copy(campaign, tmp_path / "killed.h5"), itertools.count()

        def dying(*arguments, count=count, writes=writes):
            if next(count) == writes:
                raise Killed
            put(*arguments)

        with monkeypatch.context() as patch, suppress(Killed):
            patch.setattr(InPlaceFile, "put", dying)
            measure_again(path)
        killed = open_campaign(path)
        is_old = killed.done & (killed.points["session"] == 0)
        assert (killed.raw[is_old] == before.raw[is_old]).all()
        measure_again(path)
        assert (superseded(path).value[: len(indices)] == before.raw[1, indices]).all()
