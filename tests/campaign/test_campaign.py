import json
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
import xarray

from catrlab.campaign import schema
from catrlab.campaign.reader import open_campaign
from catrlab.campaign.records import Event
from catrlab.campaign.storage import exclusive
from catrlab.campaign.writer import CampaignWriter
from support import COMMAND, ROOT, SCENES, TINY, campaign_accuracy, cli, ok, refused, write_config


@pytest.mark.slow
def test_xarray_opens_it_with_names_and_complex_values(campaign):
    with xarray.open_dataset(campaign, engine="h5netcdf") as data:
        assert data.raw.dims == ("position", "angle", "frequency")
        assert abs(data.raw.sel(position=12.7, angle=0, frequency=310e9)) == pytest.approx(0.1, rel=0.01)
        assert data.raw.dtype == complex
    with xarray.open_datatree(campaign, engine="h5netcdf") as tree:
        assert tree["corrections/auto"].weights.dims == ("grid_angle", "cut_position", "frequency")
        assert tree["references"].value.dims == ("row", "frequency")


def test_it_describes_itself(campaign):
    facts = json.loads(ok("info", campaign, "--json").out)
    assert (facts["status"], facts["points_done"], facts["points_total"]) == ("complete", 243, 243)
    assert facts["simulated"] is True
    assert facts["instruments"]["analyzer"]["settings"]["if_bandwidth_hz"] == 100
    assert [each["kind"] for each in facts["events"]] == ["start", "complete"]
    assert "positions_mm" in open_campaign(campaign).header.config_text


@pytest.mark.slow
def test_format_1_opens_whole_and_resumes(tmp_path):
    path = shutil.copy(ROOT / "tests" / "data" / "format-1.h5", tmp_path / "old.h5")
    old = open_campaign(path)
    assert (old.points_done, old.points_total, old.header.notes, old.header.origin) == (67, 75, "Räisänen", "dry-run")
    assert old.raw[0, 12, 1] == pytest.approx(0.099972276 - 0.004405919j)
    assert (len(old.references), old.events[-1].kind, old.methods) == (8, "error", ["auto"])
    assert old.correction().error_bound.shape == (25, 2)
    ok("resume", path)
    assert (open_campaign(path).raw[old.done] == old.raw[old.done]).all()
    assert open_campaign(path).is_complete


@pytest.mark.slow
def test_format_2_opens_whole_and_resumes(tmp_path):
    path = shutil.copy(ROOT / "tests" / "data" / "format-2.h5", tmp_path / "old.h5")
    old = open_campaign(path)
    assert (old.points_total, old.header.notes, old.methods, old.is_complete) == (75, "Räisänen", ["auto"], False)
    assert abs(old.raw[0, 12, 1]) == pytest.approx(0.1, rel=0.01)
    assert old.revision.points_superseded > 0
    ok("resume", path)
    assert (open_campaign(path).raw[old.done] == old.raw[old.done]).all()
    assert open_campaign(path).is_complete


def test_correcting_leaves_the_raw_data_alone_and_stores_its_parameters(campaign):
    before = open_campaign(campaign)
    ok("correct", campaign, "--method", "adaptive", "--handedness", "1")
    ok("correct", campaign, "--method", "window", "--window", "kaiser")
    ok("correct", campaign, "--method", "adaptive", "--noise-db", "-70")
    after = open_campaign(campaign)
    assert after.raw.tobytes() == before.raw.tobytes()
    assert after.methods == ["auto", "window", "adaptive"]
    assert after.correction().parameters["options"] == {"noise_db": -70}
    assert after.correction().details["mask_db"].dimensions == ("angle", "frequency")


@pytest.mark.slow
def test_one_bad_file_does_not_stop_the_others(campaign, tmp_path, monkeypatch):
    for name in ("_WARM_S", "_WORTH_WORKERS_S"):  # so that real workers do it
        monkeypatch.setattr(f"catrlab.workflows.correct.workers.{name}", 0)
    (tmp_path / "bad.h5").write_text("no campaign")
    ok("import", SCENES / "strips" / "cuts.csv", "-o", "strips.h5")
    outcome = cli("correct", "bad.h5", campaign, "strips.h5", "--method", "mvdr", "--jobs", 2)
    assert (outcome.code, outcome.err.count("Error: bad.h5")) == (1, 1)
    spread = open_campaign(campaign).correction("mvdr").pattern
    assert open_campaign(tmp_path / "strips.h5").methods == ["mvdr"]
    ok("correct", campaign, "--method", "mvdr", "--jobs", 1)
    assert open_campaign(campaign).correction("mvdr").pattern == pytest.approx(spread)


