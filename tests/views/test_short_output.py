"""Each thing is said once, with the result first, however many planes a campaign has."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import catrlab
from catrlab.campaign.additions import store_corrections
from catrlab.campaign.calibration import stored_calibration
from catrlab.campaign.reader import open_file
from catrlab.correction.messages import COARSE_STEP, ODD_CUT
from catrlab.messages import code_of
from catrlab.parts import CHANNELS, Part
from catrlab.wording import grouped_by_part, parts_in_words
from support import TINY, cli, ok, write_config
from support.exact_campaigns import beam, exact, recorrect, written

PARTS = [Part(plane_deg, channel) for plane_deg in range(0, 180, 5) for channel in CHANNELS]


@pytest.fixture
def many():
    """36 planes. Every part warns of a coarse step with its own beamwidth, and three have an odd cut."""
    path = exact("many.h5", {part: beam(0 if part.channel == "co" else -30) for part in PARTS})
    odd_mm = {Part(45, "co"): 5.0, Part(50, "co"): 5.0, Part(90, "cross"): -10.0}
    made = {}
    for part, each in open_file(path).parts.items():
        own = [COARSE_STEP(step_deg=1.0, beamwidth_deg=1.5 + abs(part.plane_deg - 30) / 200)]
        if part in odd_mm:
            own.append(ODD_CUT(position_mm=odd_mm[part]))
        made[each] = replace(each.correction(), warnings=tuple(own))
    store_corrections(path, made)
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "most_lines"),
    [("export -o e.csv", 3), ("export --over-frequency -o e.csv", 2), ("verify --mask table.csv", 9)],
)
def test_36_planes_warn_once_and_name_the_odd_cuts(many, command, most_lines):
    written("angle_deg,upper_db / 2.5,-20 / 9,-20")
    name, *options = command.split()
    said = cli(name, many, *options)
    coarse, first, second = said.err.splitlines()
    assert coarse.startswith("Warning: All 36 planes, both channels: The angle step") and "1.5° wide" in coarse
    assert coarse.endswith("(These figures are of plane 30°, co-polar.)")
    assert first.startswith("Warning: Planes 45°, 50°, co-polar: The cut at 5 mm")
    assert second.startswith("Warning: Plane 90°, cross-polar: The cut at -10 mm")
    assert 0 < len(said.out.splitlines()) <= most_lines


@pytest.mark.slow
def test_the_api_warns_once_too(many):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        catrlab.open_campaign(many).export("e.csv")
    assert len(caught) == 3


@pytest.mark.slow
def test_each_plane_stays_within_reach(many):
    assert "1.8° wide" in ok("export", many, "--plane-deg", 90, "-o", "e.csv").err
    said = ok("info", many, "--diagnose", "--plane-deg", 90)
    assert "Plane 90°, cross-polar: The cut at -10 mm" in said.err and "-30.0 dB" in said.out
    assert len(ok("info", many).out.splitlines()) <= 12
    facts = json.loads(cli("verify", many, "--mask", written("angle_deg,upper_db / 2.5,-20 / 9,-20"), "--json").out)
    assert len(facts["checks"]) == len(facts["findings"]) == 36


@pytest.mark.slow
def test_a_run_in_two_planes_and_channels_is_one_table(tmp_path):
    scan = {**TINY["scan"], "planes_deg": [0, 90]}
    config = write_config(tmp_path, example="antenna-test", scan=scan, analyzer={"frequency_ghz": 310})
    said = ok("run", config, "--dry-run", "-o", "c.h5")
    lines = said.out.splitlines()
    assert len(lines) <= 14 and len(set(lines)) == len(lines)
    assert lines[1] == "c.h5 (both planes, both channels): corrected by auto, from 3 positions."
    assert lines[3].startswith("  Plane 0° ") and lines[4].startswith("  Plane 90° ")
    assert said.out.count("The error bound leaves out") == said.err.count("Correcting") == 1
    report = ok("report", "c.h5", "--mask", written("angle_deg,upper_db / 2.5,0 / 3,0"), "-o", "r.html")
    assert report.out.startswith("Verdict: pass.")
    assert Path("r.html").read_text(encoding="utf-8").count("The error bound leaves out") == 1


def test_parts_are_never_left_unnamed():
    assert parts_in_words(PARTS[:23], PARTS).count("°") == 23
    assert parts_in_words(PARTS[:-4], PARTS) == "all planes but 170°, 175°, both channels"
    assert parts_in_words([Part(0, "co"), Part(5, "cross")], PARTS) == "plane 0°, co-polar; plane 5°, cross-polar"


def test_sentences_with_no_code_are_grouped_only_if_equal():
    found = grouped_by_part({PARTS[0]: ["Old."], PARTS[1]: ["Old."], PARTS[2]: ["Other."]}, PARTS)
    assert found == ["Plane 0°, both channels: Old.", "Plane 5°, co-polar: Other."]


def test_one_part_keeps_each_of_its_warnings():
    own = [COARSE_STEP(step_deg=1.0, beamwidth_deg=each) for each in (1.0, 2.0)]
    assert grouped_by_part({Part(): own}, [Part()]) == own


@pytest.mark.slow
def test_the_gain_names_the_plane_of_each_figure():
    patterns = {Part(0): beam() * [1, 0.5, 1], Part(90): beam() * [0.5, 1, 0.5]}
    antenna = exact("a.h5", patterns, 0.01)
    recorrect(antenna, {Part(90): patterns[Part(90)]}, 0.1)
    table = written("frequency_ghz,gain_dbi / 9,10 / 11,10")
    command = "gain", antenna, "--standard", exact("s.h5", beam(), 1e-9), "--standard-gain", table
    facts = json.loads(ok(*command, "--json").out)
    assert facts["plane_deg"] == [0, 90, 0] and facts["gain_dbi"] == pytest.approx([10, 10, 10], abs=1e-3)
    assert facts["gain_uncertainty_db"] == pytest.approx(-20 * np.log10([0.99, 0.9, 0.99]), abs=2e-3)
    assert facts["planes"][1]["gain_dbi"] == pytest.approx([3.98, 10, 3.98], abs=0.01)
    assert [line.split()[2] for line in ok(*command).out.splitlines()[2:5]] == ["0°", "90°", "0°"]
    ok("report", antenna, "-o", "r.html")
    assert "plane 0° at 9, 11 GHz; plane 90° at 10 GHz" in Path("r.html").read_text(encoding="utf-8")


def test_a_calibration_keeps_the_codes_of_its_warnings_and_reads_without_them():
    antenna = exact("a.h5", beam())
    ok("gain", antenna, "--standard", antenna, "--standard-gain", written("frequency_ghz,gain_dbi / 9,10 / 11,10"))
    (warning,) = stored_calibration(antenna).warnings
    assert code_of(warning) == "gain-own-standard"
    with h5py.File(antenna, "r+") as file:
        del file["calibration"].attrs["warning_codes"]
    assert stored_calibration(antenna).warnings == [warning]
