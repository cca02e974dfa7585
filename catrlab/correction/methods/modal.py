"""The modal filter for a single cut, known as MARS (mathematical absorber reflection suppression).

    F(α) = exp(j k d(α)) · lowpass[P(α) exp(−j k d(α))]

d is the path, in mm, that the antenna's offset from the axis saves at the angle α. With that phase removed, an antenna
within a radius a has only modes exp(jmα) with |m| up to about k a, and the filter keeps those. The antenna moves
through a stray wave, which therefore lies in higher modes, as does most of the noise.

S. F. Gregson, A. C. Newell and G. E. Hindman, "Examination of far-field mathematical absorber reflection suppression
through computational electromagnetic simulation", Int. J. Antennas Propag., 2012, doi:10.1155/2012/623268.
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

# Chosen by judgement.
_SPARE_MODES = 1.0  # kept beyond k a, for the element factor, which the antenna's size does not account for
_RIM_START = 0.7  # share of k a from which modes give the level at the edge of the antenna's spectrum
_TAIL_MARGIN = 2  # power factor on that level, for the Bessel-function tail allowed beyond the edge
_MIN_RANGE_RATIO = 0.5  # least distance from antenna to source, over that from axis to source
_BEAM_CHANGE = 0.1  # rms change of the main beam, relative to the peak, above which the user is warned
_NOISE_MARGIN = 3  # noise powers allowed on top of that change

# The search for the antenna's centre. Chosen by judgement.
_TIE = 0.15  # difference in the mean of ln(power removed) within which the simpler centre is preferred
_TIE_SAMPLES = 10  # over the number of samples, added to that difference
_MAX_OFFSET_RATIO = 0.4  # largest offset searched, over the distance of the source
_DEPTH_STEPS = range(-12, 13)  # depths tried, in steps of about the antenna's radius as the span projects it
_DISTANCES_TRIED = 9  # source distances from which the simplex search may start
# In depth steps, antenna radii, and offset over distance.
_FIRST_SIMPLEX = [[0, 0, 0], [0.5, 0, 0], [0, 0.3, 0], [0, 0, 0.03]]
_SIMPLEX_TOLERANCE = 0.02  # in the same units
_COST_TOLERANCE = 0.01  # in the mean of ln(power removed)
_MAX_EVALUATIONS = 80  # of that cost

# The extrapolation of part of a turn. Chosen by judgement.
_EXTENDED_SPANS = 3  # length of the extended cut, over the measured one
_WIENER_STEPS = 5  # alternate estimates of the power spectrum and the extension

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
    highest_mode = k * aperture_mm / 2
    inverse_distance = 1 / (options.source_distance_mm or np.inf)
    offset = centre or _antenna_centre(angles_deg, values, wavelength_mm, highest_mode, inverse_distance)
    highest_mode /= max(
        1 - offset.radius_mm * offset.inverse_distance, _MIN_RANGE_RATIO
    )  # a near source passes through the beam faster
    carrier = np.exp(1j * k * offset.lead_mm(angles_deg))
    pattern = _low_modes(values / carrier, np.radians(step_deg), highest_mode) * carrier

    correctable = separable(offset, angles_deg, aperture_mm)
    removed_power = np.mean(np.abs(values - pattern)[strongest_lobe(pattern)] ** 2)
    conditions = {
        SMALL_OFFSET: not correctable.any(),
        COARSE_STEP: step_deg > largest_step_deg(wavelength_mm, offset.radius_mm, aperture_mm),
        BEAM_CHANGED: not centre
        and removed_power > (_BEAM_CHANGE * np.abs(pattern).max()) ** 2 + _NOISE_MARGIN * noise_power,
    }
    warnings = [warning() for warning, holds in conditions.items() if holds]
    return Estimate(
        pattern, correctable=correctable, figures={"offset_mm": offset.radius_mm}, warnings=warnings
    ), offset


def largest_step_deg(wavelength_mm: float, offset_mm: float, aperture_mm: float) -> float:
    """λ / 2 along the circle that the antenna's farthest part sweeps."""
    return float(np.degrees(wavelength_mm / (2 * offset_mm + aperture_mm)))


def separable(offset: PhaseCentre, angles_deg: Reals, aperture_mm: float) -> Flags:
    """The angles at which a stray signal entering the main beam lies wholly outside the antenna's modes."""
    turned = np.radians(angles_deg - offset.beam_deg)
    return np.asarray(np.abs(offset.ahead_mm * np.sin(turned) + offset.aside_mm * (1 - np.cos(turned))) > aperture_mm)


