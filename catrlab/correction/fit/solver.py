"""Gauss-Newton steps that fit the pattern, a model of the stray field and the cuts' own errors all at once.

The priors are Gaussian, and their variances are learnt as the fit goes (MacKay's evidence updates). The same
normal equations give the evidence by which models are compared, and the variance behind the error bound.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, solve_triangular

from catrlab.correction.fit.cut_errors import FACTOR_OF_KIND, SHAPE_OF_KIND, CutErrors
from catrlab.correction.fit.field_model import Columns, FieldModel
from catrlab.correction.fit.modes import Modes
from catrlab.correction.interference import smoothed
from catrlab.correction.preparation.prepared import Prepared
from catrlab.patterns import Complexes, Reals

_SLIGHT_MISFIT = 0.3  # of the noise


@dataclass(frozen=True, eq=False)
class CoPolar:
    """What a cross-polar fit takes from the co-polar one.

    Its own pattern meets the same transfer, and its stray field comes in through the co-polar pattern.
    """

    coefficients: Complexes
    transfer: Complexes
    shares_gains: bool


@dataclass(frozen=True, eq=False)
class Problem:
    """What all models of one set of cuts share."""

    data: Prepared
    modes: Modes
    precision: Complexes
    co_polar: CoPolar | None = None


@dataclass(frozen=True, eq=False)
class State:
    """The value of every unknown, and the power that each sample's error is taken to have."""

    problem: Problem
    coefficients: Complexes
    field: FieldModel
    errors: CutErrors
    error_power: Reals

    @classmethod
    def first(cls, problem: Problem, start: Complexes, field: FieldModel, errors: CutErrors) -> "State":
        data, modes = problem.data, problem.modes
        weights = np.full(len(start), 1 / max(data.noise_power, 1e-7))
        coefficients = np.linalg.solve(
            modes.gram(weights) + problem.precision, modes.basis.conj().T @ (weights * start)
        )
        # The first steps are far from linear, so they begin by trusting the data little.
        return cls(
            problem,
            np.asarray(coefficients),
            field,
            errors,
            data.noise_power + 1e-2 * smoothed(data, data.cuts.var(0), 2),
        )

    @property
    def carrier(self) -> Complexes:
        """The pattern through which the stray field comes in."""
        return self.coefficients if self.problem.co_polar is None else self.problem.co_polar.coefficients

    @cached_property
    def _transfers(self) -> tuple[Complexes, Complexes, Complexes]:
        return self.field.transfer()

    @cached_property
    def transfer(self) -> Complexes:
        """What multiplies the pattern's own modes in each cut."""
        wanted, strays, _ = self._transfers
        return wanted + strays if self.problem.co_polar is None else self.problem.co_polar.transfer

    @property
    def stray_spectra(self) -> Complexes:
        """The modes that the stray field adds to each cut."""
        return self._transfers[1] * self.carrier

    @cached_property
    def shapes(self) -> Complexes:
        """How the cuts change with their own errors. The first is the ideal cuts."""
        modes, sliding = self.problem.modes, self._transfers[2]
        spectra = self.transfer * self.coefficients + (0 if self.problem.co_polar is None else self.stray_spectra)
        stacked = np.concatenate([spectra, spectra * (1j * modes.rates), sliding * self.carrier])
        return self.errors.shapes(*(stacked @ modes.basis.T).reshape(3, len(spectra), -1))

    @cached_property
    def residual(self) -> Complexes:
        return np.asarray(
            self.problem.data.cuts / self.errors.gains - self.shapes[0] - self.errors.offsets(self.shapes)
        )

    @cached_property
    def inside(self) -> Complexes:
        """The residual's part in the band."""
        return self.problem.modes.band_limited(self.residual)

    @property
    def real_unknowns(self) -> tuple[Reals, Reals]:
        """Their values and their prior variances."""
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
        """The white noise at each angle, and the residual's power inside the band beyond that.

        Angle jitter is white too, but large on the flanks of the beam. It shows outside the band.
        """
        data, share, count = self.problem.data, self.problem.modes.band_share, len(self.residual)
        noise_power = np.full(self.residual.shape[1], data.noise_power)
        if share < 0.7:
            outside = smoothed(data, np.mean(np.abs(self.residual - self.inside) ** 2, axis=0), 1.0) / (1 - share)
            noise_power += np.maximum(outside - 1.5 * data.noise_power, 0)
        # The fit itself takes up about one cut's worth of any misfit, and a part of another.
        restored = count / max(count - 1.5, 0.25)
        excess = restored * np.mean(np.abs(self.inside) ** 2, axis=0) - 1.5 * share * noise_power
        return noise_power, np.maximum(smoothed(data, excess, 2.0), 0)

    @property
    def explains_cuts(self) -> bool:
        """Whether what the model leaves is no more than noise."""
        noise_power, misfit_power = self.noise_and_misfit
        return bool(np.mean(misfit_power / noise_power) < _SLIGHT_MISFIT * self.problem.modes.band_share)

    def matches(self, transfers: Complexes) -> Reals:
        """A cheap measure of how well each transfer, shape (position, mode, candidate), matches the residual."""
        along = ((self.residual.conj() / np.sqrt(self.error_power)) @ self.problem.modes.basis * self.carrier).ravel()
        return np.asarray(np.abs(along.astype(transfers.dtype) @ transfers.reshape(len(along), -1)))

    def reweighted(self) -> "State":
        """Trusting each angle as far as the model explains it."""
        noise_power, misfit_power = self.noise_and_misfit
        return self.with_priors(error_power=noise_power + misfit_power / self.problem.modes.band_share)

    def with_priors(self, **changes: object) -> "State":
        """With other variances. What follows from the values alone is not worked out again."""
        state = replace(self, **changes)  # type: ignore[arg-type]
        state.__dict__.update({name: value for name, value in self.__dict__.items() if name not in changes})
        return state


