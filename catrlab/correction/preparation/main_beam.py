"""Finding the main beam, and bringing every cut to one gain and phase on it."""

from dataclasses import dataclass

import numpy as np

from catrlab.errors import CorrectionError
from catrlab.patterns import Complexes, Reals, to_db

_RIVAL_DB = -4.0  # another lobe this high means that there is no single main beam
_MAX_GAIN_STEP_DB = 10.0


@dataclass(frozen=True)
class Beam:
    """The main beam: its centre, its half-power width, and the samples within 6 dB of its peak."""

    centre_deg: float
    width_deg: float
    samples: slice


def lobe_around(level: Reals, peak: int, floor: float) -> slice:
    """The unbroken run of samples about `peak` that stay at or above `floor`."""
    below = np.flatnonzero(level < floor)
    before, after = below[below < peak], below[below > peak]
    return slice(int(before[-1]) + 1 if len(before) else 0, int(after[0]) if len(after) else len(level))


def find_beam(angles_deg: Reals, cuts: Complexes) -> Beam:
    """The beam that the cuts, shape (position, angle), have in common."""
    power = np.median(np.abs(cuts) ** 2, axis=0)
    peak = int(power.argmax())
    half = lobe_around(power, peak, power[peak] / 2)
    if half.start == 0 or half.stop == len(power):
        raise CorrectionError(
            "The cuts have no main beam: the level does not fall by 3 dB on both sides of its maximum, at "
            f"{angles_deg[peak]:g}°. The cuts are aligned on the beam, so measure a span that contains it."
        )
    samples = lobe_around(power, peak, power[peak] / 4)
    others = power.copy()
    others[samples] = 0
    if others.max() > power[peak] * 10 ** (_RIVAL_DB / 10):
        raise CorrectionError(
            f"The cuts have no main beam: the lobes at {angles_deg[peak]:g}° and "
            f"{angles_deg[others.argmax()]:g}° are about equally high. Check that the span contains the "
            "beam and that there is a signal."
        )
    edges_deg = [
        np.interp(power[peak] / 2, power[[outer, inner]], angles_deg[[outer, inner]])
        for outer, inner in ((half.start - 1, half.start), (half.stop, half.stop - 1))
    ]
    return Beam(float(np.mean(edges_deg)), float(edges_deg[1] - edges_deg[0]), samples)


def beam_shifts_deg(cuts: Complexes, step_deg: float, beam: Beam) -> Reals:
    """How much further on each cut has its beam than their mean has. Right only for a small part of its width."""
    levels = np.abs(cuts)
    mean = levels.mean(axis=0)
    design = np.stack([mean, -np.gradient(mean, step_deg)], axis=1)[beam.samples]
    scale, shift = np.linalg.lstsq(design, levels[:, beam.samples].T)[0]
    return np.asarray(shift / scale)


def cut_gains(cuts: Complexes, positions_mm: Reals, beam: Beam) -> Complexes:
    """One complex gain a cut. Their mean magnitude is 1, and the middle cut keeps its phase."""
    on_beam = cuts[:, beam.samples]
    sizes = np.linalg.norm(on_beam, axis=1)
    shape = np.linalg.svd(on_beam / np.maximum(sizes, 1e-300)[:, None], full_matrices=False)[2][0]
    gains = on_beam @ shape.conj()
    steps_db = to_db(gains) - np.median(to_db(gains))
    if len(cuts) == 2:
        steps_db = to_db(gains) - to_db(gains).max()
    for position_mm, gain, size, step_db in zip(positions_mm, gains, sizes, steps_db, strict=True):
        if abs(step_db) > _MAX_GAIN_STEP_DB or abs(gain) < 0.9 * size:
            found = (
                f"it is {abs(step_db):.0f} dB {'weaker' if step_db < 0 else 'stronger'}"
                if abs(step_db) > _MAX_GAIN_STEP_DB
                else "its shape differs"
            )
            raise CorrectionError(
                f"The cut at {position_mm:g} mm has no main beam like the others at "
                f"{beam.centre_deg:.4g}°: {found}. Measure it again, or leave it out."
            )
    from_middle_mm = np.abs(positions_mm - (positions_mm.max() + positions_mm.min()) / 2)
    middle = gains[from_middle_mm <= from_middle_mm.min() + 1e-9]
    return np.asarray(gains / np.abs(gains).mean() * np.exp(-1j * np.angle(middle.sum())))
