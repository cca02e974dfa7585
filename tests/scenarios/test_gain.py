import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray
from scipy.io import loadmat

import catrlab
from catrlab.campaign.additions import store_imported
from catrlab.campaign.reader import open_campaign
from catrlab.patterns import to_db, wavelength_mm
from catrlab_sim.physics import Aperture, Wire
from support import TINY, ok, refused, write_config
from support.exact_campaigns import ANGLES, CO, CROSS, beam, exact, recorrect, written
from support.rooms import Room

TABLE = "frequency_ghz,gain_dbi,uncertainty_db / 8,19,0.3 / 12,23,0.3"
HORN = {"antenna": {"aperture_mm": 6}, "scan": {"start_deg": -28, "stop_deg": 28, "step_deg": 0.5}}


def gain(path, standard, table, *options):
    return json.loads(ok("gain", path, "--standard", standard, "--standard-gain", table, "--json", *options).out)


@pytest.fixture
def calibrated():
    """30, 31 and 32 dBi. The standard has angles of its own, and its peak lies between them."""
    angles = np.arange(-19.5, 30, 1.0)
    standard = exact("s.h5", beam(-40, 15, angles), 1e-4, angles=angles)
    path = exact("c.h5", {CO: beam(-30), CROSS: beam(-55)}, 0.02 * 10 ** (-30 / 20))
    return path, gain(path, standard, written(TABLE))


def exported_gain(path, *options):
    outcome = ok("export", path, "--channel", "co", "-o", "out.csv", "--force", *options)
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    return (table["gain_dbi"].reshape(3, -1).max(axis=1) if "gain_dbi" in table.dtype.names else None), outcome.err


def test_the_gain_and_its_uncertainty(calibrated):
    _, facts = calibrated
    assert facts["gain_dbi"] == pytest.approx([30, 31, 32], abs=1e-4)
    bounds_db = -20 * np.log10([0.98, 0.99])
    assert facts["gain_uncertainty_db"] == pytest.approx([np.linalg.norm([*bounds_db, 0.3])] * 3, abs=1e-3)
    assert "leaves out mismatch" in " ".join(facts["notes"])
    assert "were not compared" in facts["warnings"][0]
    assert len(facts["warnings"]) == 1  # a single cut needs no wide span


@pytest.mark.slow
def test_the_exports_have_the_gain(calibrated):
    path, _ = calibrated
    assert exported_gain(path)[0] == pytest.approx([30, 31, 32], abs=1e-3)
    assert Path("out.csv").read_text().split()[0].endswith(",error_bound_db,correctable,gain_dbi")
    ok("import", "out.csv", "--positions-mm", 0, "-o", "back.h5")
    assert abs(open_campaign(Path("back.h5")).raw).max() == pytest.approx(10 ** (-30 / 20))
    ok("export", path, "--channel", "cross", "-o", "x.mat")
    assert loadmat("x.mat")["gain_dbi"].max(axis=0) == pytest.approx([5, 6, 7], abs=1e-3)
    ok("export", path, "--dbi", "-o", "g.cut")
    assert np.loadtxt("g.cut", skiprows=2, max_rows=len(ANGLES))[:, 0].max() ** 2 == pytest.approx(1000, rel=1e-3)
    with xarray.open_datatree(path, engine="h5netcdf") as tree:
        assert float(tree["calibration"]["offset_db"].sel(frequency=10e9)) == pytest.approx(61, abs=1e-3)
    assert "--dbi needs a correction" in refused("export", path, "--method", "raw", "--dbi", "-o", "raw.csv")


def test_a_calibration_holds_only_for_its_own_correction(calibrated):
    path, _ = calibrated
    recorrect(path, {CO: beam(-29), CROSS: beam(-55)}, None, method="mvdr")
    gain_dbi, said = exported_gain(path)
    assert gain_dbi is None
    assert "Use --method auto" in said
    assert exported_gain(path, "--method", "auto")[0] == pytest.approx([30, 31, 32], abs=1e-3)
    assert "calibrated for auto" in ok("info", path).out

    recorrect(path, {CO: beam(-29), CROSS: beam(-55)})
    assert "out of date" in ok("info", path).out
    for command in (("plot", "--dbi", "-o", "p.png"), ("verify", "--mask", written("angle_deg,upper_dbi / 0,40", "m"))):
        assert "catrlab gain c.h5 --standard s.h5 --standard-gain table.csv" in refused(command[0], path, *command[1:])
    assert gain(path, "s.h5", "table.csv")["gain_dbi"] == pytest.approx([31, 32, 33], abs=1e-4)


def test_a_standard_with_no_bound_leaves_the_uncertainty_unknown():
    path, standard = exact("c.h5", beam(-30)), exact("s.h5", beam(-40, 8), method="raw")
    with pytest.warns(UserWarning) as caught:
        facts = catrlab.gain(path, standard, written(TABLE))
        verdict = catrlab.verify(catrlab.open_campaign(path), written("angle_deg,lower_dbi / 0,10", "mask.csv"))
    assert facts["gain_dbi"] == pytest.approx([30, 31, 32])
    assert facts["gain_uncertainty_db"] == [None] * 3
    assert "The standard: Not corrected" in " ".join(str(each.message) for each in caught)
    assert verdict["verdict"] == "undecided"
    assert "The standard has no error bound" in verdict["findings"][0]["remedy"]


