"""Estimates of the receiver's noise power from the cuts themselves."""

from math import comb

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from catrlab.patterns import Complexes, Reals

# Chosen by judgement.
_ORDER = 8  # of the finite difference along the angle
_QUIET_SHARE = 0.2  # quantile of the variance between the cuts, over the angles, that is taken for noise


def sample_to_sample_noise(angles_deg: Reals, values: Complexes) -> float:
    """Noise power from high-order differences along an ascending cut.

    A pattern is smooth and noise is not. The median ignores the main beam, where angle errors dominate.
    With a coarse step some pattern leaks in, so this is an upper limit.
    """
    steps = np.diff(angles_deg)
    if np.ptp(steps) < 1e-6 * steps[0]:
        power = np.abs(np.diff(values, _ORDER)) ** 2 / comb(2 * _ORDER, _ORDER)
    else:
        nodes = sliding_window_view(angles_deg / steps.mean(), _ORDER + 1)
        stencil = 1 / (nodes[:, :, None] - nodes[:, None, :] + np.eye(_ORDER + 1)).prod(axis=2)
        difference = (stencil * sliding_window_view(values, _ORDER + 1)).sum(axis=1)
        power = np.abs(difference) ** 2 / (stencil**2).sum(axis=1)
    return float(np.median(power) / np.log(2))  # the median of an exponential variable is ln 2 of its mean


def cut_to_cut_noise(cuts: Complexes) -> float:
    """Noise power from the quietest angles of aligned cuts. It is an upper limit too, as stray signal adds to it.

    The variance of complex Gaussian noise over N cuts has a gamma distribution of shape N − 1, which scales the
    quantile to the mean.
    """
    from scipy.special import gammaincinv

    freedom, share = len(cuts) - 1, _QUIET_SHARE
    return float(np.quantile(cuts.var(axis=0, ddof=1), share) * freedom / gammaincinv(freedom, share))
