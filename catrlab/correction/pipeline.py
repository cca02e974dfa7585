"""A correction from end to end: the ordered steps, and then the method.

Stored campaigns, arrays, the stopping rule and the diagnosis all go through here, so all see the same cuts.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from catrlab.correction import messages
from catrlab.correction.engine import Sharing, one_blas_thread, run_over_band
from catrlab.correction.methods.table import MethodEntry, choose_method
from catrlab.correction.options import Options, Recipe
from catrlab.correction.preparation import angles
from catrlab.correction.record import Record
from catrlab.correction.steps.angle_offsets import remove_angle_offsets
from catrlab.correction.steps.drift import remove_drift
from catrlab.correction.steps.exclusion import exclude_cuts
from catrlab.correction.steps.leakage import subtract_leakage
from catrlab.correction.steps.step import Applied, ChannelCuts, Step
from catrlab.correction.steps.time_gate.messages import what_a_gate_would_remove
from catrlab.correction.steps.time_gate.step import apply_gate
from catrlab.messages import Message
from catrlab.parts import Plane
from catrlab.patterns import SIGMAS_FOR_95, Correction, CutSet, Flags, Reals

STEPS: tuple[Step, ...] = (
    exclude_cuts,  # first, so that a bad cut has no say in anything
    subtract_leakage,  # while the values are still on the load's scale
    remove_drift,
    apply_gate,  # on steady cuts, as drift would pass for a change with angle
    remove_angle_offsets,  # last, as echoes and leakage would shift the beam too
)

_BOUND_IN_SIGMAS = 1.3 * SIGMAS_FOR_95  # for the steps' variances; a margin by judgement, as they are estimates
_NOISY = 1e-3  # noise power from the peak, above which the modal filter is advised; by judgement


@dataclass(frozen=True, eq=False)
class Cleaned:
    """One channel after the steps: its cuts, and the steps' records, messages and variances put together."""

    cuts: ChannelCuts
    record: dict[str, Any]
    notes: tuple[str, ...] = ()
    warnings: tuple[Message, ...] = ()
    variance: Sequence[Reals] = ()
    noise_variance: Sequence[Reals] = ()
    doubtful: Flags | None = None

    def then(self, step: Applied) -> "Cleaned":
        variance = step.variance or self.variance
        if step.variance and self.variance:
            variance = [before + added for before, added in zip(self.variance, step.variance, strict=True)]
        doubtful = self.doubtful
        if step.doubtful is not None:
            doubtful = step.doubtful if doubtful is None else doubtful | step.doubtful
        return Cleaned(
            step.cuts, {**self.record, **step.record}, (*self.notes, *step.notes), (*self.warnings, *step.warnings),
            variance, step.noise_variance or self.noise_variance, doubtful,
        )  # fmt: skip

    def at_frequencies(self, indices: list[int]) -> "Cleaned":
        if indices == list(range(len(self.cuts.measured.frequencies_hz))):
            return self
        return replace(
            self,
            cuts=replace(self.cuts, measured=self.cuts.measured.at_frequencies(indices), histories=(), load=None),
            variance=[each[:, indices] for each in self.variance],
            noise_variance=[each[:, indices] for each in self.noise_variance],
            doubtful=None if self.doubtful is None else self.doubtful[indices],
        )


def apply_steps(plane: Plane[ChannelCuts], recipe: Recipe) -> Plane[Cleaned]:
    cleaned = plane.map(lambda cuts: Cleaned(cuts, {}))
    with one_blas_thread():
        for step in STEPS:
            applied = step(cleaned.map(lambda each: each.cuts), recipe)
            cleaned = cleaned.paired(applied).map(lambda each: each[0].then(each[1]))
    return cleaned


def apply_method(cleaned: Plane[Cleaned], recipe: Recipe, sharing: Sharing | None = None) -> Plane[Correction]:
    cuts, record = cleaned.map(lambda each: each.cuts), Record.from_parameters(cleaned.co.record)
    with one_blas_thread():
        method = choose_method(recipe.method, cuts, record)
        made = run_over_band(method.set_up(cuts, recipe.options, record), method.stored_name, sharing or Sharing())
    peaks = np.abs(made.co.pattern).max(axis=0)
    made = made.paired(cleaned).map(lambda each: _with_steps(*each, method, recipe.options, peaks))
    return replace(made, co=_with_advice(made.co, cleaned, method, recipe))


