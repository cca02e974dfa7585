"""What `correct` takes from the config and the command line, and how it shares out its work."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import catrlab
from catrlab.workflows.correct import workers
from support import SHORT, UNIFORM, ok, refused, write_config

STORED = {"method": "window", "window": "hann", "source_distance_mm": 9e7, "common_error_db": -50.0}


def _newest():
    correction = catrlab.open_campaign("c.h5").correction()
    return correction.method, correction.parameters["options"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_stored_settings_are_the_start_and_choices_override_them(tmp_path):
    outcome = ok("run", write_config(tmp_path, SHORT, correction=STORED), "-o", "c.h5", "--dry-run")
    assert "Correcting c.h5 at 1 frequency" in outcome.err
    options = {name: value for name, value in STORED.items() if name != "method"}
    assert _newest() == ("window", options)
    assert "From the campaign's config: method = window, window = hann" in ok("correct", "c.h5").out
    assert _newest() == ("window", options)
    ok("correct", "c.h5", "--window", "hamming", "--common-error-db", -40, "--source-distance-mm", 8e7)
    assert _newest() == ("window", {"window": "hamming", "common_error_db": -40, "source_distance_mm": 8e7})
    catrlab.correct("c.h5", None, common_error_db=-45)
    assert _newest() == ("window", {**options, "common_error_db": -45})
    catrlab.correct("c.h5", "uniform")
    assert _newest() == ("uniform", {"source_distance_mm": 9e7, "common_error_db": -50})
    ok("correct", "c.h5", "--ignore-config")
    assert _newest() == ("auto", {})
    assert "positive length" in refused("correct", "c.h5", "--source-distance-mm", 0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_excluded_cut_is_left_out_and_recorded(tmp_path):
    config = write_config(tmp_path, SHORT, UNIFORM, scan={"positions_mm": [-12.7, -8.5, 0.0, 3.1, 12.7]})
    campaign = catrlab.run(config, "c.h5", dry_run=True)
    assert "the cuts at -8.5, 0 mm" in ok("correct", "c.h5", "--exclude", 0, "--exclude", -8.5).out
    assert campaign.correction().positions_mm == pytest.approx([-12.7, 3.1, 12.7], abs=0.01)
    assert campaign.correction().parameters["excluded_mm"] == [-8.5, 0]
    assert len(catrlab.correct(campaign, "mvdr", exclude_mm=3.1).positions_mm) == 4
    assert "no cut at 5 mm" in refused("correct", "c.h5", "--exclude", 5)
    assert "Every cut" in refused("correct", "c.h5", "--exclude", "-12.7,-8.5,0,3.1,12.7")


@pytest.mark.parametrize(
    ("jobs", "items", "worth_s", "pools"), [(2, 9, 0, 1), (2, 9, 60, 0), (2, 1, 0, 0), (1, 9, 0, 0)]
)
def test_workers_start_only_for_work_that_is_worth_them(monkeypatch, jobs, items, worth_s, pools):
    started = []
    monkeypatch.setattr(workers, "_WARM_S", 0)
    monkeypatch.setattr(workers, "_WORTH_WORKERS_S", worth_s)
    monkeypatch.setattr(workers, "worker_pool", lambda count: started.append(count) or ThreadPoolExecutor(count))
    with workers.Workers(jobs) as executor:
        assert list(executor.map(pow, range(items), [2] * items)) == [each**2 for each in range(items)]
    assert started == [jobs] * pools
