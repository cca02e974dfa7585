"""`probe`, and what the other commands make of its file."""

import json
import shutil

import numpy as np
import pytest

import catrlab
from catrlab.acquisition.plan.duration import estimated_duration_s
from catrlab.acquisition.plan.plan import make_plan
from catrlab.campaign.reader import open_campaign
from catrlab.config.reading import load_config
from catrlab.config.variants import for_probe
from catrlab.workflows.results.probe_scan import load_scan
from support import ROOT, cli, ok, refused, served, write_config

STRIPS = [(-4.2, -20), (5.3, -24), (-6.1, -27)]
BRIEF = {"probe": {"start_mm": -8, "stop_mm": 8, "step_mm": 0.4}}


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    path = tmp_path_factory.mktemp("probe") / "zone.h5"
    assert "exceeds limits" in ok("probe", ROOT / "configs" / "apc7.toml", "--dry-run", "-o", path).out
    return path


def zone_of(path, *options):
    return json.loads(ok("info", path, "--json", *options).out)["quiet_zone"]


def assert_strips(path):
    found = [(each["angle_deg"], each["level_db"]) for each in zone_of(path)["sources"]]
    assert (np.abs(np.subtract(found, STRIPS)) < [0.3, 1]).all()


@pytest.mark.slow
def test_the_shipped_config_finds_its_strips_and_keeps_to_the_forecast(scan):
    assert_strips(scan)
    facts, plan = catrlab.open_campaign(scan).info(), make_plan(for_probe(load_config(ROOT / "configs" / "apc7.toml")))
    assert (facts["kind"], facts["status"], facts["points_total"]) == ("probe", "complete", 115)
    assert facts["elapsed_s"] == pytest.approx(estimated_duration_s(plan), rel=0.02)
    assert "in the phase alone" in facts["quiet_zone"]["remarks"][0]


@pytest.mark.slow
def test_limits_come_from_the_config_and_the_command_line(scan, tmp_path):
    assert zone_of(scan)["exceeded"] == ["ripple_db", "ripple_deg"]
    assert zone_of(scan, "--limit", "ripple_db=2", "--limit", "taper_db=0,1")["exceeded"] == ["taper_db", "ripple_deg"]
    assert np.ptp(zone_of(scan, "--limit", "zone_mm=20")["zone_mm"]) == pytest.approx(20, abs=0.5)
    assert "Did you mean 'ripple_db'" in refused("info", scan, "--limit", "riple_db=1")
    assert "Make zone_mm wider" in refused("info", scan, "--limit", "zone_mm=2")
    clean = {"scatterers": [], "cable_phase_deg": 0}
    config = write_config(tmp_path, BRIEF, probe={"limits": {"taper_db": 0.5}}, simulation=clean)
    zone = catrlab.probe(config, tmp_path / "clean.h5", dry_run=True).info()["quiet_zone"]
    assert (zone["limits"]["taper_db"], zone["exceeded"], zone["sources"]) == (0.5, [], [])


@pytest.mark.slow
def test_plot_and_report(scan, tmp_path):
    ok("plot", scan, "-o", tmp_path / "zone.svg")
    ok("report", scan, "-o", tmp_path / "zone.html")
    page = (tmp_path / "zone.html").read_text(encoding="utf-8")
    assert all(each in page for each in ("-4.20°", "-20.0 dB", "1.8 m", "exceeded", "Simulated data", "<svg"))
    assert "--polar is for a pattern" in refused("plot", scan, "--polar", "-o", tmp_path / "x.png")


def test_commands_for_patterns_say_so(scan, campaign, tmp_path):
    (tmp_path / "mask.csv").write_text("angle_deg,upper_db\n2,-20\n9,-20\n")
    (tmp_path / "gain.csv").write_text("frequency_ghz,gain_dbi\n290,20\n330,20\n")
    for words in (
        ("correct", scan),
        ("correct", campaign, "--leakage", scan),
        ("verify", scan, "--mask", tmp_path / "mask.csv"),
        ("gain", scan, "--standard", campaign, "--standard-gain", tmp_path / "gain.csv"),
        ("gain", campaign, "--standard", scan, "--standard-gain", tmp_path / "gain.csv"),
        ("export", scan, "-o", tmp_path / "x.cut"),
        ("export", scan, "--over-frequency", "-o", tmp_path / "x.csv"),
        ("plot", campaign, "--reference", scan, "-o", tmp_path / "x.png"),
        ("resume", scan, "--live"),
    ):
        assert "probe scan" in refused(*words), words
    assert "is for a probe scan" in refused("info", campaign, "--limit", "taper_db=1")