class Linearised:
    """The normal equations about a state, factored.

    The complex unknowns come first: modes, then amplitudes. The real ones, geometry and then the cuts' errors,
    are solved from the real part of their Schur complement.
    """

    def __init__(self, state: State) -> None:
        self.state, problem, field = state, state.problem, state.field
        weights, contrasts = 1 / state.error_power, state.errors.contrasts
        self._gram = problem.modes.gram(weights)
        # The residual rides along as one more shape.
        shapes = np.concatenate([state.shapes, state.residual[None]])
        weighted = shapes.conj()
        weighted *= weights
        self._projected = (weighted.reshape(-1, len(weights)) @ problem.modes.basis).reshape(*shapes.shape[:2], -1)
        self._columns = field.columns()
        self._copies, self._gram_copies = self._carried(self._columns)

        count, split = len(state.coefficients), len(state.coefficients) + len(field.amplitudes)
        modes_field, field_field, errors_field, residual_field = self._against(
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

    def _carried(self, columns: Columns) -> tuple[Complexes, Complexes]:
        copies = self.state.carrier[:, None] * columns.by_mode
        return copies, self._gram @ copies

    def _by_unknown(self, by_shape: Complexes) -> tuple[Complexes, Complexes]:
        """From products with each shape and cut, those with each of the cuts' errors, and with the residual."""
        by_kind = by_shape[SHAPE_OF_KIND] * FACTOR_OF_KIND.conj()[:, None, None]
        return (self.state.errors.contrasts.T @ by_kind).reshape(-1, by_shape.shape[2]), by_shape[-1].sum(axis=0)

    def _against(
        self, columns: Columns, copies: Complexes, gram_copies: Complexes
    ) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """The weighted products of the modes, the field, the cuts' errors and the residual with `columns`."""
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
        """The next state. `damping` holds the geometry back, as Levenberg and Marquardt do."""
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
        """The share of each amplitude, and of each of the cuts' errors, that the data determines."""
        state, rest = self.state, slice(len(self.state.coefficients), None)
        variance = np.zeros(0)
        if len(state.field.amplitudes):
            # The trailing block of the factor alone gives the posterior of what it belongs to.
            root = lapack.ztrtri(self._factor[rest, rest], lower=1)[0]
            through_real = root.conj().T @ (self._coupling[rest] @ self._real_root.T)
            variance = np.sum(np.abs(root) ** 2, axis=0) + np.sum(np.abs(through_real) ** 2, axis=1)
        real = 1 - np.sum(self._real_root**2, axis=0) / state.real_unknowns[1]
        return np.clip(1 - variance / state.field.variances, 1e-9, 1), np.clip(
            real[len(state.field.geometry) :], 1e-9, 1
        )

    def relearnt(self, state: State) -> State:
        """`state`, which follows this one, with the priors that its values call for."""
        of_field, of_errors = self.determined
        co_polar = state.problem.co_polar
        errors = state.errors.relearnt(of_errors, has_free_phases=co_polar is None or not co_polar.shares_gains)
        return state.with_priors(field=state.field.relearnt(of_field), errors=errors)

    def log_evidence(self) -> float:
        """Laplace's approximation, up to a constant that all models of one problem share."""
        state = self.state
        noise = len(state.residual) * state.problem.modes.band_share * np.sum(np.log(state.error_power))
        volumes = (
            2 * np.sum(np.log(self._factor.diagonal().real))
            + np.sum(np.log(state.field.variances))
            + np.sum(np.log(self._real_factor.diagonal() * np.sqrt(2 * state.real_unknowns[1])))
        )
        return float(-state.cost(state.error_power) - noise - volumes)

    def pattern_variance(self) -> Reals:
        """At each angle, if the model holds."""
        basis, count = self.state.problem.modes.basis, len(self.state.coefficients)
        root = lapack.ztrtri(self._factor, lower=1)[0][:, :count]
        through_real = root.conj().T @ (self._coupling @ self._real_root.T)
        covariance = root.conj().T @ root + through_real @ through_real.conj().T
        return np.asarray(np.einsum("am,am->a", basis @ covariance, basis.conj()).real)

    def score(self) -> float:
        """The log evidence, less what the model gained by learning its own priors."""
        return self.log_evidence() - self.state.field.learning_cost(self.determined[0])

    def gains_of(self, candidates: Columns, variance: float) -> tuple[Reals, Complexes]:
        """How far each candidate, added alone, would lower the cost once all else had adapted; and its amplitude."""
        copies, gram_copies = self._carried(candidates)
        with_modes, with_field, with_errors, with_residual = self._against(candidates, copies, gram_copies)
        products, split = np.concatenate([with_modes, with_field, with_errors]), len(self._factor)
        in_complex = _solve(self._factor, products[:split])
        in_real = np.sqrt(2) * self._real_root @ (products[split:] - self._coupling.conj().T @ in_complex)
        own = np.sum(np.einsum("nmp,nmp->np", copies.conj(), gram_copies).real * np.abs(candidates.by_cut) ** 2, axis=0)
        left = own - np.sum(np.abs(in_complex) ** 2, axis=0) - np.sum(np.abs(in_real) ** 2, axis=0) / 2
        # Real unknowns take up only one of the two parts of an amplitude.
        uneven = np.sum(in_real**2, axis=0) / 2
        left = np.maximum(left, np.abs(uneven) + 1e-10 * own) + 1 / variance
        pull = with_residual.conj() - self._half_step @ in_complex.conj()
        pull -= np.sqrt(2) * (self._real_root @ self._real_gradient) @ in_real.conj()
        amplitudes = (left * pull + uneven.conj() * pull.conj()) / (left**2 - np.abs(uneven) ** 2)
        return (amplitudes.conj() * pull).real, amplitudes


def _cholesky(matrix: Complexes) -> Complexes:
    factor, failed_at = lapack.zpotrf(matrix, lower=1, clean=1)
    if failed_at:
        raise np.linalg.LinAlgError("the normal equations are singular")
    return np.asarray(factor)


def _solve(factor: Complexes, right: Complexes, transposed: str = "N") -> Complexes:
    return np.asarray(solve_triangular(factor, right, trans=transposed, lower=True, check_finite=False))


def settled(state: State, steps: int, *, learning: range) -> Linearised:
    """Undamped steps, which suit a field that is linear in its unknowns."""
    for step in range(steps):
        equations = Linearised(state)
        state = equations.stepped().reweighted()
        if step in learning:
            state = equations.relearnt(state)
    return Linearised(state)
