"""The directions in which a set of positions can, and cannot, tell a stray signal from the antenna."""

import numpy as np

from catrlab.correction.preparation.prepared import Prepared
from catrlab.patterns import Flags, Reals, wrapped_deg

_GRATING_LEVEL = 0.9  # a lobe of the array factor this high rejects next to nothing
_BLIND_SHARE = 0.8  # of the distance from a grating lobe's peak to its first null
_NEARLY_BLIND = 0.97  # an array factor above this counts no worse, or one lobe would outweigh all other directions


def smallest_angle_deg(positions_mm: Reals, wavelength_mm: float) -> float:
    """Eq. (2) of Viikari et al.; 90° where the stage range is under a wavelength."""
    return float(np.degrees(np.arcsin(wavelength_mm / max(float(np.ptp(positions_mm)), wavelength_mm))))


def array_factor(positions_mm: Reals, wavelength_mm: float, sines: Reals) -> Reals:
    """The magnitude of the uniform array factor, 1 towards the wanted wave."""
    return np.asarray(np.abs(np.exp(2j * np.pi / wavelength_mm * np.outer(sines, positions_mm)).mean(axis=1)))


def nulling_gain(factors: Reals) -> Reals:
    """By how much the noise power rises when a wave is nulled at which the array factor has this magnitude."""
    return np.asarray(1 / (1 - np.minimum(factors, _NEARLY_BLIND) ** 2))


def grating_sines(positions_mm: Reals, wavelength_mm: float, up_to: float = 1.0) -> Reals:
    """Sines of the grating lobes: eq. (3) for even positions, and its like for any others."""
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
    """The correctable angles of a weighted average, which inside the beam takes stray signal for gain."""
    return seen_by_stage(data, data.beam.width_deg)


def spans(angles_deg: Reals, flags: Flags) -> list[tuple[float, float]]:
    """The first and last angle of each unbroken run of true flags."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], flags, [False]])))
    return [(float(angles_deg[a]), float(angles_deg[b - 1])) for a, b in edges.reshape(-1, 2)]
