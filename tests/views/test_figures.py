import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from catrlab.formats.far_field.grasp import GraspPlane, write_grasp
from catrlab.formats.samples import ImportOptions
from catrlab.patterns import to_db
from catrlab.views import lettering
from catrlab.views.figures import plot_pattern
from catrlab.workflows.results.reference_pattern import read_reference
from support import ANGLES, STRIPS, TINY, ok, refused, results_of, write_config
from support.far_field_files import ffe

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


@pytest.fixture
def titled(campaign, monkeypatch):
    """Plots under a title, and gives the figure as it was drawn, and the warnings."""
    results, figures, save = results_of(campaign), [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda self, *a, **k: (figures.append(self), save(self, *a, **k)))

    def plotted(title, **options):
        header = replace(results.campaign.header, title=title)
        changed = replace(results, campaign=replace(results.campaign, header=header))
        with warnings.catch_warnings(action="error"):
            said = plot_pattern(changed, Path("p.png"), force=True, **options)
        return figures[-1], said

    return plotted


@pytest.mark.parametrize("title", ["W" * 70, "Horn and reflector at 310 GHz " * 30, "喇叭天线 アンテナ 안테나" * 9])
def test_any_title_fits_and_leaves_the_mark_of_simulation(titled, title, caplog):
    figure, _ = titled(title)
    assert not caplog.text
    assert figure.get_suptitle().endswith("\n310 GHz  |  simulated")
    figure.set_dpi(200)  # as it was saved
    box = figure.texts[0].get_window_extent()
    assert 0 < box.x0 < box.x1 < figure.bbox.width


def test_characters_that_no_font_has_are_named(titled, monkeypatch):
    monkeypatch.setattr(lettering, "_families", lambda: ["DejaVu Sans"])
    figure, (said,) = titled("Größe\t天线")
    assert figure.get_suptitle().startswith("Größe □□  |")
    assert "No font on this machine has the characters '天线'" in said


def test_another_font_is_found_for_what_the_usual_one_lacks():
    found = lettering.lettering_for("Horn ⌖")  # in the STIX fonts that come with Matplotlib
    assert (len(found.families), found.missing) == (2, "")


def test_a_narrow_polar_plot_is_spread_and_keeps_its_true_angles(titled):
    (frame,) = titled("", polar=True)[0].axes
    (fan,) = frame.child_axes
    spread = int(re.search(r"\d+", frame.texts[0].get_text())[0])
    assert 80 < fan.get_thetamax() - fan.get_thetamin() < 161
    labelled_deg = [float(each.get_text().rstrip("°").replace("−", "-")) for each in fan.get_xticklabels()]
    assert len(labelled_deg) > 4
    assert np.degrees(fan.get_xticks()) == pytest.approx(spread * np.array(labelled_deg))
    assert np.degrees(fan.lines[0].get_xdata()[[0, -1]]) == pytest.approx([fan.get_thetamin(), fan.get_thetamax()])


def test_a_part_of_a_reference_is_chosen(campaign):
    Path("r.ffe").write_text(ffe([310e9], request="A") + ffe([310e9], request="B"))
    plot = ["plot", campaign, "--reference", "r.ffe", "-o", "p.png"]
    assert "--reference-where request= one of: 'A', 'B'" in refused(*plot, "--reference-where", "request=C")


@pytest.mark.parametrize("name", ["r.cut", "r.csv"])
def test_a_reference_is_matched_on_the_beam_whatever_its_scale_and_seam(name):
    write_grasp(Path("r.cut"), [310e9], [GraspPlane(0, ANGLES[40:], 50j * TRUE[40:, None], 0 * TRUE[40:, None])], "")
    rows = np.column_stack([ANGLES[40:] % 360, to_db(TRUE[40:]) + 40])
    np.savetxt("r.csv", rows, delimiter=",", header="Theta (deg),Gain (dBi)", comments="")
    matched = read_reference(Path(name), ImportOptions(), np.array([310e9])).matched(310e9, ANGLES, 0.1 * TRUE)
    assert np.isnan(matched[:40]).all()
    assert matched[40:] == pytest.approx(0.1 * abs(TRUE[40:]))


@pytest.mark.slow
def test_mistakes_are_named(campaign):
    write_grasp(Path("r.cut"), [310e9], [GraspPlane(0, ANGLES, TRUE[:, None], 0 * TRUE[:, None])], "")
    Path("r.cut").write_text(Path("r.cut").read_text().replace("written by catrlab", ""))  # so it states no frequency
    plot = ["plot", campaign, "-o", "p.png"]
    assert "only at 305, 310, 315 GHz" in refused(*plot, "--frequency-ghz", 200)
    assert "--reference-frequency-ghz" in refused(*plot, "--reference", "r.cut")
    assert "share a frequency" in refused(*plot, "--reference", "r.cut", "--reference-frequency-ghz", 94)
    assert ".png, .pdf or .svg" in refused("plot", campaign, "-o", "p.jpg")
    ok(*plot, "--reference", "r.cut", "--reference-frequency-ghz", 310)
    assert "--force" in refused(*plot)
