"""The modal filter, known as MARS: seen from its own centre, an antenna's pattern holds only low modes.

With the phase of its offset from the axis taken out, the pattern turns no faster than k a radians per radian, for
an antenna within the radius a. A stray wave keeps a fast phase, as the antenna moves through it, and so does noise.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from catrlab.correction.estimate import Estimate
from catrlab.correction.options import Options
from catrlab.correction.preparation.phase_centre import PhaseCentre, phase_centre, strongest_lobe
from catrlab.errors import CorrectionError
from catrlab.messages import Template
from catrlab.patterns import Complexes, Flags, Reals

_AS_GOOD = 0.15  # in the mean logarithm of what the filter removes
_BEAM_CHANGE = 0.1  # of the peak
_NEAREST = 0.4  # the offset, from the distance of the source
_SPARE_MODES = 1.0  # for the element factor, which no size accounts for

SMALL_OFFSET = Template(
    "modal-small-offset",
    "The antenna is too close to the rotation axis for the modal filter to remove echoes, so it removes only noise. "
    "Mount it several apertures ahead of the axis; `catrlab plan` advises how far.",
)
COARSE_STEP = Template(
    "modal-coarse-step",
    "The angle step is too coarse for the antenna's offset and size, so echoes can alias into the pattern. "
    "`catrlab plan` advises a step.",
)
BEAM_CHANGED = Template(
    "modal-beam-changed",
    "The modal filter changed the main beam by much more than the noise. Unless an echo is that strong, the antenna "
    "is larger than the aperture that was given, which must be its largest dimension, depth included.",
)


def modal(
    angles_deg: Reals,
    values: Complexes,
    wavelength_mm: float,
    options: Options,
    noise_power: float,
    centre: PhaseCentre | None = None,
) -> tuple[Estimate, PhaseCentre]:
    """Filter a cut on an even grid, and return the antenna's centre too. A cross-polar cut is given that `centre`."""
    if (aperture_mm := options.aperture_mm) is None:
        raise CorrectionError("The modal filter needs the antenna's largest dimension. Give it with --aperture-mm.")
    step_deg, k = float(angles_deg[1] - angles_deg[0]), 2 * np.pi / wavelength_mm
    highest = k * aperture_mm / 2
    nearness = 1 / (options.source_distance_mm or np.inf)
    offset = centre or _antenna_centre(angles_deg, values, wavelength_mm, highest, nearness)
    highest /= max(1 - offset.radius_mm * offset.nearness, 0.5)  # a near source passes through the beam faster
    carrier = np.exp(1j * k * offset.lead_mm(angles_deg))
    pattern = _low_modes(values / carrier, np.radians(step_deg), highest) * carrier

    correctable = separable(offset, angles_deg, aperture_mm)
    removed_power = np.mean(np.abs(values - pattern)[strongest_lobe(pattern)] ** 2)
    doubts = {
        SMALL_OFFSET: not correctable.any(),
        COARSE_STEP: step_deg > largest_step_deg(wavelength_mm, offset.radius_mm, aperture_mm),
        BEAM_CHANGED: not centre and removed_power > (_BEAM_CHANGE * np.abs(pattern).max()) ** 2 + 3 * noise_power,
    }
    warnings = [doubt() for doubt, holds in doubts.items() if holds]
    return Estimate(
        pattern, correctable=correctable, figures={"offset_mm": offset.radius_mm}, warnings=warnings
    ), offset


def largest_step_deg(wavelength_mm: float, offset_mm: float, aperture_mm: float) -> float:
    """λ / 2 along the circle that the antenna's farthest part sweeps."""
    return float(np.degrees(wavelength_mm / (2 * offset_mm + aperture_mm)))


def separable(offset: PhaseCentre, angles_deg: Reals, aperture_mm: float) -> Flags:
    """Where a stray signal that enters the main beam has none of its modes among the antenna's."""
    turned = np.radians(angles_deg - offset.beam_deg)
    return np.asarray(np.abs(offset.ahead_mm * np.sin(turned) + offset.aside_mm * (1 - np.cos(turned))) > aperture_mm)


