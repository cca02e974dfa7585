"""Fitting stray sources to a probed quiet-zone field.

A near source spreads over many directions of the plane-wave spectrum, so the spectrum's peaks give neither its
direction nor its level. The field is therefore fitted, at the distance u from the middle of the scan, as

    E(u) = exp(jφ(u)) · [W(u) + Σ aᵢ exp(−jk (rᵢ − Rᵢ)) (Rᵢ / rᵢ)^qᵢ].

W is the wanted wave, with a smooth taper and phase. Source i is Rᵢ from the middle and rᵢ from the probe; qᵢ is
½ for a line and 1 for a point. φ is a sum of sinusoids. It models phase-only ripple, as from a flexing cable;
a stray wave ripples the amplitude as much as the phase. The code calls each sinusoid a wobble.

Within the fit, lengths are in half-lengths of the scan, and the field is relative to its median magnitude. Terms are
added one at a time, refined by nonlinear least squares, and kept if they reduce the residual significantly.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from catrlab.errors import CorrectionError
from catrlab.patterns import Complexes, Reals, to_db

# All chosen by judgement; no benchmark sets them. Amplitudes are linear.
_DEGREE = 4  # of the Legendre series for the wanted wave's logarithm
_MOST_TERMS = 14  # sources and wobbles together
_POINTS_A_TERM = 5  # scan points needed for each term
_WEAKEST = 10 ** (-66 / 20)  # amplitude of the weakest term, relative to the wanted wave
_DYNAMIC_RANGE = 10 ** (-36 / 20)  # the same relative to the strongest source; below it, model errors dominate
_EVIDENCE = 16.0  # least fall in the sum of squares for a new term, in noise variances
_RIVALS = 3  # fits kept at each step, as the best first term is not always a true one
_MOST_CURVATURES = 200  # wavefront curvatures tried for a new source
_TRADED = 0.1  # largest relative gap between the fitted wanted wave and the field's mean that a stray wave explains
_NEAREST = 0.7  # largest curvature searched: the scan's half-length over the least distance
_LEAST_COHERENCE = 0.6  # correlation of neighbouring points, below which the scan is taken for noise
# Standard deviations of the priors, in the order of `_Terms`. They matter only if a short scan leaves a parameter open.
_WANTED_PRIOR = np.array([np.inf, np.inf, np.inf, 0.02, 0.02])
_SOURCE_PRIOR = np.array([0.1, 0.1, np.inf, 0.2, 0.25])
_WOBBLE_PRIOR = np.array([0.2, 0.2, np.inf])


@dataclass(frozen=True)
class ProbedSource:
    """A source as seen from the scan's middle, relative to the wanted wave. The distance is `None` if unresolved."""

    angle_deg: float
    level_db: float
    distance_mm: float | None


@dataclass(frozen=True, eq=False)
class FieldFit:
    """`wanted` is the wanted wave's value at the middle, and `wanted_sine` the sine of its direction.

    `phase_only_rad` and `residual` are given at each point; the residual is relative to the wanted wave.
    """

    wanted: complex
    wanted_sine: float
    sources: tuple[ProbedSource, ...]
    phase_only_rad: Reals
    residual: Complexes


@dataclass(frozen=True, eq=False)
class _Terms:
    """The model's parameters. Lengths are in half-lengths of the scan."""

    wanted: Reals  # rows of real and imaginary Legendre coefficients
    sources: Reals  # rows of real part, imaginary part, direction, curvature and q - ¾
    wobbles: Reals  # rows of cosine part, sine part and wave number
    cost: float = np.inf

    @property
    def count(self) -> int:
        return len(self.sources) + len(self.wobbles)

    @property
    def flat(self) -> Reals:
        return np.concatenate([self.wanted.ravel(), self.sources.ravel(), self.wobbles.ravel()])

    @property
    def priors(self) -> Reals:
        each = ((_WANTED_PRIOR, 2), (_SOURCE_PRIOR, len(self.sources)), (_WOBBLE_PRIOR, len(self.wobbles)))
        return np.concatenate([np.tile(prior, count) for prior, count in each])

    def like(self, flat: Reals) -> "_Terms":
        wanted, sources, wobbles = np.split(flat, np.cumsum([self.wanted.size, self.sources.size]))
        return _Terms(wanted.reshape(2, -1), sources.reshape(-1, 5), wobbles.reshape(-1, 3))

    def each_less_one(self) -> list["_Terms"]:
        return [replace(self, wobbles=np.delete(self.wobbles, at, 0)) for at in range(len(self.wobbles))] + [
            replace(self, sources=np.delete(self.sources, at, 0)) for at in range(len(self.sources))
        ]


