"""The accuracy of the corrections on random full-wave scenes. It needs the NEC-2 solver nec2c."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.interpolate import CubicSpline

import bench

from catrlab.analysis.accuracy import accuracy
from catrlab.correction.pipeline import correct_cuts
from catrlab.errors import CorrectionError
from nec import SolverError
from support import is_within_bound
from wire_scenes import wire_scene

# Seeds below 118 were looked at while the correction was written, so they are not scored.
SEEDS = range(118, 136)
METHODS = ("uniform", "mvdr", "auto")


def _accuracy(scene, angles_deg, pattern):
    """The accuracy of a pattern, and its scored angles."""
    low, high = scene.zone_deg
    angles_deg = (angles_deg + 180) % 360 - 180  # a corrected full turn may start anywhere
    zone = (abs(angles_deg) >= low) & (abs(angles_deg) <= high)
    return accuracy(pattern, CubicSpline(scene.angles_deg, scene.true)(angles_deg), zone), zone


def _score(seed):
    """The kind; the peak errors of the most central cut and of each method; auto's coverage. A refusal is NaN."""
    scene = wire_scene(seed)
    central = min(scene.measured.cuts, key=lambda cut: abs(cut.position_mm))
    peaks_db, coverage = [_accuracy(scene, central.angles_deg, central.values[:, 0])[0].peak_db], np.nan
    for method in METHODS:
        try:
            correction = correct_cuts(scene.measured, method)
        except CorrectionError:
            peaks_db.append(np.nan)
            continue
        score, zone = _accuracy(scene, correction.angles_deg, correction.pattern[:, 0])
        peaks_db.append(score.peak_db)
        if method == "auto":
            coverage = is_within_bound(correction, score)[zone].mean()
    return scene.kind, [*peaks_db, coverage]


def _cell(values, form):
    return ", ".join("refuses" if np.isnan(value) else format(value, form) for value in values)


def wire_ranges():
    """Random wire scenes, with no source distance given: each scene's peak error in dB from the peak"""
    with ProcessPoolExecutor() as pool:
        kinds, figures = map(np.array, zip(*pool.map(_score, SEEDS), strict=True))
    rows = []
    for kind in dict.fromkeys(kinds):
        *peaks_db, coverage = figures[kinds == kind].T
        rows.append([kind, *(_cell(each, ".1f") for each in peaks_db), _cell(coverage, ".0%")])
    bench.table(["Kind", "One cut", *(f"`{method}`" for method in METHODS), "Coverage of `auto`"], rows)
    _, uniform, mvdr, auto, coverage = figures.T
    behind_db = auto - np.fmin(uniform, mvdr)
    bench.figure("auto at worst, behind the better of uniform and mvdr", behind_db.max(), at_most=3, unit=" dB")
    bench.figure("Lowest coverage of auto's bound", coverage.min(), at_least=0.8)


if __name__ == "__main__":
    try:
        bench.run(wire_ranges)
    except SolverError as error:
        sys.exit(str(error))