@pytest.mark.parametrize(
    "command", [["info"], ["correct"], ["resume"], ["export", "-o", "x.csv"], ["report", "-o", "x.html"]]
)
def test_what_is_no_campaign_is_refused_untouched(campaign, tmp_path, command):
    (tmp_path / "text.h5").write_text("hello")
    (tmp_path / "short.h5").write_bytes(campaign.read_bytes()[:20_000])
    h5py.File("other.h5", "x").close()
    with h5py.File(campaign, "r+") as file:
        file.attrs["format_version"] = 3
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    expected = {
        "text.h5": "not a catrlab",
        "other.h5": "not a catrlab",
        "short.h5": "damaged",
        "c.h5": "newer",
        "none.h5": "not exist",
    }
    for name, message in expected.items():
        assert message in refused(command[0], name, *command[1:])
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_no_output_replaces_a_campaign_unasked(campaign, tmp_path):
    before, config = campaign.read_bytes(), write_config(tmp_path, TINY)
    shutil.copy(campaign, "disguised.csv")
    assert "--force" in refused("run", config, "--dry-run", "-o", campaign)
    assert "--force" in refused("import", SCENES / "three" / "cuts.csv", "-o", campaign)
    assert "even --force" in refused("export", campaign, "-o", "disguised.csv", "--force")
    assert campaign.read_bytes() == before


def test_even_force_only_moves_measured_data_aside(campaign, tmp_path):
    with h5py.File(campaign, "r+") as file:
        file.attrs["origin"] = "measured"
    before = campaign.read_bytes()
    ok("run", write_config(tmp_path, TINY), "--dry-run", "-o", campaign, "--force")
    assert (tmp_path / "c.replaced-1.h5").read_bytes() == before
    assert open_campaign(campaign).points_total == 75


@pytest.mark.slow
def test_there_is_one_writer_at_a_time_but_readers_are_welcome(campaign, tmp_path):
    with exclusive(campaign):
        for command in (
            ["resume", campaign],
            ["correct", campaign],
            ["run", write_config(tmp_path), "--dry-run", "--force", "-o", campaign],
        ):
            done = subprocess.run([*COMMAND, *command], capture_output=True, text=True, timeout=60)
            assert "being written by another" in done.stderr
        ok("info", campaign)
    assert not list(tmp_path.glob("*.lock"))


def test_the_log_grows_when_it_is_full(campaign):
    before, writer = open_campaign(campaign), CampaignWriter(campaign, 1)
    for number in range(3 * schema.FIRST_LOG_ROWS):
        writer.write_event(Event(number, "now", "retry", f"né {number}"))
    writer.close()
    after = open_campaign(campaign)
    assert after.events[: len(before.events)] == before.events
    assert [each.message for each in after.events[len(before.events) :]] == [
        f"né {n}" for n in range(3 * schema.FIRST_LOG_ROWS)
    ]
    assert after.raw.tobytes() == before.raw.tobytes()
    with xarray.open_datatree(campaign, engine="h5netcdf") as tree:
        assert tree["events"].message.dims == ("row",)


@pytest.mark.slow
def test_a_flag_that_reached_the_disk_without_its_point_does_not_count(campaign):
    with h5py.File(campaign, "r+") as file:
        file["raw"][1, 30:33, 2] = np.nan
        file["checksum"][1] = schema.NO_CHECKSUM  # which is written only once the values are on the disk
    assert open_campaign(campaign).points_done == 240
    assert "before the last points" in refused("export", campaign, "-o", "stale.csv")
    ok("resume", campaign)
    assert campaign_accuracy(campaign, (2.2, 8)).peak_db < -70


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_disk_costs_nothing_that_was_stored(campaign, tmp_path):
    import resource

    def limited(size, *arguments):
        def limit():
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

        done = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, preexec_fn=limit, timeout=60)
        assert (done.returncode, "Traceback" in done.stderr) == (1, False)
        return done.stderr

    before, config = campaign.read_bytes(), write_config(tmp_path, TINY)
    for size in (len(before) // 2, len(before) + 1000):
        assert "Cannot write" in limited(size, "correct", campaign, "--method", "mvdr")
    assert "Cannot write" in limited(30_000, "run", config, "--dry-run", "-o", "new.h5")
    assert campaign.read_bytes() == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["c.h5", "config.toml"]


@pytest.mark.slow
def test_workers_end_with_their_parent():
    script = "from catrlab.workflows.correct.workers import worker_pool as w; import os"
    script += "; w(2).submit(int).result(); os._exit(3)"
    # They hold its output open, so this returns only once they have gone.
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60).returncode == 3
