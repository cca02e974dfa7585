"""Fit the model itself: one pattern F and one stray spectrum S explain all cuts at once.

    P_n(α) = F(α) + Σ_θ S(θ) exp(j k x_n sin θ) F(α − θ) + small errors of cut n + noise

F is a sum of modes exp(jωα) within the aperture's band. A shift in angle only multiplies each mode, so
cut n is Σ_ω f(ω) H_n(ω) exp(jωα), and the normal equations are element-wise products of small matrices.
The priors are Gaussian, and their variances are learnt as the fit goes (MacKay's evidence updates).
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, helmert, lapack, toeplitz
from scipy.ndimage import convolve1d

from catrlab.correction.interference import edge_power, running_maximum, smoothed, stray_power
from catrlab.correction.methods.models.band import Band
from catrlab.correction.methods.models.fit import Fit, FitError
from catrlab.correction.preparation.prepared import Prepared
from catrlab.patterns import Complexes, Reals

STEPS = 14
MAX_MODES = 1500
_MAX_DIRECTIONS = 600
_DRIFT_ORDER = 3
_MAX_MATRIX_VALUES = 12_000_000  # angles times modes


class PlaneWaves:
    """The unknowns, their priors, and the step that improves them."""

    def __init__(self, data: Prepared, band: Band, start: Complexes) -> None:
        self.data, self.band = data, band
        count, length = data.cuts.shape
        self.angles = np.radians(data.directions_deg)
        reach = 2 * np.radians(data.beam.width_deg)
        # F(α − θ) reaches twice as far as the measured span, and must not wrap round onto itself.
        self.period = min(2 * np.pi, 2 * float(np.ptp(self.angles)) + 3 * reach)
        spacing = 2 * np.pi / self.period
        self.rates = spacing * np.arange(np.floor(band.low / spacing), np.ceil(band.high / spacing) + 1)
        if len(self.rates) > MAX_MODES or len(self.rates) * length > _MAX_MATRIX_VALUES:
            raise FitError("the cuts span too many beamwidths for the joint fit")
        self.basis = np.exp(1j * np.outer(self.angles, self.rates))
        levels, vectors = np.linalg.eigh(self._gram(np.ones(length)))
        kept = levels > 1e-9 * levels[-1]
        self.smoother = self.basis @ (vectors[:, kept] / np.sqrt(levels[kept]))

        self.directions, self.spectrum_variance = self._stray_directions(reach)
        self.shifts = np.exp(-1j * np.outer(self.rates, self.directions))
        self.steering = data.steering(np.degrees(self.directions))
        self.spectrum = np.zeros(len(self.directions), dtype=complex)

        # The errors of single cuts sum to zero: what all cuts share cannot be told from the pattern.
        self.contrasts = helmert(count).T
        along = np.linspace(-1, 1, length)
        self.drift_shapes = (along - np.interp(0, self.angles, along)) ** np.arange(_DRIFT_ORDER + 1)[:, None]
        self.cut_errors = np.zeros((_DRIFT_ORDER + 3, count - 1), dtype=complex)
        self.cut_error_variance = np.full(len(self.cut_errors), 1e-3)

        self.mode_precision = self._mode_precision(start)
        self.weights = np.full(length, 1 / max(data.noise_power, 1e-7))
        self.modes = np.linalg.solve(
            self._gram(self.weights) + self.mode_precision, self.basis.conj().T @ (self.weights * start)
        )
        # The first steps are far from linear, so they begin by trusting the data little.
        self.weights = 1 / (data.noise_power + 1e-2 * smoothed(data, data.cuts.var(axis=0), 2.0))

    def _gram(self, weights: Reals) -> Complexes:
        """basisᴴ diag(weights) basis, which is Toeplitz because the rates are even."""
        row = (weights * self.basis[:, 0].conj()) @ self.basis
        return np.asarray(toeplitz(row.conj(), row))

    def _stray_directions(self, reach: float) -> tuple[Reals, Reals]:
        """A grid a little finer than λ / (aperture + stage range), and the first variance of S on it."""
        data = self.data
        step = 2 * np.pi / (self.band.width + np.ptp(data.stage_phases)) / 1.1
        low, high = self.angles[0] - reach, self.angles[-1] + reach
        if high - low > 2 * np.pi:
            low, high = -np.pi, np.pi
        directions = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)
        directions = directions[np.abs(directions) > 0.4 * reach]
        power = running_maximum(data, stray_power(data), 1.0)
        turned = directions if high - low < 2 * np.pi else self.angles[0] + (directions - self.angles[0]) % (2 * np.pi)
        variance = np.interp(turned, self.angles, power) + data.noise_power
        strongest = np.sort(np.argsort(variance)[-_MAX_DIRECTIONS:])
        return directions[strongest], variance[strongest]

    def _mode_precision(self, start: Complexes) -> Complexes:
        """The prior of F: about as strong as the first estimate nearby, and beyond the span as at its ends.

        Without it, a misfit near a grating lobe is traded for a large false side lobe.
        """
        data, step = self.data, np.radians(self.data.step_deg)
        largest_mode = np.abs(self.basis.conj().T @ start).max() * step / self.period
        interval = 2 * np.pi / self.band.width  # between independent values of F
        envelope = smoothed(data, running_maximum(data, np.abs(start) ** 2, 2.0), 1.0)
        precision = np.eye(len(self.rates)) / largest_mode**2 + self._gram(step / interval / (envelope + 1e-12))
        gap = self.period - float(np.ptp(self.angles))
        count = int(2 * gap / interval)
        if count > 2:
            beyond = np.exp(1j * np.outer(self.angles[-1] + np.linspace(0, gap, count + 2)[1:-1], self.rates))
            precision += beyond.conj().T @ beyond / (8 * edge_power(data, start) + 1e-12)
        return np.asarray(precision)

    def _predict(self) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """H_n(ω), the ideal cuts, the shapes of the cuts' own errors, and the residual."""
        waves = self.steering * self.spectrum
        transfer = 1 + waves @ self.shifts.T
        # An offset in angle, in beamwidths, and one of the stage, in radians of phase per unit of sine.
        turning = transfer * (1j * self.rates * np.radians(self.data.beam.width_deg))
        sliding = (waves * (1j * np.sin(self.directions))) @ self.shifts.T * 10
        ideal, *slopes = (np.stack([transfer, turning, sliding]) * self.modes) @ self.basis.T
        shapes = np.concatenate([self.drift_shapes[:, None] * ideal, slopes])
        errors = np.einsum("kn,kna->na", self.cut_errors @ self.contrasts.T, shapes)
        return transfer, ideal, shapes, self.data.cuts - ideal - errors

    def _normal_equations(
        self, transfer: Complexes, shapes: Complexes, residual: Complexes
    ) -> tuple[Complexes, Complexes]:
        """JᴴWJ and JᴴWr for the modes, the spectrum and the cuts' errors, in that order."""
        gram = self._gram(self.weights)
        copies = self.modes[:, None] * self.shifts
        gram_copies = gram @ copies
        steering = self.steering
        modes_modes = gram * (transfer.conj().T @ transfer)
        modes_spectrum = gram_copies * (transfer.conj().T @ steering)
        spectrum_spectrum = (copies.conj().T @ gram_copies) * (steering.conj().T @ steering)

        # The residual rides along as one more column.
        columns = np.concatenate([shapes, residual[None]])
        projected = ((columns * self.weights).conj() @ self.basis).conj()
        by_cut = np.concatenate([projected * transfer.conj(), projected @ copies.conj() * steering.conj()], axis=2)
        cross = np.einsum("knp,nc->pkc", by_cut[:-1], self.contrasts).reshape(by_cut.shape[2], -1)
        own = (shapes * self.weights).conj().transpose(1, 0, 2) @ columns.transpose(1, 2, 0)
        errors_errors = np.einsum("nkl,nc,nd->kcld", own[..., :-1], self.contrasts, self.contrasts)

        model = np.block([[modes_modes, modes_spectrum], [modes_spectrum.conj().T, spectrum_spectrum]])
        size = self.cut_errors.size
        normal = np.block([[model, cross], [cross.conj().T, errors_errors.reshape(size, size)]])
        gradient = np.concatenate([by_cut[-1].sum(axis=0), (own[..., -1].T @ self.contrasts).ravel()])
        return normal, gradient

    def _noise_and_misfit(self, residual: Complexes) -> tuple[Reals, Reals]:
        """The white noise at each angle, and the residual's power inside the band beyond that.

        Angle jitter is white too, but large on the flanks of the beam. It shows outside the band.
        """
        data, count = self.data, len(residual)
        inside = residual @ self.smoother.conj() @ self.smoother.T
        share = np.sum(np.abs(self.smoother) ** 2, axis=1)
        noise_power = np.full(len(share), data.noise_power)
        if share.mean() < 0.7:
            outside = smoothed(data, np.mean(np.abs(residual - inside) ** 2, axis=0), 1.0) / (1 - share.mean())
            noise_power += np.maximum(outside - 1.5 * data.noise_power, 0)
        # The fit itself takes up about one cut's worth of any misfit, and a part of another.
        restored = count / max(count - 1.5, 0.25)
        excess = restored * np.mean(np.abs(inside) ** 2, axis=0) - 1.5 * share * noise_power
        return noise_power, np.maximum(smoothed(data, excess, 2.0), 0)

    def solve(self) -> Fit:
        data, mode_count = self.data, len(self.rates)
        others = slice(mode_count, None)
        band_share = self.smoother.shape[1] / self.smoother.shape[0]
        transfer, ideal, shapes, residual = self._predict()
        for step in range(STEPS):
            normal, gradient = self._normal_equations(transfer, shapes, residual)
            prior = np.append(self.spectrum_variance, np.repeat(self.cut_error_variance, len(data.cuts) - 1))
            values = np.append(self.spectrum, self.cut_errors)
            normal[:mode_count, :mode_count] += self.mode_precision
            normal[others, others] += np.diag(1 / prior)
            gradient -= np.append(self.mode_precision @ self.modes, values / prior)
            scale = 1 / np.sqrt(normal.diagonal().real)
            normal *= np.outer(scale, scale)
            normal[np.diag_indices_from(normal)] += 1e-13
            factor = cho_factor(normal, lower=True, overwrite_a=True, check_finite=False)
            change = scale * cho_solve(factor, scale * gradient, check_finite=False)
            self.modes = self.modes + change[:mode_count]
            values += change[others]
            self.spectrum, errors = np.split(values, [len(self.spectrum)])
            self.cut_errors = errors.reshape(self.cut_errors.shape)
            transfer, ideal, shapes, residual = self._predict()
            noise_power, misfit_power = self._noise_and_misfit(residual)
            self.weights = 1 / (noise_power + misfit_power / band_share)
            if 2 <= step < STEPS - 2:
                # The trailing block of the factor alone gives the posterior of what it belongs to.
                root = np.tril(lapack.ztrtri(factor[0][others, others], lower=1)[0]) * scale[others]
                self._learn_variances(values, 1 - np.sum(np.abs(root) ** 2, axis=0) / prior)
        if not np.isfinite(residual).all():
            raise np.linalg.LinAlgError("it diverged")

        root = np.tril(lapack.ztrtri(factor[0], lower=1)[0])[:, :mode_count] * scale[:mode_count]
        variance = np.einsum("am,am->a", self.basis @ (root.conj().T @ root), self.basis.conj()).real
        pattern = self.basis @ self.modes
        seen = np.mean(np.abs(self.cut_errors) ** 2, axis=1)[1:]
        unseen = seen @ np.mean(np.abs(shapes[1:]) ** 2, axis=1) / len(data.cuts)
        return Fit(
            self.band, pattern, variance, unseen, np.degrees(self.directions), self.spectrum,
            ideal - pattern, residual, self.smoother, misfit_power,
        )  # fmt: skip

    def _learn_variances(self, values: Complexes, determined: Reals) -> None:
        """Variance = power found / share that the data determined, pooled over like unknowns."""
        count = len(self.spectrum)
        power, determined = np.abs(values) ** 2, np.clip(determined, 1e-9, 1)
        neighbours = np.array([0.15, 1.0, 0.15])
        pooled = convolve1d(power[:count], neighbours) / convolve1d(determined[:count], neighbours)
        self.spectrum_variance = np.clip(pooled, 1e-4 * self.data.noise_power, 1.0)
        by_kind = [each[count:].reshape(self.cut_errors.shape).sum(axis=1) for each in (power, determined)]
        self.cut_error_variance = np.clip(by_kind[0] / by_kind[1], 1e-14, 0.1)
