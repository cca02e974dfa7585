"""The accuracy of the corrections, on the reference scenes and on random ranges."""

import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import bench

from catrlab.analysis.accuracy import accuracy
from catrlab.correction.options import STAGE_METHODS, Options
from catrlab.correction.pipeline import correct_cuts
from catrlab.correction.stopping_rule import counted_angles
from catrlab.errors import CorrectionError
from catrlab_sim.physics import Aperture, Scatterer, Scene
from catrlab_sim.trials import measure, random_trial
from support import TARGETS, is_within_bound, scene_accuracy, scene_cuts, score_trial, slack_db

# Seeds below 41000 are for development: many were looked at while auto's constants were set.
SEEDS = range(41_000, 41_200)


def _scene_table(names, methods):
    rows, missed, longest_s = [], [], 0.0
    for name in names:
        measured, scene, cells = scene_cuts(name), TARGETS[name], []
        options, unchecked = Options(source_distance_mm=scene.get("source_distance_mm")), scene.get("unchecked", ())
        for method in methods:
            started_s = time.process_time()
            try:
                correction = correct_cuts(measured, method, options)
            except CorrectionError:
                cells.append("refuses")
                continue
            score, zone = scene_accuracy(name, correction)
            cells.append(f"{score.peak_db:.1f}")
            holds = {"peak": score.peak_db <= scene.get(method, 0), "level": score.level_db <= 0.4}
            if method == "auto":
                longest_s = max(longest_s, time.process_time() - started_s)
                coverage, slack = is_within_bound(correction, score)[zone].mean(), slack_db(correction, score, zone)
                of_auto = [f"{score.level_db:.2f} dB", f"{coverage:.0%}", f"{slack:.0f} dB"]
                holds.update(coverage=coverage >= 0.9, slack=slack <= 18)
            missed += [each for each, held in holds.items() if method in scene and not held and each not in unchecked]
        rows.append([f"`{name}`", *cells, *of_auto])
    bench.table(["Scene", *(f"`{method}`" for method in methods), "Level error", "Coverage", "Slack"], rows)
    bench.figure("Targets missed", len(missed), at_most=0)
    bench.figure("auto's longest time", longest_s, at_most=5, unit=" s")


def scenes():
    """Every method on the aperture scenes: peak error in dB from the peak, then further figures of auto"""
    _scene_table([name for name in TARGETS if not name.startswith("wire-")], STAGE_METHODS)


def full_wave():
    """The same on the full-wave scenes"""
    _scene_table([name for name in TARGETS if name.startswith("wire-")], ("auto", "mvdr", "adaptive", "uniform"))


def _score(seed):
    trial = random_trial(seed)
    peaks_db, inside, correctable = score_trial(trial)
    if not correctable.any():
        return None
    kind = "Full turn" if trial.is_full_turn else "Sector"
    return f"{kind}, {'off' if trial.is_off_plane else 'in'} the plane", [
        inside[correctable].mean(),
        *peaks_db.values(),
    ]


def random_ranges():
    """Random ranges: median peak errors over auto's correctable side lobes, and the coverage of its bound"""
    with ProcessPoolExecutor() as pool:
        kinds, figures = map(np.array, zip(*filter(None, pool.map(_score, SEEDS)), strict=True))
    coverage, uniform, mvdr, auto = figures.T
    rows = [
        [name, part.sum(), *(f"{np.median(each[part]):.1f} dB" for each in (uniform, mvdr, auto)),
         f"{coverage[part].mean():.1%}", f"{coverage[part].min():.0%}"]
        for name in sorted(set(kinds), reverse=True) for part in [kinds == name]
    ]  # fmt: skip
    bench.table(["Scatterers", "Ranges", "`uniform`", "`mvdr`", "`auto`", "Mean coverage", "Lowest coverage"], rows)
    bench.figure("Ranges with no correctable angle, not scored", len(SEEDS) - len(kinds))
    bench.figure("Coverage of the correctable angles", coverage.mean(), at_least=0.95)
    bench.figure("Share of ranges with a coverage of 80 % or more", np.mean(coverage >= 0.8), at_least=0.99)
    behind_db = auto - np.minimum(uniform, mvdr)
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
            cells.append(f"{accuracy(correction.pattern[:, 0], true, counted_angles(correction)[:, 0]).peak_db:.1f} dB")
        seconds = bench.best_time_s(lambda measured=measured: correct_cuts(measured), 1)
        rows.append([f"{diameter_mm} mm at {frequency_ghz} GHz", *cells, f"{seconds:.1f} s"])
    bench.table(["Antenna", "`uniform`", "`mvdr`", "`auto`", "Time of `auto`"], rows)


if __name__ == "__main__":
    bench.run(scenes, full_wave, random_ranges, full_turns)
