"""Campaigns of several planes and channels, from the writer to the exports."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray
from scipy.io import loadmat

import catrlab
from catrlab.campaign.reader import open_campaign, open_file
from catrlab.campaign.records import Point
from catrlab.campaign.writer import CampaignWriter, create_campaign
from catrlab.correction.options import Recipe
from catrlab.correction.pipeline import apply_steps
from catrlab.parts import Part
from catrlab.workflows.correct.stored_cuts import plane_cuts
from support import ROOT, far_field_files, ok, refused, results_of

CO, CROSS = Part(0, "co"), Part(0, "cross")
PARTS = (CO, CROSS, Part(90, "co"), Part(90, "cross"))
SAMPLE = ROOT / "tests" / "data" / "format-2-planes.h5"


@pytest.fixture
def planes(tmp_path):
    """Two planes and both channels, imported and corrected."""
    return shutil.copy(SAMPLE, tmp_path / "planes.h5")


def drift(times_s):
    return np.exp(1j * np.radians(0.5 * np.asarray(times_s)))[..., None]


def cross_share(campaign):
    """Odd in angle, and so with a null on boresight."""
    return 0.1 * np.tanh(campaign.header.angles_deg)[:, None]


def measure(template, parts, *, same_sweep, cross_reference=1.0, stop_after=None):
    """The points of a stored campaign again for each part, with a known drift on top."""
    path = Path("measured.h5")
    create_campaign(path, replace(template.header, parts=parts, same_sweep=same_sweep), force=False)
    writer = CampaignWriter(path, 0)
    for number, part in enumerate(parts[:stop_after]):
        is_cross = part.channel == "cross"
        start_s = 100 * (number - (is_cross and same_sweep))
        times_s = start_s + template.points["time_s"]
        values = template.raw * drift(times_s) * (cross_share(template) if is_cross else 1)
        for place in np.ndindex(template.done.shape):
            where = (template.points[name][place] for name in ("position_readback_mm", "angle_readback_deg"))
            writer.write_point(Point(*place, *where, 0, times_s[place], values[place]), part)
        for each in () if is_cross and same_sweep else template.references:
            scale = drift(start_s + each.time_s) * (cross_reference if is_cross else 1)
            writer.write_reference(replace(each, time_s=start_s + each.time_s, values=each.values * scale), part)
    writer.close()
    return path


def conditioned_ratio(path):
    """Cross over co, which the drift must not touch; and the cross-polar channel's warnings."""
    co, cross = apply_steps(plane_cuts(open_file(path).plane(0)), Recipe())
    pairs = zip(cross.cuts.measured.cuts, co.cuts.measured.cuts, strict=True)
    return np.array([ours.values / theirs.values for ours, theirs in pairs]), cross.warnings


@pytest.mark.parametrize("same_sweep", [True, False])
def test_a_cross_polar_channel_loses_its_drift_by_co_polar_references(campaign, same_sweep):
    template = open_campaign(campaign)
    ratio, warnings = conditioned_ratio(measure(template, PARTS[:2], same_sweep=same_sweep))
    assert np.abs(ratio - cross_share(template)).max() < 1e-6
    assert not warnings


def test_cross_polar_references_serve_within_their_cut_but_not_in_a_null(campaign):
    template = open_campaign(campaign)
    ratio, warnings = conditioned_ratio(measure(template, PARTS[:2], same_sweep=False, cross_reference=0.03))
    left = ratio[:, :40] / cross_share(template)[:40]
    assert np.abs(left / left[:, :1] - 1).max() < 1e-6
    assert not warnings
    Path("measured.h5").unlink()
    assert "null" in conditioned_ratio(measure(template, PARTS[:2], same_sweep=False, cross_reference=1e-4))[1][0]


@pytest.mark.slow
def test_a_shared_sweep_counts_once_and_only_with_both_channels(campaign):
    path = measure(open_campaign(campaign), PARTS, same_sweep=True, stop_after=3)
    assert (open_file(path).points_done, open_file(path).points_total) == (243, 486)
    writer = CampaignWriter(path, 1)
    writer.supersede([(2, 5)], CROSS)
    writer.close()
    assert [each.points_done for each in open_file(path).parts.values()] == [242, 242, 0, 0]
    with xarray.open_datatree(path, engine="h5netcdf") as tree:
        assert [tree[f"plane_0/{name}/superseded"].angle_index.item() for name in ("co", "cross")] == [5, 5]


@pytest.mark.slow
def test_an_unfinished_plane_holds_back_no_other(campaign):
    path = measure(open_campaign(campaign), PARTS, same_sweep=False, stop_after=2)
    assert "Plane 90°, both channels: It is unfinished" in ok("correct", path, "--method", "uniform").err
    assert "left out" in ok("export", path, "-o", "p.csv").err
    facts = json.loads(ok("info", path, "--json").out)
    assert (facts["status"], facts["planes_deg"], facts["channels"]) == ("incomplete", [0, 90], ["co", "cross"])
    assert [each["corrections"] for each in facts["parts"]] == [["uniform"], ["uniform"], [], []]

    writer = CampaignWriter(path, 1)
    writer.write_point(Point(0, 0, -12.7, -8, 0, 1e4, np.ones(3)), Part(90, "co"))
    assert open_campaign(path, 0, "cross").methods == ["uniform"]
    writer.write_point(Point(0, 0, -12.7, -8, 0, 1e4, np.ones(3)), CO)
    writer.close()
    assert open_campaign(path, 0, "cross").methods == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*cannot decide the handedness")  # stored with the sample
