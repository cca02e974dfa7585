"""Resonances as poles beside the delay paths of the gate's model, and the fit of both together.

A resonance at f₀, with the half width γ = f₀ / 2Q, that is struck at the delay τ gives the sweep

    b(f) = exp(−j 2π f τ) / (γ + j (f − f₀))        f, f₀ and γ in GHz, τ in ns

which against delay is a ring that starts at τ and decays as exp(−2π γ t). Every echo strikes it again, so each pole
has an onset in every cell, and each onset a power of its own. The gate keeps the onsets within it, with their whole
rings. The powers follow MacKay's update, like those of the paths in `profile.py`. f₀ and ln γ follow Fisher scoring of
the same likelihood, in which R is the sweeps' covariance and W the inverse of the model's, C:

    L = −ln det C − tr(W R),    ∂L/∂x = tr((W R W − W) ∂C/∂x),    F_xy = tr(W ∂C/∂x W ∂C/∂y)
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from catrlab.correction.steps.time_gate.delays import DelayAxis
from catrlab.correction.steps.time_gate.profile import PATHS_PER_CELL, Profile, inverted, power_update
from catrlab.patterns import Complexes, Reals

# Chosen by judgement.
WIDEST = 0.08  # half width over the bandwidth; a wider resonance falls by 4 dB a cell, and the gate holds its ring
_NARROWEST = 0.02  # half width in mean frequency steps; a narrower one shows at one frequency at most
_BEYOND_BAND = 2  # half widths by which a pole may lie outside the band
_LONGEST_MOVE = 0.5  # in one update: of ln γ, and of f₀ in half widths or in half steps, whichever are wider
_FAINTEST_ONSET = 1e-4  # first power of an onset, relative to that on the wanted path


@dataclass(frozen=True, eq=False)
class Pole:
    """`centre_ghz` counts from the lowest frequency. `power` is the mean power of each of `onsets_ns`."""

    centre_ghz: float
    half_width_ghz: float
    onsets_ns: Reals
    power: Reals

    @classmethod
    def struck_by(
        cls, profile: Profile, wanted_ns: float, centre_ghz: float, half_width_ghz: float, power: float
    ) -> Self:
        """A first guess: this power on the wanted path, and at other delays as much less as the paths have."""
        wanted = int(np.abs(profile.delays_ns - wanted_ns).argmin())
        cells = slice(wanted % PATHS_PER_CELL, None, PATHS_PER_CELL)
        level = np.convolve(profile.power, np.ones(PATHS_PER_CELL + 1), "same")
        share = np.clip(level[cells] / level[wanted], _FAINTEST_ONSET, 1)
        return cls(centre_ghz, half_width_ghz, profile.delays_ns[cells], power * share)

    def shape(self, axis: DelayAxis) -> Complexes:
        return shapes(axis, np.array([self.centre_ghz]), np.array([self.half_width_ghz]))[:, 0]

    def power_beyond(self, limits_ns: tuple[float, float]) -> float:
        """The power that the onsets within a gate still have at its end."""
        within = (self.onsets_ns >= limits_ns[0]) & (self.onsets_ns <= limits_ns[1])
        return float(
            self.power[within] @ np.exp(-4 * np.pi * self.half_width_ghz * (limits_ns[1] - self.onsets_ns[within]))
        )

    def sweeps(self, axis: DelayAxis) -> Complexes:
        """Shape (frequency, onset)."""
        return np.asarray(self.shape(axis)[:, None] * axis.paths(self.onsets_ns))


def shapes(axis: DelayAxis, centres_ghz: Reals, half_widths_ghz: Reals) -> Complexes:
    """b(f) for an onset at 0 ns, shape (frequency, pole)."""
    return np.asarray(1 / (half_widths_ghz + 1j * (axis.offsets_ghz[:, None] - centres_ghz)))


def joined(profile: Profile, poles: list[Pole], axis: DelayAxis) -> Profile:
    """The profile with every onset of the poles as one more path, after its own."""
    if not poles:
        return profile
    sweeps = np.hstack([pole.sweeps(axis) for pole in poles])
    return replace(
        profile,
        delays_ns=np.concatenate([profile.delays_ns, *(pole.onsets_ns for pole in poles)]),
        power=np.concatenate([profile.power, *(pole.power for pole in poles)]),
        paths=np.hstack([profile.paths, sweeps]),
        reduced_paths=np.hstack([profile.reduced_paths, profile.reduced(sweeps)]),
    )


def fit(profile: Profile, poles: list[Pole], axis: DelayAxis, steps: int) -> tuple[Profile, list[Pole]]:
    """Both after this many more updates. The profile's `inverse` then takes in the poles."""
    power, noise, space = profile.power, profile.noise_power, profile.space
    struck = [axis.paths(pole.onsets_ns) for pole in poles]
    for step in range(steps + 1):
        covariance = space.covariance(power) + noise * np.eye(len(profile.root))
        sweeps = [pole.shape(axis)[:, None] * paths for pole, paths in zip(poles, struck, strict=True)]
        rings = [profile.reduced(each) for each in sweeps]
        for pole, ring in zip(poles, rings, strict=True):
            covariance += (ring * pole.power) @ ring.conj().T
        inverse = inverted(covariance)
        if step == steps:
            break
        filtered = inverse @ profile.root
        seen = filtered @ filtered.conj().T
        power = power * power_update(space.by_path(seen), space.by_path(inverse))
        noise = profile.next_noise(noise, seen, inverse)
        poles = [_updated(*each, profile, axis, inverse, filtered) for each in zip(poles, sweeps, rings, strict=True)]
    return replace(profile, power=power, noise_power=noise, inverse=inverse), poles


