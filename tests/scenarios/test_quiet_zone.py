"""Rehearsing in a measured field: `[simulation] quiet_zone`."""

import numpy as np
import pytest

from catrlab.campaign.reader import open_campaign
from catrlab.config.reading import load_config
from catrlab.patterns import to_db
from catrlab.stray_field import PlaneWaves, StrayField
from catrlab.workflows.simulated_field import with_quiet_zone
from catrlab_sim.measured_field import MeasuredScene
from catrlab_sim.physics import Aperture, Scatterer, Scene, Wire
from catrlab_sim.world import scene_of
from support import ANGLES, SEVEN, SHORT, TINY, UNIFORM, ok, refused, served, write_config

LONG = {"stage": {"limits_mm": [-55, 55]}}
TILTED = {"angle_deg": 5, "level_db": -20, "tilt_deg": 20, "across_db": -10}
PROBED = {"simulation": {"quiet_zone": "zone.h5", "scatterers": None}}


def probe(folder, *changes):
    ok("probe", write_config(folder, *changes), "--dry-run", "-o", folder / "zone.h5")


def mismatch_db(folder, *changes):
    """Of what is received in the measured field and in the original range."""
    original = scene_of(load_config(write_config(folder, *changes)).settings)
    settings = with_quiet_zone(load_config(write_config(folder, *changes, PROBED))).settings
    places = settings.analyzer.sweep().frequencies_hz[-1], np.array(settings.scan.positions_mm)[:, None], ANGLES
    return to_db(scene_of(settings).received(*places) - original.received(*places)).max()


@pytest.mark.parametrize("antenna", [Aperture(76.2, ahead_mm=40, aside_mm=5), Wire("end-fire", 3)])
def test_a_plane_wave_is_received_as_the_integral_has_it(antenna):
    field = StrayField((PlaneWaves(310e9, np.array([-7.3]), np.array([0.1j])),), middle_mm=0)
    places = 310e9, SEVEN[:, None], np.linspace(-200, 200, 101)
    expected = Scene(antenna, (Scatterer("plane-wave", -7.3, -20, phase_deg=90),)).received(*places)
    assert to_db(MeasuredScene(antenna, field=field).received(*places) - expected).max() < -90


@pytest.mark.slow
def test_a_dry_run_matches_the_original_range_and_resumes_without_the_scan(tmp_path):
    probe(tmp_path, LONG)
    ok("run", write_config(tmp_path, SHORT, UNIFORM), "--dry-run", "-o", tmp_path / "original.h5")
    config = write_config(tmp_path, SHORT, UNIFORM, PROBED, simulation={"faults": {"stall_at_s": 40}})
    assert "catrlab resume" in refused("run", config, "--dry-run", "-o", tmp_path / "rehearsed.h5")
    ok("check", config)
    ok("align", config, "--dry-run")
    with served(write_config(tmp_path, TINY, PROBED)) as (_, copy):
        ok("run", copy, "-o", tmp_path / "emulated.h5")
    (tmp_path / "zone.h5").unlink()
    ok("resume", tmp_path / "rehearsed.h5")
    original, rehearsed, emulated = (
        open_campaign(tmp_path / f"{name}.h5").raw for name in ("original", "rehearsed", "emulated")
    )
    assert to_db((rehearsed - original) / 0.1).max() < -50
    assert to_db((emulated[:, ::4] - original[:, 25:56:5]) / 0.1).max() < -50  # at whole degrees


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"simulation": {"source_distance_mm": 9000}, "analyzer": {"frequency_ghz": [200, 220]}},
        {"simulation": {"aperture_ahead_mm": 60, "scatterers": [TILTED]}, "scan": {"positions_mm": [2, 9]}},
    ],
)
def test_other_ranges_match_too(tmp_path, change):
    probe(tmp_path, {"stage": {"limits_mm": [-65, 65]}}, change)
    assert mismatch_db(tmp_path, change) < -50


@pytest.mark.slow
def test_a_corrected_campaign_gives_its_sources(tmp_path):
    coarse = {"scan": {"step_deg": 0.2}}
    ok("run", write_config(tmp_path, coarse, correction={"method": "mvdr"}), "--dry-run", "-o", tmp_path / "zone.h5")
    assert mismatch_db(tmp_path, coarse) < -50


@pytest.mark.slow
def test_a_scan_in_other_coordinates_is_centred(tmp_path):
    probe(tmp_path, {"stage": {"limits_mm": [0, 110]}})
    config = with_quiet_zone(load_config(write_config(tmp_path, simulation={"quiet_zone": "zone.h5"})))
    assert config.settings.simulation.stray_field.middle_mm == 0
    assert "taken to lie at 0.0 mm" in config.warnings[0] and "scatterers" in config.warnings[-1]


@pytest.mark.slow
def test_what_cannot_serve_is_refused_but_hinders_no_real_run(tmp_path):
    def refusal(*changes):
        return refused("run", write_config(tmp_path, PROBED, *changes), "--dry-run", "-o", tmp_path / "run.h5")

    assert "zone.h5 does not exist" in refusal()
    assert "does not exist" in ok("check", write_config(tmp_path, PROBED)).err
    probe(tmp_path)
    assert "is 49.4 mm long, but a length of 106.2 mm is needed" in refusal()
    assert "no field at 300 GHz" in refusal({"analyzer": {"frequency_ghz": 300}})
    small = write_config(tmp_path, PROBED, TINY, antenna={"aperture_mm": 10})
    assert "input" in refused("run", small, "--dry-run", "-o", tmp_path / "zone.h5", "--force")
    assert not (tmp_path / "run.h5").exists()
