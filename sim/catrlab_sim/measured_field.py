"""An antenna in a measured quiet-zone field.

The coupling integral of `physics` becomes a sum, since the stray field is a set of plane waves:

    V(x, α) = Σ S(θ) exp(jkx sin θ) F(α − θ).

S(θ) is the amplitude of the wave from θ, relative to the wanted one, x the stage position from the middle of the scan
in mm, k the wave number in rad/mm, and F the antenna's pattern. This also holds as the antenna turns out of the
probed line, where the probed field itself is not known.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from catrlab.patterns import Complexes, wavelength_mm
from catrlab.stray_field import StrayField
from catrlab_sim.antennas import Antenna, reach_of
from catrlab_sim.physics import Scene

_SPLINE: dict[str, Any] = {"order": 5, "mode": "grid-wrap"}
_OVERSAMPLING = 3  # of the pattern before the spline is fitted; leaves interpolation errors below -90 dB
_BLOCK = 250_000  # products of a sample and a wave at once, to bound memory


class MeasuredScene(Scene):
    """The stray waves have the polarisation of the wanted one."""

    def __init__(self, *scene: Any, field: StrayField, **named: Any) -> None:
        super().__init__(*scene, **named)
        self._strays = field

    def received(
        self, frequency_hz: ArrayLike, position_mm: ArrayLike, angle_deg: ArrayLike, *more: Any, **named: Any
    ) -> Complexes:
        total = np.array(super().received(frequency_hz, position_mm, angle_deg, *more, **named))
        frequencies_hz, positions_mm, angles_deg = (
            np.broadcast_to(np.asarray(each, dtype=float), total.shape).ravel()
            for each in (frequency_hz, position_mm, angle_deg)
        )
        strays = np.zeros(total.size, dtype=complex)
        for each_hz in np.unique(frequencies_hz).tolist():
            waves, spline = self._strays.nearest(each_hz), _pattern(self.antenna, each_hz, *more, **named)
            along = 2 * np.pi / wavelength_mm(each_hz) * np.sin(np.radians(waves.directions_deg))
            chosen = np.flatnonzero(frequencies_hz == each_hz)
            for rows in np.array_split(chosen, 1 + len(chosen) * len(along) // _BLOCK):
                seen_at = (angles_deg[rows, None] - waves.directions_deg) % 360 * len(spline) / 360
                pattern = ndimage.map_coordinates(spline, seen_at[None], prefilter=False, **_SPLINE)
                phases = np.exp(1j * np.outer(positions_mm[rows] - self._strays.middle_mm, along))
                strays[rows] = (pattern * phases) @ waves.amplitudes
        return total + strays.reshape(total.shape)


@lru_cache(maxsize=1024)
def _pattern(antenna: Antenna, frequency_hz: float, *more: Any, **named: Any) -> Complexes:
    """The pattern over a full turn, as spline coefficients. Within a radius r it has about 2kr Fourier modes."""
    from scipy.signal import resample

    count = 2 * int(1.1 * 2 * np.pi * reach_of(antenna) / wavelength_mm(frequency_hz)) + 32
    sparse = Scene(antenna).received(frequency_hz, 0.0, np.arange(count) * 360 / count, *more, **named)
    return np.asarray(ndimage.spline_filter1d(resample(sparse, _OVERSAMPLING * count), output=complex, **_SPLINE))