def test_the_api_selects_a_plane_and_a_channel(planes):
    whole = catrlab.open_campaign(planes)
    assert (whole.planes_deg, whole.channels, whole.plane_deg, whole.channel) == ([0, 90], ["co", "cross"], 0, "co")
    cross = whole.select(plane_deg=90).select(channel="cross")
    with xarray.open_datatree(planes, engine="h5netcdf") as tree:
        assert (tree["plane_90/cross"].raw == cross.raw).all()
        assert (tree["plane_90/cross/corrections/auto"].pattern == cross.correction().pattern).all()
    made = catrlab.correct(cross, "uniform")
    assert np.array_equal(made.pattern, cross.correction("uniform").pattern)
    assert whole.correction().method == "auto"
    assert cross.export("one.csv")[0].read_text().startswith("frequency_ghz,angle_deg")
    assert whole.export("all.csv")[0].read_text().startswith("plane_deg,channel,frequency_ghz,angle_deg")
    with pytest.raises(catrlab.CatrlabError, match=r"no plane 45°\. Its planes: 0°, 90°"):
        whole.select(plane_deg=45)


@pytest.mark.slow
def test_a_cross_polar_pattern_is_shown_from_the_co_polar_peak(planes):
    results = results_of(planes, 90, "cross")
    assert results.peak_db(0) == pytest.approx(20 * np.log10(abs(open_campaign(planes, 90).correction().pattern).max()))
    ok("plot", planes, "--plane-deg", 90, "--channel", "cross", "-o", "p.svg")
    assert "plane 90°, cross-polar" in Path("p.svg").read_text(encoding="utf-8")
    ok("report", planes, "--channel", "cross", "-o", "r.html")
    assert "plane 0°, cross-polar" in Path("r.html").read_text(encoding="utf-8")
    assert "Its channels: co, cross" in refused("plot", planes, "--channel", "x", "-o", "q.svg")


@pytest.mark.parametrize("suffix", ["csv", "mat", "cut"])
def test_every_plane_and_channel_comes_back_from_an_export(planes, suffix):
    before = open_file(planes)
    Path("out").mkdir()
    ok("export", planes, "--method", "raw", "-o", f"out/x.{suffix}")
    as_cut = ["out", "--pattern", "x_{position_mm}mm.cut", "--all-planes", "--frequency-ghz", 310]
    ok("import", *(as_cut if suffix == "cut" else [f"out/x.{suffix}"]), "-o", "back.h5")
    after = open_file(Path("back.h5"))
    assert list(after.parts) == list(PARTS)
    for part in PARTS:
        np.testing.assert_allclose(after.parts[part].raw, before.parts[part].raw, rtol=1e-6)


def test_corrected_exports_hold_every_plane_and_both_channels(planes):
    pattern = open_campaign(planes, 90, "cross").correction().pattern[:, 0]
    assert "phase between the components is unknown" in ok("export", planes, "-o", "p.cut").err
    lines = Path("p.cut").read_text().splitlines()[len(pattern) + 3 :]
    assert [float(word) for word in lines[0].split()[3:]] == [90, 3, 1, 2]
    np.testing.assert_allclose(np.loadtxt(lines[1:]).view(complex)[:, 1], pattern, rtol=1e-9)
    ok("export", planes, "-o", "p.mat")
    last = loadmat("p.mat", simplify_cells=True)["parts"][3]
    assert (last["plane_deg"], last["channel"], last["pattern"].tolist()) == (90, "cross", pattern.tolist())


@pytest.mark.parametrize("component", [1, 2])
def test_a_simulated_sphere_gives_every_plane_in_ludwig_3(component):
    Path("a.ffs").write_text(far_field_files.ffs([9e9, 10e9]))
    ok("import", "a.ffs", "--all-planes", *["--component", 2] * (component == 2), "-o", "c.h5")
    stored = open_file(Path("c.h5"))
    assert (len(stored.parts), stored.first.header.same_sweep) == (12, True)
    for part, each in stored.parts.items():
        true = far_field_files.ludwig(each.header.angles_deg, part.plane_deg, 10e9)
        column = component - 1 if part.channel == "co" else 2 - component
        assert each.raw[0, :, 1] == pytest.approx(true[:, column], abs=1e-6)
        assert each.header.angles_deg.min() == -180


@pytest.mark.slow
def test_parts_that_do_not_belong_together_are_refused(planes):
    ok("export", planes, "--method", "raw", "-o", "all.csv")
    text = Path("all.csv").read_text()
    Path("band.csv").write_text(text.replace("90,cross,310,", "90,cross,300,"))
    assert "plane 90°, cross-polar has 300 GHz" in refused("import", "band.csv", "-o", "c.h5")
    Path("short.csv").write_text(text[: text.rindex("90,cross")])
    assert "not from the same sweeps" in refused("import", "short.csv", "--same-sweep", "-o", "c.h5")
    ok("import", "all.csv", "--where", "channel=cross", "-o", "cross.h5")
    assert "without its co-polar one" in ok("correct", "cross.h5", "--method", "uniform").err
