"""The array factor of the stage's positions: its grating lobes, and the correctable angles.

    AF(θ) = |Σ_n exp(j k x_n sin θ)| / N

Where AF is near 1, a stray wave has the same phase at all positions, and cannot be told from the antenna's pattern.
Equation numbers are those of Viikari et al.; the full reference is in `methods/adaptive.py`.
"""

import numpy as np

from catrlab.correction.preparation.prepared import Prepared
from catrlab.patterns import Flags, Reals, wrapped_deg

# Chosen by judgement.
_GRATING_LEVEL = 0.9  # array factor from which a lobe counts as a grating lobe, since it rejects next to nothing
_BLIND_SHARE = 0.8  # of the distance from a grating lobe's peak to its first null, that is not correctable
_NEARLY_BLIND = 0.97  # cap on the array factor in `nulling_gain`, or one lobe would outweigh all other directions


def smallest_angle_deg(positions_mm: Reals, wavelength_mm: float) -> float:
    """The smallest correctable angle, arcsin(λ / travel), eq. (2). It is 90° for a travel under a wavelength."""
    return float(np.degrees(np.arcsin(wavelength_mm / max(float(np.ptp(positions_mm)), wavelength_mm))))


def array_factor(positions_mm: Reals, wavelength_mm: float, sines: Reals) -> Reals:
    """The magnitude of the uniform array factor, 1 towards the wanted wave."""
    return np.asarray(np.abs(np.exp(2j * np.pi / wavelength_mm * np.outer(sines, positions_mm)).mean(axis=1)))


def nulling_gain(factors: Reals) -> Reals:
    """The rise in noise power, 1 / (1 − AF²), from nulling a wave at which the array factor is AF."""
    return np.asarray(1 / (1 - np.minimum(factors, _NEARLY_BLIND) ** 2))


def grating_sines(positions_mm: Reals, wavelength_mm: float, up_to: float = 1.0) -> Reals:
    """sin θ of the grating lobes: mλ / spacing for even positions, eq. (3), and found numerically for any."""
    step = wavelength_mm / np.ptp(positions_mm) / 32
    sines = np.arange(0, up_to + 34 * step, step)
    level = array_factor(positions_mm, wavelength_mm, sines)
    inner = level[1:-1]
    peaks = 1 + np.flatnonzero((inner > level[:-2]) & (inner >= level[2:]) & (inner >= _GRATING_LEVEL))
    before, at, after = level[peaks - 1], level[peaks], level[peaks + 1]
    return np.asarray(sines[peaks] + step * (before - after) / (2 * (before - 2 * at + after)))


def on_grating_lobe(positions_mm: Reals, wavelength_mm: float, directions_deg: Reals) -> Flags:
    """Directions that the positions confuse with the wanted wave, the one straight behind included."""
    sines = np.abs(np.sin(np.radians(directions_deg)))
    count = len(positions_mm)
    half_width = _BLIND_SHARE * wavelength_mm * (count - 1) / (count * np.ptp(positions_mm))
    # The stage cannot tell θ from 180° − θ, so it is as blind behind as eq. (2) says it is ahead.
    blind = (sines < wavelength_mm / np.ptp(positions_mm)) & (np.cos(np.radians(directions_deg)) < 0)
    for lobe in grating_sines(positions_mm, wavelength_mm, float(sines.max())):
        blind |= np.abs(sines - lobe) < half_width
    return np.asarray(blind)


def near_main_beam(positions_mm: Reals, wavelength_mm: float, directions_deg: Reals, beamwidth_deg: float) -> Flags:
    """Directions within eq. (2), or within the antenna's own beam, where the cuts are aligned."""
    from_beam_deg = np.abs(wrapped_deg(directions_deg))
    return np.asarray(from_beam_deg < max(smallest_angle_deg(positions_mm, wavelength_mm), beamwidth_deg))


def correctable(positions_mm: Reals, wavelength_mm: float, directions_deg: Reals, beamwidth_deg: float) -> Flags:
    """True where a stray signal into the main beam can be removed."""
    return ~(
        near_main_beam(positions_mm, wavelength_mm, directions_deg, beamwidth_deg)
        | on_grating_lobe(positions_mm, wavelength_mm, directions_deg)
    )


def seen_by_stage(data: Prepared, beamwidth_deg: float = 0.0) -> Flags:
    """The angles at which none of the antenna's beams points in a blind direction."""
    by_lobe = [
        correctable(data.positions_mm, data.wavelength_mm, data.angles_deg - lobe_deg, beamwidth_deg)
        for lobe_deg in data.beam.lobes_deg
    ]
    return np.asarray(np.all(by_lobe, axis=0))


def seen_by_weights(data: Prepared) -> Flags:
    """The correctable angles of a weighted average. Inside the beam, the alignment absorbs stray signal as gain."""
    return seen_by_stage(data, data.beam.width_deg)


def spans(angles_deg: Reals, flags: Flags) -> list[tuple[float, float]]:
    """The first and last angle of each unbroken run of true flags."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], flags, [False]])))
    return [(float(angles_deg[a]), float(angles_deg[b - 1])) for a, b in edges.reshape(-1, 2)]
