"""The ripple limits of the probe scan's figure."""

from pathlib import Path

import numpy as np
import pytest

from catrlab.campaign.additions import store_imported
from catrlab.campaign.reader import open_campaign
from catrlab.patterns import Cut, CutSet
from catrlab.views.probe_figure import draw_zone
from catrlab.workflows.results.probe_scan import load_scan


@pytest.mark.parametrize(("curvature_deg", "is_met"), [(9.5, True), (10.5, False)])
def test_the_limits_lie_evenly_about_the_trend_and_agree_with_the_verdict(curvature_deg, is_met):
    across = np.linspace(-1, 1, 81)
    field = 10 ** (0.5 * across**4 / 20) * np.exp(1j * np.radians(curvature_deg * across**2 + 2 * across))
    cuts = tuple(Cut(200 * x, np.zeros(1), np.array([[value]])) for x, value in zip(across, field, strict=True))
    store_imported(Path("zone.h5"), CutSet(np.array([10e9]), cuts), "", force=True, kind="probe")
    zone = load_scan(open_campaign(Path("zone.h5"))).zone_at(None)
    level, phase, _ = draw_zone(zone).axes
    for axes, limit in ((level, 0.5), (phase, 5.0)):
        measured, trend = (line.get_ydata() for line in axes.lines)
        x, y = axes.collections[0].get_paths()[0].vertices.T
        assert np.abs(y - np.interp(x, zone.positions_mm, trend)) == pytest.approx(limit)
    assert trend[-1] - trend[0] == pytest.approx(4)
    assert (np.abs(measured - trend).max() <= 5) == ("ripple_deg" not in zone.exceeded) == is_met
