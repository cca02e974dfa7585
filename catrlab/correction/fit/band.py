"""The band that limits the pattern, read from the data.

A point of the antenna at x from the axis turns in phase at the rate k x as the antenna rotates. So the
transform of a cut over angle is an image of the aperture, and a stray signal, being a shifted copy of the
pattern, lies in the same band.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import label, uniform_filter1d

from catrlab.correction.preparation.prepared import Prepared

_WINDOW_BEAMWIDTHS = 40
_KAISER_BETA = 9.0
_ABOVE_FLOOR = 8.0
_APART = 4.0
_DEEPEST = 1e-8  # of the spectrum's peak; the window's own leakage lies below it
_MARGIN = 0.1  # of the width, on each side: too tight a band cuts real pattern, too wide costs little


@dataclass(frozen=True)
class Band:
    """Limits of the rate of phase, in radians per radian of rotation."""

    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low


def find_band(data: Prepared, aperture_mm: float | None) -> Band:
    """All rates at which the cuts stand above the noise, or those of a given aperture about their centre."""
    count, length = data.cuts.shape
    size = min(length, max(64, round(_WINDOW_BEAMWIDTHS * data.beam_samples)))
    starts = np.linspace(0, length - size, 1 + int(np.ceil(3 * (length - size) / size))).round().astype(int)
    window = np.kaiser(size, _KAISER_BETA)
    pieces = np.stack([data.cuts[:, start : start + size] * window for start in starts])
    spectra = np.fft.fftshift(np.fft.fft(pieces, 2 * size), axes=-1) / np.linalg.norm(window)
    rates = np.fft.fftshift(np.fft.fftfreq(2 * size, np.radians(data.step_deg))) * 2 * np.pi

    common = uniform_filter1d(np.abs(spectra.mean(axis=1)) ** 2, 7, axis=-1)
    # Angle jitter lifts the floor above the noise; the quietest rates of the differences show by how much.
    jitter = np.quantile(uniform_filter1d(spectra.var(axis=1, ddof=1), 7, axis=-1), 0.3, axis=-1)
    floor = np.maximum(1.5 * jitter, data.noise_power)[:, None] / count
    threshold = np.clip(_ABOVE_FLOOR * floor, _DEEPEST * common.max(), 1e-2 * common.max())
    # Jitter sits on the beam's flanks and has a ragged spectrum, so a peak apart from the rest must stand higher.
    runs = label((common > threshold).any(axis=0))[0]
    occupied = rates[np.isin(runs, runs[(common > _APART * threshold).any(axis=0)])]
    low, high = float(occupied.min()), float(occupied.max())
    if aperture_mm is not None:
        centre = float(np.average(rates, weights=common.sum(axis=0)))
        half = np.pi * aperture_mm / data.wavelength_mm
        low, high = centre - half, centre + half
    margin = _MARGIN * (high - low) + 2 * float(rates[1] - rates[0])
    return Band(low - margin, high + margin)