class _Problem:
    """`u` ascends from -1 to 1, and `k` is the wave number in the same unit."""

    def __init__(self, u: Reals, field: Complexes, k: float) -> None:
        self.u, self.field, self.k = u, field, k
        self.basis = legendre.legvander(u, _DEGREE)
        self.nyquist = np.pi / float(np.median(np.diff(u)))

    def waves(self, sources: Reals) -> tuple[Complexes, Complexes]:
        """Each source's field at unit level, and the derivatives of its logarithm by direction, curvature and q."""
        u, sine, curvature, q = self.u[:, None], np.sin(sources[:, 2]), sources[:, 3], 0.75 + sources[:, 4]
        rise = u * (curvature * u - 2 * sine)
        ratio = np.sqrt(np.maximum(1 + curvature * rise, 1e-6))  # r / R
        path = rise / (1 + ratio)
        by_sine = u / ratio * (1j * self.k + q * curvature / ratio)
        ratio_slope = u * (curvature * u - sine) / ratio
        by_curvature = -1j * self.k * (u**2 - path * ratio_slope) / (1 + ratio) - q * ratio_slope / ratio
        slopes = np.stack([by_sine * np.cos(sources[:, 2]), by_curvature, -np.log(ratio)], axis=2)
        return np.exp(-1j * self.k * path) * ratio**-q, slopes

    def phase_only(self, terms: _Terms) -> Reals:
        turn = np.outer(self.u, terms.wobbles[:, 2])
        return np.asarray(np.cos(turn) @ terms.wobbles[:, 0] + np.sin(turn) @ terms.wobbles[:, 1])

    def model(self, terms: _Terms) -> tuple[Complexes, Complexes]:
        """The model's field, and its Jacobian with respect to `terms.flat`."""
        count, levels = len(self.u), terms.sources[:, :2] @ [1, 1j]
        wanted = np.exp(self.basis @ ([1, 1j] @ terms.wanted))
        waves, by_place = self.waves(terms.sources)
        total = wanted + waves @ levels
        by_wanted = wanted[:, None] * self.basis
        by_source = np.dstack([waves, 1j * waves, (levels * waves)[..., None] * by_place])
        turn = np.outer(self.u, terms.wobbles[:, 2])
        cos, sin = np.cos(turn), np.sin(turn)
        by_wobble = np.stack([cos, sin, self.u[:, None] * (cos * terms.wobbles[:, 1] - sin * terms.wobbles[:, 0])], 2)
        columns = (
            by_wanted,
            1j * by_wanted,
            by_source.reshape(count, -1),
            1j * total[:, None] * by_wobble.reshape(count, -1),
        )
        cable = np.exp(1j * self.phase_only(terms))
        return cable * total, cable[:, None] * np.hstack(columns)

    def refined(self, terms: _Terms, steps: int = 40) -> _Terms:
        """Levenberg-Marquardt steps with Gaussian priors. The noise variance is re-estimated from each residual."""
        precision, damping = terms.priors**-2.0, 1e-4
        model, slopes = self.model(terms)
        cost = _energy(self.field - model)
        for _ in range(steps):
            flat, weights = terms.flat, cost / (2 * len(self.u)) * precision
            normal = (slopes.conj().T @ slopes).real + np.diag(weights)
            gradient = (slopes.conj().T @ (self.field - model)).real - weights * flat
            before = cost + weights @ flat**2
            while damping < 1e4:
                moved = flat + np.linalg.solve(normal + damping * np.diag(normal.diagonal() + 1e-12), gradient)
                with np.errstate(over="ignore", invalid="ignore"):  # a step that overflows is rejected below
                    tried = self.model(terms.like(moved))
                    new_cost = _energy(self.field - tried[0])
                if (gain := before - new_cost - weights @ moved**2) > 0:
                    break
                damping *= 8
            else:
                break
            terms, (model, slopes), cost, damping = terms.like(moved), tried, new_cost, damping / 8
            if gain < 1e-3 * cost:
                break
        return replace(terms, cost=cost)

    def each_with_one_more(self, terms: _Terms) -> list[_Terms]:
        """Two candidates: with the source, and with the wobble, that best matches the residual."""
        model = self.model(terms)[0]
        left = (self.field - model) * np.exp(-1j * self.phase_only(terms))
        count = int(np.clip(np.ceil(_NEAREST * self.k / 2), 4, _MOST_CURVATURES))
        curvatures = np.minimum(_NEAREST / count, 4 / self.k) * np.arange(count)
        row, along = self._strongest(left * np.exp(0.5j * self.k * np.outer(curvatures, self.u**2)), self.k)
        sine = np.clip(along / self.k, -0.99, 0.99)
        source = np.array([[0, 0, np.arcsin(sine), min(curvatures[row] / (1 - sine**2), _NEAREST), 0]])
        level = np.mean(left * self.waves(source)[0][:, 0].conj())
        source[0, :2] = level.real, level.imag

        phase_left = ((self.field - model) * model.conj()).imag / np.mean(np.abs(model) ** 2)
        number = abs(self._strongest(phase_left[None], self.nyquist)[1])
        wobble = [2 * np.mean(phase_left * each(number * self.u)) for each in (np.cos, np.sin)]
        return [
            replace(terms, sources=np.vstack([terms.sources, source])),
            replace(terms, wobbles=np.vstack([terms.wobbles, [*wobble, number]])),
        ]

    def _strongest(self, rows: Complexes, highest: float) -> tuple[int, float]:
        """The row and the wave number of the highest spectral peak. Uneven points go to the nearest of a fine grid."""
        pitch = max(np.pi / self.nyquist / 4, 0.5 / len(self.u))
        slots = np.round((self.u + 1) / pitch).astype(int)
        grid = np.zeros((len(rows), 2 ** int(np.ceil(np.log2(3 * slots[-1])))), dtype=np.complex64)
        grid[:, slots] = rows
        numbers = 2 * np.pi * np.fft.fftfreq(grid.shape[1], pitch)
        searched = np.abs(numbers) <= min(highest, self.nyquist)
        levels = np.abs(np.fft.fft(grid)[:, searched])
        row, column = np.unravel_index(levels.argmax(), levels.shape)
        return int(row), float(numbers[searched][column])

    def earns(self, more: _Terms, fewer: _Terms) -> bool:
        """Whether the extra term reduces the residual by more than noise or model error could."""
        count, strongest = len(self.u), np.hypot(*more.sources[:, :2].T).max(initial=0)
        noise = more.cost / (count - len(more.flat) / 2)
        least = 0.1 * count * max(_WEAKEST, _DYNAMIC_RANGE * strongest) ** 2
        return bool(fewer.cost - more.cost > max(_EVIDENCE * noise, least))

    def pruned(self, terms: _Terms) -> _Terms:
        """Remove terms that are no longer significant, as when an early one stood in for several found later."""
        while terms.count > 1:
            fewer = min((self.refined(each, 8) for each in terms.each_less_one()), key=lambda each: each.cost)
            if self.earns(terms, fewer := self.refined(fewer)):
                break
            terms = fewer
        return terms


