from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import catrlab
from catrlab.analysis.accuracy import accuracy
from support import ANGLES, SCENES, SEVEN, STRIPS, TINY, ZONE, ok, write_config


def test_the_public_names_are_few_and_fixed():
    assert set(catrlab.__all__) == {
        "Campaign", "CatrlabError", "Correction", "TurnNeeded", "__version__", "correct", "correct_arrays",
        "gain", "verify", "import_cuts", "open_campaign", "probe", "resume", "run",
    }  # fmt: skip


def test_run_correct_and_export(tmp_path):
    campaign = catrlab.run(write_config(tmp_path, TINY), "c.h5", dry_run=True)
    assert campaign.raw.shape == (3, 25, 1)
    with ThreadPoolExecutor(2) as pool:
        correction = catrlab.correct(campaign, "mvdr", executor=pool)
    assert (campaign.correction().pattern == correction.pattern).all()
    assert campaign.export("p.csv")[0].read_text().startswith("frequency_ghz,angle_deg")
    assert catrlab.resume("c.h5").info()["status"] == "complete"


def test_import_and_diagnose():
    sources = catrlab.import_cuts(SCENES / "strips" / "cuts.csv", "s.h5").diagnose()["diagnosis"]["sources"]
    assert 3 < abs(sources[0]["angle_deg"]) < 7


@pytest.mark.slow
def test_arrays_with_errors_and_warnings():
    values = STRIPS.received(310e9, SEVEN[:, None], ANGLES)
    correction = catrlab.correct_arrays(310e9, SEVEN, ANGLES, values)
    assert accuracy(correction.pattern[:, 0], STRIPS.true_pattern(310e9, ANGLES), ZONE).peak_db < -85
    with pytest.warns(UserWarning, match="too coarse"):
        catrlab.correct_arrays(310e9, SEVEN, ANGLES[::5], values[:, ::5], "mvdr")
    for bad, message in ((values.T, "shape"), (np.abs(values), "phase is missing")):
        with pytest.raises(catrlab.CatrlabError, match=message):
            catrlab.correct_arrays(310e9, SEVEN, ANGLES, bad)
    with pytest.raises(catrlab.CatrlabError, match="Did you mean 'adaptive'"):
        catrlab.correct_arrays(310e9, SEVEN, ANGLES, values, "adaptiv")


@pytest.mark.slow
def test_the_demo_shows_each_method_beating_the_last(tmp_path):
    rows = [line.split() for line in ok("demo").out.splitlines()[2:6]]
    assert [row[0] for row in rows] == ["uncorrected", "uniform", "adaptive", "auto"]
    assert (np.diff([float(row[1]) for row in rows]) < -10).all()
    assert float(rows[2][5]) <= 0.4
    assert {path.name for path in (tmp_path / "catrlab-demo").iterdir()} == {
        "campaign.h5",
        "patterns.png",
        "report.html",
    }


@pytest.mark.parametrize(
    "call, name",
    [
        (lambda: catrlab.run(None, "c.h5"), "config"),
        (lambda: catrlab.run("range.toml", 3), "output"),
        (lambda: catrlab.open_campaign(b"c.h5"), "path"),
        (lambda: catrlab.resume(["c.h5"]), "path"),
        (lambda: catrlab.resume("c.h5", redo_mm="left"), "redo_mm"),
        (lambda: catrlab.resume("c.h5", addresses=["COM3"]), "addresses"),
        (lambda: catrlab.import_cuts([1, 2], "c.h5"), "path"),
        (lambda: catrlab.correct(np.zeros(3)), "campaign"),
        (lambda: catrlab.correct("c.h5", leakage=True), "leakage"),
        (lambda: catrlab.correct("c.h5", noise_db="-70"), "noise_db"),
        (lambda: catrlab.correct_arrays([1e9], [0, 1], [0, 1], [[1j], [1j, 2j]]), "values"),
        (lambda: catrlab.gain("c.h5", "s.h5", {10: 18.0}), "standard_gain"),
        (lambda: catrlab.verify("c.h5", [(0, -20)]), "mask"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(call, name):
    with pytest.raises(catrlab.CatrlabError, match=f"^{name} must be") as caught:
        call()
    assert isinstance(caught.value, TypeError)


def test_an_axis_with_no_read_back_is_resumed_once_it_is_at_its_start(tmp_path, monkeypatch):
    with pytest.raises(catrlab.CatrlabError, match="stalled"):
        catrlab.run(write_config(tmp_path, TINY, simulation={"faults": {"stall_at_s": 12}}), "c.h5", dry_run=True)
    monkeypatch.setattr("catrlab_sim.backends.SimulatedAxis.reads_position", False)
    with pytest.raises(catrlab.CatrlabError, match="at_start_position=True"):
        catrlab.resume("c.h5")
    with pytest.warns(UserWarning, match="counted, not read"):
        assert catrlab.resume("c.h5", at_start_position=True).done.all()


def test_a_warning_points_at_the_users_own_line(tmp_path):
    with pytest.warns(UserWarning, match="too coarse") as caught:
        catrlab.run(write_config(tmp_path, TINY, scan={"step_deg": 0.5}), "c.h5", dry_run=True)
    assert {each.filename for each in caught} == {__file__}
