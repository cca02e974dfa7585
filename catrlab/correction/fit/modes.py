"""The antenna's pattern as a sum of modes, F(α) = Σ f(ω) exp(jωα), within the band of its aperture.

A shift in angle only multiplies each mode. So whatever the range does, cut n is Σ f(ω) H_n(ω) exp(jωα), and
a model of the range is a formula for the transfer H.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from catrlab.correction.fit.band import Band
from catrlab.correction.interference import edge_power, running_maximum, smoothed
from catrlab.correction.preparation.prepared import Prepared
from catrlab.errors import CorrectionError
from catrlab.patterns import Complexes, Reals

_MAX_MODES = 1500
_MAX_MATRIX_VALUES = 12_000_000  # angles times modes


class FitError(CorrectionError):
    """The joint fit does not suit this data; the weighted averages still do."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"The joint method cannot be used, because {self.reason}. Use --method auto or mvdr."


@dataclass(frozen=True, eq=False)
class Modes:
    """The modes of one pattern on the prepared angles, which count from its beam.

    Attributes
    ----------
    rates
        ω, evenly spaced, so that the pattern repeats after `period` radians.
    basis
        Shape (angle, mode).
    smoother
        Orthonormal columns that span the band on the measured angles.
    """

    band: Band
    period: float
    rates: Reals
    basis: Complexes
    smoother: Complexes

    @classmethod
    def of(cls, data: Prepared, band: Band) -> "Modes":
        if band.width * np.radians(data.step_deg) > 2 * np.pi * 1.15:
            raise FitError(
                "the angle step is too coarse for the detail in the cuts, or they have jumps, as from backlash"
            )
        angles = np.radians(data.directions_deg)
        # F(α − θ) reaches twice as far as the measured span, and must not wrap round onto itself.
        period = min(2 * np.pi, 2 * float(np.ptp(angles)) + 6 * np.radians(data.beam.width_deg))
        spacing = 2 * np.pi / period
        rates = spacing * np.arange(np.floor(band.low / spacing), np.ceil(band.high / spacing) + 1)
        if len(rates) > _MAX_MODES or len(rates) * len(angles) > _MAX_MATRIX_VALUES:
            raise FitError("the cuts span too many beamwidths for the joint fit")
        basis = np.exp(1j * np.outer(angles, rates))
        levels, vectors = np.linalg.eigh(_gram(basis, np.ones(len(angles))))
        kept = levels > 1e-9 * levels[-1]
        return cls(band, period, rates, basis, basis @ (vectors[:, kept] / np.sqrt(levels[kept])))

    @property
    def band_share(self) -> float:
        """The share of white noise that lies in the band."""
        return float(self.smoother.shape[1] / self.smoother.shape[0])

    def band_limited(self, values: Complexes) -> Complexes:
        """The part of `values`, with angle as the last axis, that the aperture can have made."""
        return np.asarray((values.conj() @ self.smoother).conj() @ self.smoother.T)

    def gram(self, weights: Reals) -> Complexes:
        """basisᴴ diag(weights) basis."""
        return _gram(self.basis, weights)

    def prior_precision(self, data: Prepared, start: Complexes) -> Complexes:
        """The prior of F: about as strong as the first estimate nearby, and beyond the span as at its ends.

        Without it, a misfit near a grating lobe is traded for a large false side lobe.
        """
        angles, step = np.radians(data.directions_deg), np.radians(data.step_deg)
        largest_mode = np.abs(start.conj() @ self.basis).max() * step / self.period
        interval = 2 * np.pi / self.band.width  # between independent values of F
        envelope = smoothed(data, running_maximum(data, np.abs(start) ** 2, 2.0), 1.0)
        precision = np.eye(len(self.rates)) / (largest_mode**2 + 1e-14) + self.gram(
            step / interval / (envelope + 1e-12)
        )
        gap = self.period - float(np.ptp(angles))
        count = int(2 * gap / interval)
        if count > 2:
            beyond = np.exp(1j * np.outer(angles[-1] + np.linspace(0, gap, count + 2)[1:-1], self.rates))
            precision += beyond.conj().T @ beyond / (8 * edge_power(data, start) + 1e-12)
        return np.asarray(precision)


def _gram(basis: Complexes, weights: Reals) -> Complexes:
    # Toeplitz, because the rates are even.
    row = (weights * basis[:, 0].conj()) @ basis
    return np.asarray(toeplitz(row.conj(), row))