def _energy(values: Complexes) -> float:
    return float(np.vdot(values, values).real) + 1e-24


def fit_field(positions_mm: Reals, field: Complexes, wavelength_mm: float) -> FieldFit:
    """Fit the model to a scan at one frequency. The positions ascend, and need not be evenly spaced."""
    half_mm = float(np.ptp(positions_mm)) / 2
    u = (positions_mm - positions_mm[0]) / half_mm - 1
    scale = float(np.median(np.abs(field)))
    if abs(np.vdot(field[1:], field[:-1])) < _LEAST_COHERENCE * _energy(field) or not scale:
        raise CorrectionError(
            "The scan shows no wanted wave: neighbouring points have nothing in common, as in noise. Check the "
            "signal, and that the probe points at the source."
        )
    problem = _Problem(u, field / scale, 2 * np.pi * half_mm / wavelength_mm)
    logarithm = np.log(np.abs(problem.field) + 1e-6), np.unwrap(np.angle(field))
    start = np.array([legendre.legfit(u, each, 2, w=np.abs(problem.field)) for each in logarithm])
    bare = _Terms(np.pad(start, ((0, 0), (0, _DEGREE - 2))), np.zeros((0, 5)), np.zeros((0, 3)))
    return _described(problem, _searched(problem, problem.refined(bare)), scale, half_mm)


