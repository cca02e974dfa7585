"""The plane-wave spectrum of a probed field. A wave from the direction θ has the field exp(+jkx sin θ)."""

import numpy as np

from catrlab.analysis.quiet_zone.source_fit import FieldFit
from catrlab.patterns import Complexes, Reals

_KAISER_BETA = 7.0  # side lobes of -51 dB
_BLOCK = 256  # directions at once, to bound memory
_FAINTEST = 1e-6  # of a wave that is kept


def widest_sine(positions_mm: Reals, wavelength_mm: float) -> float:
    """Beyond it, steps of more than half a wavelength show a source in a false direction."""
    return min(1.0, wavelength_mm / (2 * float(np.median(np.diff(positions_mm)))))


def spectrum(positions_mm: Reals, field: Complexes, wavelength_mm: float, sines: Reals) -> Complexes:
    """Windowed, and scaled so that a plane wave shows at its own level."""
    u_mm = positions_mm - (positions_mm[0] + positions_mm[-1]) / 2
    weights = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (u_mm / u_mm[-1]) ** 2, 0))) * np.gradient(u_mm)
    blocks = np.array_split(sines, 1 + len(sines) // _BLOCK)
    sums = [np.exp(-2j * np.pi / wavelength_mm * np.outer(each, u_mm)) @ (weights * field) for each in blocks]
    return np.asarray(np.concatenate(sums) / weights.sum())


def sines_for(positions_mm: Reals, wavelength_mm: float, per_cell: int) -> Reals:
    """Even, over all that the scan can tell apart, with `per_cell` in each wavelength over the scan's length."""
    widest = widest_sine(positions_mm, wavelength_mm)
    count = int(np.ceil(per_cell * widest * np.ptp(positions_mm) / wavelength_mm))
    return np.linspace(-widest, widest, 2 * count + 1)


def squared_up(positions_mm: Reals, field: Complexes, wavelength_mm: float, fit: FieldFit) -> Complexes:
    """The field without what the scan itself adds: its scale, its tilt, and ripple in the phase alone."""
    u_mm = positions_mm - (positions_mm[0] + positions_mm[-1]) / 2
    added_rad = fit.phase_only_rad + 2 * np.pi / wavelength_mm * fit.wanted_sine * u_mm
    return np.asarray(field / fit.wanted * np.exp(-1j * added_rad))


def as_plane_waves(
    positions_mm: Reals, field: Complexes, wavelength_mm: float, residual: Complexes
) -> tuple[Reals, Complexes]:
    """Directions in degrees, and amplitudes at the middle, that add up to the field along the scan.

    Many sets do. This is the Wiener estimate, which puts its waves where the spectrum has them, so that the field
    carries on smoothly beside the line of the scan. The noise is the floor of the spectrum of `residual`.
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
