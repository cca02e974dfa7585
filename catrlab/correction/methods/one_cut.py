"""Corrections that make no use of a stage: one cut as a gate or a load left it, and the modal filter.

Several cuts are aligned and averaged into one first.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from catrlab.correction.engine import Task
from catrlab.correction.estimate import Estimate
from catrlab.correction.methods.modal import modal
from catrlab.correction.options import Options
from catrlab.correction.preparation.alignment import require_turning_signal
from catrlab.correction.preparation.gridded import Gridded, OneFrequency
from catrlab.correction.preparation.main_beam import find_beam
from catrlab.correction.preparation.prepared import prepare
from catrlab.correction.record import Record
from catrlab.correction.steps.step import ChannelCuts
from catrlab.parts import Plane
from catrlab.patterns import Complexes, Correction, wavelength_mm

_STANDS_OUT = 5.0  # a mode's power over the median that noise does not reach, smoothed over 5 modes; by judgement


@dataclass(frozen=True, eq=False)
class OneCut:
    """`is_modal` says whether the modal filter is applied, and `is_gated` whether a gate has been."""

    is_modal: bool
    plane: Plane[Gridded]
    options: Options
    is_gated: bool

    @classmethod
    def set_up(cls, is_modal: bool, cuts: Plane[ChannelCuts], options: Options, steps: Record) -> Self:
        plane = cuts.map(lambda each: each.gridded)
        _require_pattern(strongest_frequency(plane.co))
        return cls(is_modal, plane, options, steps.is_gated)

    def tasks(self) -> Iterator[Task]:
        for index in range(len(self.plane.co.measured.frequencies_hz)):
            cuts = self.plane.map(partial(Gridded.at, index=index))
            yield partial(_filtered, cuts, self.options) if self.is_modal else partial(_unfiltered, cuts)

    def described(self, correction: Correction, cuts: Gridded) -> Correction:
        if self.is_gated:  # it removes echoes in every direction, and a load alone in none
            correction = replace(correction, correctable=np.ones_like(correction.correctable))
        if not self.is_modal:
            return correction
        offset_mm = round(correction.parameters["offset_mm"], 1)
        place = f"about {offset_mm:.0f} mm from" if offset_mm >= 1 else "on"
        note = (
            f"The modal filter found the antenna {place} the rotation axis, and kept what one of "
            f"{self.options.aperture_mm:g} mm can radiate."
        )
        return replace(correction, parameters={"offset_mm": offset_mm}, notes=(note,))


def strongest_frequency(cuts: Gridded) -> OneFrequency:
    """Where the level changes most with angle, as far as it is not noise."""
    cut = cuts.measured.cuts[0]
    mean = cut.values.mean(axis=0)
    changing = (cut.values[row] - mean for row in np.argsort(cut.angles_at(0)))  # by rows, to spare memory
    smooth = sum((after * before.conj() for before, after in pairwise(changing)), np.zeros_like(mean))
    return cuts.at(int(np.abs(smooth).argmax()))


def _require_pattern(single: OneFrequency) -> None:
    """At one frequency only: over a wide sweep, an antenna may well be deaf at some."""
    cuts = single.cuts
    # A pattern may be buried in noise at each angle, and still stand out in a few modes.
    modes = uniform_filter1d(np.abs(np.fft.fft(cuts[0] - cuts[0].mean())) ** 2, 5, mode="wrap")
    noise_powers = np.zeros(len(cuts)) if modes.max() > _STANDS_OUT * np.median(modes) else single.noise_powers
    require_turning_signal(cuts, single.measured.positions_mm, noise_powers)
    single.refuse_holes(find_beam(single.layout.grid_deg, cuts))


def _means(cuts: Plane[OneFrequency]) -> Plane[Complexes]:
    """Each channel's mean over its aligned cuts."""

    def own_gains(single: OneFrequency) -> Complexes:
        return prepare(single, 1, None).gains if len(single.cuts) > 1 else np.ones(1, dtype=complex)

    gains = Plane(shared := own_gains(cuts.co), shared) if cuts.same_sweep else cuts.map(own_gains)
    return cuts.paired(gains).map(lambda each: np.asarray((each[0].cuts / each[1][:, None]).mean(axis=0)))


def _unfiltered(cuts: Plane[OneFrequency]) -> Plane[Estimate]:
    return _means(cuts).map(lambda mean: Estimate(mean, correctable=np.zeros(len(mean), dtype=bool)))


def _filtered(cuts: Plane[OneFrequency], options: Options) -> Plane[Estimate]:
    """The cross-polar channel takes the antenna's centre from the co-polar one."""
    estimates, centre, wavelength = [], None, wavelength_mm(cuts.co.frequency_hz)
    for single, mean in cuts.paired(_means(cuts)):
        estimate, centre = modal(single.layout.grid_deg, mean, wavelength, options, single.noise_powers.max(), centre)
        estimates.append(estimate)
    return Plane(estimates[0], estimates[1] if cuts.cross else None)
