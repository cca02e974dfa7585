"""The gate, the modal filter and a load, as the commands and the API offer them."""

import json
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import catrlab
from catrlab.config.reading import load_config
from catrlab.correction.messages import bound_scope
from catrlab.correction.options import Recipe
from catrlab.correction.pipeline import apply_method
from catrlab.patterns import to_db
from catrlab_sim.physics import Aperture, Scatterer, Scene
from catrlab_sim.physics import Path as SignalPath
from catrlab_sim.trials import measure
from catrlab_sim.world import true_pattern
from support import after_steps, ok, refused, served, write_config
from support.browsing import CHROMIUM, opened

BAND = {"start": 8, "stop": 12, "points": 41}
SMALL = {
    "scan": {"start_deg": -60, "stop_deg": 60, "step_deg": 3},
    "analyzer": {"frequency_ghz": BAND},
    "simulation": {
        "aperture_ahead_mm": 0,
        "leakage": {"level_db": -20, "delay_ns": -2},
        "standing_wave": {"level_db": -40, "delay_ns": 6},
        "scatterers": [{"kind": "plane-wave", "angle_deg": -39, "level_db": -18, "delay_ns": 3}],
    },
}
NOTHING_ASKED = {"correction": {"gate": None}}
ONLY_LEAKAGE = {"simulation": {"standing_wave": None, "scatterers": []}}


def turntable(*changes, **options):
    return write_config(".", SMALL, *changes, example="turntable", **options)


def peak_error_db(config, correction):
    settings = load_config(config).settings
    true = np.stack([true_pattern(settings, each, correction.angles_deg) for each in correction.frequencies_hz], axis=1)
    found = correction.pattern * np.exp(1j * np.angle(np.vdot(correction.pattern, true)))
    return to_db(found - true).max() - to_db(true).max()


@pytest.mark.slow
def test_the_turntable_runs_dry_and_over_the_emulators_to_a_corrected_report():
    config = turntable()
    assert (
        "It removed an echo of -18 dB at -39° (0.90 m of extra path)"
        in ok("run", config, "--dry-run", "-o", "d.h5").out
    )
    with served(config) as (_, copy):
        ok("run", copy, "-o", "e.h5")
    for name in ("d.h5", "e.h5"):
        assert peak_error_db(config, catrlab.open_campaign(name).correction()) < -55
    ok("report", "e.h5", "-o", "e.html")
    echoes = json.loads(ok("info", "e.h5", "--diagnose", "--json").out)["echoes"]
    assert [round(each["extra_path_m"], 1) for each in echoes if not each["is_leakage"]] == [0.9, 1.8]
    if CHROMIUM:
        with opened(Path("e.html").resolve().as_uri()) as page:
            page.wait_for_selector("#delays image", state="attached")
            assert "0.90 m" in page.inner_text("#echoes")


@pytest.mark.slow
def test_a_single_cut_with_nothing_asked_gets_advice():
    assert "--gate auto would work" in ok("run", turntable(NOTHING_ASKED), "--dry-run", "-o", "c.h5").err
    message = refused("correct", "c.h5")
    assert "--gate auto would work, and remove an echo of -18 dB" in message
    assert "would remove only noise" in message
    assert "mvdr needs two or more" in refused("correct", "c.h5", "--method", "mvdr", "--gate", "auto")
    assert "A time gate (--gate auto) would remove" in ok("correct", "c.h5", "--method", "modal").out
    assert catrlab.open_campaign("c.h5").correction().parameters["options"] == {"aperture_mm": 90}

    on_an_arm = {"analyzer": {"frequency_ghz": 10}, "scan": {"step_deg": 1}, "simulation": {"aperture_ahead_mm": 400}}
    advice = ok("run", turntable(NOTHING_ASKED, on_an_arm), "--dry-run", "-o", "arm.h5").err
    assert "--gate would not work" in advice
    assert "--aperture-mm SIZE would work" in advice


def test_the_gate_is_given_alike_by_flag_key_and_keyword():
    ok("run", turntable({"correction": {"gate": [-1, 1]}}), "--dry-run", "-o", "c.h5")
    campaign = catrlab.open_campaign("c.h5")
    by_key = campaign.correction()
    assert by_key.parameters["gate_ns"] == [-1, 1]
    assert "kept -1.00 to 1.00 ns, as given" in ok("correct", "c.h5", "--gate", "-1,1", "--ignore-config").out
    coordinates = campaign.frequencies_hz, campaign.positions_mm, campaign.angles_deg
    for other in (
        campaign.correction(),
        catrlab.correct(campaign, gate=(-1, 1), ignore_config=True),
        catrlab.correct_arrays(*coordinates, campaign.raw, gate=np.array([-1, 1])),
    ):
        np.testing.assert_allclose(other.pattern, by_key.pattern, atol=1e-7)
    widened = catrlab.correct(campaign, common_error_db=-40)
    assert widened.error_bound.min() > 0.01 * np.abs(widened.pattern).max(axis=0).min()
    assert "only one position" in refused("correct", "c.h5", "--gate", "off")
    for bad in ("2", "a,b", "1,2,3", "3,1", "nan,1", ""):
        assert "The gate must" in refused("correct", "c.h5", "--gate", bad)
    assert "gate" in refused("check", turntable({"correction": {"gate": True}}))


