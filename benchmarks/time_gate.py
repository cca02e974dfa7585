"""The time gate: beside scikit-rf's, on a large sweep, in bare rooms, and together with a stage."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

import bench

import catrlab
from catrlab.correction.steps.time_gate.gate import gate_cuts
from catrlab.patterns import to_db
from catrlab_sim.physics import Aperture, Path, Scatterer, Scene
from catrlab_sim.trials import measure
from support.rooms import Room, random_room, rms_db

QUIET = Room(size_mm=80, cable_ns=3.4, rays=4, rays_db=-15, first_ray_ns=2, decay_ns=1.5, leakage_db=-25, noise_db=-80)


def _sweep(frequencies, angles):
    return replace(QUIET, ghz=np.linspace(8, 12, frequencies), angles_deg=np.linspace(-90, 90, angles))


def _by_scikit_rf(networks, limits_ns, **settings):
    from skrf.time import time_gate

    return np.array([time_gate(each, *limits_ns, t_unit="ns", **settings).s[:, 0, 0] for each in networks])


def scikit_rf():
    """Beside scikit-rf's time_gate, on the same sweeps"""
    import skrf

    rows, gains_db, losses_db, ratios = [], [], [], []
    for frequencies, angles in ((61, 181), (101, 360), (201, 360), (1601, 721)):
        measured, true = _sweep(frequencies, angles).measure()
        band = skrf.Frequency.from_f(measured.frequencies_hz, unit="Hz")
        networks = [skrf.Network(frequency=band, s=row) for row in measured.cuts[0].values]
        gated = gate_cuts(measured, None)
        ours_db = to_db(gated.measured.cuts[0].values - true).max(axis=0)
        # scikit-rf is given the best of these gates for each figure, judged against the truth.
        shapes = [{}, {"window": ("tukey", 0.5)}, {"window": "boxcar"}, {"window": "boxcar", "fft_window": "hamming"}]
        theirs_db = np.array(
            [
                to_db(_by_scikit_rf(networks[::5], (3.4 - half, 3.4 + half), **shape) - true[::5]).max(axis=0)
                for half in (0.6, 1.0, 1.4, 1.8)
                for shape in shapes
            ]
        )
        worst_db, centre_db = theirs_db.max(axis=1).min(), theirs_db[:, frequencies // 2].min()
        ours_s = bench.best_time_s(partial(gate_cuts, measured, None), 9)
        theirs_s = bench.best_time_s(partial(_by_scikit_rf, networks, gated.limits_ns), 9)
        rows.append(
            [
                f"{frequencies} × {angles}",
                f"{ours_db.max():.0f} / {worst_db:.0f} dB",
                f"{ours_db[frequencies // 2]:.0f} / {centre_db:.0f} dB",
                f"{1e3 * ours_s:.0f} / {1e3 * theirs_s:.0f} ms",
            ]
        )
        gains_db.append(worst_db - ours_db.max())
        losses_db.append(ours_db[frequencies // 2] - centre_db)
        ratios.append(ours_s / theirs_s)
    bench.table(["Frequencies × angles", "Worst frequency", "Centre", "Time"], rows)
    bench.figure("Least lead at the worst frequency", min(gains_db), at_least=20, unit=" dB")
    bench.figure("Largest lag at the centre", max(losses_db), at_most=3, unit=" dB")
    bench.figure("Largest ratio of the times", max(ratios), at_most=1)


def _correct(measured, **options):
    with warnings.catch_warnings(action="ignore"):
        values = [cut.values for cut in measured.cuts]
        coordinates = measured.frequencies_hz, measured.positions_mm, measured.cuts[0].angles_deg
        return catrlab.correct_arrays(*coordinates, values, **options)


def _time_and_memory(angles):
    measured = _sweep(1601, angles).measure()[0]
    return bench.best_time_s(partial(_correct, measured, gate="auto"), 3), bench.peak_memory_mb()


def large():
    """The whole correction of one cut of 1601 frequencies"""
    (few_s, _), (many_s, memory_mb) = (bench.in_fresh_process(_time_and_memory, angles) for angles in (181, 721))
    bench.figure("Time for 721 angles", many_s, unit=" s")
    bench.figure("Peak memory", memory_mb, at_most=1000, unit=" MB")
    bench.figure("Growth of the time an angle, from 181 angles to 721", many_s / few_s * 181 / 721, at_most=1)


def bare_rooms():
    """A cheap analyser in 60 random bare rooms"""
    found, before_db, after_db, coverages = [], [], [], []
    for seed in range(1000, 1060):
        room = random_room(seed)
        measured, true = room.measure()
        correction = _correct(measured, gate="auto")
        rows = correction.angles_deg.round().astype(int) % 360
        error, (start_ns, stop_ns) = correction.pattern - true[rows], correction.parameters["gate_ns"]
        found.append((room.cable_ns - start_ns) % 50 < stop_ns - start_ns)
        before_db.append(rms_db(measured.cuts[0].values - true))
        after_db.append(rms_db(error))
        coverages.append(np.mean(np.abs(error) <= correction.error_bound))
    bench.figure("Share in which the gate holds the wanted path", np.mean(found), at_least=1)
    bench.figure("Median rms error before", np.median(before_db), unit=" dB")
    bench.figure("Median rms error after", np.median(after_db), unit=" dB")
    bench.figure("Worst rms error after", max(after_db), unit=" dB")
    bench.figure("Lowest coverage of the bound", min(coverages), at_least=0.9)


def with_a_stage():
    """Gate and auto on the simulated range, with leakage and a standing wave at -40 dB"""
    near, late = Scatterer("strip", -32, -22, delay_ns=0.1), Scatterer("point", 48, -20, delay_ns=2.3)
    scene = Scene(Aperture(40), (near, late), leakage=Path(-40, -3.2), standing_wave=Path(-40, 5.1))
    angles_deg = np.linspace(-80, 80, 161)
    measured = measure(scene, np.linspace(26e9, 30e9, 41), [-24, -15, 2, 24], angles_deg)
    true, zone = scene.true_pattern(measured.frequencies_hz, angles_deg[:, None]), np.abs(np.abs(angles_deg) - 45) <= 30
    for name, gate in (("auto alone", None), ("Gate and auto", "auto")):
        correction = _correct(measured, gate=gate)
        beam = np.abs(angles_deg) < 6
        turn = np.exp(1j * np.angle(np.sum(true[beam] * correction.pattern[beam].conj(), axis=0)))
        error = np.abs(correction.pattern * turn - true)
        bench.figure(f"{name}, peak error", to_db(error[zone].max()), at_most=gate and -65, unit=" dB")
        bench.figure(f"{name}, coverage", np.mean((error <= correction.error_bound)[zone]), at_least=gate and 0.9)


if __name__ == "__main__":
    bench.run(scikit_rf, large, bare_rooms, with_a_stage)
