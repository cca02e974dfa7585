"""The antenna's phase centre relative to the rotation axis, from the phase across its beam.

For a plane wave, a centre `ahead` along the beam and `aside` across it gives the phase k (ahead cos α + aside sin α),
with α counted from the beam.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from catrlab.correction.preparation.main_beam import lobe_around
from catrlab.patterns import Complexes, Reals

# Chosen by judgement.
_BEAM_FLOOR = 0.1  # power relative to the peak down to which the lobe is used
_SMOOTHING_DIVISOR = 12  # samples within 6 dB of the peak, over the half-width of the smoothing that finds the lobe
_MIN_SAMPLES = 5  # in the lobe; with fewer, the centre is put on the axis
_MOST_SAMPLES = 90  # of the lobe's samples that count towards the extent of the search grid; bounds its time
_ZOOMS = 4  # passes of the grid search, each five times finer than the last
_DEPTH_GAIN = 2  # factor by which a depth must cut the coherent sum's shortfall, for it to be accepted
_MIN_SCALE = 0.5  # lower limit of 1 + ahead / R, for a centre far behind the axis


@dataclass(frozen=True)
class PhaseCentre:
    """A point that turns with the antenna: `ahead_mm` along the beam at `beam_deg`, and `aside_mm` across it.

    `inverse_distance` is 1 / R in 1/mm, for a source at R from the axis, and 0 for a plane wave.
    """

    beam_deg: float
    ahead_mm: float = 0.0
    aside_mm: float = 0.0
    inverse_distance: float = 0.0

    @property
    def radius_mm(self) -> float:
        return float(np.hypot(self.ahead_mm, self.aside_mm))

    def lead_mm(self, angles_deg: Reals) -> Reals:
        """How much nearer to the source than the axis the point is, at each angle."""
        turned = np.radians(angles_deg - self.beam_deg)
        twice_mm = (
            2 * (self.ahead_mm * np.cos(turned) + self.aside_mm * np.sin(turned))
            - self.inverse_distance * self.radius_mm**2
        )
        return np.asarray(twice_mm / (1 + np.sqrt(np.abs(1 - self.inverse_distance * twice_mm))))

    def at_inverse_distance(self, inverse_distance: float) -> "PhaseCentre":
        """The phase centre for a source at distance R: offset / (1 + ahead / R).

        It gives the same phase across the beam as this centre does with a plane wave.
        """
        shrink = 1 / max(1 + self.ahead_mm * inverse_distance, _MIN_SCALE)
        return PhaseCentre(self.beam_deg, self.ahead_mm * shrink, self.aside_mm * shrink, inverse_distance)


def phase_centre(angles_deg: Reals, values: Complexes, wavelength_mm: float) -> PhaseCentre:
    """The point about which the strongest lobe of an ascending cut has the flattest phase.

    It maximises the coherent sum |Σ P |P| exp(−j phase)|, so no phase is unwrapped and noise does not accumulate.
    `ahead_mm` is left at 0 unless another depth fits clearly better.
    """
    lobe = strongest_lobe(values)
    angles_deg, values = angles_deg[lobe], values[lobe]
    beam_deg = float(np.average(angles_deg, weights=np.abs(values) ** 2 + 1e-300))
    if len(values) < _MIN_SAMPLES:
        return PhaseCentre(beam_deg)
    turned = np.radians(angles_deg - beam_deg)
    shapes = np.stack([np.cos(turned), np.sin(turned)]) * 2 * np.pi / wavelength_mm
    weighted = values * np.abs(values)

    def sums(ahead_mm: Reals, aside_mm: Reals) -> Reals:
        return np.asarray(np.abs((_phasors(ahead_mm, shapes[0]) * weighted) @ _phasors(aside_mm, shapes[1]).T))

    # Steps of a quarter turn across the lobe, as far out as the angle step can follow.
    steps_mm = np.pi / 2 / np.ptp(shapes, axis=1)
    reach = min(len(values), _MOST_SAMPLES)
    grids = [
        steps_mm[0] * np.arange(-reach // 2, reach // 2 + 1),
        steps_mm[1] * np.arange(-2 * reach + 2, 2 * reach - 1),
    ]
    at_zero_depth = sums(np.zeros(1), grids[1])[0]
    found, flat = [0.0, 0.0], [0.0, float(grids[1][at_zero_depth.argmax()])]
    for zoom in range(_ZOOMS):
        table = sums(*grids)
        best = np.unravel_index(table.argmax(), table.shape)
        found = [float(grid[index]) for grid, index in zip(grids, best, strict=True)]
        nearby = np.linspace(-1, 1, 11) / 5**zoom
        grids = [centre + step * nearby for centre, step in zip(found, steps_mm, strict=True)]
        asides_mm = flat[1] + steps_mm[1] * nearby
        at_zero_depth = sums(np.zeros(1), asides_mm)[0]
        flat[1] = float(asides_mm[at_zero_depth.argmax()])
    whole = float(np.abs(weighted).sum())
    is_clear = whole - at_zero_depth.max() > _DEPTH_GAIN * (whole - table.max()) + 1e-6 * whole
    return PhaseCentre(beam_deg, *(found if is_clear else flat))


def _phasors(even_mm: Reals, rates: Reals) -> Complexes:
    """exp(-j x rate) for evenly spaced x, shape (x, rate), by multiplying, which is much quicker than exp."""
    factors = np.empty((len(even_mm), len(rates)), dtype=complex)
    factors[0], factors[1:] = np.exp(-1j * even_mm[0] * rates), np.exp(-1j * np.diff(even_mm)[:1, None] * rates)
    return np.asarray(np.cumprod(factors, axis=0), dtype=complex)


def strongest_lobe(values: Complexes) -> slice:
    """The samples about the peak, down to -10 dB, with dips from noise smoothed over."""
    power = np.abs(values) ** 2
    level = uniform_filter1d(power, 1 + 2 * (int(np.sum(power > power.max() / 4)) // _SMOOTHING_DIVISOR))
    peak = int(level.argmax())
    return lobe_around(level, peak, _BEAM_FLOOR * level[peak])
