"""Maximum a posteriori fit of the pattern, the stray field and the per-cut errors, by Gauss-Newton steps.

    P_n(α) = g_n(α) [Σ_ω f(ω) H_n(ω) exp(jωα) + offsets_n(α)] + noise

f are the pattern's modes (`modes.py`), H is the field model's transfer function, and g and the offsets are the per-cut
errors (`cut_errors.py`). Angles are in radians, and amplitudes are relative to the pattern's peak.

All priors are Gaussian. Between steps their variances are re-estimated as |value|² / γ, where γ = 1 − posterior
variance / prior variance is the share of a parameter that the data determine [1]. The same normal equations give the
evidence by which models are compared, and the posterior variance behind the error bound.

[1] D. J. C. MacKay, "Bayesian interpolation", Neural Computation 4(3), 415-447, 1992.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack, solve_triangular

from catrlab.correction.fit.cut_errors import FACTOR_OF_KIND, SHAPE_OF_KIND, CutErrors
from catrlab.correction.fit.field_model import Columns, FieldModel
from catrlab.correction.fit.modes import Modes
from catrlab.correction.interference import smoothed
from catrlab.correction.preparation.prepared import Prepared
from catrlab.patterns import Complexes, Reals

# Chosen by judgement.
_NEGLIGIBLE_MISFIT = 0.3  # mean misfit power over the in-band noise, below which a model explains the cuts
_START_NOISE_FLOOR = 1e-7  # least noise power, relative to the peak, in fitting modes to the first estimate
_START_ERROR_SHARE = 1e-2  # of the variance between the cuts, added to the noise power for the first step
_MAX_BAND_SHARE = 0.7  # of the sampled spectrum; a wider band leaves too little outside it to measure jitter
_NOISE_MARGIN = 1.5  # power ratio to the noise above which a residual counts as jitter or misfit
_ABSORBED_CUTS = 1.5  # cuts' worth of any misfit that the fitted parameters absorb
_MIN_RESIDUAL_CUTS = 0.25  # least cuts' worth taken to remain in the residual
_MISFIT_BEAMWIDTHS = 2.0  # width over which the misfit power is averaged


@dataclass(frozen=True, eq=False)
class CoPolar:
    """The results of the co-polar fit that a cross-polar fit holds fixed.

    The cross-polar pattern is multiplied by the same transfer function, and the cross-polar stray field is received
    through the co-polar pattern.
    """

    coefficients: Complexes
    transfer: Complexes
    shares_gains: bool


@dataclass(frozen=True, eq=False)
class Problem:
    """What all models of one set of cuts share. `precision` is the inverse prior covariance of the modes."""

    data: Prepared
    modes: Modes
    precision: Complexes
    co_polar: CoPolar | None = None


@dataclass(frozen=True, eq=False)
class State:
    """The current value of every parameter. `error_power` is the variance assumed for a sample, by angle."""

    problem: Problem
    coefficients: Complexes
    field: FieldModel
    errors: CutErrors
    error_power: Reals

    @classmethod
    def first(cls, problem: Problem, start: Complexes, field: FieldModel, errors: CutErrors) -> "State":
        """The initial state, with the modes fitted to the pattern estimate `start`."""
        data, modes = problem.data, problem.modes
        weights = np.full(len(start), 1 / max(data.noise_power, _START_NOISE_FLOOR))
        coefficients = np.linalg.solve(
            modes.gram(weights) + problem.precision, modes.basis.conj().T @ (weights * start)
        )
        # The first steps are far from linear, so the data start with a low weight.
        return cls(
            problem,
            np.asarray(coefficients),
            field,
            errors,
            data.noise_power + _START_ERROR_SHARE * smoothed(data, data.cuts.var(0), 2),
        )

    @property
    def carrier(self) -> Complexes:
        """The modes of the pattern through which the stray field is received: always the co-polar one."""
        return self.coefficients if self.problem.co_polar is None else self.problem.co_polar.coefficients

    @cached_property
    def _transfers(self) -> tuple[Complexes, Complexes, Complexes]:
        return self.field.transfer()

    @cached_property
    def transfer(self) -> Complexes:
        """H_n(ω), which multiplies this channel's own modes; shape (position, mode)."""
        wanted, strays, _ = self._transfers
        return wanted + strays if self.problem.co_polar is None else self.problem.co_polar.transfer

    @property
    def stray_spectra(self) -> Complexes:
        """The modes that the stray field adds to each cut."""
        return self._transfers[1] * self.carrier

    @cached_property
    def shapes(self) -> Complexes:
        """The cuts' derivatives by the per-cut errors, shape (derivative, position, angle).

        The first, by the gain, equals the modelled cuts without those errors.
        """
        modes, by_stage = self.problem.modes, self._transfers[2]
        spectra = self.transfer * self.coefficients + (0 if self.problem.co_polar is None else self.stray_spectra)
        stacked = np.concatenate([spectra, spectra * (1j * modes.rates), by_stage * self.carrier])
        return self.errors.shapes(*(stacked @ modes.basis.T).reshape(3, len(spectra), -1))

    @cached_property
    def residual(self) -> Complexes:
        return np.asarray(
            self.problem.data.cuts / self.errors.gains - self.shapes[0] - self.errors.offsets(self.shapes)
        )

    @cached_property
    def inside(self) -> Complexes:
        """The residual's projection onto the aperture's band."""
        return self.problem.modes.band_limited(self.residual)

    @property
    def real_unknowns(self) -> tuple[Reals, Reals]:
        """The values and the prior variances of the real parameters: geometry, then per-cut errors."""
        error_variances = np.repeat(self.errors.variances, self.errors.values.shape[1])
        return np.append(self.field.geometry, self.errors.values), np.append(
            self.field.geometry_variances, error_variances
        )

    def cost(self, error_power: Reals) -> float:
        """The negative log of the posterior, less its constants."""
        values, variances = self.real_unknowns
        return float(
            np.sum(np.abs(self.inside) ** 2 / error_power)
            + np.vdot(self.coefficients, self.problem.precision @ self.coefficients).real
            + np.sum(np.abs(self.field.amplitudes) ** 2 / self.field.variances)
            + np.sum(values**2 / variances) / 2
        )

    @cached_property
    def noise_and_misfit(self) -> tuple[Reals, Reals]:
        """At each angle, the power of the white noise, and that of the in-band residual in excess of it.

        Angle jitter is white too, but large on the flanks of the beam. It is measured outside the band.
        """
        data, share, count = self.problem.data, self.problem.modes.band_share, len(self.residual)
        noise_power = np.full(self.residual.shape[1], data.noise_power)
        if share < _MAX_BAND_SHARE:
            outside = smoothed(data, np.mean(np.abs(self.residual - self.inside) ** 2, axis=0), 1.0) / (1 - share)
            noise_power += np.maximum(outside - _NOISE_MARGIN * data.noise_power, 0)
        absorption_factor = count / max(count - _ABSORBED_CUTS, _MIN_RESIDUAL_CUTS)
        excess = absorption_factor * np.mean(np.abs(self.inside) ** 2, axis=0) - _NOISE_MARGIN * share * noise_power
        return noise_power, np.maximum(smoothed(data, excess, _MISFIT_BEAMWIDTHS), 0)

    @property
    def explains_cuts(self) -> bool:
        """Whether the residual is at the level of the noise."""
        noise_power, misfit_power = self.noise_and_misfit
        return bool(np.mean(misfit_power / noise_power) < _NEGLIGIBLE_MISFIT * self.problem.modes.band_share)

    def matches(self, transfers: Complexes) -> Reals:
        """A quick ranking: the residual's correlation with each of `transfers`, shape (position, mode, candidate)."""
        along = ((self.residual.conj() / np.sqrt(self.error_power)) @ self.problem.modes.basis * self.carrier).ravel()
        return np.asarray(np.abs(along.astype(transfers.dtype) @ transfers.reshape(len(along), -1)))

    def reweighted(self) -> "State":
        """With each angle's error variance re-estimated from the residual."""
        noise_power, misfit_power = self.noise_and_misfit
        return self.with_priors(error_power=noise_power + misfit_power / self.problem.modes.band_share)

    def with_priors(self, **changes: object) -> "State":
        """A copy with other variances. It keeps the cached results, which depend only on the parameters' values."""
        state = replace(self, **changes)  # type: ignore[arg-type]
        state.__dict__.update({name: value for name, value in self.__dict__.items() if name not in changes})
        return state


