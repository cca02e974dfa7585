"""Swept measurements in bare rooms, from a model that shares nothing with the time gate or the simulator.

An antenna is a row of point sources behind a resonance, whose ringing changes with angle. It may also have
sharp modes, each with a pattern of its own, which the echoes strike too. A room is a set of rays from all round. The
analyser has leakage that drifts, and noise both of its own and in proportion to the signal.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from catrlab.patterns import Cut, CutSet, to_db

MM_PER_NS = 299.792458


@dataclass(frozen=True)
class Mode:
    """A sharp resonance: two sources `apart_mm` apart on the antenna's axis, which ring with a phase between them."""

    ghz: float
    quality: float
    level_db: float = -8
    apart_mm: float = 15
    phase: float = 2.0

    def response(self, ghz, angle):
        pair = 1 + 0.7 * np.exp(1j * (self.phase + 2 * np.pi * ghz * self.apart_mm * np.cos(angle) / MM_PER_NS))
        return 10 ** (self.level_db / 20) * pair / 1.7 / (1 + 1j * self.quality * (ghz / self.ghz - self.ghz / ghz))


@dataclass(frozen=True)
class Room:
    """Levels are from the wanted path's peak. `rays_db` is the level of all rays together."""

    ghz: np.ndarray = field(default_factory=lambda: np.linspace(1, 3, 101))
    angles_deg: np.ndarray = field(default_factory=lambda: np.arange(360.0))
    kind: str = "horn"
    size_mm: float = 200
    ahead_mm: float = 0
    quality: float = 0
    cable_ns: float = 20
    rays: int = 60
    rays_db: float = -8
    first_ray_ns: float = 4
    decay_ns: float = 12
    leakage_db: float = 15
    noise_db: float = -6
    unsteadiness: float = 0
    seed: int = 0
    modes: tuple[Mode, ...] = ()

    def _through_antenna(self, turned_deg):
        along, angle = np.linspace(-0.5, 0.5, 12) * self.size_mm, np.radians(turned_deg)[:, None]
        if self.kind == "horn":
            weights, x, z = np.cos(0.8 * np.pi * along / self.size_mm), along, 0 * along
            feed_mm = 0.6 * along**2 / self.size_mm
        else:
            weights, x, z, feed_mm = np.hanning(14)[1:-1], 0.1 * along, along, 1.1 * (along + self.size_mm / 2)
        total = 0
        for weight, aside, ahead, feed in zip(weights / weights.sum(), x, z + self.ahead_mm, feed_mm, strict=True):
            lead_mm = aside * np.sin(angle) + ahead * np.cos(angle) - feed
            total = total + weight * np.exp(2j * np.pi * self.ghz * lead_mm / MM_PER_NS)
        tuned = self.ghz / np.quantile(self.ghz, 0.6)
        resonance = 1 / (1 + 1j * self.quality * (tuned - 1 / tuned))
        cable = np.exp(-2j * np.pi * self.ghz * self.cable_ns) * 10 ** (-0.2 * np.sqrt(tuned))
        total = total * (0.55 + 0.45 * np.cos(angle)) * resonance * (1 + 0.3 * (resonance - 1) * np.sin(angle))
        for mode in self.modes:
            lead = np.exp(2j * np.pi * self.ghz * self.ahead_mm * np.cos(angle) / MM_PER_NS)
            total = total + mode.response(self.ghz, angle) * lead
        return total * cable

    def measure(self):
        """The cut, and the true pattern, shape (angle, frequency), whose peak is 1."""
        random, true = np.random.default_rng(self.seed), self._through_antenna(self.angles_deg)

        def gaussian(shape):
            return random.normal(0, np.sqrt(0.5), (*shape, 2)) @ [1, 1j]

        values, peak = true.copy(), np.abs(true).max()
        for index, gain in enumerate(gaussian((self.rays,)) * 10 ** (self.rays_db / 20) / np.sqrt(self.rays or 1)):
            later_ns = self.first_ray_ns + random.exponential(self.decay_ns) * (index > 0)
            ray = self._through_antenna(self.angles_deg - random.uniform(0, 360))
            values += gain * ray * np.exp(-2j * np.pi * self.ghz * later_ns)
        drift = np.exp(0.03j * np.sin(np.linspace(0, 4, len(values))))
        values = values / peak + 10 ** (self.leakage_db / 20) * np.outer(drift, self.ghz / self.ghz.mean())
        values *= 1 + self.unsteadiness * gaussian(values.shape)
        values += 10 ** (self.noise_db / 20) * gaussian(values.shape)
        return CutSet(self.ghz * 1e9, (Cut(0.0, self.angles_deg, values),)), true / peak


def random_room(seed):
    """A cheap analyser in a bare room, with the wanted path anywhere but within 2 ns of the leakage."""
    random = np.random.default_rng([seed, 1])
    return Room(
        kind=random.choice(["horn", "end-fire"]),
        size_mm=random.uniform(100, 300),
        ahead_mm=random.uniform(0, 150),
        quality=random.choice([0, 2, 5]),
        cable_ns=random.uniform(2.5, 46) + 50 * random.integers(2),
        rays=30,
        rays_db=random.uniform(-15, -3),
        first_ray_ns=random.uniform(3, 8),
        decay_ns=random.uniform(5, 20),
        noise_db=random.uniform(-20, 0),
        unsteadiness=random.uniform(0, 0.1),
        seed=seed,
    )


def resonant_room(seed):
    """An antenna with one to four sharp modes, anywhere in the band, in a room from anechoic to bare.

    One sweep in five is uneven, and one room in five has no echoes.
    """
    random = np.random.default_rng([seed, 2])
    low = random.uniform(2, 10)
    high, count = low * random.uniform(1.4, 2), random.choice([41, 61, 101, 201])
    cell_ns, spaced = 1 / (high - low), np.geomspace if random.random() < 0.2 and count < 200 else np.linspace
    modes = []
    for ghz in random.uniform(low, high, random.integers(1, 5)):
        half_width_ghz = (high - low) * 10 ** random.uniform(-2.4, -1.4)
        level_db, apart_mm = random.uniform(-22, -3), random.uniform(0.2, 0.8) * MM_PER_NS / ghz
        modes.append(Mode(ghz, ghz / (2 * half_width_ghz), level_db, apart_mm, random.uniform(0, 2 * np.pi)))
    return Room(
        spaced(low, high, count),
        np.arange(0.0, 360, random.choice([3, 5])),
        kind=random.choice(["horn", "end-fire"]),
        size_mm=random.uniform(1, 3) * MM_PER_NS / high,
        ahead_mm=random.uniform(0, 1.5) * MM_PER_NS / high,
        cable_ns=random.uniform(10, 25) * cell_ns,
        rays=random.choice([0, 1, 3, 8, 25]),
        rays_db=random.uniform(-30, -10),
        first_ray_ns=random.uniform(6, 10) * cell_ns,
        decay_ns=random.uniform(0.03, 0.12) * count * cell_ns,
        leakage_db=random.choice([-300, -30, -10]),
        noise_db=random.uniform(-80, -35),
        seed=seed,
        modes=tuple(modes),
    )


def without_modes(room):
    return replace(room, modes=())


def rms_db(error, axis=None):
    return to_db(np.sqrt(np.mean(np.abs(error) ** 2, axis=axis)))