@pytest.mark.slow
def test_a_table_or_a_span_that_falls_short_is_refused():
    path, angles = exact("c.h5", beam()), np.linspace(3, 10, 30)
    short = written("frequency_ghz,gain_dbi / 9,20 / 10.9,21")
    assert "it has 9 to 10.9 GHz, and the campaign has 9 to 11" in refused(
        "gain", path, "--standard", exact("s.h5", beam()), "--standard-gain", short
    )
    beside = exact("s.h5", beam(0, 12, angles), angles=angles)
    assert "still rises at 3°" in refused("gain", path, "--standard", beside, "--standard-gain", written(TABLE))
    assert catrlab.open_campaign(path).info()["gain_calibration"] is None


def dry_run(name, *changes, **tables):
    config = write_config(Path(), *changes, name=f"{name}.toml", **tables)
    ok("run", config, "--dry-run", "-o", f"{name}.h5")
    return Path(f"{name}.h5")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("analyzer", "cause"),
    [
        ({"frequency_ghz": 311}, "has 310 GHz, and s.h5 has 311 GHz"),
        ({"if_bandwidth_hz": 1000}, "if_bandwidth_hz is 100"),
        ({"parameter": "S12"}, "parameter is S21 and was S12"),
    ],
)
def test_other_analyser_settings_are_refused(analyzer, cause):
    path, standard = dry_run("c", TINY), dry_run("s", TINY, analyzer=analyzer)
    table = written("frequency_ghz,gain_dbi / 300,20 / 320,20")
    assert cause in refused("gain", path, "--standard", standard, "--standard-gain", table)


@pytest.mark.slow
def test_a_standard_that_is_less_well_corrected_than_the_antenna_is_warned_of():
    path, standard = dry_run("c", TINY), dry_run("s", TINY, antenna={"aperture_mm": 15})
    ok("run", "c.toml", "--dry-run", "--load", "-o", "load.h5")
    ok("correct", path, "--leakage", "load.h5")
    said = " ".join(gain(path, standard, written("frequency_ghz,gain_dbi / 310,20"))["warnings"])
    assert "`catrlab correct s.h5 --leakage LOAD.h5`" in said
    assert "within two beamwidths" in said
    assert "measured with a load" in refused("gain", path, "--standard", "load.h5", "--standard-gain", "table.csv")


@pytest.mark.slow
def test_the_standard_is_gated_if_the_antenna_was():
    peaks_db = []
    for name, size_mm, cable_ns, level in (("c.h5", 300, 12, 2), ("s.h5", 120, 9, 1)):
        room = Room(
            np.linspace(2, 3, 41), np.arange(0.0, 360, 6), size_mm=size_mm, cable_ns=cable_ns, rays=0, noise_db=-60
        )
        measured, true = room.measure()  # with leakage 15 dB above the antenna
        cut = replace(measured.cuts[0], values=level * measured.cuts[0].values)
        store_imported(Path(name), {CO: replace(measured, cuts=(cut,))}, "", force=True)
        peaks_db.append(to_db(level * np.abs(true).max(axis=0)))
    ok("correct", "c.h5", "--gate", "auto")
    facts = gain("c.h5", "s.h5", written("frequency_ghz,gain_dbi / 2,10 / 3,10"))
    assert facts["gain_dbi"] == pytest.approx(10 + peaks_db[0] - peaks_db[1], abs=0.1)
    both = ok("correct", "c.h5", "--gate", "auto", "--method", "modal", "--aperture-mm", 300)
    assert "Correctable: -180° to 174°" in both.out  # the filter takes nothing from what the gate did


@pytest.mark.slow
def test_new_data_or_a_new_correction_says_that_the_calibration_is_lost():
    path, standard, table = dry_run("c", TINY), dry_run("s", TINY), written("frequency_ghz,gain_dbi / 310,20")
    assert "the same isotropic_db" in " ".join(gain(path, standard, table)["warnings"])
    assert "gain calibration" not in ok("correct", path).err  # the same correction again
    assert "The gain calibration was made for" in ok("correct", path, "--exclude", -8.5).err
    gain(path, standard, table)
    assert "The gain calibration was made for" in ok("resume", path, "--redo", 12.7).err


@pytest.mark.slow
def test_the_gain_is_within_a_tenth_of_a_db_among_the_papers_strips():
    level = {"simulation": {"isotropic_db": -67}, "drift": {"interval_s": 60}}  # whose references hold stray signal
    path, standard = dry_run("c", level, scan={"step_deg": 0.2}), dry_run("s", level, HORN)
    ok("sim", "gain", "s.toml", "-o", "horn.csv")
    # By the textbook: the edge taper of -12 dB has an efficiency of 0.8664.
    true_dbi = 10 * np.log10(0.8664 * (np.pi * 76.2 / wavelength_mm(310e9)) ** 2)
    facts = gain(path, standard, "horn.csv")
    assert facts["gain_dbi"] == pytest.approx([true_dbi], abs=0.1)
    assert facts["standard_gain_dbi"] == pytest.approx([true_dbi - 20 * np.log10(76.2 / 6)], abs=0.01)
    assert facts["warnings"] == []
    assert abs(facts["gain_dbi"][0] - true_dbi) < facts["gain_uncertainty_db"][0] < 0.5
    uncorrected_db = 20 * np.log10(abs(open_campaign(standard).raw).max(axis=1)) + facts["offset_db"]
    assert abs(uncorrected_db - facts["standard_gain_dbi"]).max() > 0.2  # which is why the standard is corrected


@pytest.mark.parametrize(
    ("antenna", "gain_dbi"), [(Wire("dipole", 0.5), 2.151), (Wire("omni", 1), 1.761), (Aperture(10, 0), 29.943)]
)
def test_the_simulated_antennas_have_their_textbook_gains(antenna, gain_dbi):
    assert 10 * np.log10(antenna.unit_gain(np.array([2 * np.pi]))) == pytest.approx([gain_dbi], abs=1e-3)