@pytest.mark.slow
def test_a_load_takes_the_leakage_out():
    config = turntable(NOTHING_ASKED, ONLY_LEAKAGE)
    ok("run", config, "--dry-run", "-o", "c.h5")
    assert "17 points" in ok("run", config, "--dry-run", "--load", "-o", "load.h5").out
    ok("resume", "load.h5")
    assert "-20 dB from the peak, was subtracted" in ok("correct", "c.h5", "--leakage", "load.h5").out
    assert peak_error_db(config, catrlab.open_campaign("c.h5").correction()) < -58
    assert not catrlab.open_campaign("c.h5").correction().correctable.any()

    assert "its own load" in refused("correct", "c.h5", "--leakage", "c.h5")
    assert "nowhere.h5" in refused("correct", "c.h5", "--leakage", "nowhere.h5")
    ok("run", config, "--dry-run", "-o", "antenna.h5")
    assert "antenna was still connected" in refused("correct", "c.h5", "--leakage", "antenna.h5")
    other_band = turntable({"analyzer": {"frequency_ghz": 10}}, name="other.toml")
    catrlab.run(other_band, "other.h5", dry_run=True, load=True)
    assert "lacks 40 of the campaign's frequencies" in refused("correct", "c.h5", "--leakage", "other.h5")
    Path("load.h5").unlink()
    ok("report", "c.h5", "-o", "c.html")


def test_a_load_with_no_leakage_at_all_is_measured_to_the_end():
    config = write_config(".", {"scan": {"positions_mm": [-5, 5]}, "drift": {"interval_s": 5}})
    assert "34 points" in ok("run", config, "--dry-run", "--load", "-o", "load.h5").out


def test_the_emulators_must_be_served_with_the_load():
    with served(turntable()) as (_, copy):
        assert "sim serve --load" in refused("run", copy, "--load", "-o", "load.h5")


def test_a_cross_polar_channel_takes_the_co_polar_gate():
    angles_deg, ghz = np.arange(-60.0, 61, 3), np.linspace(8, 12, 41)
    echo = Scatterer("plane-wave", -39, -18, delay_ns=3)
    cross = 0.003 * Scene(Aperture(90, is_difference=True)).true_pattern(ghz * 1e9, angles_deg[:, None])
    co = Scene(Aperture(90)).true_pattern(ghz * 1e9, angles_deg[:, None])
    stray = Scene(Aperture(90), (echo,)).received(ghz * 1e9, 0, angles_deg[:, None]) - co
    lines = ["plane_deg,channel,frequency_ghz,position_mm,angle_deg,amplitude_db,phase_deg"]
    for plane_deg in (0, 90):
        for channel, values in (("co", co + stray), ("cross", cross + stray)):
            lines += [
                f"{plane_deg},{channel},{ghz[j]},0,{angles_deg[i]},{to_db(value)},{np.angle(value, deg=True)}"
                for (i, j), value in np.ndenumerate(values)
            ]
    Path("cuts.csv").write_text("\n".join(lines))
    ok("import", "cuts.csv", "-o", "c.h5")
    ok("correct", "c.h5", "--gate", "auto")
    for plane_deg in (0, 90):
        found = catrlab.open_campaign("c.h5", plane_deg=plane_deg, channel="cross").correction()
        assert to_db(found.pattern - cross).max() < -75


def test_with_a_stage_the_gate_comes_first_and_widens_the_bound():
    scene = Scene(Aperture(40), leakage=SignalPath(-40, -1.4), standing_wave=SignalPath(-40, 1.7))
    angles_deg, frequencies_hz = np.linspace(-80, 80, 81), np.linspace(26e9, 30e9, 21)
    measured = measure(scene, frequencies_hz, [-24, -15, 2, 24], angles_deg)
    values = [cut.values for cut in measured.cuts]
    true, zone = scene.true_pattern(frequencies_hz, angles_deg[:, None]), np.abs(angles_deg) > 15
    errors_db = []
    for gate in (None, "auto"):
        found = catrlab.correct_arrays(frequencies_hz, measured.positions_mm, angles_deg, values, "uniform", gate=gate)
        turn = np.exp(1j * np.angle(np.sum(true * found.pattern.conj(), axis=0)))
        errors_db.append(to_db(found.pattern * turn - true)[zone].max())
    assert errors_db[1] < -65 < -42 < errors_db[0]

    cleaned = after_steps(measured, gate="auto").map(lambda each: each.at_frequencies([0]))
    bounded = apply_method(cleaned, Recipe(gate="auto")).co
    alone = apply_method(cleaned.map(lambda each: replace(each, variance=())), Recipe(gate="auto")).co
    assert (alone.error_bound < bounded.error_bound).all()
    assert np.sqrt(bounded.error_bound**2 - alone.error_bound**2).max() < 1e-2
    assert "what all cuts share and arrives within the gate" in bound_scope(bounded)


def test_check_shows_what_the_sweep_resolves_and_warns_of_aliasing():
    facts = json.loads(ok("check", turntable(), "--json").out)
    assert (facts["delay_resolution_ns"], facts["alias_free_range_ns"]) == pytest.approx((0.25, 10))
    assert "alias-free range 10 ns (3 m)" in ok("check", turntable()).out
    assert "3 m of extra path alias" in ok("check", turntable({"correction": {"source_distance_mm": 4000}})).err
    assert "too few frequencies" in ok("check", turntable({"analyzer": {"frequency_ghz": 10}})).err


def test_plan_advises_an_offset_and_a_step_that_samples_it():
    common = "plan", "--frequency-ghz", 28, "--aperture-mm", 40, "--span-deg", 80
    advice = ok(*common).out
    assert "offset of 200 mm" in advice
    assert tomllib.loads(advice) == {
        "scan": {"start_deg": -80, "stop_deg": 80, "step_deg": 1},
        "correction": {"method": "modal"},
    }
    assert "only noise" in ok(*common, "--offset-mm", 30).err
    assert tomllib.loads(ok(*common, "--travel-mm", 50, "--offset-mm", 900).out)["scan"]["step_deg"] == 0.25