def correct_plane(plane: Plane[ChannelCuts], recipe: Recipe, sharing: Sharing | None = None) -> Plane[Correction]:
    return apply_method(apply_steps(plane, recipe), recipe, sharing)


def correct_cuts(
    measured: CutSet, method: str = "auto", options: Options | None = None, executor: Executor | None = None
) -> Correction:
    """One channel of which nothing but the cuts is known."""
    return correct_plane(Plane(ChannelCuts.of(measured)), Recipe(options or Options(), method), Sharing(executor)).co


def _with_steps(made: Correction, cleaned: Cleaned, method: MethodEntry, options: Options, peaks: Reals) -> Correction:
    """The method's result with the steps' records, messages and errors. `peaks` are the co-polar ones."""
    bound = made.error_bound

    def bound_of(variances: Sequence[Reals]) -> Reals:
        return np.asarray(_BOUND_IN_SIGMAS * np.sqrt(_on_grid(made, cleaned.cuts.measured, variances)))

    if bound is None and method.has_bound and cleaned.noise_variance:  # a single cut, in which no method saw the noise
        bound = bound_of([cleaned.variance[0] + cleaned.noise_variance[0]])
    elif bound is not None and cleaned.variance:
        bound = np.hypot(bound, bound_of(cleaned.variance))
    if bound is not None and options.common_error_db is not None:
        bound = bound + 10 ** (options.common_error_db / 20) * peaks
    return replace(
        made,
        correctable=made.correctable if cleaned.doubtful is None else made.correctable & ~cleaned.doubtful,
        error_bound=bound,
        parameters={
            "options": options.recorded(method.name),
            **made.parameters,
            **cleaned.record,
        },
        notes=(*cleaned.notes, *made.notes),
        warnings=(*cleaned.warnings, *made.warnings),
    )


def _on_grid(made: Correction, measured: CutSet, variances: Sequence[Reals]) -> Reals:
    """The mean over the cuts, since they may share the error, at the nearest sample to each angle of the pattern."""
    grid_deg, total = made.angles_deg, np.zeros(made.pattern.shape)
    for cut, variance in zip(measured.cuts, variances, strict=True):
        angles_deg = angles.unwrapped(cut.angles_at(variance.shape[1] // 2), grid_deg.mean() - 180 - 1e-6)
        order = np.argsort(angles_deg)
        total += variance[order[np.interp(grid_deg, angles_deg[order], np.arange(len(order))).round().astype(int)]]
    return total / len(variances)


def _with_advice(co: Correction, cleaned: Plane[Cleaned], method: MethodEntry, recipe: Recipe) -> Correction:
    """What is said once for a plane: too coarse a step, options that had no effect, and tools that would help."""
    notes, noise_variance = [], cleaned.co.noise_variance
    if recipe.gate == "off" and (echoes := what_a_gate_would_remove(cleaned.co.cuts.measured)):
        notes.append(f"A time gate (--gate auto) would remove {echoes}.")
    if method.cuts == "one" and noise_variance:
        peak_power = np.median(np.abs(co.pattern).max(axis=0)) ** 2
        if np.median(noise_variance[0]) > _NOISY * peak_power:
            notes.append("Much noise is left. Adding --method modal --aperture-mm SIZE would remove more of it.")
    used = method.options_used(cleaned.map(lambda each: each.cuts), recipe, has_bound=co.error_bound is not None)
    unused = [name for name in recipe.options.given() if name not in used]
    warnings = messages.sampling_warnings(co, cleaned.co.cuts.gridded)
    if unused:
        warnings.append(messages.UNUSED_OPTIONS(names=unused, method=method.title))
    return replace(co, notes=(*co.notes, *notes), warnings=(*co.warnings, *warnings))
