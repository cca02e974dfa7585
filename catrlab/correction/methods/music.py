"""Migliore's adaptive pattern: at each angle, nulls on the stray directions that MUSIC finds.

The weights are the minimum-norm solution of Σ w_n = 1 and Σ w_n exp(j n ψ_i) = 0, where ψ_i = k d sin θ_i is the phase
step of wave i, in radians, between positions d apart.

M. D. Migliore, "Filtering environmental reflections in far-field antenna measurement in semi-anechoic chambers by an
adaptive pattern strategy", IEEE Trans. Antennas Propag. 52(4), 1112-1115, 2004.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from catrlab.correction.estimate import Estimate, uniform_weights, weighted
from catrlab.correction.options import Options
from catrlab.correction.preparation.prepared import Prepared
from catrlab.errors import CorrectionError
from catrlab.patterns import Complexes, Reals

# Chosen by judgement.
_EVEN_WITHIN = 0.02  # tolerance of the spacing, as a share of its mean
_ABOVE_NOISE = 10.0  # eigenvalue over the noise power, above which it counts as a wave


def music(data: Prepared, options: Options) -> Estimate:
    """Root-MUSIC on the one snapshot that each angle gives, with forward-backward spatial smoothing."""
    count = len(data.cuts)
    spacing_mm = np.diff(data.positions_mm)
    if count < 4 or np.abs(spacing_mm / spacing_mm.mean() - 1).max() > _EVEN_WITHIN:
        listed = ", ".join(f"{x:g}" for x in data.positions_mm)
        raise CorrectionError(
            f"music needs four or more evenly spaced positions, and these are {listed} mm. Try --method mvdr."
        )
    size = 2 * (count + 1) // 3
    subarrays = sliding_window_view(data.cuts.T, size, axis=1)
    subarrays = np.concatenate([subarrays, subarrays[..., ::-1].conj()], axis=1)
    eigenvalues, vectors = np.linalg.eigh(subarrays.transpose(0, 2, 1) @ subarrays.conj() / subarrays.shape[1])
    waves = np.minimum((eigenvalues > _ABOVE_NOISE * data.noise_power).sum(axis=1), size - 1)

    weights = uniform_weights(data)
    for row in np.flatnonzero(waves):
        steps_rad = _phase_steps_rad(vectors[row, :, : size - waves[row]], waves[row])
        # Within half a lobe of the array factor a wave is taken for the wanted one.
        nulls_rad = np.append(0.0, steps_rad[np.abs(steps_rad) > np.pi / count])
        weights[row] = np.linalg.pinv(np.exp(1j * np.outer(nulls_rad, np.arange(count))))[:, 0]
    weights /= weights.sum(axis=1, keepdims=True)
    return Estimate(weighted(data.cuts, weights), weights)


def _phase_steps_rad(noise_space: Complexes, waves: int) -> Reals:
    """The phase step between positions of each wave: the roots nearest to the unit circle."""
    projector = noise_space @ noise_space.conj().T
    size = len(projector)
    roots = np.roots([np.trace(projector, offset) for offset in range(size - 1, -size, -1)])
    inner = roots[np.argsort(np.abs(roots))][: size - 1]
    return np.asarray(np.angle(inner[-waves:]))
