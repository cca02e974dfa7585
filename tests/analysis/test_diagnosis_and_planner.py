import tomllib

import numpy as np
import pytest

from catrlab.analysis.diagnosis import diagnose
from catrlab.analysis.planner import advise
from catrlab.correction import array_factor
from catrlab.correction.preparation.gridded import Gridded
from catrlab.patterns import Cut, CutSet, to_db, wavelength_mm
from catrlab_sim.collimator import Collimator
from catrlab_sim.physics import Aperture, Scatterer, Scene
from catrlab_sim.trials import measure
from support import ANGLES, SEVEN, ok, refused, write_config


@pytest.mark.parametrize("kind", ["plane-wave", "strip"])
@pytest.mark.parametrize("sign", [1, -1])
def test_diagnosis_finds_each_source_and_no_other(kind, sign):
    measured = measure(Scene(Aperture(76.2), (Scatterer(kind, -4, -22), Scatterer(kind, 7, -35))), 310e9, SEVEN, ANGLES)
    cuts = tuple(Cut(sign * cut.position_mm, cut.angles_deg + 30, cut.values) for cut in measured.cuts)
    sources = diagnose(Gridded.of(CutSet(measured.frequencies_hz, cuts)).at(0), sign).sources
    assert [each.angle_deg for each in sources] == pytest.approx([26, 37], abs=0.2)
    assert [each.level_db for each in sources] == pytest.approx([-22, -35], abs=0.7)


def test_ripple_and_reflectivity_of_one_plane_wave():
    found = diagnose(
        Gridded.of(measure(Scene(Aperture(76.2), (Scatterer("plane-wave", 5, -20),)), 310e9, SEVEN, ANGLES)).at(0), 1
    )
    assert found.ripple_db == pytest.approx(20 * np.log10(1.1 / 0.9), rel=0.03)
    assert found.ripple_deg == pytest.approx(2 * np.degrees(np.arcsin(0.1)), rel=0.03)
    assert found.reflectivity_db.max() == pytest.approx(-20, abs=0.3)


def test_a_clean_range_has_no_sources():
    found = diagnose(Gridded.of(measure(Scene(Aperture(76.2)), 310e9, SEVEN, ANGLES)).at(0), 1)
    assert found.sources == ()
    assert found.ripple_db < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_a_collimators_taper_is_drawn_and_is_no_stray_source(sign):
    collimator = Collimator(300, distance_mm=900, feed_taper_db=-4, curvature_deg=30, feed_aim_mm=15)
    scene, positions_mm = Scene(Aperture(76.2), (Scatterer("plane-wave", 6, -30),), collimator=collimator), 2 * SEVEN
    measured = measure(scene, 310e9, positions_mm, ANGLES)
    cuts = tuple(Cut(sign * cut.position_mm, cut.angles_deg, cut.values) for cut in measured.cuts)
    found = diagnose(Gridded.of(CutSet(measured.frequencies_hz, cuts)).at(0), sign)
    (source,) = (each for each in found.sources if each.level_db > -45)
    assert (source.angle_deg, source.level_db) == pytest.approx((6, -30), abs=0.5)

    true = collimator.aperture_field(310e9, sign * found.quiet_zone_mm[[0, -1]], np.zeros(1)).ravel()
    true /= collimator.aperture_field(310e9, np.zeros(1), np.zeros(1)).item()
    ends = found.quiet_zone_trend[[0, -1]]
    assert to_db(ends) == pytest.approx(to_db(true), abs=0.05)
    assert np.angle(ends, deg=True) == pytest.approx(np.angle(true, deg=True), abs=0.5)
    assert found.ripple_db == pytest.approx(20 * np.log10(1.0316 / 0.9684), abs=0.1)
    assert abs(1 + found.waves.sum()) == pytest.approx(1, abs=0.06)


def test_the_planner_spaces_evenly_unless_that_is_blind():
    narrow, wide = (advise(310e9, 310e9, 76.2, 30, span_deg, 7) for span_deg in (8, 25))
    assert narrow.positions_mm == pytest.approx(SEVEN)
    assert not wide.is_even
    assert np.ptp(wide.positions_mm) <= 30
    assert not array_factor.on_grating_lobe(wide.positions_mm, wavelength_mm(310e9), np.linspace(0, 25, 500)).any()


@pytest.mark.parametrize(
    ("band", "aperture", "travel", "span", "count"), [("290,330", 76.2, 30, 12, 4), ("28", 40, 48, 80, 5)]
)
def test_the_plan_can_be_pasted_into_a_config(tmp_path, band, aperture, travel, span, count):
    advice = ok(
        "plan",
        "--frequency-ghz",
        band,
        "--aperture-mm",
        aperture,
        "--travel-mm",
        travel,
        "--span-deg",
        span,
        "-n",
        count,
    )
    tables = tomllib.loads(advice.out)
    assert len(tables["scan"]["positions_mm"]) == count
    config = write_config(
        tmp_path,
        tables,
        antenna={"aperture_mm": aperture},
        rotator={"limits_deg": [-90, 90]},
        analyzer={"frequency_ghz": [float(each) for each in band.split(",")]},
    )
    checked = ok("check", config)
    assert "Warning" not in advice.err + checked.err
    assert f"to {span}°" in checked.out


def test_the_planner_refuses_nonsense():
    assert "aperture" in refused(
        "plan", "--frequency-ghz", 310, "--aperture-mm", "nan", "--travel-mm", 30, "--span-deg", 12
    )
