"""The antenna's pattern as a Fourier series in angle, limited to the band of its aperture.

    F(α) = Σ f(ω) exp(jωα),    P_n(α) = Σ f(ω) H_n(ω) exp(jωα)

α is in radians from the beam, and ω in radians per radian. A shift in angle only multiplies each mode by a phase, so
the range acts on cut n as a transfer function H_n(ω). A model of the stray field is a formula for H.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from catrlab.correction.fit.band import Band
from catrlab.correction.interference import edge_power, running_maximum, smoothed
from catrlab.correction.preparation.prepared import Prepared
from catrlab.errors import CorrectionError
from catrlab.patterns import Complexes, Reals

# Chosen by judgement.
_MAX_MODES = 1500  # bounds the time of a fit
_MAX_MATRIX_VALUES = 12_000_000  # angles times modes; bounds its memory
_MAX_UNDERSAMPLING = 1.15  # the band's width, margins included, over the sampling rate 2π / step
_GUARD_BEAMWIDTHS = 6  # added to twice the span, to give the series' period
_ENVELOPE_BEAMWIDTHS = 2.0  # width of the running maximum that gives the prior's envelope
_BEYOND_SPAN_FACTOR = 8  # prior variance of F beyond the span, over its power at the span's ends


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
        if band.width * np.radians(data.step_deg) > 2 * np.pi * _MAX_UNDERSAMPLING:
            raise FitError(
                "the angle step is too coarse for the detail in the cuts, or they have jumps, as from backlash"
            )
        angles = np.radians(data.directions_deg)
        # F(α − θ) reaches twice as far as the measured span, and must not wrap round onto itself.
        period = min(2 * np.pi, 2 * float(np.ptp(angles)) + _GUARD_BEAMWIDTHS * np.radians(data.beam.width_deg))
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
        """The projection of `values`, with angle as the last axis, onto the band."""
        return np.asarray((values.conj() @ self.smoother).conj() @ self.smoother.T)

    def gram(self, weights: Reals) -> Complexes:
        """basisᴴ diag(weights) basis."""
        return _gram(self.basis, weights)

    def prior_precision(self, data: Prepared, start: Complexes) -> Complexes:
        """The inverse prior covariance of the modes.

        F's prior variance follows the envelope of the first estimate `start`, and beyond the span the level at its
        ends. Without this prior, a misfit near a grating lobe is traded for a large false side lobe.
        """
        angles, step = np.radians(data.directions_deg), np.radians(data.step_deg)
        largest_mode = np.abs(start.conj() @ self.basis).max() * step / self.period
        interval = 2 * np.pi / self.band.width  # between independent values of F
        envelope = smoothed(data, running_maximum(data, np.abs(start) ** 2, _ENVELOPE_BEAMWIDTHS), 1.0)
        precision = np.eye(len(self.rates)) / (largest_mode**2 + 1e-14) + self.gram(
            step / interval / (envelope + 1e-12)
        )
        gap = self.period - float(np.ptp(angles))
        count = int(2 * gap / interval)
        if count > 2:
            beyond = np.exp(1j * np.outer(angles[-1] + np.linspace(0, gap, count + 2)[1:-1], self.rates))
            precision += beyond.conj().T @ beyond / (_BEYOND_SPAN_FACTOR * edge_power(data, start) + 1e-12)
        return np.asarray(precision)


def _gram(basis: Complexes, weights: Reals) -> Complexes:
    # Toeplitz, because the rates are even.
    row = (weights * basis[:, 0].conj()) @ basis
    return np.asarray(toeplitz(row.conj(), row))
