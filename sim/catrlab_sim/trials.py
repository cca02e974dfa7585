"""Campaigns with a known answer, made without instruments, for tests and benchmarks of the correction."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from catrlab.patterns import Cut, CutSet, Reals, wavelength_mm
from catrlab_sim.antennas import Antenna, Aperture, Wire
from catrlab_sim.physics import Scatterer, Scene

Kind = Literal["pencil", "difference", "steered", "dipole", "end-fire"]
_SHARES: dict[Kind, float] = {"pencil": 0.45, "difference": 0.15, "steered": 0.15, "dipole": 0.1, "end-fire": 0.15}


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


@dataclass(frozen=True, eq=False)
class Trial:
    """A random range and what was measured in it."""

    scene: Scene
    measured: CutSet
    kind: Kind
    is_off_plane: bool
    is_full_turn: bool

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
    measured = measure(
        scene,
        frequency_hz,
        positions_mm,
        angles_deg,
        noise_db=random.uniform(-90, -65),
        position_error_mm=sometimes(0.5, wavelength * random.uniform(0, 0.02)),
        angle_error_deg=sometimes(0.5, beam_deg * random.uniform(0, 0.001)),
        drift_deg=sometimes(0.3, random.uniform(0, 2)),
        seed=seed,
    )
    if random.random() < 0.5:
        measured = CutSet(
            measured.frequencies_hz, tuple(Cut(-c.position_mm, c.angles_deg, c.values) for c in measured.cuts)
        )
    return Trial(scene, measured, kind, is_off_plane, is_full_turn)
