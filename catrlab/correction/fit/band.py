"""The pattern's angular bandwidth, estimated from the cuts.

As the antenna rotates, the phase of a point at x from the axis changes at the rate ω = k x, in radians per radian. So
the Fourier transform of a cut over angle is an image of the aperture. A stray signal is a shifted copy of the pattern,
and so lies in the same band.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import label, uniform_filter1d

from catrlab.correction.preparation.interpolation import OffsetPhase
from catrlab.correction.preparation.prepared import Prepared

# Chosen by judgement.
_WINDOW_BEAMWIDTHS = 40  # length of each segment of the short-time transform
_MIN_WINDOW_SAMPLES = 64  # its least length
_SEGMENTS_PER_WINDOW = 3  # segments that start within one such length
_KAISER_BETA = 9.0  # shape parameter of the window
_SMOOTHING_BINS = 7  # of the moving average over the spectrum
_JITTER_QUANTILE = 0.3  # of the spectrum of the differences between cuts, taken as the floor from jitter
_JITTER_MARGIN = 1.5  # power factor on that floor
_ABOVE_FLOOR = 8.0  # power ratio to the floor at which a rate counts as occupied
_ISOLATED_MARGIN = 4.0  # further power ratio that each unbroken run of occupied rates must reach somewhere
_LOWEST_THRESHOLD = 1e-8  # power relative to the spectrum's peak; the window's side lobes lie below it
_HIGHEST_THRESHOLD = 1e-2  # power relative to that peak
_MARGIN = 0.1  # of the width, on each side: too tight a band cuts real pattern, too wide costs little


@dataclass(frozen=True)
class Band:
    """Limits of the phase rate ω, in radians per radian of rotation."""

    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low


def find_band(data: Prepared, aperture_mm: float | None) -> Band:
    """The rates at which the cuts exceed the noise or, given the aperture D, ±k D / 2 about the spectrum's centroid."""
    band, is_split = _band_about(0.0, data, aperture_mm)
    if is_split and (offset := OffsetPhase.of(data.angles_deg, data.average)):
        # An antenna off the axis has its band off zero, and the sampling has folded it.
        rates = np.degrees(offset.rate_per_deg(data.angles_deg))
        band, _ = _band_about(float(rates.min() + rates.max()) / 2, data, aperture_mm)
    return band


def _band_about(middle: float, data: Prepared, aperture_mm: float | None) -> tuple[Band, bool]:
    """Among the rates that the step tells apart about `middle`; and whether the spectrum reaches an end of those."""
    cuts = data.cuts * np.exp(-1j * middle * np.radians(data.angles_deg)) if middle else data.cuts
    count, length = data.cuts.shape
    size = min(length, max(_MIN_WINDOW_SAMPLES, round(_WINDOW_BEAMWIDTHS * data.beam_samples)))
    starts = (
        np.linspace(0, length - size, 1 + int(np.ceil(_SEGMENTS_PER_WINDOW * (length - size) / size)))
        .round()
        .astype(int)
    )
    window = np.kaiser(size, _KAISER_BETA)
    pieces = np.stack([cuts[:, start : start + size] * window for start in starts])
    spectra = np.fft.fftshift(np.fft.fft(pieces, 2 * size), axes=-1) / np.linalg.norm(window)
    rates = middle + np.fft.fftshift(np.fft.fftfreq(2 * size, np.radians(data.step_deg))) * 2 * np.pi

    common = uniform_filter1d(np.abs(spectra.mean(axis=1)) ** 2, _SMOOTHING_BINS, axis=-1)
    # Angle jitter lifts the floor above the noise; the quietest rates of the differences show by how much.
    jitter = np.quantile(
        uniform_filter1d(spectra.var(axis=1, ddof=1), _SMOOTHING_BINS, axis=-1), _JITTER_QUANTILE, axis=-1
    )
    floor = np.maximum(_JITTER_MARGIN * jitter, data.noise_power)[:, None] / count
    threshold = np.clip(_ABOVE_FLOOR * floor, _LOWEST_THRESHOLD * common.max(), _HIGHEST_THRESHOLD * common.max())
    # Jitter sits on the beam's flanks and has a ragged spectrum, so a peak apart from the rest must stand higher.
    runs = label((common > threshold).any(axis=0))[0]
    occupied = rates[np.isin(runs, runs[(common > _ISOLATED_MARGIN * threshold).any(axis=0)])]
    low, high = float(occupied.min()), float(occupied.max())
    is_split = low == rates[0] or high == rates[-1]
    if aperture_mm is not None:
        centre = float(np.average(rates, weights=common.sum(axis=0)))
        half = np.pi * aperture_mm / data.wavelength_mm
        low, high = centre - half, centre + half
    margin = _MARGIN * (high - low) + 2 * float(rates[1] - rates[0])
    return Band(low - margin, high + margin), is_split
