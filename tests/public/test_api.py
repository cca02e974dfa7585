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
