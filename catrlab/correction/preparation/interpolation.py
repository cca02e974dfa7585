"""Interpolating a cut between its samples."""

import numpy as np

from catrlab.patterns import Complexes, Reals

_FINER = 8


def finer(angles_deg: Reals) -> Reals:
    """Ascending angles with so many more between them that no lobe's top is missed."""
    rows = np.arange(_FINER * (len(angles_deg) - 1) + 1) / _FINER
    return np.asarray(np.interp(rows, np.arange(len(angles_deg)), angles_deg))


def resample(angles_deg: Reals, values: Complexes, grid_deg: Reals) -> Complexes:
    """Ascending complex samples on the grid, by a quintic spline."""
    if len(angles_deg) == len(grid_deg) and np.abs(angles_deg - grid_deg).max() < 1e-9:
        return values
    from scipy.interpolate import make_interp_spline

    return np.asarray(make_interp_spline(angles_deg, values, k=min(5, len(values) - 1))(grid_deg))
