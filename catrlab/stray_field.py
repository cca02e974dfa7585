"""A range's stray field as plane waves: the form in which a measured range is passed to the simulator."""

import base64
import json
from dataclasses import dataclass

import numpy as np

from catrlab.patterns import Complexes, Reals


@dataclass(frozen=True, eq=False)
class PlaneWaves:
    """The stray waves at one frequency. Directions, and amplitudes at `middle_mm`, are relative to the wanted wave."""

    frequency_hz: float
    directions_deg: Reals
    amplitudes: Complexes


@dataclass(frozen=True, eq=False)
class StrayField:
    """`middle_mm` is a stage position. A probed field is known over `length_mm` only; a fitted one everywhere."""

    waves: tuple[PlaneWaves, ...]
    middle_mm: float
    length_mm: float | None = None

    def nearest(self, frequency_hz: float) -> PlaneWaves:
        return min(self.waves, key=lambda each: abs(each.frequency_hz - frequency_hz))

    def as_text(self) -> str:
        """As JSON, for storing in a campaign."""
        waves = [
            [each.frequency_hz, _packed(each.directions_deg.astype("<f8")), _packed(each.amplitudes.astype("<c8"))]
            for each in self.waves
        ]
        return json.dumps([waves, self.middle_mm, self.length_mm])

    @classmethod
    def from_text(cls, text: str) -> "StrayField":
        waves, middle_mm, length_mm = json.loads(text)
        unpacked = (
            PlaneWaves(
                frequency_hz,
                np.frombuffer(base64.b64decode(directions), "<f8"),
                np.frombuffer(base64.b64decode(amplitudes), "<c8").astype(complex),
            )
            for frequency_hz, directions, amplitudes in waves
        )
        return cls(tuple(unpacked), middle_mm, length_mm)


def _packed(values: Reals | Complexes) -> str:
    return base64.b64encode(values.tobytes()).decode()
