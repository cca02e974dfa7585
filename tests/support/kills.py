"""Killing a dry run at random moments and resuming it, with a check after each kill."""

import random
import subprocess
import sys
import time

import numpy as np

from catrlab.campaign.reader import open_campaign
from support import ok, points_done, started, wait_until, worst_raw_error

# The command, which says when it begins to store a correction, and then cannot finish before the kill comes.
_SLOW_TO_STORE = """
import time
from catrlab.campaign import additions
from catrlab.cli.main import main
add = additions._add_correction
additions._add_correction = lambda *arguments: (print(flush=True), add(*arguments), time.sleep(60))
main()
"""


def kill_and_resume(config, path, kills, seed):
    """Returns how many kills hit a live process. The campaign ends complete and corrected."""
    chance, before, hits = random.Random(seed), None, 0
    for left in range(kills, 0, -1):
        arguments = ["resume", path] if path.exists() else ["run", config, "--dry-run", "-o", path]
        done = points_done(path)
        with started(*arguments, "--pace", 0.01) as process:
            wait_until(lambda: path.exists() or process.poll() is not None)
            more = chance.uniform(0, 1.6) * (open_campaign(path).points_total - done) / (left + 1)
            wait_until(lambda goal=done + more: points_done(path) >= goal or process.poll() is not None)
            time.sleep(chance.uniform(0, 0.01))
            hits += process.poll() is None
        after = open_campaign(path)
        # Six times the scatter from noise, or in a continuous cut from the simulated trigger's jitter.
        assert worst_raw_error(path) < (1.5e-2 if after.points["angle_rate_deg_per_s"][after.done].any() else 1e-3)
        assert_nothing_lost(before, after)
        before = after
    ok("resume", path)
    after = open_campaign(path)
    assert_nothing_lost(before, after)
    assert after.is_complete
    assert len(np.unique(after.points["time_s"])) == after.points_total
    return hits


def assert_nothing_lost(before, after):
    if before is not None:
        assert after.done[before.done].all()
        assert (after.raw[before.done] == before.raw[before.done]).all()


def kill_while_storing(path):
    """Kill `correct` as soon as it begins to write. Returns whether its scratch file was left behind."""
    before = open_campaign(path)
    command = [sys.executable, "-c", _SLOW_TO_STORE, "correct", path, "--method", "mvdr"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.readline()
        process.kill()
    was_hit = bool(list(path.parent.glob(".*.part")))
    assert_nothing_lost(before, open_campaign(path))
    assert set(before.methods) <= set(open_campaign(path).methods)
    ok("correct", path, "--method", "uniform")
    assert not list(path.parent.glob(".*.part"))
    return was_hit