def _antenna_centre(
    angles_deg: Reals, values: Complexes, wavelength_mm: float, highest: float, nearness: float
) -> PhaseCentre:
    """The centre that leaves least outside the antenna's modes. The axis wins a tie, so noise cannot move it.

    The beam's phase gives a start. A narrow beam says little of the depth, which the side lobes then settle,
    as they do the source's nearness where that is not given.
    """
    from scipy.optimize import minimize

    count, k = len(values), 2 * np.pi / wavelength_mm
    step = np.radians(angles_deg[1] - angles_deg[0])
    modes = 2 * np.pi * np.fft.fftfreq(count, step)
    is_high = np.abs(modes) > highest + np.cbrt(highest) + _SPARE_MODES + 2 * modes[1]
    tapered = values * np.hanning(count + 2)[1:-1]
    window, floor = max(5, round(2 * np.pi / max(highest, 4) / step)), 1e-10 * np.abs(values).max() ** 2 + 1e-300

    def removed(offset: PhaseCentre) -> float:
        # A logarithm, so that the angles free of stray signal count as much as the others.
        rest = np.fft.ifft(is_high * np.fft.fft(tapered * np.exp(-1j * k * offset.lead_mm(angles_deg))))
        return float(np.log(uniform_filter1d(np.abs(rest) ** 2, window).clip(0) + floor).mean())

    start = phase_centre(angles_deg, values, wavelength_mm)
    radius_mm = (highest + 1) / k
    depth_mm = radius_mm / np.abs(np.sin(np.radians(angles_deg - start.beam_deg))).max()
    deeper = min((replace(start, ahead_mm=start.ahead_mm + depth_mm * i) for i in range(-12, 13)), key=removed)

    def moved(by: Reals) -> PhaseCentre:
        offset = PhaseCentre(start.beam_deg, deeper.ahead_mm + depth_mm * by[0], deeper.aside_mm + radius_mm * by[1])
        return offset.at_nearness(nearness or min(abs(by[2]), _NEAREST) / max(deeper.radius_mm, radius_mm))

    first = min((np.array([0, 0, each]) for each in np.linspace(0, _NEAREST, 9)), key=lambda by: removed(moved(by)))
    simplex = first + np.array([[0, 0, 0], [0.5, 0, 0], [0, 0.3, 0], [0, 0, 0.03]])
    settings = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 0.01, "maxfev": 80}
    refined = moved(minimize(lambda by: removed(moved(by)), first, method="Nelder-Mead", options=settings).x)
    enough = removed(refined) + _AS_GOOD + 10 / count
    choices = PhaseCentre(start.beam_deg), start.at_nearness(nearness), refined
    return next(each for each in choices if removed(each) <= enough)


def _low_modes(values: Complexes, step: float, highest: float) -> Complexes:
    """Keep the modes up to `highest`, and of the next few as much as an antenna of that size can radiate."""
    from scipy.special import jv

    count, turn = len(values), 2 * np.pi / step
    is_closed = abs(turn - round(turn)) < 1e-3 and count >= round(turn)
    spectrum = np.fft.fft(values[: round(turn)]) if is_closed else _continued_spectrum(values)
    modes = np.abs(2 * np.pi * np.fft.fftfreq(len(spectrum), step))
    resolution = 2 * np.pi / (count * step)
    power = gaussian_filter1d(np.abs(spectrum) ** 2, len(spectrum) / count, mode="wrap")

    edge = highest + _SPARE_MODES + (0 if is_closed else resolution)
    at_rim = power[(modes <= highest + resolution) & (modes >= 0.7 * highest - resolution)].max(initial=0)
    possible = 2 * at_rim * (jv(highest + np.maximum(modes - edge, 0), highest) / jv(highest, highest)) ** 2
    kept = np.where(modes <= edge, 1, np.minimum(1, possible / (power + 1e-300)))
    return np.asarray(np.fft.ifft(kept * spectrum)[np.arange(count) % len(spectrum)])


def _continued_spectrum(values: Complexes) -> Complexes:
    """The transform of part of a turn, continued beyond its ends so that they spread nothing over the modes.

    The continuation is the Wiener estimate for the power spectrum found so far.
    """
    from scipy.fft import next_fast_len
    from scipy.linalg import solve_toeplitz

    count = len(values)
    size = next_fast_len(3 * count)
    spectrum = np.fft.fft(values * np.blackman(count + 2)[1:-1], size)
    for _ in range(5):
        power = gaussian_filter1d(np.abs(spectrum) ** 2, size / count / 2, mode="wrap")
        power += 1e-11 * power.max() + 1e-300
        covariance = np.fft.ifft(power)[:count]
        spectrum = power * np.fft.fft(solve_toeplitz((covariance, covariance.conj()), values), size)
    return spectrum
