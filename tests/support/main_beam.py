"""Scores of `auto` where a data sheet is read: the main beam, its figures and the gain."""

from dataclasses import dataclass
from functools import partial

import numpy as np

import catrlab
from catrlab.analysis.accuracy import accuracy, pointing_shift_deg
from catrlab.analysis.beam import beam_figures
from catrlab.analysis.plane import figures_of
from catrlab.campaign.additions import store_imported
from catrlab.parts import Part
from catrlab.patterns import to_db, wrapped_deg


@dataclass
class BeamScore:
    """Errors and the bound are the largest, in dB from the peak. `figures` has each true error and its uncertainty."""

    beam_error_db: float
    error_db: float
    beam_bound_db: float
    beam_coverage: float
    coverage: float
    figures: dict[str, tuple[float, float]]


def score_beam(correction, scene):
    """The beam is the part above -3 dB. One gain and one pointing shift are fitted, as the bound leaves them out."""
    angles, found = correction.angles_deg, correction.pattern[:, 0]
    true_at = partial(scene.true_pattern, correction.frequencies_hz[0])
    true = true_at(angles + pointing_shift_deg(found, angles, true_at))
    beam = abs(true) > abs(true).max() / 2**0.5
    score = accuracy(found, true, beam)
    bound = correction.error_bound[:, 0] * abs(score.gain)
    inside, zone = score.error <= bound, correction.correctable[:, 0] | beam
    fine = np.linspace(angles[0], angles[-1], 2 * len(angles) - 1)
    true_figures, figures = beam_figures(fine, true_at(fine)).bounded, {}
    for name, figure in figures_of(correction, 0).items():
        if name in true_figures:
            error = figure.value - true_figures[name].value
            figures[name] = abs(wrapped_deg(error) if name.endswith("_deg") else error), figure.uncertainty
    in_db = to_db(np.array([score.error[zone].max(), bound[beam].max()]))
    return BeamScore(score.peak_db, *in_db, inside[beam].mean(), inside[zone].mean(), figures)


def stored(measured, path):
    store_imported(path, {Part(0.0, "co"): measured}, "", force=True)
    return path


def gain_error(path, standard_path, scene, standard_scene):
    """The true error of a gain by substitution and its stated uncertainty, in dB. The table is exact."""
    correction = catrlab.open_campaign(path).correction()
    hz, table = correction.frequencies_hz[0], path.with_suffix(".csv")
    table.write_text(f"frequency_ghz,gain_dbi\n{0.5 * hz / 1e9},0\n{2 * hz / 1e9},0\n")
    made = catrlab.gain(path, standard_path, table)
    angles = np.linspace(*correction.angles_deg[[0, -1]], 8 * len(correction.angles_deg))
    true_db = to_db(abs(scene.true_pattern(hz, angles)).max() / abs(standard_scene.true_pattern(hz, np.zeros(1)))[0])
    return made["gain_dbi"][0] - true_db, made["gain_uncertainty_db"][0]
