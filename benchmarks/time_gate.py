"""The time gate: beside scikit-rf's, on a large sweep, in bare rooms, and together with a stage."""

import pathlib
import subprocess
import sys
import warnings
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np

import bench

import catrlab
import nec
from catrlab.correction.steps.time_gate import resonances as search
from catrlab.correction.steps.time_gate.gate import gate_cuts
from catrlab.patterns import Cut, CutSet, to_db
from catrlab_sim.physics import Aperture, Path, Scatterer, Scene
from catrlab_sim.trials import measure
from support.rooms import Room, random_room, resonant_room, rms_db, without_modes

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


# A program of its own, so that the memory is not that of the tests' imports or of making the room.
_LARGE_PROGRAM = """
import sys, numpy, bench, catrlab
arrays = list(numpy.load(sys.argv[1]).values())
print(bench.best_time_s(lambda: catrlab.correct_arrays(*arrays, gate="auto"), 3), bench.peak_memory_mb())
"""


def _time_and_memory(angles):
    measured = _sweep(1601, angles).measure()[0]
    (cut,) = measured.cuts
    with bench.scratch_folder() as folder:
        np.savez(folder / "cut.npz", measured.frequencies_hz, measured.positions_mm, cut.angles_deg, [cut.values])
        command = [sys.executable, "-W", "ignore", "-c", _LARGE_PROGRAM, folder / "cut.npz"]
        printed = subprocess.run(
            command, cwd=pathlib.Path(bench.__file__).parent, stdout=subprocess.PIPE, check=True
        ).stdout
    return [float(each) for each in printed.split()]


def large():
    """The whole correction of one cut of 1601 frequencies"""
    (few_s, _), (many_s, memory_mb) = (_time_and_memory(angles) for angles in (181, 721))
    bench.figure("Time for 721 angles", many_s, unit=" s")
    bench.figure("Peak memory", memory_mb, at_most=1000, unit=" MB")
    bench.figure("Growth of the time an angle, from 181 angles to 721", many_s / few_s * 181 / 721, at_most=1)


def bare_rooms():
    """A cheap analyser in 60 random bare rooms"""
    found, before_db, after_db, coverages, marked_db = [], [], [], [], []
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
        marked_db.extend((rms_db(error, axis=0) - rms_db(true, axis=0))[~correction.correctable.any(axis=0)])
    bench.figure("Share in which the gate holds the wanted path", np.mean(found), at_least=1)
    bench.figure("Median rms error before", np.median(before_db), unit=" dB")
    bench.figure("Median rms error after", np.median(after_db), unit=" dB")
    bench.figure("Worst rms error after", max(after_db), unit=" dB")
    bench.figure("Lowest coverage of the bound", min(coverages), at_least=0.9)
    bench.figure("Share of the frequencies that are marked", len(marked_db) / (60 * len(room.ghz)))
    bench.figure("Least rms error there, from the pattern's rms", min(marked_db, default=0), at_least=-10, unit=" dB")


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


def _scored(measured, true):
    """The errors are the largest, each from the peak at its frequency. `true` has the rows of the cut."""
    (cut,), peaks = measured.cuts, np.abs(true).max(axis=0)
    with patch.object(search, "_MOST_POLES", 0):
        try:
            plain = gate_cuts(measured, None).measured.cuts[0].values
        except catrlab.errors.CorrectionError:
            plain = np.full_like(true, np.nan)
    correction = _correct(measured, gate="auto")
    rows = np.abs((correction.angles_deg[:, None] - cut.angles_deg + 180) % 360 - 180).argmin(axis=1)
    raw, error = np.abs(cut.values - true), np.abs(correction.pattern - true[rows])
    is_worse = (rms_db(error, axis=0) > rms_db(raw, axis=0) + 3) & (error.max(axis=0) > 0.01 * peaks)
    is_marked = ~correction.correctable.any(axis=0)
    return {
        "errors_db": [to_db((each / peaks).max()) for each in (raw, np.abs(plain - true), error)],
        "covered": np.mean(error <= correction.error_bound, axis=0),
        "worse": is_worse.sum(),
        "silent": (is_worse & ~is_marked).sum(),
        "marked": is_marked.sum(),
        "named": "ringing" in " ".join(correction.notes),
    }


