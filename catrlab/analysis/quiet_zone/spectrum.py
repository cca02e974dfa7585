"""The plane-wave spectrum of a probed field. A wave from the direction θ has the field exp(+jkx sin θ)."""

import numpy as np

from catrlab.analysis.quiet_zone.source_fit import FieldFit
from catrlab.patterns import Complexes, Reals

_KAISER_BETA = 7.0  # shape of the Kaiser window; gives side lobes of -51 dB
_BLOCK = 256  # directions at once, to bound memory
_FAINTEST = 1e-6  # amplitude of the weakest wave kept, relative to the wanted one (-120 dB); chosen by judgement


def widest_sine(positions_mm: Reals, wavelength_mm: float) -> float:
    """The largest |sin θ| free of aliasing: λ / (2 Δx) for the median step Δx, and at most 1."""
    return min(1.0, wavelength_mm / (2 * float(np.median(np.diff(positions_mm)))))


def spectrum(positions_mm: Reals, field: Complexes, wavelength_mm: float, sines: Reals) -> Complexes:
    """S(θ) = Σ w E(u) exp(−jku sin θ) / Σ w, so that a plane wave shows at its own level.

    u is the distance from the middle of the scan in mm, and w a Kaiser window times the local step.
    """
    u_mm = positions_mm - (positions_mm[0] + positions_mm[-1]) / 2
    weights = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (u_mm / u_mm[-1]) ** 2, 0))) * np.gradient(u_mm)
    blocks = np.array_split(sines, 1 + len(sines) // _BLOCK)
    sums = [np.exp(-2j * np.pi / wavelength_mm * np.outer(each, u_mm)) @ (weights * field) for each in blocks]
    return np.asarray(np.concatenate(sums) / weights.sum())


def sines_for(positions_mm: Reals, wavelength_mm: float, per_cell: int) -> Reals:
    """Evenly spaced sin θ over the alias-free range, with `per_cell` in each resolution cell λ / (scan length)."""
    widest = widest_sine(positions_mm, wavelength_mm)
    count = int(np.ceil(per_cell * widest * np.ptp(positions_mm) / wavelength_mm))
    return np.linspace(-widest, widest, 2 * count + 1)


def squared_up(positions_mm: Reals, field: Complexes, wavelength_mm: float, fit: FieldFit) -> Complexes:
    """The field relative to the wanted wave, without the scan's tilt and the cable's phase-only ripple."""
    u_mm = positions_mm - (positions_mm[0] + positions_mm[-1]) / 2
    added_rad = fit.phase_only_rad + 2 * np.pi / wavelength_mm * fit.wanted_sine * u_mm
    return np.asarray(field / fit.wanted * np.exp(-1j * added_rad))


def as_plane_waves(
    positions_mm: Reals, field: Complexes, wavelength_mm: float, residual: Complexes
) -> tuple[Reals, Complexes]:
    """Directions in degrees, and amplitudes at the middle, that add up to the field along the scan.

    The set is not unique. This is the Wiener estimate a = P Aᴴ (A P Aᴴ + σ² I)⁻¹ E, with A = exp(jku sin θ) and P the
    smoothed power spectrum. It puts the waves where the spectrum has power, so the field continues smoothly off the
    line of the scan. The noise power σ² comes from the median of the spectrum of `residual`.
    """
    from scipy.linalg import solve

    sines, count = sines_for(positions_mm, wavelength_mm, 2), len(positions_mm)
    u_mm = positions_mm - (positions_mm[0] + positions_mm[-1]) / 2
    noise = count * np.median(np.abs(spectrum(positions_mm, residual, wavelength_mm, sines)) ** 2) + 1e-10
    power = np.abs(spectrum(positions_mm, field, wavelength_mm, sines)) ** 2
    power = np.convolve(power, np.ones(5) / 5, "same") + 1e-7 * power.max()
    steering = np.exp(2j * np.pi / wavelength_mm * np.outer(u_mm, sines))
    weighted = power[:, None] * steering.conj().T
    amplitudes = weighted @ solve(steering @ weighted + noise * np.eye(count), field, assume_a="pos")
    kept = np.abs(amplitudes) > _FAINTEST
    return np.degrees(np.arcsin(sines[kept])), amplitudes[kept]
