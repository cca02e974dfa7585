"""A load's campaign is shown as leakage by every command, and never passes for a pattern."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import catrlab
from catrlab.campaign.reader import open_campaign
from catrlab.cli.show.kinds import SHOWN
from catrlab.patterns import ScanName, to_db
from support import TINY, ok, refused, write_config
from support.exact_campaigns import beam, exact, written

OF_A_PATTERN = ("Half-power", "side lobe", "Not corrected", "No correction", "Corrections", "Verdict", "error bound")


@pytest.fixture(scope="module")
def _measured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("load")
    config = write_config(
        folder, TINY, analyzer={"frequency_ghz": [305, 310, 315]}, simulation={"leakage": {"level_db": -30}}
    )
    return folder / "load.h5", ok("run", config, "--dry-run", "--load", "-o", folder / "load.h5")


@pytest.fixture
def load(_measured):
    return shutil.copy(_measured[0], "load.h5")


def test_every_kind_of_scan_has_an_entry():
    assert set(SHOWN) == set(ScanName.__args__)


def test_the_figures_are_those_of_the_measured_values(load, _measured):
    raw = open_campaign(Path(load)).raw[:, :, 2]
    facts = json.loads(ok("info", load, "--json", "--diagnose", "--frequency-ghz", 315).out)
    (found,) = facts["leakage"]
    assert facts["is_load"] and "beam" not in facts and found["frequency_ghz"] == 315
    assert found["steady_db"] == pytest.approx(10 * np.log10(np.mean(abs(raw.mean(axis=1)) ** 2)), abs=0.01)
    assert found["steady_db"] == pytest.approx(-20 - 30, abs=0.5)
    assert found["varying_db"] < found["steady_db"] - 15
    assert found["highest_db"] == pytest.approx(to_db(raw).max(), abs=0.01)
    assert catrlab.open_campaign(load).info()["leakage"][0]["frequency_ghz"] == 310
    assert "The leakage, as measured" in _measured[1].out and _measured[1].out.count("--leakage") == 1


@pytest.mark.parametrize(
    "command",
    ["info", "info --diagnose", "plot -o p.svg", "plot --method raw -o p.svg", "report -o r.html", "export -o e.csv"],
)
def test_it_is_shown_as_leakage(load, command):
    name, *options = command.split()
    said = ok(name, load, *options)
    assert "leakage" in said.out and not said.err
    page = "".join(each.read_text(encoding="utf-8") for each in Path().glob("[pr].*"))
    assert not [words for words in OF_A_PATTERN if words in said.out + page.partition("<footer>")[0]]
    assert ("Steady part" in page) == (name in ("plot", "report"))


def test_the_export_holds_the_measured_values(load):
    (path,) = catrlab.open_campaign(load).export("e.csv")
    levels_db = np.loadtxt(path, delimiter=",", skiprows=1)[:, 3]
    assert levels_db == pytest.approx(to_db(open_campaign(Path(load)).raw).transpose(2, 0, 1).ravel(), abs=1e-5)


@pytest.mark.parametrize(
    "command",
    [
        "verify load.h5 --mask mask.csv",
        "correct load.h5",
        "gain load.h5 --standard a.h5 --standard-gain table.csv",
        "gain a.h5 --standard load.h5 --standard-gain table.csv",
        "plot a.h5 --reference load.h5 -o out.png",
        "report a.h5 --reference load.h5 -o out.html",
        "plot load.h5 --mask mask.csv -o out.png",
        "plot load.h5 --method auto -o out.png",
        "report load.h5 --mask mask.csv -o out.html",
        "export load.h5 --method auto -o out.csv",
        "export load.h5 --over-frequency -o out.csv",
        "export load.h5 --polarisation -o out.csv",
    ],
)
def test_what_needs_a_pattern_refuses_it_by_name(load, command):
    exact("a.h5", beam())
    written("angle_deg,upper_db / -3,0 / 3,0", "mask.csv")
    written("frequency_ghz,gain_dbi / 1,10 / 400,10")
    assert "load.h5 was measured with a load" in refused(*command.split())
    assert not list(Path().glob("out.*"))
