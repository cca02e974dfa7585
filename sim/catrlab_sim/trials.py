"""Campaigns with a known answer, made without instruments, for tests and benchmarks of the correction."""

from dataclasses import dataclass, replace
from typing import Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from catrlab.patterns import Cut, CutSet, Reals, wavelength_mm
from catrlab_sim.antennas import Antenna, Aperture, Wire
from catrlab_sim.physics import Collimator, Scatterer, Scene

Kind = Literal["pencil", "difference", "steered", "dipole", "end-fire"]
_SHARES: dict[Kind, float] = {"pencil": 0.45, "difference": 0.15, "steered": 0.15, "dipole": 0.1, "end-fire": 0.15}
_COMPACT_SHARES: dict[Kind, float] = {"pencil": 0.7, "difference": 0.15, "steered": 0.15}
_EDGES: tuple[Literal["plain", "serrated", "rolled"], ...] = ("plain", "serrated", "serrated", "rolled")
_PLAIN_FROM_WAVELENGTHS = 120  # of width; the plain edges of a smaller collimator give over ±0.7 dB of ripple
_HORN_WAVELENGTHS = 6.0  # a gain of about 25 dBi and a beam of 11°, as a standard horn has
_HORN_ANGLES_DEG = np.linspace(-40, 40, 161)  # its beam and first side lobes


def measure(
    scene: Scene,
    frequencies_hz: ArrayLike,
    positions_mm: ArrayLike,
    angles_deg: ArrayLike,
    *,
    noise_db: float = -80.0,
    position_error_mm: float = 0.0,
    angle_error_deg: float = 0.0,
    drift_deg: float = 0.0,
    seed: int = 0,
) -> CutSet:
    """Cuts with noise and a random phase each. The errors are rms values, and are not read back."""
    random = np.random.default_rng(seed)
    frequencies = np.atleast_1d(np.asarray(frequencies_hz, dtype=float))
    angles = np.asarray(angles_deg, dtype=float)
    along = np.linspace(-1, 1, len(angles))[:, None]
    cuts = []
    for position_mm in np.asarray(positions_mm, dtype=float):
        true_angles = angles + random.normal(0, angle_error_deg, len(angles))
        values = scene.received(frequencies, random.normal(position_mm, position_error_mm), true_angles[:, None])
        drift = np.polyval(random.normal(0, drift_deg, 3), along) + random.uniform(0, 360)
        noise = random.normal(0, 10 ** (noise_db / 20) / np.sqrt(2), (*values.shape, 2)) @ [1, 1j]
        cuts.append(Cut(float(position_mm), angles, values * np.exp(1j * np.radians(drift)) + noise))
    return CutSet(frequencies, tuple(cuts))


class Errors(TypedDict):
    """The keyword arguments of `measure`."""

    noise_db: float
    position_error_mm: float
    angle_error_deg: float
    drift_deg: float
    seed: int


@dataclass(frozen=True, eq=False)
class Trial:
    """A random range and what was measured in it. Where `is_mirrored`, the stage counts against the scene's x."""

    scene: Scene
    measured: CutSet
    kind: Kind
    is_off_plane: bool
    is_full_turn: bool
    is_mirrored: bool = False
    errors: Errors | None = None

    @property
    def is_finite_distance(self) -> bool:
        return self.scene.source_distance_mm is not None


