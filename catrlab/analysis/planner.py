"""Advice on the angle step and the stage positions."""

import math
from dataclasses import dataclass

import numpy as np

from catrlab.correction import array_factor
from catrlab.errors import ConfigError
from catrlab.patterns import BEAM_FACTOR, Flags, Reals, wavelength_mm

# All are chosen by judgement.
_STEPS_A_BEAMWIDTH = 8  # angle steps in the half-power width
_GOOD_LOBE = 0.8  # highest lobe of the uniform array factor, as a field ratio, on which the joint fit resolves a source
_CANDIDATES = 400  # sets of positions in each round of the random search
_ROUNDS = 6  # each halves the search's step
MAX_FRINGES = 200  # periods of a stray wave's phase over the travel; more only makes more grating lobes to avoid


@dataclass(frozen=True, eq=False)
class Advice:
    """`correctable_deg` holds for the whole band, on both sides of the beam."""

    positions_mm: Reals
    is_even: bool
    step_deg: float
    beamwidth_deg: float
    correctable_deg: list[tuple[float, float]]


def advise(low_hz: float, high_hz: float, aperture_mm: float, travel_mm: float, span_deg: float, count: int) -> Advice:
    """`count` positions about 0 for a span of ±`span_deg`: even where that is nowhere blind, else uneven."""
    check_antenna(low_hz, high_hz, aperture_mm, span_deg)
    if not 0.1 <= travel_mm <= 1e5:
        raise ConfigError("The travel must be between 0.1 mm and 100 m.")
    if not 2 <= count <= 50:
        raise ConfigError("There must be 2 to 50 positions.")
    longest, shortest = wavelength_mm(low_hz), wavelength_mm(high_hz)
    beamwidth_deg = min(180.0, math.degrees(BEAM_FACTOR * shortest / aperture_mm))
    # The highest spatial frequency along the stage, sin α / λ in 1/mm: the end of the span at the top of the band.
    densest = math.sin(math.radians(min(90.0, span_deg + beamwidth_deg))) / shortest
    # A range beyond the aperture's size would only resolve angles inside the main beam.
    range_mm = min(travel_mm, max(aperture_mm, 4 * longest), MAX_FRINGES / densest)
    angles_deg = np.linspace(0, span_deg, 2001)

    def correctable(positions_mm: Reals) -> Flags:
        band = np.linspace(shortest, longest, 25 if longest > shortest else 1)
        each = [array_factor.correctable(positions_mm, w, angles_deg, beamwidth_deg * w / shortest) for w in band]
        return np.asarray(np.all(each, axis=0))

    options = []
    for length_mm in range_mm * 0.85 ** np.arange(10):
        positions_mm, is_even, lobe = spread(count, float(length_mm), densest, shortest)
        options.append((positions_mm, is_even, correctable(positions_mm)))
        if lobe <= _GOOD_LOBE:
            break
    positions_mm, is_even, flags = max(options, key=lambda option: option[2].sum())
    return Advice(
        positions_mm, is_even, round_down(min(beamwidth_deg / _STEPS_A_BEAMWIDTH, span_deg / 20)), beamwidth_deg,
        array_factor.spans(angles_deg, flags),
    )  # fmt: skip


def check_antenna(low_hz: float, high_hz: float, aperture_mm: float, span_deg: float) -> None:
    checks = {
        "The frequency must be between 0.001 and 10000 GHz": 1e6 <= low_hz <= high_hz <= 1e13,
        "The aperture must be between 0.1 mm and 100 m": 0.1 <= aperture_mm <= 1e5,
        "The span is the largest angle from the beam, from 0.01° to 180°": 0.01 <= span_deg <= 180,
    }
    for message, holds in checks.items():
        if not holds:
            raise ConfigError(f"{message}.")


def spread(count: int, length_mm: float, densest: float, shortest_mm: float) -> tuple[Reals, bool, float]:
    """Positions over a length, whether they are even, and the highest lobe of their array factor in the span.

    The array factor is |Σ exp(j 2π u x)| / count, for positions x in mm and u from 1 / length to `densest` in 1/mm.
    """
    grain_mm = 10.0 ** math.floor(math.log10(min(shortest_mm / 5, length_mm / count / 10)))
    half_mm = math.floor(length_mm / 2 / grain_mm + 1e-9) * grain_mm
    fringes = np.arange(1 / length_mm, max(densest, 1.01 / length_mm), 1 / length_mm / 10)

    def highest_lobe(sets_mm: Reals) -> Reals:
        factor = sum(np.exp(2j * np.pi * np.outer(column, fringes)) for column in sets_mm.T)
        return np.asarray(np.abs(factor).max(axis=1) / count)

    def rounded(sets_mm: Reals) -> Reals:
        return np.round(np.round(sets_mm / grain_mm) * grain_mm, 9) + 0.0

    best = np.linspace(-half_mm, half_mm, count)
    spacing_mm = best[1] - best[0]
    if count == 2 or densest * spacing_mm <= 1 - 1 / count:
        return rounded(best), True, float(highest_lobe(best[None])[0])
    random = np.random.default_rng(0)  # seeded, so that the same question gets the same advice
    for turn in range(_ROUNDS):
        sets_mm = best + random.uniform(-1, 1, (_CANDIDATES, count)) * spacing_mm * 0.8 / 2**turn
        sets_mm[:, 0], sets_mm[:, -1], sets_mm[0] = -half_mm, half_mm, best
        sets_mm = rounded(np.sort(sets_mm, axis=1))
        is_apart = (np.diff(sets_mm).min(axis=1) >= spacing_mm / 5) & (np.abs(sets_mm).max(axis=1) <= half_mm + 1e-9)
        lobes = np.where(is_apart, highest_lobe(sets_mm), np.inf)
        best = sets_mm[lobes.argmin()]
    return best, False, float(lobes.min())


def round_down(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return round(max(each for each in (1, 2, 2.5, 5) if each * decade <= value * (1 + 1e-9)) * decade, 12)
