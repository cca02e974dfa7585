"""Cross-polar discrimination, circular components and axial ratio, from the two channels of a plane."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from catrlab.patterns import Complexes, Reals, to_db

LINEAR_DB = 40.0  # an axial ratio beyond this says no more than the XPD does. Chosen by judgement
_INFINITE_DB = 100.0  # stands for the infinite axial ratio of a perfectly linear field


@dataclass(frozen=True, eq=False)
class Polarisation:
    """Ludwig 3's components at the same angles, with exp(+jωt). Co, cross and propagation are right-handed.

    The circular components are R = (co + j cross) / √2 and L = (co - j cross) / √2.
    All but `discrimination_db` needs the phase between the two, which only a shared sweep gives.
    """

    co: Complexes
    cross: Complexes

    @property
    def discrimination_db(self) -> Reals:
        return to_db(self.co) - to_db(self.cross)

    @cached_property
    def right(self) -> Complexes:
        return np.asarray((self.co + 1j * self.cross) / np.sqrt(2))

    @cached_property
    def left(self) -> Complexes:
        return np.asarray((self.co - 1j * self.cross) / np.sqrt(2))

    @property
    def axial_ratio_db(self) -> Reals:
        """The major axis of the polarisation ellipse over the minor one: 20 log10((|R| + |L|) / ||R| - |L||)."""
        right, left = np.abs(self.right), np.abs(self.left)
        return np.minimum(to_db(right + left) - to_db(right - left), _INFINITE_DB)

    def highest_axial_ratio_db(self, error: Reals) -> Reals:
        """The worst case for an error of this magnitude: 20 log10((major + error) / (minor - error)).

        It is infinite if the field may be linear.
        """
        long, short = self._semi_axes
        return np.where(short <= error, np.inf, to_db(long + error) - to_db(short - error))

    def lowest_axial_ratio_db(self, error: Reals) -> Reals:
        """The best case for an error of this magnitude: 20 log10((major - error) / (minor + error)), or 0 dB."""
        long, short = self._semi_axes
        return np.clip(to_db(np.maximum(long - error, 0)) - to_db(short + error), 0, _INFINITE_DB)

    @property
    def _semi_axes(self) -> tuple[Reals, Reals]:
        right, left = np.abs(self.right), np.abs(self.left)
        return (right + left) / np.sqrt(2), np.abs(right - left) / np.sqrt(2)
