"""Running one method over every frequency of a set of cuts."""

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from catrlab.correction import blind, remarks
from catrlab.correction.estimate import Estimate
from catrlab.correction.interference import spread_power
from catrlab.correction.methods.adaptive import adaptive
from catrlab.correction.methods.auto import auto
from catrlab.correction.methods.circle_fit import circle_fit
from catrlab.correction.methods.joint import fit_model, joint
from catrlab.correction.methods.models.fit import FitError
from catrlab.correction.methods.music import music
from catrlab.correction.methods.mvdr import mvdr
from catrlab.correction.methods.uniform import uniform
from catrlab.correction.methods.virtual_array import virtual_array
from catrlab.correction.methods.window import window
from catrlab.correction.options import METHODS, Options, check_choice
from catrlab.correction.preparation.distance import beam_slope, shifted_copies_deg, without_slope
from catrlab.correction.preparation.handedness import Handedness, detect_handedness
from catrlab.correction.preparation.prepared import (
    Layout,
    Prepared,
    checked_and_sorted,
    one_frequency,
    prepare,
    sample_indices,
)
from catrlab.correction.without_stage import correct_without_stage, needs_no_stage
from catrlab.patterns import Complexes, Correction, CutSet, Flags, NamedArray, to_db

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
_DECISIVE = 5.0  # ratio of the two signs' residuals; an off-plane source can favour the wrong one by a little


@dataclass(frozen=True, eq=False)
class _Column:
    """One frequency's result: small, since it may cross from another process."""

    estimate: Estimate
    peak: float
    gains: Complexes
    correctable: Flags


def correct_cuts(
    measured: CutSet,
    method: str = "auto",
    options: Options | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
    *,
    is_cleaned: bool = False,
) -> Correction:
    """Correct every frequency. An executor shares them out; `progress` hears how many of them are done.

    `is_cleaned` says that a gate or a load has been applied, which is all that `auto` asks of a single cut.
    """
    check_choice("method", method, METHODS)
    options = options or Options()
    if needs_no_stage(measured, method):
        return correct_without_stage([measured], method, options, progress, is_cleaned=is_cleaned)[0]
    measured = checked_and_sorted(measured)
    count = len(measured.frequencies_hz)
    with _one_blas_thread():
        slope = beam_slope(measured, options.source_distance_mm)
        measured = without_slope(measured, slope)
        layout = Layout.of(measured, slope)
        samples = sample_frequencies(measured, layout, options)
        hand = choose_handedness(samples, options, by_fit=method in ("auto", "joint"))
        if count == 1 and executor is None:
            columns = [_run_method(replace(samples[0], handedness=hand.sign), method, options)]
        else:
            task = partial(_correct_frequency, layout, hand.sign, method, options)
            singles = (one_frequency(measured, index) for index in range(count))
            columns = []
            for column in (map if executor is None else executor.map)(task, singles):
                columns.append(column)
                progress(len(columns), count)
    return _assemble(measured, layout, method, options, hand, columns)


def sample_frequencies(measured: CutSet, layout: Layout, options: Options) -> list[Prepared]:
    """A few frequencies across the band, prepared with a positive sign."""
    return [prepare(one_frequency(measured, index), layout, 1, options.noise_db) for index in sample_indices(measured)]


def choose_handedness(samples: list[Prepared], options: Options, *, by_fit: bool) -> Handedness:
    """The user's sign, or the detected one. Where the quick test is unsure, the joint fit may decide."""
    if options.handedness is not None:
        return Handedness(options.handedness, is_certain=True)
    found = detect_handedness(samples)
    data = samples[len(samples) // 2]
    if found.is_certain or not by_fit or spread_power(data.cuts).max() < 10 * data.noise_power:
        return found
    try:
        fits = {sign: fit_model(replace(data, handedness=sign), options) for sign in (1, -1)}
    except FitError:
        return found  # the method meets the same error, and reports it
    left = {sign: 1 + fit.misfit_power.mean() / (data.noise_power * fit.band_share) for sign, fit in fits.items()}
    best = min(left, key=lambda sign: left[sign])
    return Handedness(best, is_certain=True) if left[-best] > _DECISIVE * left[best] else found


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _one_blas_thread() -> AbstractContextManager[Any]:
    # The matrices are small: BLAS threads only wait for each other, and fight with --jobs.
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1, user_api="blas")
    return limit


def _correct_frequency(layout: Layout, sign: int, method: str, options: Options, single: CutSet) -> _Column:
    with _one_blas_thread():
        return _run_method(prepare(single, layout, sign, options.noise_db), method, options)


def _run_method(data: Prepared, method: str, options: Options) -> _Column:
    estimate = _METHODS[method](data, options)
    estimate.curves["interference_db"] = (
        to_db(np.sqrt(spread_power(data.cuts))),
        "Spread of the aligned cuts over the positions, from the peak",
    )
    estimate.warnings.extend(remarks.about_cuts(data))
    estimate.figures.update(
        noise_db=10 * np.log10(data.noise_power),
        beam_centre_deg=data.beam.centre_deg,
        beamwidth_deg=data.beam.width_deg,
        beam_spread_deg=shifted_copies_deg(data.cuts, data.step_deg, data.beam),
    )
    flags = blind.seen_by_weights(data) if estimate.correctable is None else estimate.correctable
    if estimate.doubtful is not None:
        flags = flags & ~estimate.doubtful
    return _Column(estimate, data.peak, data.gains, flags)


def _assemble(
    measured: CutSet, layout: Layout, method: str, options: Options, hand: Handedness, columns: list[_Column]
) -> Correction:
    def stacked(values: list[Any]) -> Any:
        return None if values[0] is None else np.stack(values, axis=-1)

    estimates = [column.estimate for column in columns]
    peaks = np.array([column.peak for column in columns])
    details = {
        "cut_gains": NamedArray(
            ("position", "frequency"), stacked([c.gains for c in columns]), "Each cut was divided by this"
        )
    }
    weights = stacked([each.weights for each in estimates])
    if weights is not None:
        details["weights"] = NamedArray(("angle", "position", "frequency"), weights, "Weights of the cuts")
    for name, (_, description) in estimates[0].curves.items():
        details[name] = NamedArray(("angle", "frequency"), stacked([e.curves[name][0] for e in estimates]), description)
    for name in sorted({name for each in estimates for name in each.figures}):
        details[name] = NamedArray(("frequency",), np.array([e.figures.get(name, np.nan) for e in estimates]))

    bound = stacked([each.error_bound for each in estimates])
    correctable = stacked([column.correctable for column in columns])
    figures = {
        name: round(float(np.nanmedian(array.values)), 4)
        for name, array in details.items()
        if array.dimensions == ("frequency",)
    }
    if layout.beam_slope:
        figures["source_distance_mm"] = round(1 / abs(layout.beam_slope), 1)
    overrides = {name: value for name, value in asdict(options).items() if value is not None}
    if method != "window":
        del overrides["window"]
    return Correction(
        method=method,
        frequencies_hz=measured.frequencies_hz,
        angles_deg=layout.grid_deg,
        positions_mm=measured.positions_mm,
        pattern=stacked([each.pattern for each in estimates]) * peaks,
        correctable=correctable,
        error_bound=None if bound is None else bound * peaks,
        parameters={
            "options": overrides,
            "handedness": hand.sign,
            "handedness_certain": hand.is_certain,
            **figures,
        },
        notes=remarks.notes(estimates, method, options, hand, figures),
        warnings=remarks.warnings(estimates, measured, layout, method, hand, details, correctable),
        details=details,
    )
