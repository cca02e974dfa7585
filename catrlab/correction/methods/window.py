"""Tapered APC: a weighted mean whose array factor has lower side lobes and a wider main lobe.

Section II-B of Viikari et al.; the full reference is in `adaptive.py`.
"""

import numpy as np

from catrlab.correction.estimate import Estimate, weighted
from catrlab.correction.options import Options
from catrlab.correction.preparation.prepared import Prepared
from catrlab.patterns import Reals

# Chosen by judgement.
_SIDE_LOBES_DB = 45.0  # below the main lobe, for the Chebyshev and Taylor windows; near the paper's mask
_TAYLOR_NBAR = 4  # the Taylor window's count of nearly level side lobes, at most
_KAISER_BETA = 4.0  # shape parameter of the Kaiser window


def window(data: Prepared, options: Options) -> Estimate:
    """The same real weights at every angle."""
    positions_mm = data.positions_mm
    even_mm = np.linspace(positions_mm[0], positions_mm[-1], len(positions_mm))
    # Uneven positions sample the same taper, each weighted by the length of stage that it stands for.
    taper = np.interp(positions_mm, even_mm, _taper(options.window, len(even_mm))) * np.gradient(positions_mm)
    weights = np.tile(taper / taper.sum(), (len(data.angles_deg), 1)).astype(complex)
    return Estimate(weighted(data.cuts, weights), weights)


def _taper(name: str, count: int) -> Reals:
    from scipy.signal import windows

    tapers = {
        "hann": lambda: windows.hann(count + 2)[1:-1],  # its zero ends would waste two measured cuts
        "hamming": lambda: windows.hamming(count),
        "chebyshev": lambda: windows.chebwin(count, _SIDE_LOBES_DB),
        "taylor": lambda: windows.taylor(count, nbar=min(_TAYLOR_NBAR, count // 2 + 1), sll=_SIDE_LOBES_DB),
        "kaiser": lambda: windows.kaiser(count, _KAISER_BETA),
    }
    return np.asarray(tapers[name]())
