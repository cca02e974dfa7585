"""The methods' speed beside a plain implementation of the paper's, and their growth with frequencies."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import bench

from catrlab.campaign.additions import store_imported
from catrlab.correction.array_factor import smallest_angle_deg
from catrlab.correction.methods.adaptive import upper_mask_db
from catrlab.correction.options import STAGE_METHODS
from catrlab.correction.pipeline import correct_cuts
from catrlab.workflows.correct.correct import correct_file
from catrlab_sim.trials import measure
from support import SEVEN, STRIPS, prepared, scene_cuts

STEPS, DIRECTIONS = 200, 401
SPEED_UPS = {"adaptive": 5, "mvdr": 100, "auto": 8}


def plain_loop(data):
    """Eq. (6), one angle at a time. The pseudo-inverse is taken once an angle, outside the steps."""
    directions_deg = np.linspace(data.directions_deg[0], data.directions_deg[-1], DIRECTIONS)
    opening_deg = smallest_angle_deg(data.positions_mm, data.wavelength_mm)
    mask = 10 ** (np.interp(directions_deg, data.directions_deg, upper_mask_db(data, opening_deg)) / 20)
    steering, pattern = data.steering(directions_deg).T, []
    for angle_deg, cuts, wanted in zip(data.directions_deg, data.cuts.T, data.average, strict=True):
        element = np.interp(angle_deg - directions_deg, data.directions_deg, data.average, 10**-2.5, 10**-2.5)
        response = (element / wanted)[:, None] * steering
        inverse = np.linalg.pinv(response)
        weights = np.full(len(cuts), 1 / len(cuts), dtype=complex)
        for _ in range(STEPS):
            array = response @ weights
            weights = inverse @ (array * np.minimum(1, mask / np.abs(array)))
            weights /= weights.sum()
        pattern.append(weights @ cuts)
    return np.array(pattern)


def methods():
    """Each method on `strips`, preparation included, beside the plain loop without it. One thread, best of several"""
    measured = scene_cuts("strips")
    data = prepared(measured)
    with threadpool_limits(1):
        baseline_s = bench.best_time_s(lambda: plain_loop(data), 3)
    times_s = {method: bench.best_time_s(lambda m=method: correct_cuts(measured, m), 9) for method in STAGE_METHODS}
    rows = [[f"`{method}`", f"{1e3 * s:.0f} ms", f"{baseline_s / s:.1f}"] for method, s in times_s.items()]
    bench.table(["Method", "Time", "Times faster"], [["plain loop", f"{1e3 * baseline_s:.0f} ms", 1], *rows])
    for method, target in SPEED_UPS.items():
        bench.figure(f"{method}, times faster", baseline_s / times_s[method], at_least=target)


def _correct_stored(path, method):
    correct_cuts(scene_cuts("strips"), method)  # so that imports are not timed
    started = time.perf_counter()
    correct_file(path, {"method": method})
    return time.perf_counter() - started, bench.peak_memory_mb()


def frequencies():
    """From 21 to 201 frequencies of 7 cuts of 481 angles: reading, correcting and storing, in one process"""
    with bench.scratch_folder() as folder:
        paths = {count: folder / f"{count}.h5" for count in (21, 201)}
        for count, path in paths.items():
            measured = measure(STRIPS, np.linspace(300e9, 320e9, count), SEVEN, np.linspace(-12, 12, 481))
            store_imported(path, measured, "", force=False)
        for method in SPEED_UPS:
            (few_s, _), (many_s, memory_mb) = (
                bench.in_fresh_process(_correct_stored, p, method) for p in paths.values()
            )
            print(f"{method}: {few_s:.2f} s, then {many_s:.2f} s")
            # Linear growth is 1; a tenth is allowed for the scatter of the timing.
            bench.figure(f"{method}, growth of the time a frequency", many_s / 201 / (few_s / 21), at_most=1.1)
            bench.figure(f"{method}, peak memory", memory_mb, at_most=1000, unit=" MB")


if __name__ == "__main__":
    bench.run(methods, frequencies)
