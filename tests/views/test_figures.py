from pathlib import Path

import numpy as np
import pytest

from catrlab.formats.grasp import write_grasp
from catrlab.formats.samples import ImportOptions
from catrlab.patterns import to_db
from catrlab.workflows.reference import read_reference
from support import ANGLES, STRIPS, TINY, ok, refused, write_config

TRUE = STRIPS.true_pattern(310e9, ANGLES)


@pytest.mark.parametrize(
    ("name", "options", "signature"),
    [
        ("p.png", [], b"\x89PNG"),
        ("p.pdf", ["--polar"], b"%PDF"),
        ("p.svg", ["--method", "raw"], b"<?xml"),
        ("m.png", ["--method", "mvdr"], b"\x89PNG"),
    ],
)
def test_each_format_is_written_and_the_campaign_left_alone(campaign, name, options, signature):
    before = campaign.read_bytes()
    ok("plot", campaign, "-o", name, *options)
    assert Path(name).read_bytes().startswith(signature)
    assert campaign.read_bytes() == before


def test_a_title_is_text_and_simulated_data_is_marked(tmp_path):
    ok("run", write_config(tmp_path, TINY, campaign={"title": r"$\nonsense$ 5 % off"}), "--dry-run", "-o", "c.h5")
    ok("plot", "c.h5", "-o", "p.svg")
    assert r"$\nonsense$ 5 % off  |  310 GHz  |  simulated" in Path("p.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["r.cut", "r.csv"])
def test_a_reference_is_matched_on_the_beam_whatever_its_scale_and_seam(name):
    write_grasp(Path("r.cut"), ANGLES[40:], [310e9], 50j * TRUE[40:, None], "")
    rows = np.column_stack([ANGLES[40:] % 360, to_db(TRUE[40:]) + 40])
    np.savetxt("r.csv", rows, delimiter=",", header="Theta (deg),Gain (dBi)", comments="")
    matched = read_reference(Path(name), ImportOptions(), np.array([310e9])).matched(310e9, ANGLES, 0.1 * TRUE)
    assert np.isnan(matched[:40]).all()
    assert matched[40:] == pytest.approx(0.1 * abs(TRUE[40:]))


def test_mistakes_are_named(campaign):
    write_grasp(Path("r.cut"), ANGLES, [310e9], TRUE[:, None], "")
    plot = ["plot", campaign, "-o", "p.png"]
    assert "only at 305, 310, 315 GHz" in refused(*plot, "--frequency-ghz", 200)
    assert "--reference-frequency-ghz" in refused(*plot, "--reference", "r.cut")
    assert "share a frequency" in refused(*plot, "--reference", "r.cut", "--reference-frequency-ghz", 94)
    assert ".png, .pdf or .svg" in refused("plot", campaign, "-o", "p.jpg")
    ok(*plot, "--reference", "r.cut", "--reference-frequency-ghz", 310)
    assert "--force" in refused(*plot)