class Linearised:
    """The normal equations of the model linearised about a state, with their Cholesky factors.

    The complex parameters come first: modes, then amplitudes. The real ones, geometry and then per-cut errors, are
    solved from the real part of their Schur complement.
    """

    def __init__(self, state: State) -> None:
        self.state, problem, field = state, state.problem, state.field
        weights, contrasts = 1 / state.error_power, state.errors.contrasts
        self._gram = problem.modes.gram(weights)
        # Appending the residual to the derivatives gives the gradient from the same matrix products.
        shapes = np.concatenate([state.shapes, state.residual[None]])
        weighted = shapes.conj()
        weighted *= weights
        self._projected = (weighted.reshape(-1, len(weights)) @ problem.modes.basis).reshape(*shapes.shape[:2], -1)
        self._columns = field.columns()
        self._copies, self._gram_copies = self._stray_spectra_of(self._columns)

        count, split = len(state.coefficients), len(state.coefficients) + len(field.amplitudes)
        modes_field, field_field, errors_field, residual_field = self._products_with(
            self._columns, self._copies, self._gram_copies
        )
        errors_modes, residual_modes = self._by_unknown(self._projected * state.transfer)
        own = weighted.transpose(1, 0, 2) @ shapes.transpose(1, 2, 0)
        by_kind = own[:, SHAPE_OF_KIND] * FACTOR_OF_KIND.conj()[:, None]
        pairs = (by_kind[..., SHAPE_OF_KIND] * FACTOR_OF_KIND).real
        errors_errors = np.tensordot(pairs, contrasts[:, :, None] * contrasts[:, None], (0, 0)).transpose(0, 2, 1, 3)
        # Only the lower triangle is filled, as the factorisation reads no more.
        model = count + len(field_field)
        normal = np.zeros((model + len(errors_modes),) * 2, dtype=complex, order="F")
        normal[:count, :count] = self._gram * (state.transfer.conj().T @ state.transfer) + problem.precision
        normal[count:model, :count], normal[count:model, count:model] = modes_field.conj().T, field_field
        normal[model:, :count], normal[model:, count:model] = errors_modes, errors_field
        normal[model:, model:] = errors_errors.reshape(len(errors_modes), -1)
        gradient = np.concatenate(
            [residual_modes.conj(), residual_field.conj(), (by_kind[..., -1].T @ contrasts).ravel()]
        )

        values, variances = state.real_unknowns
        normal[np.diag_indices_from(normal)] += np.concatenate([np.zeros(count), 1 / field.variances, 0.5 / variances])
        gradient -= np.concatenate(
            [problem.precision @ state.coefficients, field.amplitudes / field.variances, 0.5 * values / variances]
        )
        normal[np.diag_indices_from(normal)] *= 1 + 1e-12
        self._factor = _cholesky(normal[:split, :split])
        solved = _solve(self._factor, np.vstack([normal[split:, :split].conj(), gradient[:split]]).T)
        self._coupling, self._half_step = solved[:, :-1], solved[:, -1]
        lower = np.tril(normal[split:, split:].real)
        self._schur = lower + np.tril(lower, -1).T - (self._coupling.conj().T @ self._coupling).real
        self._real_gradient = (gradient[split:] - self._coupling.conj().T @ self._half_step).real
        self._real_factor = np.linalg.cholesky(self._schur)

    def _stray_spectra_of(self, columns: Columns) -> tuple[Complexes, Complexes]:
        """The modes that each column adds to the cuts, and their product with the weighted Gram matrix."""
        copies = self.state.carrier[:, None] * columns.by_mode
        return copies, self._gram @ copies

    def _by_unknown(self, by_shape: Complexes) -> tuple[Complexes, Complexes]:
        """Turn inner products by derivative and cut into those with each per-cut error, and with the residual."""
        by_kind = by_shape[SHAPE_OF_KIND] * FACTOR_OF_KIND.conj()[:, None, None]
        return (self.state.errors.contrasts.T @ by_kind).reshape(-1, by_shape.shape[2]), by_shape[-1].sum(axis=0)

    def _products_with(
        self, columns: Columns, copies: Complexes, gram_copies: Complexes
    ) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """The weighted inner products of `columns` with the modes, the field, the per-cut errors and the residual."""
        transfer, by_cut, own = self.state.transfer, columns.by_cut, self._columns.by_cut
        if len(copies) == len(self._copies) == 1:
            with_modes = gram_copies[0] * (transfer.conj().T @ by_cut)
            with_field = (self._copies[0].conj().T @ gram_copies[0]) * (own.conj().T @ by_cut)
        else:
            whole = gram_copies * by_cut[:, None]
            with_modes = np.einsum("nm,nmp->mp", transfer.conj(), whole)
            rows = transfer.size
            with_field = (self._copies * own[:, None]).reshape(rows, -1).conj().T @ whole.reshape(rows, -1)
        by_shape = (self._projected.transpose(1, 0, 2) @ copies).transpose(1, 0, 2) * by_cut
        return with_modes, with_field, *self._by_unknown(by_shape)

    def stepped(self, damping: float = 0.0) -> State:
        """The state after one step. `damping` is the Levenberg-Marquardt factor, applied to the geometry alone."""
        state, count, split = self.state, len(self.state.coefficients), len(self.state.field.geometry)
        schur = self._schur.copy()
        schur[range(split), range(split)] *= 1 + damping
        real = np.linalg.solve(schur, self._real_gradient)
        real *= state.field.longest_step(real[:split])
        change = _solve(self._factor, self._half_step - self._coupling @ real, "C")
        if not np.isfinite(change).all():
            raise np.linalg.LinAlgError("it diverged")
        return replace(
            state,
            coefficients=state.coefficients + change[:count],
            field=state.field.moved(change[count:], real[:split]),
            errors=state.errors.moved(real[split:]),
        )

    @cached_property
    def _real_root(self) -> Reals:
        """rootᵀ root is the posterior covariance of the real unknowns."""
        return np.asarray(lapack.dtrtri(self._real_factor, lower=1)[0] / np.sqrt(2))

    @cached_property
    def determined(self) -> tuple[Reals, Reals]:
        """MacKay's γ for each amplitude and each per-cut error: from 0 (set by the prior) to 1 (set by the data)."""
        state, rest = self.state, slice(len(self.state.coefficients), None)
        variance = np.zeros(0)
        if len(state.field.amplitudes):
            # The amplitudes' marginal covariance needs only the trailing block of the Cholesky factor.
            root = lapack.ztrtri(self._factor[rest, rest], lower=1)[0]
            through_real = root.conj().T @ (self._coupling[rest] @ self._real_root.T)
            variance = np.sum(np.abs(root) ** 2, axis=0) + np.sum(np.abs(through_real) ** 2, axis=1)
        real = 1 - np.sum(self._real_root**2, axis=0) / state.real_unknowns[1]
        return np.clip(1 - variance / state.field.variances, 1e-9, 1), np.clip(
            real[len(state.field.geometry) :], 1e-9, 1
        )

    def relearnt(self, state: State) -> State:
        """`state`, the result of a step from this one, with its prior variances re-estimated."""
        of_field, of_errors = self.determined
        co_polar = state.problem.co_polar
        errors = state.errors.relearnt(of_errors, has_free_phases=co_polar is None or not co_polar.shares_gains)
        return state.with_priors(field=state.field.relearnt(of_field), errors=errors)

    def log_evidence(self) -> float:
        """The log marginal likelihood by Laplace's approximation, less a constant common to all models of a problem."""
        state = self.state
        noise = len(state.residual) * state.problem.modes.band_share * np.sum(np.log(state.error_power))
        volumes = (
            2 * np.sum(np.log(self._factor.diagonal().real))
            + np.sum(np.log(state.field.variances))
            + np.sum(np.log(self._real_factor.diagonal() * np.sqrt(2 * state.real_unknowns[1])))
        )
        return float(-state.cost(state.error_power) - noise - volumes)

    def pattern_variance(self) -> Reals:
        """The pattern's posterior variance at each angle, if the model holds."""
        basis, count = self.state.problem.modes.basis, len(self.state.coefficients)
        root = lapack.ztrtri(self._factor, lower=1)[0][:, :count]
        through_real = root.conj().T @ (self._coupling @ self._real_root.T)
        covariance = root.conj().T @ root + through_real @ through_real.conj().T
        return np.asarray(np.einsum("am,am->a", basis @ covariance, basis.conj()).real)

    def posterior_root(self, rows: NDArray[np.intp]) -> Complexes:
        """These complex parameters' posterior errors are this matrix times independent, real N(0, 1) variables."""
        root = lapack.ztrtri(self._factor, lower=1)[0][:, rows].conj().T
        return np.hstack([root / np.sqrt(2), 1j * root / np.sqrt(2), root @ (self._coupling @ self._real_root.T)])

    def score(self) -> float:
        """The log evidence, less a penalty for prior variances estimated from the data."""
        return self.log_evidence() - self.state.field.learning_cost(self.determined[0])

    def gains_of(self, candidates: Columns, variance: float) -> tuple[Reals, Complexes]:
        """For each candidate source added alone, the fall in cost with all else refitted, and its amplitude.

        `variance` is the prior variance of that amplitude.
        """
        copies, gram_copies = self._stray_spectra_of(candidates)
        with_modes, with_field, with_errors, with_residual = self._products_with(candidates, copies, gram_copies)
        products, split = np.concatenate([with_modes, with_field, with_errors]), len(self._factor)
        in_complex = _solve(self._factor, products[:split])
        in_real = np.sqrt(2) * self._real_root @ (products[split:] - self._coupling.conj().T @ in_complex)
        own = np.sum(np.einsum("nmp,nmp->np", copies.conj(), gram_copies).real * np.abs(candidates.by_cut) ** 2, axis=0)
        information = own - np.sum(np.abs(in_complex) ** 2, axis=0) - np.sum(np.abs(in_real) ** 2, axis=0) / 2
        # A real parameter absorbs only one quadrature of an amplitude, so its posterior is not circular.
        improper = np.sum(in_real**2, axis=0) / 2
        information = np.maximum(information, np.abs(improper) + 1e-10 * own) + 1 / variance
        correlation = with_residual.conj() - self._half_step @ in_complex.conj()
        correlation -= np.sqrt(2) * (self._real_root @ self._real_gradient) @ in_real.conj()
        amplitudes = (information * correlation + improper.conj() * correlation.conj()) / (
            information**2 - np.abs(improper) ** 2
        )
        return (amplitudes.conj() * correlation).real, amplitudes


def _cholesky(matrix: Complexes) -> Complexes:
    factor, failed_at = lapack.zpotrf(matrix, lower=1, clean=1)
    if failed_at:
        raise np.linalg.LinAlgError("the normal equations are singular")
    return np.asarray(factor)


def _solve(factor: Complexes, right: Complexes, transposed: str = "N") -> Complexes:
    return np.asarray(solve_triangular(factor, right, trans=transposed, lower=True, check_finite=False))


def settled(state: State, steps: int, *, learning: range) -> Linearised:
    """Take undamped steps, which suit a field linear in its parameters. Steps in `learning` update the priors."""
    for step in range(steps):
        equations = Linearised(state)
        state = equations.stepped().reweighted()
        if step in learning:
            state = equations.relearnt(state)
    return Linearised(state)
