"""Time gating by Wiener estimation of the paths, with no window.

    s = A c + noise,    A[f, τ] = exp(−j 2π f τ),    ĉ = diag(p) Aᴴ C⁻¹ s,    C = A diag(p) Aᴴ + σ²I

Each sweep s is a sum of paths on a fine grid of delays (τ in ns, f in GHz). The amplitudes c are Gaussian, with a
power-delay profile p(τ) common to all angles. p is estimated by sparse Bayesian learning [1], with MacKay's update [2].
The gated sweep is rebuilt from the ĉ within the gate. Because the other paths are modelled too, it stays accurate up to
the band's edges, and the frequencies need not be even.

Only the delays near the wanted path are estimated. Farther ones keep the power that the survey found, and count as
coloured noise, so a long sweep costs little more than a short one.

[1] M. E. Tipping, "Sparse Bayesian learning and the relevance vector machine", J. Mach. Learn. Res. 1, 211-244, 2001.
[2] D. J. C. MacKay, "Bayesian interpolation", Neural Computation 4(3), 415-447, 1992.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from catrlab.correction.steps.time_gate.survey import Survey
from catrlab.patterns import Complexes, Flags, Reals

# Chosen by judgement.
PATHS_PER_CELL = 4  # grid points in a delay of 1 / bandwidth
_STEPS = 10  # updates of the profile
_UPDATE_LIMITS = 1e-3, 1e3  # of the factor by which one update changes a path's power
_MIN_NOISE = 1e-10  # noise power relative to the data's; below it the matrices are singular
_MOST_FAR_PATHS = 500  # modelled as coloured noise; the strongest are kept
_FAR_ABOVE_FLOOR = 3  # power over the survey's floor from which a far path is modelled
_UNEVEN_SIDE_LOBES = 20  # power over the survey's median that side lobes may reach with uneven frequencies
_BASIS_MARGIN_CELLS = 2  # by which the reduced space extends past the near delays
_BASIS_PER_CELL = 1.25  # delays per cell that span that space


@dataclass(frozen=True, eq=False)
class Profile:
    """The estimated profile, in a reduced space in which the noise and the far paths together are white.

    Attributes
    ----------
    delays_ns, power
        The near paths, and the mean power of each.
    paths, reduced_paths
        Their sweeps, shape (frequency, path), and the same in the reduced space.
    reduced_sweeps
        The data in that space, shape (sweep, dimension).
    noise_power, inverse
        The noise in each dimension, and the inverse of the data's covariance.
    reduction
        The matrix that takes a sweep to that space, or only its diagonal.
    root
        The Cholesky factor of the reduced sweeps' covariance. With the covariance itself, rounding would swamp the
        strong paths.
    """

    delays_ns: Reals
    power: Reals
    paths: Complexes
    reduced_paths: Complexes
    reduced_sweeps: Complexes
    noise_power: float
    inverse: Complexes
    reduction: Complexes | Reals
    root: Complexes
    space: "_Space"

    def reduced(self, sweeps: Complexes) -> Complexes:
        """Sweeps of the shape (frequency, any) in the reduced space."""
        return np.asarray(self.reduction @ sweeps if self.reduction.ndim == 2 else self.reduction[:, None] * sweeps)

    def between(self, limits_ns: tuple[float, float]) -> Flags:
        return (self.delays_ns >= limits_ns[0] - 1e-9) & (self.delays_ns <= limits_ns[1] + 1e-9)

    def amplitudes_from(self, chosen: Flags) -> Complexes:
        """The matrix that takes a reduced sweep to the amplitudes of the chosen paths, shape (path, dimension)."""
        return np.asarray((self.reduced_paths[:, chosen] * self.power[chosen]).conj().T @ self.inverse)

    def rebuild(self, chosen: Flags) -> Complexes:
        """The part of each sweep that came by the chosen paths, shape (sweep, frequency)."""
        return np.asarray(
            np.linalg.multi_dot([self.reduced_sweeps, self.amplitudes_from(chosen).T, self.paths[:, chosen].T])
        )

    def next_noise(self, noise_power: float, seen: Complexes, inverse: Complexes) -> float:
        """MacKay's update of the noise, which stays below the upper limit that was given."""
        least = _MIN_NOISE * float(np.vdot(self.root, self.root).real) / len(self.root)
        return min(max(noise_power * float(np.trace(seen).real / np.trace(inverse).real), least), 1.0)

    @property
    def likelihood(self) -> float:
        """The mean log likelihood of a sweep, but for a constant."""
        return float(np.linalg.slogdet(self.inverse)[1] - np.vdot(self.root, self.inverse @ self.root).real)

    @cached_property
    def faintest(self) -> float:
        """The power of a path that is as strong as the noise in one sweep."""
        return self.noise_power / float(np.median(np.sum(np.abs(self.reduced_paths) ** 2, axis=0)))