def _wire_sweep():
    """A dipole with a reflector, and two close pairs of wires that ring in their odd mode. Lengths are in metres."""
    ratios, angles_deg = np.linspace(0.75, 1.25, 61), np.arange(0.0, 360, 10)  # of the frequency to 299.8 MHz
    places = [
        (0, 0, 0.47),
        (-0.2, 0, 0.62),
        (0.15, 0.03, 0.54),
        (0.22, 0.03, 0.54),
        (-0.1, 0.1, 0.42),
        (-0.04, 0.14, 0.42),
    ]
    posts = [(-7, 3, 1.3), (-4, -11, 0.9), (2, 14, 1.7)]

    def wires(rows, ratio, radius):
        return [
            nec.Wire(ratio * np.array([x, y, 0]), ratio * np.array([0, 0, length]), ratio * radius, 9)
            for x, y, length in rows
        ]

    def sweep(scatterers):
        cases = [
            (nec.Antenna(wires(places, ratio, 0.002), np.ones(1)).moved(angle_deg), wires(scatterers, ratio, 0.015))
            for angle_deg in angles_deg
            for ratio in ratios
        ]
        return nec.received(nec.Source(), cases).reshape(len(angles_deg), -1) * np.exp(-2j * np.pi * 30 * ratios)

    true, noise = sweep([]), np.random.default_rng(0).normal(size=(len(angles_deg), len(ratios), 2)) @ [1, 1j]
    return CutSet(299.8e6 * ratios, (Cut(0.0, angles_deg, sweep(posts) + 1e-3 * np.abs(true).max() * noise),)), true


def resonances():
    """Antennas with sharp resonances in 60 random rooms, the same without them, and a wire antenna by NEC-2"""
    rooms = [resonant_room(seed) for seed in range(2000, 2060)]
    ringing, plain = ([_scored(*each.measure()) for each in group] for group in (rooms, map(without_modes, rooms)))
    rows = []
    for name, scores in (("Resonant", ringing), ("Not resonant", plain), ("Wire antenna", [_scored(*_wire_sweep())])):
        errors_db, covered = np.array([each["errors_db"] for each in scores]), [each["covered"] for each in scores]
        rows.append(
            [
                name,
                *(f"{np.nanmedian(each):.0f} / {np.nanmax(each):.0f} dB" for each in errors_db.T),
                f"{min(map(np.mean, covered)):.2f}",
                sum(map(len, covered)),
                *(sum(each[key] for each in scores) for key in ("worse", "silent", "marked")),
            ]
        )
    titles = ["Antenna", "Raw, median / worst", "Paths alone", "With poles", "Least coverage", "Frequencies"]
    bench.table([*titles, "Worse than raw", "Of those, not marked", "Marked"], rows)
    coverages = [each["covered"] for each in ringing]
    at_modes = [
        each[np.abs(room.ghz - mode.ghz).argmin()]
        for room, each in zip(rooms, coverages, strict=True)
        for mode in room.modes
    ]
    bench.figure(
        "Share of resonant rooms with 90 % coverage", np.mean([each.mean() >= 0.9 for each in coverages]), at_least=0.95
    )
    bench.figure("Mean coverage at the resonances", np.mean(at_modes), at_least=0.9)
    bench.figure("Share of resonances with under 50 % coverage", np.mean(np.array(at_modes) < 0.5))
    bench.figure(
        "Rooms with a false resonance or mark", sum(each["named"] or each["marked"] > 0 for each in plain), at_most=0
    )


if __name__ == "__main__":
    bench.run(scikit_rf, large, bare_rooms, with_a_stage, resonances)