def _antenna_centre(
    angles_deg: Reals, values: Complexes, wavelength_mm: float, highest_mode: float, inverse_distance: float
) -> PhaseCentre:
    """The centre that leaves the least power outside the antenna's modes. The axis wins a tie, so noise cannot move it.

    The phase across the beam gives a start. A narrow beam hardly constrains the depth, so the side lobes determine it,
    and also the source's distance where that is not given.
    """
    from scipy.optimize import minimize

    count, k = len(values), 2 * np.pi / wavelength_mm
    step = np.radians(angles_deg[1] - angles_deg[0])
    modes = 2 * np.pi * np.fft.fftfreq(count, step)
    is_high = np.abs(modes) > highest_mode + np.cbrt(highest_mode) + _SPARE_MODES + 2 * modes[1]
    tapered = values * np.hanning(count + 2)[1:-1]
    window, floor = max(5, round(2 * np.pi / max(highest_mode, 4) / step)), 1e-10 * np.abs(values).max() ** 2 + 1e-300

    def removed(offset: PhaseCentre) -> float:
        # A logarithm, so that the angles free of stray signal count as much as the others.
        rest = np.fft.ifft(is_high * np.fft.fft(tapered * np.exp(-1j * k * offset.lead_mm(angles_deg))))
        return float(np.log(uniform_filter1d(np.abs(rest) ** 2, window).clip(0) + floor).mean())

    start = phase_centre(angles_deg, values, wavelength_mm)
    radius_mm = (highest_mode + 1) / k
    depth_mm = radius_mm / np.abs(np.sin(np.radians(angles_deg - start.beam_deg))).max()
    deeper = min((replace(start, ahead_mm=start.ahead_mm + depth_mm * i) for i in _DEPTH_STEPS), key=removed)

    def moved(by: Reals) -> PhaseCentre:
        offset = PhaseCentre(start.beam_deg, deeper.ahead_mm + depth_mm * by[0], deeper.aside_mm + radius_mm * by[1])
        return offset.at_inverse_distance(
            inverse_distance or min(abs(by[2]), _MAX_OFFSET_RATIO) / max(deeper.radius_mm, radius_mm)
        )

    first = min(
        (np.array([0, 0, each]) for each in np.linspace(0, _MAX_OFFSET_RATIO, _DISTANCES_TRIED)),
        key=lambda by: removed(moved(by)),
    )
    simplex = first + np.array(_FIRST_SIMPLEX)
    settings = {
        "initial_simplex": simplex,
        "xatol": _SIMPLEX_TOLERANCE,
        "fatol": _COST_TOLERANCE,
        "maxfev": _MAX_EVALUATIONS,
    }
    refined = moved(minimize(lambda by: removed(moved(by)), first, method="Nelder-Mead", options=settings).x)
    enough = removed(refined) + _TIE + _TIE_SAMPLES / count
    choices = PhaseCentre(start.beam_deg), start.at_inverse_distance(inverse_distance), refined
    return next(each for each in choices if removed(each) <= enough)


def _low_modes(values: Complexes, step: float, highest_mode: float) -> Complexes:
    """Keep the modes up to `highest_mode` = k a, and limit higher ones to the J_m(k a) tail of an antenna that size."""
    from scipy.special import jv

    count, turn = len(values), 2 * np.pi / step
    is_closed = abs(turn - round(turn)) < 1e-3 and count >= round(turn)
    spectrum = np.fft.fft(values[: round(turn)]) if is_closed else _continued_spectrum(values)
    modes = np.abs(2 * np.pi * np.fft.fftfreq(len(spectrum), step))
    resolution = 2 * np.pi / (count * step)
    power = gaussian_filter1d(np.abs(spectrum) ** 2, len(spectrum) / count, mode="wrap")

    edge = highest_mode + _SPARE_MODES + (0 if is_closed else resolution)
    at_rim = power[(modes <= highest_mode + resolution) & (modes >= _RIM_START * highest_mode - resolution)].max(
        initial=0
    )
    possible = (
        _TAIL_MARGIN
        * at_rim
        * (jv(highest_mode + np.maximum(modes - edge, 0), highest_mode) / jv(highest_mode, highest_mode)) ** 2
    )
    kept = np.where(modes <= edge, 1, np.minimum(1, possible / (power + 1e-300)))
    return np.asarray(np.fft.ifft(kept * spectrum)[np.arange(count) % len(spectrum)])


def _continued_spectrum(values: Complexes) -> Complexes:
    """The spectrum of part of a turn, extrapolated beyond its ends so that truncation spreads nothing over the modes.

    The extrapolation is the Wiener estimate for the power spectrum found so far.
    """
    from scipy.fft import next_fast_len
    from scipy.linalg import solve_toeplitz

    count = len(values)
    size = next_fast_len(_EXTENDED_SPANS * count)
    spectrum = np.fft.fft(values * np.blackman(count + 2)[1:-1], size)
    for _ in range(_WIENER_STEPS):
        power = gaussian_filter1d(np.abs(spectrum) ** 2, size / count / 2, mode="wrap")
        power += 1e-11 * power.max() + 1e-300
        covariance = np.fft.ifft(power)[:count]
        spectrum = power * np.fft.fft(solve_toeplitz((covariance, covariance.conj()), values), size)
    return spectrum