def _searched(problem: _Problem, bare: _Terms) -> _Terms:
    """Beam search: add terms while they are significant, keeping the best few fits at each step."""
    rivals = [bare]
    for _ in range(min(_MOST_TERMS, len(problem.u) // _POINTS_A_TERM - 1)):
        grown = [problem.refined(more) for each in rivals for more in problem.each_with_one_more(each)]
        grown.sort(key=lambda each: each.cost)
        if not problem.earns(grown[0], rivals[0]):
            break
        # Terms that were added in another order come to the same fit.
        rivals = [grown[0], *(each for before, each in pairwise(grown) if each.cost > 1.01 * before.cost)][:_RIVALS]
        # A wobble explains half of each of two sources at once, and so may crowd out the fits that have none.
        rivals += [each for each in [each for each in grown if not len(each.wobbles)][:1] if each not in rivals]
    return problem.pruned(rivals[0])


def _described(problem: _Problem, terms: _Terms, scale: float, half_mm: float) -> FieldFit:
    wanted = np.exp(legendre.legval(0.0, [1, 1j] @ terms.wanted))
    wanted_sine = float(np.clip(terms.wanted[1, 1] / problem.k, -1, 1))
    # If the field falls off at the ends, sources near the wanted direction absorb part of it. Then use the mean.
    squared = problem.field * np.exp(-1j * (problem.phase_only(terms) + problem.basis[:, 1:] @ terms.wanted[1, 1:]))
    squared *= np.exp(1j * legendre.legval(0.0, [0, *terms.wanted[1, 1:]]))
    mean = np.average(squared, weights=np.cos(np.pi / 2 * problem.u) ** 4)
    wanted = mean if abs(wanted / mean - 1) > _TRADED else wanted
    model, slopes = problem.model(terms)
    variance = terms.cost / (2 * len(problem.u) - len(terms.flat))
    normal = (slopes.conj().T @ slopes).real / variance + np.diag(terms.priors**-2.0)
    curvature_doubts = terms.like(np.sqrt(np.abs(np.linalg.pinv(normal, hermitian=True).diagonal()))).sources[:, 3]
    levels, sines = terms.sources[:, :2] @ [1, 1j] / wanted, np.sin(terms.sources[:, 2])
    waves, sources = problem.waves(terms.sources)[0] * levels, []

    # Terms within one resolution cell of the wanted wave count as its taper; those within one of a source join it.
    left = problem.k * np.abs(sines - wanted_sine) > np.pi
    while left.any():
        leader = int(np.argmax(np.abs(levels) * left))
        members = left & (problem.k * np.abs(sines - sines[leader]) < np.pi)
        left &= ~members
        sine, curvature = np.average(sines[members], weights=np.abs(levels[members]) ** 2), terms.sources[leader, 3]
        share = np.sqrt(_energy(waves[:, members].sum(axis=1)) / _energy(waves[:, leader]))
        level_db = float(to_db(share * levels[leader]))
        shows_distance = curvature > max(10 * curvature_doubts[leader], 0.2 / problem.k)
        angle_deg = float(np.degrees(np.arcsin(sine) - np.arcsin(wanted_sine)))
        sources.append(ProbedSource(angle_deg, level_db, float(half_mm / curvature) if shows_distance else None))
    return FieldFit(
        complex(scale * wanted), wanted_sine, tuple(sorted(sources, key=lambda each: -each.level_db)),
        problem.phase_only(terms), (problem.field - model) / wanted,
    )  # fmt: skip
