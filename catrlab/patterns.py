"""Measured and corrected patterns: the plain data that passes between all layers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Flags = NDArray[np.bool_]

Method = Literal[
    "auto", "joint", "mvdr", "adaptive", "uniform", "window", "circle-fit", "virtual-array", "music", "modal"
]
Kind = Literal["pattern", "probe", "virtual-array"]  # as a campaign stores it; a load is stored as a pattern
ScanName = Literal["pattern", "two-cut array", "probe", "load"]
Window = Literal["hann", "hamming", "chebyshev", "taylor", "kaiser"]

SPEED_OF_LIGHT_MM_PER_S = 299_792_458e3
BEAM_FACTOR = 1.15  # a usual aperture's half-power width in radians, times its size in wavelengths
SIGMAS_FOR_95 = 3**0.5  # so many σ hold 95 % of a complex Gaussian
REAL_SIGMAS_FOR_95 = 2.0  # and so many 95 % of a real one
DB_PER_NEPER = 20 / float(np.log(10))

# Complex values in one campaign (1.6 GB). Seven cuts of 3601 angles at 201 frequencies hold 5 million.
MAX_VALUES = 100_000_000


def scan_name(kind: Kind, *, is_load: bool) -> ScanName:
    """The kind of scan, from the stored kind and the config's `antenna.load`."""
    if is_load and kind != "probe":
        return "load"
    return "two-cut array" if kind == "virtual-array" else kind


def wavelength_mm(frequency_hz: float) -> float:
    """Free-space wavelength."""
    return SPEED_OF_LIGHT_MM_PER_S / frequency_hz


def to_db(values: ArrayLike) -> Reals:
    """20 log10 of the magnitude; an exact zero gives -400 dB, so that tables and plots stay finite."""
    return np.asarray(20 * np.log10(np.maximum(np.abs(values), 1e-20)), dtype=float)


def wrapped_deg(angles_deg: Reals | float) -> Reals:
    """The same directions, from -180° up to 180°."""
    return np.asarray((angles_deg + 180) % 360 - 180)


def middle_of(positions_mm: ArrayLike) -> float:
    """The middle of the travel: halfway between its ends, wherever the other positions lie."""
    return float(np.max(positions_mm) + np.min(positions_mm)) / 2


def index_of_position(planned_mm: Reals, position_mm: float) -> int | None:
    """Which planned position the user means, to within a tenth of the closest spacing."""
    misses_mm = np.abs(planned_mm - position_mm)
    tolerance_mm = 0.1 * np.diff(np.sort(planned_mm)).min(initial=10.0)
    return int(misses_mm.argmin()) if misses_mm.min() <= tolerance_mm else None


@dataclass(frozen=True, eq=False)
class Cut:
    """One rotation of the antenna at one stage position.

    Attributes
    ----------
    position_mm
        Stage position, as read back.
    angles_deg
        Rotator angles as read back, in any order. Shape (angle,), or (angle, frequency) where the
        rotator turned during each sweep.
    values
        Linear complex values, exp(+jωt), shape (angle, frequency).
    track_mm
        Where the stage followed the angle, its position at each. `position_mm` then only names the cut.
    """

    position_mm: float
    angles_deg: Reals
    values: Complexes
    track_mm: Reals | None = None

    @property
    def label(self) -> str:
        """For a legend."""
        return f"{self.position_mm:z.4g} mm" if self.track_mm is None else "Stage following the angle"

    def angles_at(self, frequency_index: int) -> Reals:
        """The angle of each sample at one frequency."""
        return self.angles_deg if self.angles_deg.ndim == 1 else self.angles_deg[:, frequency_index]


@dataclass(frozen=True, eq=False)
class CutSet:
    """Cuts of one antenna at several stage positions. They share frequencies, but not angles."""

    frequencies_hz: Reals
    cuts: tuple[Cut, ...]

    @property
    def positions_mm(self) -> Reals:
        """The stage position of each cut."""
        return np.array([cut.position_mm for cut in self.cuts], dtype=float)

    @property
    def has_moving_cut(self) -> bool:
        """Whether the stage followed the angle in a cut, as in a two-cut array."""
        return any(cut.track_mm is not None for cut in self.cuts)

    def at_frequencies(self, indices: list[int]) -> "CutSet":
        """The same cuts, at only these of their frequencies."""
        cuts = (replace(cut, values=cut.values[:, indices]) for cut in self.cuts)
        cuts = (c if c.angles_deg.ndim == 1 else replace(c, angles_deg=c.angles_deg[:, indices]) for c in cuts)
        return CutSet(self.frequencies_hz[indices], tuple(cuts))


@dataclass(frozen=True, eq=False)
class NamedArray:
    """An array with a name for each axis."""

    dimensions: tuple[str, ...]
    values: NDArray[Any]
    description: str = ""


@dataclass(frozen=True, eq=False)
class Correction:
    """A corrected pattern, with all that is needed to judge it.

    Attributes
    ----------
    angles_deg
        The common grid: even, ascending, in the rotator's coordinates, with no jump at 0/360.
    pattern
        Linear complex values on the scale of the measured ones, shape (angle, frequency).
    correctable
        False near the main beam and in blind directions, shape (angle, frequency).
    error_bound
        Linear 95 % bound on the magnitude of the error, where the method gives one.
    parameters
        The options in force and the figures taken from the data, as JSON values.
    notes, warnings
        Sentences for the user: what was chosen and why, and what to distrust.
    details
        Weights, masks and spectra. Their axes are "angle", "frequency" and "position", as above.
    """

    method: str
    frequencies_hz: Reals
    angles_deg: Reals
    positions_mm: Reals
    pattern: Complexes
    correctable: Flags
    error_bound: Reals | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    details: Mapping[str, NamedArray] = field(default_factory=dict)
