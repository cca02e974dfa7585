"""The main beam, its figures and the gain, on random ranges with and without a collimator."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np

import bench

import catrlab
from catrlab.analysis.plane import figures_of
from catrlab.correction.options import Recipe
from catrlab.correction.pipeline import correct_plane
from catrlab.patterns import CutSet, to_db
from catrlab_sim.trials import collimator_trial, measure, random_trial, standard_of
from support import plane_of
from support.main_beam import gain_error, score_beam, stored

# Seeds below 80000 are for development. Odd ones have a collimator.
SEEDS = range(80_000, 80_200)


def _score(seed):
    warnings.simplefilter("ignore", UserWarning)
    trial = (collimator_trial if seed % 2 else random_trial)(seed)
    with bench.scratch_folder() as folder:
        path = stored(trial.measured, folder / "antenna.h5")
        score = score_beam(catrlab.correct(path), trial.scene)
        if seed % 2:  # a collimator's level is that of no one point, so only the gain has a true value
            horn, measured = standard_of(trial)
            error_db, stated_db = gain_error(path, stored(measured, folder / "horn.h5"), trial.scene, horn)
            del score.figures["peak_db"]
            score.figures["gain_dbi"] = abs(error_db), stated_db
    return score


def _beam_row(name, scores):
    medians = (
        np.median([getattr(each, key) for each in scores]) for key in ("beam_error_db", "beam_bound_db", "error_db")
    )
    covered = sum(each.beam_coverage >= 0.9 for each in scores)
    return [name, len(scores), *(f"{each:.1f} dB" for each in medians), covered]


def _figure_table(scored):
    """Prints it, and returns the share of each figure that lies within its uncertainty."""
    rows, shares = [], []
    for name in dict.fromkeys(name for each in scored for name in each):
        errors, stated = np.array([each[name] for each in scored if name in each]).T
        known = np.isfinite(stated)
        if known.any():
            shares.append(np.mean(errors[known] <= stated[known]))
            medians = (f"{np.median(each[known]):.2g}" for each in (errors, stated))
            rows.append([f"`{name}`", known.sum(), (~known).sum(), *medians, f"{shares[-1]:.1%}"])
    bench.table(["Figure", "Stated", "Unknown", "Median error", "Median uncertainty", "Within it"], rows)
    return shares


def random_ranges():
    """Medians of the largest error and bound, and how often each figure lies within its uncertainty"""
    with ProcessPoolExecutor() as pool:
        scores = list(pool.map(_score, SEEDS))
    titles = ["Range", "Ranges", "Error on the beam", "Bound on the beam", "Error anywhere", "Beam 90 % covered"]
    bench.table(titles, [_beam_row("Scatterers only", scores[::2]), _beam_row("With a collimator", scores[1::2])])
    shares = _figure_table([each.figures for each in scores])
    covered = np.mean([each.beam_coverage >= 0.9 for each in scores])
    bench.figure("Share of ranges on which the bound covers 90 % of the beam", covered, at_least=0.97)
    bench.figure("Share within its uncertainty, for the worst figure", min(shares), at_least=0.95)
    coverage = [each.coverage for each in scores]
    bench.figure("Coverage of the beam and all correctable angles", np.mean(coverage), at_least=0.95)
    bench.figure("Ranges on which that is under 90 %", np.sum(np.less(coverage, 0.9)))
    bench.figure("Its lowest value", min(coverage))


def _polarised_figures(seed):
    """A pencil beam, linear or elliptical, among scatterers that depolarise. Both channels share their sweeps."""
    trial, random = (collimator_trial if seed % 2 else random_trial)(seed), np.random.default_rng([seed, 5])
    if trial.kind != "pencil" or trial.is_full_turn:
        return {}
    on_axis = random.choice([random.uniform(0.01, 0.1), random.uniform(0.6, 0.95)]) * np.exp(1j * random.uniform(1, 2))
    scene = replace(
        trial.scene,
        antenna=replace(trial.scene.antenna, cross_db=random.uniform(-35, -22), cross_on_axis=on_axis),
        scatterers=tuple(
            replace(each, tilt_deg=random.uniform(0, 60), across_db=-6) for each in trial.scene.scatterers
        ),
    )
    hz, angles = trial.measured.frequencies_hz, trial.measured.cuts[0].angles_deg
    positions_mm, measured = (-1 if trial.is_mirrored else 1) * trial.measured.positions_mm, []
    for channel in ("co", "cross"):  # one seed gives both the same drift and position errors
        seen = SimpleNamespace(received=partial(scene.received, channel=channel))
        cuts = measure(seen, hz, positions_mm, angles, **{**trial.errors, "noise_db": -300}).cuts
        sigma = 10 ** (trial.errors["noise_db"] / 20) / 2**0.5
        noise = random.normal(0, sigma, (len(cuts), len(angles), 1, 2)) @ [1, 1j]
        measured.append(CutSet(hz, tuple(replace(c, values=c.values + n) for c, n in zip(cuts, noise, strict=True))))
    co, cross = correct_plane(plane_of(*measured, same_sweep=True), Recipe())
    fine = np.linspace(*co.angles_deg[[0, -1]], 40 * len(angles))
    true_co, true_cross = (scene.true_pattern(hz[0], fine, channel=each) for each in ("co", "cross"))
    at = abs(true_co).argmax()
    right, left = abs(true_co[at] + 1j * true_cross[at]), abs(true_co[at] - 1j * true_cross[at])
    true = {
        "cross_polar_db": abs(true_cross).max() / abs(true_co[at]),
        "xpd_db": abs(true_co[at] / true_cross[at]),
        "axial_ratio_db": (right + left) / abs(right - left),
    }
    found = figures_of(co, 0, cross)
    return {name: (abs(found[name].value - to_db(each)), found[name].uncertainty) for name, each in true.items()}


def polarisation():
    """The pencil beams of those ranges that span a sector, given a cross-polar field"""
    with ProcessPoolExecutor() as pool:
        shares = _figure_table(list(pool.map(_polarised_figures, SEEDS)))
    bench.figure("Share within its uncertainty, for the worst figure", min(shares), at_least=0.95)


if __name__ == "__main__":
    bench.run(random_ranges, polarisation)
