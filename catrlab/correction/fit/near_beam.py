"""How far stray signals close to the wanted wave, which a fit cannot rule out, could have changed its pattern.

Waves in the sector about 0° are added to the fit, with a prior as strong as the strongest stray signal that the cuts
show. The aperture slides through such a wave, so it changes the beam's shape from cut to cut, and the data limit it.
The part of the pattern's posterior that goes with those waves is what remains possible. Two directions in it are no
errors of the pattern's shape, and are given apart: a common complex gain, and a shift in pointing.
"""

from dataclasses import dataclass, replace

import numpy as np

from catrlab.correction.fit.fit import Fit
from catrlab.correction.fit.plane_waves import excluded_sector_rad
from catrlab.correction.fit.smooth_field import SmoothField
from catrlab.correction.fit.solver import Linearised
from catrlab.patterns import Complexes, Reals

# Chosen by judgement.
_STRONGEST_SHARE = 0.25  # of the strongest stray power, for each wave; several lie within what the zone resolves
_LEAST_POWER = 1e-5  # prior variance of each wave where the cuts show no stray signal at all


@dataclass(frozen=True, eq=False)
class NearBeam:
    """Variances of the pattern's shape by angle, of its level in nepers, and of its pointing in degrees.

    `significance` is χ² of the added waves over its degrees of freedom. Well above 1, the cuts do show such a field.
    """

    variance: Reals
    level_variance: float
    pointing_variance: float
    significance: float


def near_beam(fit: Fit) -> NearBeam:
    state, problem = fit.state, fit.state.problem
    data, count = problem.data, len(state.coefficients)
    field = fit.smooth_field or SmoothField.added_to(problem, state.field, excluded_sector_rad(problem))
    strong = max(_STRONGEST_SHARE * float(data.cuts.var(axis=0).max()), _LEAST_POWER)
    learnt = field.own_variances if fit.smooth_field else np.zeros(len(field.directions))
    field = replace(field, own_variances=np.maximum(learnt, strong))
    equations = Linearised(replace(state, field=field, errors=state.errors.with_cable_level()))
    last = count + len(field.amplitudes)
    root = equations.posterior_root(np.r_[:count, last - len(field.directions) : last])
    # The independent real variables that move the added waves, and what each does to the modes.
    sources, triangle = np.linalg.qr(np.vstack([root[count:].real, root[count:].imag]).T)
    changes, stepped = root @ sources, equations.stepped()
    waves_step = stepped.field.amplitudes[-len(field.directions) :] - field.own_amplitudes
    scores = np.linalg.solve(triangle.T, np.append(waves_step.real, waves_step.imag))
    if fit.smooth_field is None:  # the fit has none of what the data suggest
        changes = np.column_stack([changes, changes @ scores])
    errors = problem.modes.basis @ changes[:count]
    if problem.co_polar is not None:
        variance, _, _ = fit.without_gain_and_pointing(errors, of=problem.co_polar.coefficients, has_pointing=False)
        return NearBeam(variance, 0.0, 0.0, float(np.mean(scores**2)))
    variance, gains, shifts_deg = fit.without_gain_and_pointing(errors)
    levels = gains.real + _level_changes(field, fit, changes[count:])
    return NearBeam(variance, float(np.sum(levels**2)), float(np.sum(shifts_deg**2)), float(np.mean(scores**2)))


def _level_changes(field: SmoothField, fit: Fit, wave_changes: Complexes) -> Reals:
    """Of the field where the pattern's level is referred to, in nepers."""
    along = fit.state.problem.data.stage_phases - fit.reference_rate
    waves = np.exp(1j * np.outer(along, np.sin(field.directions)))
    return np.asarray(((waves @ wave_changes) / (1 + waves @ field.own_amplitudes)[:, None]).real.mean(axis=0))
