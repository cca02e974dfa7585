"""The main beam, its figures and the gain, on random ranges with and without a collimator."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import bench

import catrlab
from catrlab_sim.trials import collimator_trial, random_trial, standard_of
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


def random_ranges():
    """Medians of the largest error and bound, and how often each figure lies within its uncertainty"""
    with ProcessPoolExecutor() as pool:
        scores = list(pool.map(_score, SEEDS))
    titles = ["Range", "Ranges", "Error on the beam", "Bound on the beam", "Error anywhere", "Beam 90 % covered"]
    bench.table(titles, [_beam_row("Scatterers only", scores[::2]), _beam_row("With a collimator", scores[1::2])])
    rows, shares = [], []
    for name in dict.fromkeys(name for each in scores for name in each.figures):
        errors, stated = np.array([each.figures[name] for each in scores if name in each.figures]).T
        known = np.isfinite(stated)
        if known.any():
            shares.append(np.mean(errors[known] <= stated[known]))
            medians = (f"{np.median(each[known]):.2g}" for each in (errors, stated))
            rows.append([f"`{name}`", known.sum(), (~known).sum(), *medians, f"{shares[-1]:.1%}"])
    bench.table(["Figure", "Stated", "Unknown", "Median error", "Median uncertainty", "Within it"], rows)
    covered = np.mean([each.beam_coverage >= 0.9 for each in scores])
    bench.figure("Share of ranges on which the bound covers 90 % of the beam", covered, at_least=0.97)
    bench.figure("Share within its uncertainty, for the worst figure", min(shares), at_least=0.95)
    coverage = [each.coverage for each in scores]
    bench.figure("Coverage of the beam and all correctable angles", np.mean(coverage), at_least=0.95)
    bench.figure("Ranges on which that is under 90 %", np.sum(np.less(coverage, 0.9)))
    bench.figure("Its lowest value", min(coverage))


if __name__ == "__main__":
    bench.run(random_ranges)
