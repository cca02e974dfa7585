"""Running one method over every frequency of a set of cuts."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from catrlab.correction import messages
from catrlab.correction.assembly import FrequencyResult, assemble
from catrlab.correction.cross_polar import correct_cross
from catrlab.correction.estimate import Estimate
from catrlab.correction.methods.adaptive import adaptive
from catrlab.correction.methods.auto import auto
from catrlab.correction.methods.circle_fit import circle_fit
from catrlab.correction.methods.joint import handedness_by_fit, joint
from catrlab.correction.methods.music import music
from catrlab.correction.methods.mvdr import mvdr
from catrlab.correction.methods.two_cut_array import correct_with_moving_stage, has_moving_cut
from catrlab.correction.methods.uniform import uniform
from catrlab.correction.methods.virtual_array import virtual_array
from catrlab.correction.methods.window import window
from catrlab.correction.options import METHODS, Options, check_choice
from catrlab.correction.preparation.handedness import Handedness, detect_handedness
from catrlab.correction.preparation.prepared import (
    Layout,
    Prepared,
    checked_and_sorted,
    one_frequency,
    prepare,
    prepare_cross,
    sample_indices,
)
from catrlab.correction.steps.angle_offsets import beam_slope, shifted_copies_deg, without_slope
from catrlab.correction.without_stage import correct_without_stage, needs_no_stage
from catrlab.errors import CorrectionError
from catrlab.patterns import Correction, CutSet, wavelength_mm
from catrlab.tolerances import SAME_PLACE_WAVELENGTHS

_METHODS: dict[str, Callable[[Prepared, Options], Estimate]] = {
    "auto": auto,
    "joint": joint,
    "mvdr": mvdr,
    "adaptive": adaptive,
    "uniform": uniform,
    "window": window,
    "circle-fit": circle_fit,
    "virtual-array": virtual_array,
    "music": music,
}


def correct_cuts(
    measured: CutSet,
    method: str = "auto",
    options: Options | None = None,
    executor: Executor | None = None,
    *,
    is_cleaned: bool = False,
) -> Correction:
    """Correct one channel."""
    return correct_channels([measured], method, options, executor, is_cleaned=is_cleaned)[0]


def correct_channels(
    channels: Sequence[CutSet],
    method: str = "auto",
    options: Options | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
    *,
    same_sweep: bool = False,
    is_cleaned: bool = False,
) -> list[Correction]:
    """Correct every frequency of one channel, or of a plane's co- and cross-polar ones, in that order.

    An executor shares the frequencies out, and `progress` hears how many of them are done. `is_cleaned` says that
    a gate or a load has been applied, which is all that `auto` asks of a single cut.
    """
    check_choice("method", method, METHODS)
    options = options or Options()
    if any(map(has_moving_cut, channels)):
        return correct_with_moving_stage(channels, method, options, progress)
    if needs_no_stage(channels[0], method):
        return correct_without_stage(channels, method, options, progress, is_cleaned=is_cleaned, same_sweep=same_sweep)
    channels = [checked_and_sorted(each) for each in channels]
    _require_same_places(channels[0], channels[-1])
    count = len(channels[0].frequencies_hz)
    with one_blas_thread():
        slope = beam_slope(channels[0], options.source_distance_mm)
        channels = [without_slope(each, slope) for each in channels]
        layout = Layout.of(channels[0], slope, *channels[1:])
        samples = sample_frequencies(channels[0], layout, options)
        hand = choose_handedness(samples, options, by_fit=method in ("auto", "joint"))
        task = _Task(layout, hand.sign, method, options, same_sweep)
        if count == 1:
            rows = [task.columns(replace(samples[0], handedness=hand.sign), channels[1:])]
        else:
            singles = ([one_frequency(each, index) for each in channels] for index in range(count))
            rows = []
            for row in (map if executor is None else executor.map)(task, singles):
                rows.append(row)
                progress(len(rows), count)
    return [
        assemble(measured, layout, method, options, hand, [row[index] for row in rows])
        for index, measured in enumerate(channels)
    ]


def _require_same_places(co: CutSet, cross: CutSet) -> None:
    allowed_mm = SAME_PLACE_WAVELENGTHS * wavelength_mm(co.frequencies_hz.max()) + 0.01 * np.ptp(co.positions_mm)
    if len(co.cuts) != len(cross.cuts) or np.abs(co.positions_mm - cross.positions_mm).max() > allowed_mm:
        co_mm, cross_mm = (", ".join(f"{x:.4g}" for x in each.positions_mm) for each in (co, cross))
        raise CorrectionError(
            f"The co-polar cuts are at {co_mm} mm, but the cross-polar ones at {cross_mm} mm. The two are corrected "
            "together, so leave out the positions that they do not share with --exclude."
        )


def sample_frequencies(measured: CutSet, layout: Layout, options: Options) -> list[Prepared]:
    """A few frequencies across the band, prepared with a positive sign."""
    return [prepare(one_frequency(measured, index), layout, 1, options.noise_db) for index in sample_indices(measured)]


def choose_handedness(samples: list[Prepared], options: Options, *, by_fit: bool) -> Handedness:
    """The user's sign, or the detected one. Where the quick test is unsure, the joint fit may decide."""
    if options.handedness is not None:
        return Handedness(options.handedness, is_certain=True)
    found = detect_handedness(samples)
    return handedness_by_fit(samples[len(samples) // 2], options, found) if by_fit else found


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    # The matrices are small: BLAS threads only wait for each other, and fight with --jobs.
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1, user_api="blas")
    return limit


@dataclass(frozen=True, eq=False)
class _Task:
    """The work for one frequency, in a form that can be sent to another process."""

    layout: Layout
    sign: int
    method: str
    options: Options
    same_sweep: bool

    def __call__(self, singles: Sequence[CutSet]) -> list[FrequencyResult]:
        with one_blas_thread():
            return self.columns(prepare(singles[0], self.layout, self.sign, self.options.noise_db), singles[1:])

    def columns(self, co: Prepared, crosses: Sequence[CutSet]) -> list[FrequencyResult]:
        estimate = _METHODS[self.method](co, self.options)
        estimate.warnings.extend(messages.about_cuts(co, estimate))
        estimate.figures["beam_spread_deg"] = shifted_copies_deg(co.cuts, co.step_deg, co.beam)
        results = [(co, estimate)]
        for single in crosses:
            cross = prepare_cross(single, self.layout, co, self.options.noise_db)
            results.append(correct_cross(cross, co, estimate, self.method, self.options, same_sweep=self.same_sweep))
        return [FrequencyResult.of(*each, self.options) for each in results]
