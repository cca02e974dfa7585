import http.client
import itertools
import json
import os
import queue
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

from catrlab.campaign.reader import open_campaign
from catrlab.config.reading import load_config
from catrlab.patterns import to_db
from catrlab.views.live import live_page
from catrlab.workflows.run import SessionOptions, run_campaign
from catrlab_sim.backends import SimulatedAnalyzer
from support import SHORT, TINY, ok, write_config
from support.browsing import CHROMIUM, drawn, opened

needs_browser = pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="needs Chromium on the PATH")
HOSTILE = "</script><img src=x onerror=alert(1)> <b>{{ 7*7 }}</b> $x$ & é"


@pytest.mark.slow
@needs_browser
def test_the_report_draws_every_chart_and_follows_the_frequency(campaign):
    ok("export", campaign, "-o", "reference.csv")
    ok("report", campaign, "--reference", "reference.csv", "-o", "r.html")
    level_db = to_db(open_campaign(campaign).correction().pattern)
    with opened(Path("r.html").resolve().as_uri()) as page:
        assert page.inner_text("body").startswith("Simulated data")
        for chart in page.locator(".chart").all():
            assert drawn(page, chart.get_attribute("id"))
        for index in (0, 2):
            page.select_option("#frequency", index=index)
            curves = drawn(page, "pattern")
            assert curves["Corrected"] == pytest.approx(level_db[:, index] - level_db[:, index].max(), abs=0.006)
            assert {"Uncorrected", "95 % error bound", "Reference"} <= set(curves)
        assert page.locator("#pattern .shapelayer path").count() == 0  # the beam is correctable too
        assert (page.inner_text("#figures").count("±") >= 7, "*" in page.inner_text("#figures")) == (True, False)
        assert "-4." in page.inner_text("#sources")
        before = drawn(page, "factor")["Array factor"]
        assert before[40] == pytest.approx(0, abs=0.01)
        assert min(before[16:23]) < -30  # the null on the source at -4.2°
        page.fill("#angle", "66")
        assert drawn(page, "factor")["Array factor"] != before


@pytest.mark.slow
@needs_browser
def test_users_text_stays_text_and_201_frequencies_stay_usable(tmp_path):
    changes = {"campaign": {"title": HOSTILE, "notes": HOSTILE}, "correction": {"method": "mvdr"}}
    config = write_config(
        tmp_path, TINY, changes, analyzer={"frequency_ghz": {"start": 300, "stop": 320, "points": 201}}
    )
    ok("run", config, "--dry-run", "-o", "c.h5")
    ok("report", "c.h5", "-o", "r.html")
    with opened(Path("r.html").resolve().as_uri()) as page:
        assert page.inner_text("h1") == HOSTILE
        assert page.locator("img, b").count() == 0
        assert page.locator("#frequency option").count() == 201
        assert page.locator("#pattern .shapelayer path").count() >= 1  # mvdr cannot correct the beam
        page.select_option("#frequency", label="319.9 GHz")
        assert len(drawn(page, "cuts-level")) == 3


@pytest.mark.slow
@needs_browser
def test_the_live_page_follows_a_run_to_its_corrected_pattern(tmp_path, monkeypatch):
    changes = {"analyzer": {"frequency_ghz": [300, 320]}, "drift": {"interval_s": 15}, "campaign": {"title": HOSTILE}}
    fetches, fetch, told, was_seen = itertools.count(), SimulatedAnalyzer.fetch, queue.Queue(), threading.Event()

    def held_within_the_first_cut(analyzer):
        if next(fetches) == 60:
            told.put("held")
            assert was_seen.wait(200)
        return fetch(analyzer)

    monkeypatch.setattr(SimulatedAnalyzer, "fetch", held_within_the_first_cut)
    monkeypatch.setattr("catrlab.cli.acquire.tell", told.put)
    monkeypatch.setattr("catrlab.views.live._FAREWELL_S", 60)
    with ThreadPoolExecutor(1) as pool, ExitStack() as stack:
        stack.callback(was_seen.set)
        run = pool.submit(ok, "run", write_config(tmp_path, SHORT, changes), "--dry-run", "--live", "-o", "c.h5")
        url, _ = told.get(timeout=60).split()[-1], told.get(timeout=60)
        page = stack.enter_context(opened(url))
        assert max(each for each in drawn(page, "level")["-12.7 mm"] if each is not None) == 0
        first = drawn(page, "phase")["-12.7 mm"]
        assert page.inner_text("#status") == "Measuring"
        assert page.inner_text("h1") == HOSTILE
        assert page.inner_text("#left").endswith(" s")
        page.select_option("#frequency", index=0)
        page.wait_for_function(f"document.getElementById('phase').data[0].y[0] !== {first[0]}")
        assert drawn(page, "phase")
        was_seen.set()
        page.wait_for_selector("#result", timeout=120_000)
        run.result(60)
        assert drawn(page, "drift-phase")
        page.select_option("#frequency", index=1)  # the server has gone by now
        shown = drawn(page, "corrected")["Corrected (auto)"]
        peak = page.inner_text("#peak")
    level_db = to_db(open_campaign(Path("c.h5")).correction().pattern[:, 1])
    assert shown == pytest.approx(level_db - level_db.max(), abs=0.011)  # from the peak, as in the report
    assert float(peak.removesuffix(" dB")) == pytest.approx(level_db.max(), abs=0.06)


def test_the_live_server_is_read_only_local_and_ignores_a_stuck_client(tmp_path):
    def ask(method, path, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=10)
        connection.request(method, path, headers=headers)
        with connection.getresponse() as response:
            return response.status, response.read()

    with live_page() as (state, url), socket.create_connection(("127.0.0.1", port := urlsplit(url).port)) as stuck:
        stuck.sendall(b"GET / HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n")  # and never reads the page
        assert json.loads(ask("GET", "/state")[1])["status"] == "Connecting"
        run_campaign(load_config(write_config(tmp_path, TINY)), Path("c.h5"), SessionOptions([state]), dry_run=True)
        assert [ask("POST", "/state")[0], ask("GET", "/c.h5")[0], ask("GET", "/", Host="example.org")[0]] == [
            501,
            404,
            403,
        ]
        state.end(None)
        final = json.loads(ask("GET", "/state?frequency=99")[1])
    assert (final["status"], final["done"]) == ("Complete", 75)
    assert np.isfinite(final["curves"]["0"]["corrected"]["blind"]).all()
