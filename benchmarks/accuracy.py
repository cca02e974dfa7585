"""The accuracy of the corrections, on the reference scenes and on random ranges."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import bench

from catrlab.analysis.accuracy import accuracy
from catrlab.correction.engine import correct_cuts
from catrlab.correction.options import STAGE_METHODS
from catrlab.errors import CorrectionError
from catrlab_sim.physics import Aperture, Scatterer, Scene
from catrlab_sim.trials import measure, random_trial
from support import TARGETS, is_within_bound, scene_accuracy, scene_cuts, score_trial, slack_db

# Seeds below 2000 were looked at while auto's constants were set, so they are not scored.
SEEDS = range(10_000, 10_200)


def scenes():
    """Every method on every scene: peak error in dB from the peak (level error in dB)"""
    rows, bounds = [], []
    for name in TARGETS:
        measured, cells = scene_cuts(name), []
        for method in STAGE_METHODS:
            try:
                correction = correct_cuts(measured, method)
            except CorrectionError:
                cells.append("refuses")
                continue
            score, zone = scene_accuracy(name, correction)
            cells.append(f"{score.peak_db:.1f} ({score.level_db:.2f})")
            if method == "auto":
                bounds.append((is_within_bound(correction, score)[zone].mean(), slack_db(correction, score, zone)))
        rows.append([f"`{name}`", *cells])
    bench.table(["Scene", *(f"`{method}`" for method in STAGE_METHODS)], rows)
    bench.figure("Lowest coverage of auto's bound", min(each[0] for each in bounds), at_least=0.9)
    bench.figure("Largest slack of auto's bound", max(each[1] for each in bounds), at_most=18, unit=" dB")


def _score(seed):
    trial = random_trial(seed)
    peaks_db, inside, correctable = score_trial(trial)
    return trial.is_off_plane, inside[correctable].mean(), inside.mean(), *peaks_db.values()


def random_ranges():
    """Random ranges: median peak errors over the correctable angles, and the coverage of auto's bound"""
    with ProcessPoolExecutor() as pool:
        off_plane, coverage, everywhere, uniform, mvdr, auto = np.array(list(pool.map(_score, SEEDS))).T
    rows = [
        [name, part.sum(), *(f"{np.median(each[part]):.1f} dB" for each in (uniform, mvdr, auto)),
         f"{coverage[part].mean():.1%}", f"{coverage[part].min():.0%}"]
        for name, part in (("In the plane", off_plane == 0), ("Off the plane", off_plane == 1))
    ]  # fmt: skip
    bench.table(["Scatterers", "Ranges", "`uniform`", "`mvdr`", "`auto`", "Mean coverage", "Lowest coverage"], rows)
    behind_db = auto - np.minimum(uniform, mvdr)
    bench.figure("Coverage of the correctable angles", coverage.mean(), at_least=0.95)
    bench.figure("Coverage of all angles", everywhere.mean(), at_least=0.95)
    bench.figure("auto at worst, behind the better of uniform and mvdr", behind_db.max(), at_most=3, unit=" dB")
    bench.figure("Ranges on which it is over 3 dB behind", (behind_db > 3).sum())


def full_turns():
    """360° in 0.1° steps, at seven uneven positions"""
    rows = []
    for frequency_ghz, diameter_mm, travel_mm in ((28, 200, 80), (94, 150, 40), (310, 76.2, 30)):
        strips = (
            Scatterer("strip", angle, level, 25 * diameter_mm) for angle, level in ((35, -25), (-120, -30), (-6, -24))
        )
        scene = Scene(Aperture(diameter_mm, ahead_mm=diameter_mm / 4), tuple(strips))
        positions_mm = travel_mm * np.array([-0.5, -0.39, -0.17, 0.02, 0.11, 0.37, 0.5])
        measured = measure(scene, frequency_ghz * 1e9, positions_mm, np.arange(3600) / 10)
        cells = []
        for method in ("uniform", "mvdr", "auto"):
            correction = correct_cuts(measured, method)
            true = scene.true_pattern(frequency_ghz * 1e9, correction.angles_deg)
            cells.append(f"{accuracy(correction.pattern[:, 0], true, correction.correctable[:, 0]).peak_db:.1f} dB")
        seconds = bench.best_time_s(lambda measured=measured: correct_cuts(measured), 1)
        rows.append([f"{diameter_mm} mm at {frequency_ghz} GHz", *cells, f"{seconds:.1f} s"])
    bench.table(["Antenna", "`uniform`", "`mvdr`", "`auto`", "Time of `auto`"], rows)


if __name__ == "__main__":
    bench.run(scenes, random_ranges, full_turns)
