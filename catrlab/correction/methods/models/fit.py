"""What every model of the joint fit returns."""

from dataclasses import dataclass

import numpy as np

from catrlab.correction.methods.models.band import Band
from catrlab.errors import CorrectionError
from catrlab.patterns import Complexes, Reals


class FitError(CorrectionError):
    """The joint fit does not suit this data; the weighted averages still do."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"The joint method cannot be used, because {self.reason}. Use --method auto or mvdr."


@dataclass(frozen=True, eq=False)
class Fit:
    """The fitted model. Arrays against angle are on the prepared grid.

    Attributes
    ----------
    variance
        Of the pattern, if the model holds.
    unseen_variance
        Of drift and offsets common to all cuts, judged by the size of those that differ.
    strays, residual
        Shape (position, angle).
    smoother
        Orthonormal columns that span the band on the measured angles.
    misfit_power
        What is left of each cut inside the band, beyond the noise.
    """

    band: Band
    pattern: Complexes
    variance: Reals
    unseen_variance: Reals
    directions_deg: Reals
    spectrum: Complexes
    strays: Complexes
    residual: Complexes
    smoother: Complexes
    misfit_power: Reals

    def band_limited(self, values: Complexes) -> Complexes:
        """The part of `values`, with angle as the last axis, that the aperture can have made."""
        return np.asarray(values @ self.smoother.conj() @ self.smoother.T)

    @property
    def band_share(self) -> float:
        """The share of white noise that lies in the band."""
        return float(self.smoother.shape[1] / self.smoother.shape[0])
