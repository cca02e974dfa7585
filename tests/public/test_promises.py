"""What programs written against release 0.1 rely on."""

import dataclasses

import pytest

import catrlab
from catrlab.acquisition.hardware import connect
from catrlab.instruments import Bench
from catrlab_sim.backends import simulated_bench
from support import TINY, cli, write_config


def test_a_bench_is_a_frozen_dataclass():
    bench = Bench("analyser", "stage", rotator="rotator")
    assert [each.name for each in dataclasses.fields(bench)][:3] == ["analyzer", "stage", "rotator"]
    assert dataclasses.replace(bench, stage="other") == Bench("analyser", "other", "rotator")
    with pytest.raises(dataclasses.FrozenInstanceError):
        bench.stage = "other"


def test_a_simulator_may_return_a_plain_bench(tmp_path, monkeypatch):
    def simulator(settings, clock):
        bench = simulated_bench(settings, clock)
        return Bench(bench.analyzer, bench.stage, bench.rotator)

    find = connect.find_plugin
    monkeypatch.setattr(connect, "find_plugin", lambda *key: simulator if key[0] == "simulators" else find(*key))
    assert catrlab.run(write_config(tmp_path, TINY, correction={"method": "mvdr"}), "c.h5", dry_run=True).done.all()


@pytest.mark.slow
def test_the_default_method_in_python_gives_a_bound_whatever_the_config_chose(tmp_path):
    campaign = catrlab.run(write_config(tmp_path, TINY, correction={"method": "mvdr"}), "c.h5", dry_run=True)
    assert catrlab.correct(campaign).error_bound is not None
    assert catrlab.correct(campaign, None).method == "mvdr"


def test_an_unknown_axis_is_wrong_usage(tmp_path):
    assert cli("move", write_config(tmp_path), "mast", "--dry-run").code == 2
