import os
from pathlib import Path

import numpy as np
import pytest

from catrlab.campaign.reader import open_file
from catrlab.formats.table.mask_table import read_mask
from catrlab.views import figures
from catrlab.views.plane_figures import plane_figure
from catrlab.workflows.results.antenna_test import load_antenna_test
from catrlab.workflows.verify import verify
from support import ok, refused
from support.browsing import CHROMIUM, drawn, opened
from support.exact_campaigns import CO, CROSS, beam, exact, written

MASK = "channel,angle_deg,upper_db,upper_dbi / co,2,-15, / co,9,-25, / cross,-9,,8 / cross,9,,8"


@pytest.fixture
def tested():
    """It has 30 dBi, and its first side lobe breaks the mask."""
    path = exact("c.h5", {CO: beam(-30), CROSS: 1j * beam(-55)}, same_sweep=True)
    table = written("frequency_ghz,gain_dbi / 9,20 / 11,20")
    ok("gain", path, "--standard", exact("s.h5", beam(-40, 8)), "--standard-gain", table)
    return path, written(MASK, "a&amp;b.csv")


def curves(axes):
    return {each.get_label(): each.get_data() for each in axes.lines}


def test_each_limit_is_drawn_at_its_level(tested, monkeypatch):
    path, mask = tested
    test = load_antenna_test(open_file(path), None)
    axes = plane_figure(test, 0, 1, verify(test, read_mask(mask)).checks).axes[0]
    angles_deg, levels_db = curves(axes)["Mask, co"]
    assert np.interp([2, 5.5, 9], angles_deg, levels_db) == pytest.approx([-15, -20, -25])
    assert curves(axes)["Mask, cross"][1] == pytest.approx(-22)
    assert "Outside" in axes.get_legend_handles_labels()[1]

    saved = []
    monkeypatch.setattr(figures, "save", lambda figure, *_, **__: saved.append(figure))
    ok("plot", path, "--dbi", "--mask", mask, "-o", "p.png")
    shown = curves(saved[0].axes[0])
    assert (shown["Corrected (auto)"][1].max(), shown["Mask"][1].max()) == pytest.approx((30, 15))


@pytest.mark.slow
@pytest.mark.parametrize(("option", "words"), [("--over-frequency", "Gain (dBi)"), ("--polarisation", "Axial ratio")])
def test_the_other_figures(tested, option, words):
    ok("plot", tested[0], option, "-o", "p.svg")
    assert words in Path("p.svg").read_text(encoding="utf-8")
    assert "do not go together" in refused("plot", tested[0], option, "--polar", "-o", "q.svg")


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="needs Chromium on the PATH")
def test_the_report_leads_with_the_verdict_and_prints_without_its_appendix(tested):
    path, mask = tested
    assert "Verdict: fail" in ok("report", path, "--mask", mask, "-o", "r.html").out
    with opened(Path("r.html").resolve().as_uri()) as page:
        assert page.inner_text("main").startswith("Verdict: fail")
        assert "the mask a&amp;b.csv" in page.inner_text("#verdict")
        assert page.locator("#results tbody tr").first.inner_text().split()[:3] == ["0°", "9", "30.00"]
        assert "mismatch" in page.inner_text("#results")
        assert [page.locator(f"#{each} svg").count() for each in ("patterns", "over-frequency")] == [3, 2]
        page.emulate_media(media="print")
        assert not page.locator("#appendix").is_visible()
        page.emulate_media(media="screen")
        page.click("#appendix > summary")
        assert max(drawn(page, "pattern")["Corrected"]) == 0