def _updated(
    pole: Pole,
    sweeps: Complexes,
    ring: Complexes,
    profile: Profile,
    axis: DelayAxis,
    inverse: Complexes,
    filtered: Complexes,
) -> Pole:
    """One update of a pole. `filtered` is W √R, and `ring` the pole's `sweeps` in the reduced space.

    With z = γ − j f₀, ∂b/∂z = −b / (γ + j (f − f₀)). The information F is taken as the same for γ and f₀, and without
    the part of ∂b/∂z that the pole's own amplitudes take up.
    """
    slope = profile.reduced(-pole.shape(axis)[:, None] * sweeps) * pole.power
    weighted, seen = inverse @ ring, filtered.conj().T @ ring
    gram, weighted_slope = ring.conj().T @ weighted, inverse @ slope
    gradient = np.vdot(seen, filtered.conj().T @ slope) - np.vdot(weighted, slope)
    information = float(np.vdot(gram, slope.conj().T @ weighted_slope).real)
    move_ghz = gradient.conjugate() / max(information, 1e-300)

    band_ghz = 1 / axis.resolution_ns
    step_ghz = band_ghz / (len(axis.offsets_ghz) - 1)
    widening = np.exp(np.clip(move_ghz.real / pole.half_width_ghz, -_LONGEST_MOVE, _LONGEST_MOVE))
    half_width_ghz = float(np.clip(pole.half_width_ghz * widening, _NARROWEST * step_ghz, WIDEST * band_ghz))
    most_ghz, beyond_ghz = _LONGEST_MOVE * max(half_width_ghz, step_ghz / 2), _BEYOND_BAND * half_width_ghz
    centre_ghz = np.clip(
        pole.centre_ghz - np.clip(move_ghz.imag, -most_ghz, most_ghz), -beyond_ghz, band_ghz + beyond_ghz
    )
    power = pole.power * power_update(np.sum(np.abs(seen) ** 2, axis=0), gram.diagonal().real)
    return Pole(float(centre_ghz), half_width_ghz, pole.onsets_ns, power)