@pytest.mark.slow
def test_a_scan_survives_export_and_import(scan, tmp_path):
    ok("export", scan, "-o", tmp_path / "zone.csv")
    ok("import", tmp_path / "zone.csv", "-o", tmp_path / "back.h5")
    assert np.allclose(*(load_scan(open_campaign(each)).field for each in (scan, tmp_path / "back.h5")))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("titles", "row"),
    [
        ("x (mm);Mag (dB);Phase (deg)", "{x};{db};{deg}"),
        ("Position [m],Azimuth [deg],Amplitude [dB],Phase [deg]", "{m},{jitter},{db},{deg}"),
    ],
)
def test_another_scanners_table_is_imported(scan, tmp_path, titles, row):
    stored, random = load_scan(open_campaign(scan)), np.random.default_rng(0)
    rows = [
        row.format(x=x, m=x / 1e3, jitter=random.normal(0, 1e-3), db=20 * np.log10(abs(e)), deg=np.angle(e, deg=True))
        for x, e in zip(stored.positions_mm[::-1] + 200, stored.field[::-1, 0], strict=True)
    ]
    table = tmp_path / "scan.txt"
    table.write_text("\n".join([titles, *rows]))
    assert "probe scan" in ok("import", table, "--frequency-ghz", 310, "-o", tmp_path / "in.h5").out
    assert_strips(tmp_path / "in.h5")
    table.write_text("\n".join([titles, *rows, *rows]))
    assert "more than once" in refused("import", table, "--frequency-ghz", 310, "-o", tmp_path / "twice.h5")


def test_a_touchstone_file_for_each_position_is_imported(tmp_path):
    for x in range(20):
        (tmp_path / f"x{x}.s2p").write_text(f"# GHz S MA R 50\n10 0 0 1 {x} 0 0 0 0\n11 0 0 1 {2 * x} 0 0 0 0\n")
    ok("import", tmp_path, "--pattern", "x{position_mm}.s2p", "-o", tmp_path / "in.h5")
    assert zone_of(tmp_path / "in.h5", "--frequency-ghz", 11)["tilt_deg"] == pytest.approx(19)
    assert zone_of(tmp_path / "in.h5")["exceeded_at_ghz"] == [10, 11]


@pytest.mark.slow
@pytest.mark.parametrize("fault", [{"stall_at_s": 70, "axis": "stage"}, {"signal_loss_at_s": 70}])
def test_a_resume_leaves_no_step_in_the_phase(scan, tmp_path, fault):
    path, simulation = tmp_path / "zone.h5", {"faults": fault, "restart_phase_deg": 50}
    assert "catrlab resume" in refused("probe", write_config(tmp_path, simulation=simulation), "--dry-run", "-o", path)
    assert "unfinished" in ok("info", path).out
    ok("resume", path)
    resumed, whole = (load_scan(open_campaign(each)).field for each in (path, scan))
    assert np.abs(resumed / whole - 1).max() < 0.01


@pytest.mark.slow
def test_drift_is_taken_out(scan, tmp_path):
    simulation = {"drift_phase_deg": 40, "drift_amplitude_db": 1}
    config = write_config(tmp_path, simulation=simulation, probe={"reference_interval_s": 15})
    ok("probe", config, "--dry-run", "-o", tmp_path / "zone.h5")
    ratio = np.divide(*(load_scan(open_campaign(each)).field for each in (tmp_path / "zone.h5", scan)))
    assert np.abs(ratio / ratio.mean() - 1).max() < 0.01


@pytest.mark.slow
def test_a_damaged_point_is_measured_again(scan, tmp_path):
    import h5py

    path = shutil.copy(scan, tmp_path / "zone.h5")
    with h5py.File(path, "r+") as file:
        file["raw"][57] = 1
    assert "catrlab correct" not in refused("plot", path, "-o", tmp_path / "zone.png")
    ok("resume", path)
    assert_strips(path)


@pytest.mark.slow
def test_over_the_emulators(tmp_path):
    from catrlab_sim.emulators.bench import emulate

    config = write_config(tmp_path, BRIEF)
    with emulate(for_probe(load_config(config)), 0) as emulated:
        (tmp_path / "copy.toml").write_text(emulated.config_copy(config), encoding="utf-8")
        assert "Warning" not in ok("probe", tmp_path / "copy.toml", "-o", tmp_path / "wire.h5").err
    ok("probe", config, "--dry-run", "-o", tmp_path / "dry.h5")
    assert np.allclose(*(load_scan(open_campaign(tmp_path / name)).field for name in ("wire.h5", "dry.h5")), atol=1e-3)
    with served(config) as (_, copy):
        assert "sim serve --probe" in cli("probe", copy, "-o", tmp_path / "antenna.h5").err


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"probe": {"start_mm": -30, "stop_mm": 10}}, "beyond the limit of -25 mm"),
        ({"probe": {"start_mm": -3}}, "give both start_mm and stop_mm"),
        ({"probe": {"step_mm": 10}}, "has 5 points"),
        ({"stage": None, "scan": {"positions_mm": None}}, "has no [stage]"),
        ({"simulation": {"noise_db_per_hz": -10}}, "little but noise"),
    ],
)
def test_what_cannot_be_probed_is_refused(tmp_path, change, words):
    assert words in refused("probe", write_config(tmp_path, change), "--dry-run", "-o", tmp_path / "zone.h5")