def random_trial(seed: int, position_count: int | None = None) -> Trial:
    """20 to 600 GHz, 1 to 6 scatterers, and 3 to 9 positions unless their count is given.

    Apertures of 6 to 100 wavelengths are scanned over a sector. A fifth of the apertures have 2 to 10
    wavelengths instead, and make a full turn with scatterers all round, as dipoles and end-fire antennas do.
    Half of the ranges have uneven positions, half have position errors, 40 % have off-plane scatterers,
    and 30 % each have drift, an antenna off the axis and a source at a finite distance.
    """
    random, choices = np.random.default_rng(seed), np.random.default_rng([seed, 1])

    def sometimes(share: float, value: float) -> float:
        return value if random.random() < share else 0.0

    kind = list(_SHARES)[choices.choice(len(_SHARES), p=list(_SHARES.values()))]
    is_full_turn = choices.random() < 0.2 or kind in ("dipole", "end-fire")
    frequency_hz = float(np.exp(random.uniform(np.log(20e9), np.log(600e9))))
    wavelength = wavelength_mm(frequency_hz)
    sizes = {"dipole": (0.3, 0.6), "end-fire": (0.5, 2.5)}.get(kind, (2, 10) if is_full_turn else (6, 100))
    size_mm = wavelength * float(np.exp(random.uniform(*np.log(sizes))))
    beam_deg = min(np.degrees(1.15 * wavelength / size_mm), 30.0)
    span_deg = min(80.0, beam_deg * random.uniform(10, 18))
    steps_per_deg = random.uniform(5, 16) / beam_deg
    if is_full_turn:
        angles_deg = np.linspace(-180, 180, 2 * round(180 * steps_per_deg), endpoint=False)
    else:
        angles_deg = np.linspace(-span_deg, span_deg, 2 * round(span_deg * steps_per_deg) + 1)

    drawn_count = int(random.choice([3, 4, 5, 7, 7, 7, 9]))
    count = position_count or drawn_count
    spacing_mm = wavelength * random.uniform(0.7, 1.3) * (0.5 if is_full_turn else 1 / np.sin(np.radians(span_deg)))
    slots: Reals = np.arange(count) - (count - 1) / 2 + sometimes(0.5, 0.35) * random.uniform(-1, 1, count)
    positions_mm = spacing_mm * slots

    is_off_plane = random.random() < 0.4
    scatterers = []
    for _ in range(random.integers(1, 7)):
        distance_mm = max(size_mm, 2 * wavelength) * random.uniform(12, 60)
        side = random.choice([-1, 1])
        scatterers.append(
            Scatterer(
                "point" if is_off_plane else "strip",
                angle_deg=side * (random.uniform(15, 165) if is_full_turn else random.uniform(0.2, 0.85) * span_deg),
                level_db=random.uniform(-45, -20),
                distance_mm=distance_mm,
                height_mm=distance_mm * np.tan(np.radians(min(beam_deg, 15))) * random.uniform(-2, 2),
                phase_deg=random.uniform(0, 360),
            )
        )
    offset = sometimes(0.3, size_mm)
    taper_db = random.uniform(-18, -6)
    place_mm = offset * random.uniform(0, 0.8), offset * random.uniform(-0.15, 0.15)
    antenna: Antenna
    if kind == "dipole" or kind == "end-fire":
        antenna = Wire(kind, size_mm, *place_mm)
    else:
        steer_deg = choices.choice([-1, 1]) * choices.uniform(0.15, 0.5) * span_deg if kind == "steered" else 0.0
        antenna = Aperture(size_mm, taper_db, *place_mm, steer_deg, is_difference=kind == "difference")
    far_field_mm = max(2 * size_mm**2 / wavelength, 40 * wavelength)
    source_distance_mm = far_field_mm * choices.uniform(1, 3) if choices.random() < 0.3 else None
    scene = Scene(antenna, tuple(scatterers), source_distance_mm, (positions_mm.min() + positions_mm.max()) / 2)
    errors = _random_errors(random, wavelength, beam_deg, seed)
    measured, is_mirrored = measure(scene, frequency_hz, positions_mm, angles_deg, **errors), random.random() < 0.5
    return Trial(scene, _counted(measured, is_mirrored), kind, is_off_plane, is_full_turn, is_mirrored, errors)


