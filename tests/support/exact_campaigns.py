"""Campaigns whose stored correction is given, so that the right gain or verdict is known exactly."""

import json
from pathlib import Path

import numpy as np

from catrlab.campaign.additions import store_corrections, store_imported
from catrlab.campaign.reader import open_file
from catrlab.parts import Part
from catrlab.patterns import Correction, Cut, CutSet
from support import cli

ANGLES = np.linspace(-10, 10, 101)
BAND_HZ = np.array([9e9, 10e9, 11e9])
CO, CROSS = Part(0, "co"), Part(0, "cross")
FIRST_LOBE_DB, FIRST_LOBE_DEG = -13.2615, 2.8606  # of `beam()`


def beam(peak_db=0.0, null_deg=2.0, angles=ANGLES):
    """A uniform line source, the same at every frequency."""
    return 10 ** (peak_db / 20) * np.sinc(angles / null_deg)[:, None] * np.ones(len(BAND_HZ), complex)


def exact(name, patterns, bound=1e-5, *, angles=ANGLES, method="auto", correctable=True, same_sweep=False, rows=...):
    """`patterns` is one array or one a part. Only the angles at `rows` count as measured."""
    patterns, path = patterns if isinstance(patterns, dict) else {CO: patterns}, Path(name)
    cuts = {part: CutSet(BAND_HZ, (Cut(0.0, angles[rows], each[rows]),)) for part, each in patterns.items()}
    store_imported(path, cuts, "", force=True, same_sweep=same_sweep)
    if method != "raw":
        recorrect(path, patterns, bound, angles=angles, method=method, correctable=correctable)
    return path


def recorrect(path, patterns, bound=1e-5, *, angles=ANGLES, method="auto", correctable=True):
    def spread(values):
        return None if values is None else np.broadcast_to(np.reshape(values, (-1, 1)), (len(angles), len(BAND_HZ)))

    stored, rest = open_file(path), (spread(correctable), spread(bound))
    store_corrections(
        path,
        {stored.parts[p]: Correction(method, BAND_HZ, angles, np.zeros(1), v, *rest) for p, v in patterns.items()},
    )


def written(text, name="table.csv"):
    """Rows are parted by " / "."""
    Path(name).write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
    return Path(name)


def verdict(path, mask, *options):
    """What `verify --json` prints, once its exit status is seen to agree."""
    outcome = cli("verify", path, "--mask", written(mask, "mask.csv"), "--json", *options)
    assert outcome.out, outcome.err
    found = json.loads(outcome.out)
    assert outcome.code == {"pass": 0, "fail": 3, "undecided": 4}[found["verdict"]]
    return found