def learn_profile(survey: Survey, cuts: list[Complexes], noise_power: Reals, near_ns: tuple[float, float]) -> Profile:
    """The profile between the delays `near_ns`. `noise_power`, by frequency, may be too high but not too low."""
    axis = survey.axis
    count = round((near_ns[1] - near_ns[0]) / axis.resolution_ns * PATHS_PER_CELL)
    delays_ns = np.linspace(*near_ns, count, endpoint=False)
    paths = axis.paths(delays_ns)
    noise_power = np.maximum(noise_power, _MIN_NOISE * survey.total.max())
    space: _Space
    reduction: Complexes | Reals
    if count < PATHS_PER_CELL * (len(noise_power) - 1):
        reduction = _reduction(survey, noise_power, near_ns)
        space, reduced_sweeps = _Space(reduction @ paths), np.concatenate([sweeps @ reduction.T for sweeps in cuts])
    else:
        reduction = scale = noise_power**-0.5
        is_exact = axis.is_even and np.ptp(np.diff(axis.offsets_ghz)) < 1e-9 * axis.offsets_ghz[1]
        space = _EvenSpace(paths, scale) if is_exact else _Space(scale[:, None] * paths)
        reduced_sweeps = np.concatenate(cuts) * scale
    observed = reduced_sweeps.T @ reduced_sweeps.conj() / len(reduced_sweeps)

    power = np.interp(delays_ns, axis.delays_ns, survey.total, period=axis.range_ns) / (2 * PATHS_PER_CELL)
    noise, unit = 1.0, np.eye(len(observed))
    root = np.linalg.cholesky(observed + 1e-14 * np.trace(observed) * unit)
    inverse = inverted(space.covariance(power) + noise * unit)
    first = Profile(delays_ns, power, paths, space.paths, reduced_sweeps, noise, inverse, reduction, root, space)
    for _ in range(_STEPS):
        filtered = inverse @ root
        seen = filtered @ filtered.conj().T
        power = power * power_update(space.by_path(seen), space.by_path(inverse))
        noise = first.next_noise(noise, seen, inverse)
        inverse = inverted(space.covariance(power) + noise * unit)
    return replace(first, power=power, noise_power=noise, inverse=inverse)


def power_update(seen: Reals, expected: Reals) -> Reals:
    """MacKay's factor on the power of a path a: aᴴ C⁻¹ R C⁻¹ a over aᴴ C⁻¹ a, where R is the data's covariance."""
    return np.asarray(np.clip(seen / expected, *_UPDATE_LIMITS))


def inverted(covariance: Complexes) -> Complexes:
    """By its Cholesky factor, which is quicker, unless rounding has left it with none."""
    from scipy.linalg.lapack import zpotrf, ztrtri

    factor, failure = zpotrf(covariance, lower=True)
    if failure:
        return np.asarray(np.linalg.inv(covariance), dtype=complex)
    half = ztrtri(factor, lower=True, overwrite_c=True)[0]
    return np.asarray(half.conj().T @ half)


class _Space:
    """The two products with the paths a, shape (dimension, path), that the learning spends its time on."""

    def __init__(self, paths: Complexes) -> None:
        self.paths, self._adjoint = paths, paths.conj().T

    def covariance(self, power: Reals) -> Complexes:
        """Σ p a aᴴ."""
        return np.asarray((self.paths * power) @ self._adjoint)

    def by_path(self, matrix: Complexes) -> Reals:
        """aᴴ M a for each path."""
        return np.asarray(np.einsum("pd,dp->p", self._adjoint @ matrix, self.paths).real)


class _EvenSpace(_Space):
    """The same for scaled, even frequencies, where a aᴴ is constant along its diagonals: several times quicker."""

    def __init__(self, paths: Complexes, scale: Reals) -> None:
        super().__init__(scale[:, None] * paths)
        self._by_lag, self._scales = np.concatenate([paths[:0:-1].conj(), paths]), np.outer(scale, scale)
        self._lags = np.subtract.outer(np.arange(len(scale)), np.arange(len(scale))) + len(scale) - 1

    def covariance(self, power: Reals) -> Complexes:
        return np.asarray((self._by_lag @ power)[self._lags] * self._scales)

    def by_path(self, matrix: Complexes) -> Reals:
        scaled, lags = (matrix * self._scales).ravel(), self._lags.ravel()
        sums = np.bincount(lags, scaled.real) - 1j * np.bincount(lags, scaled.imag)
        return np.asarray((sums @ self._by_lag).real)


def _reduction(survey: Survey, noise_power: Reals, near_ns: tuple[float, float]) -> Complexes:
    """A matrix, shape (dimension, frequency), that projects onto the near paths, and whitens noise and far paths."""
    from scipy.linalg import qr

    axis = survey.axis
    is_far = (axis.delays_ns < near_ns[0]) | (axis.delays_ns > near_ns[1])
    if axis.repeats:
        is_far = axis.after(axis.delays_ns, near_ns[0]) > near_ns[1] - near_ns[0]
    if not axis.is_even:
        is_far &= survey.total > _UNEVEN_SIDE_LOBES * np.median(
            survey.total
        )  # the rest may be side lobes of the survey
    power = np.where(is_far, survey.total, 0)
    threshold = max(_FAR_ABOVE_FLOOR * survey.floor, float(np.sort(power)[-_MOST_FAR_PATHS:][0]))
    scale = (noise_power * threshold / (_FAR_ABOVE_FLOOR * survey.floor))[:, None] ** -0.5
    far = scale * axis.paths(axis.delays_ns[power > threshold]) * np.sqrt(power[power > threshold])

    margin_ns = _BASIS_MARGIN_CELLS * axis.resolution_ns
    spanning = scale * axis.paths(
        np.arange(near_ns[0] - margin_ns, near_ns[1] + margin_ns, axis.resolution_ns / _BASIS_PER_CELL)
    )
    basis = qr(spanning, mode="economic", check_finite=False)[0]
    weighted = basis - far @ np.linalg.solve(far.conj().T @ far + np.eye(far.shape[1]), far.conj().T @ basis)
    values, vectors = np.linalg.eigh(basis.conj().T @ weighted)
    kept = values > 1e-12
    return np.asarray(((scale * weighted) @ (vectors[:, kept] / np.sqrt(values[kept]))).conj().T)