def collimator_trial(seed: int) -> Trial:
    """A whole compact range at 20 to 600 GHz, whose quiet zone is half as wide as its collimator.

    Over the zone the feed gives 0.3 to 1.2 dB of taper and 2 to 12° of curvature of either sign, and in height 0.6 to
    1.4 times as much. A quarter of the large collimators have plain edges. The surface error is λ/1500 to λ/250 rms.

    The aperture has 15 to 100 wavelengths and fills 30 to 90 % of the zone. It has 3 to 9 positions, uneven in half of
    the ranges, over 0.3 to 1 of its size, but travels at most a tenth of the zone beyond either side of it. 40 % of the
    ranges also have 1 to 3 strips, of which one may be a point instead. The errors are those of `random_trial`.
    """
    random = np.random.default_rng([seed, 2])

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    kind = list(_COMPACT_SHARES)[random.choice(len(_COMPACT_SHARES), p=list(_COMPACT_SHARES.values()))]
    frequency_hz = log_uniform(20e9, 600e9)
    wavelength = wavelength_mm(frequency_hz)
    size_mm, filled = wavelength * log_uniform(15, 100), random.uniform(0.3, 0.9)
    width_mm = 2 * size_mm / filled
    # The rim is twice as far out as the zone's edge, so it has four times the taper and curvature.
    taper_db, curvature_deg = -4 * random.uniform(0.3, 1.2), 4 * random.uniform(2, 12) * random.choice([-1, 1])
    collimator = Collimator(
        width_mm,
        distance_mm=width_mm * random.uniform(1.8, 3.5),
        feed_taper_db=taper_db,
        curvature_deg=curvature_deg,
        vertical_taper_db=taper_db * random.uniform(0.6, 1.4),
        vertical_curvature_deg=curvature_deg * random.uniform(0.6, 1.4),
        feed_aim_mm=width_mm * random.uniform(-0.04, 0.04),
        edges=_EDGES[random.integers(width_mm < _PLAIN_FROM_WAVELENGTHS * wavelength, len(_EDGES))],
        edge_mm=width_mm * random.uniform(0.1, 0.2),
        surface_rms_mm=wavelength * log_uniform(1 / 1500, 1 / 250),
        correlation_mm=width_mm * log_uniform(0.03, 0.15),
        seed=seed,
    )

    beam_deg = float(np.degrees(1.15 * wavelength / size_mm))
    span_deg = min(60.0, beam_deg * random.uniform(10, 18))
    angles_deg = np.linspace(-span_deg, span_deg, 2 * round(span_deg * random.uniform(5, 16) / beam_deg) + 1)
    count = int(random.choice([3, 4, 5, 7, 7, 7, 9]))
    slots: Reals = np.arange(count) + random.choice([0.0, 0.35]) * random.uniform(-1, 1, count)
    travel_mm = size_mm * random.uniform(0.3, min(1.0, 1.2 / filled - 1))
    positions_mm = travel_mm * ((slots - slots.min()) / np.ptp(slots) - 0.5)

    scatterer_count = random.integers(1, 4) if random.random() < 0.4 else 0
    is_off_plane = bool(scatterer_count and random.random() < 0.4)
    scatterers = []
    for index in range(scatterer_count):
        distance_mm = collimator.distance_mm * random.uniform(0.6, 1.0)
        scatterers.append(
            Scatterer(
                "point" if is_off_plane and index == 0 else "strip",
                angle_deg=random.choice([-1, 1]) * random.uniform(0.2, 0.85) * span_deg,
                level_db=random.uniform(-45, -25),
                distance_mm=distance_mm,
                height_mm=distance_mm * np.tan(np.radians(beam_deg)) * random.uniform(-2, 2),
                phase_deg=random.uniform(0, 360),
            )
        )
    offset_mm = size_mm if random.random() < 0.3 else 0.0
    antenna = Aperture(
        size_mm,
        edge_taper_db=random.uniform(-18, -6),
        ahead_mm=offset_mm * random.uniform(0, 0.5),
        aside_mm=offset_mm * random.uniform(-0.05, 0.05),
        steer_deg=random.choice([-1, 1]) * random.uniform(0.15, 0.5) * span_deg if kind == "steered" else 0.0,
        is_difference=kind == "difference",
    )
    scene = Scene(antenna, tuple(scatterers), collimator=collimator)
    errors = _random_errors(random, wavelength, beam_deg, seed)
    measured, is_mirrored = measure(scene, frequency_hz, positions_mm, angles_deg, **errors), random.random() < 0.5
    return Trial(scene, _counted(measured, is_mirrored), kind, is_off_plane, False, is_mirrored, errors)


def standard_of(trial: Trial) -> tuple[Scene, CutSet]:
    """A standard horn on the rotator's axis, in the trial's range and at its positions, with errors of the same size.

    As with the antenna, the true pattern's peak is 1, so their gains differ by the ratio of their `unit_gain`.
    """
    frequencies_hz, errors = trial.measured.frequencies_hz, trial.errors
    scene = replace(trial.scene, antenna=Aperture(_HORN_WAVELENGTHS * wavelength_mm(frequencies_hz.max())))
    positions_mm = [(-1 if trial.is_mirrored else 1) * cut.position_mm for cut in trial.measured.cuts]
    if errors is None:
        measured = measure(scene, frequencies_hz, positions_mm, _HORN_ANGLES_DEG)
    else:
        errors = errors.copy()
        errors["seed"] = int(np.random.default_rng([errors["seed"], 3]).integers(2**32))
        measured = measure(scene, frequencies_hz, positions_mm, _HORN_ANGLES_DEG, **errors)
    return scene, _counted(measured, trial.is_mirrored)


def _random_errors(random: np.random.Generator, wavelength: float, beam_deg: float, seed: int) -> Errors:
    def sometimes(share: float, value: float) -> float:
        return value if random.random() < share else 0.0

    return Errors(
        noise_db=random.uniform(-90, -65),
        position_error_mm=sometimes(0.5, wavelength * random.uniform(0, 0.02)),
        angle_error_deg=sometimes(0.5, beam_deg * random.uniform(0, 0.001)),
        drift_deg=sometimes(0.3, random.uniform(0, 2)),
        seed=seed,
    )


def _counted(measured: CutSet, is_mirrored: bool) -> CutSet:
    """The cuts as a stage of this handedness labels them."""
    if not is_mirrored:
        return measured
    return CutSet(measured.frequencies_hz, tuple(Cut(-c.position_mm, c.angles_deg, c.values) for c in measured.cuts))
