"""Campaigns with a known answer, made without instruments, for tests and benchmarks of the correction."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from catrlab.patterns import Cut, CutSet, Reals, wavelength_mm
from catrlab_sim.physics import Aperture, Scatterer, Scene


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
    is_off_plane: bool


def random_trial(seed: int) -> Trial:
    """20 to 600 GHz, apertures of 6 to 100 wavelengths, 3 to 9 positions and 1 to 6 scatterers.

    Half of the ranges have uneven positions, half have position errors, 40 % have off-plane scatterers,
    and 30 % each have drift and an aperture off the axis.
    """
    random = np.random.default_rng(seed)

    def sometimes(share: float, value: float) -> float:
        return value if random.random() < share else 0.0

    frequency_hz = float(np.exp(random.uniform(np.log(20e9), np.log(600e9))))
    wavelength = wavelength_mm(frequency_hz)
    diameter_mm = wavelength * float(np.exp(random.uniform(np.log(6), np.log(100))))
    beam_deg = np.degrees(1.15 * wavelength / diameter_mm)
    span_deg = min(80.0, beam_deg * random.uniform(10, 18))
    angles_deg = np.linspace(-span_deg, span_deg, 2 * round(span_deg / beam_deg * random.uniform(5, 16)) + 1)

    count = int(random.choice([3, 4, 5, 7, 7, 7, 9]))
    spacing_mm = wavelength / np.sin(np.radians(span_deg)) * random.uniform(0.7, 1.3)
    slots: Reals = np.arange(count) - (count - 1) / 2 + sometimes(0.5, 0.35) * random.uniform(-1, 1, count)

    is_off_plane = random.random() < 0.4
    scatterers = []
    for _ in range(random.integers(1, 7)):
        distance_mm = diameter_mm * random.uniform(12, 60)
        scatterers.append(
            Scatterer(
                "point" if is_off_plane else "strip",
                angle_deg=random.choice([-1, 1]) * random.uniform(0.2, 0.85) * span_deg,
                level_db=random.uniform(-45, -20),
                distance_mm=distance_mm,
                height_mm=distance_mm * np.tan(np.radians(beam_deg)) * random.uniform(-2, 2),
                phase_deg=random.uniform(0, 360),
            )
        )
    offset = sometimes(0.3, diameter_mm)
    aperture = Aperture(
        diameter_mm,
        random.uniform(-18, -6),
        offset * random.uniform(0, 0.8),
        offset * random.uniform(-0.15, 0.15),
    )
    scene = Scene(aperture, tuple(scatterers))
    measured = measure(
        scene,
        frequency_hz,
        spacing_mm * slots,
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
    return Trial(scene, measured, is_off_plane)
