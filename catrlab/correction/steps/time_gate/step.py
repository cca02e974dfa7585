"""The time gate as a step before any method: applying it, and entering it and a load in the correction."""

from dataclasses import dataclass, replace

import numpy as np

from catrlab.config.gate import GateRequest, gate_request
from catrlab.correction.preparation import angles
from catrlab.correction.preparation.prepared import checked_and_sorted
from catrlab.correction.steps.leakage import Subtracted
from catrlab.correction.steps.time_gate import messages
from catrlab.correction.steps.time_gate.gate import Gated, gate_cuts
from catrlab.errors import CorrectionError
from catrlab.patterns import SIGMAS_FOR_95, Correction, CutSet, Reals

_NOISY = 1e-3  # power, from the peak
_BOUND_IN_SIGMAS = 1.3 * SIGMAS_FOR_95  # with a margin, as the gate's σ is itself estimated


@dataclass(frozen=True, eq=False)
class Gating:
    """One channel's gated cuts, with what is to be said of them."""

    request: GateRequest
    gated: Gated
    notes: list[str]
    warnings: list[str]


def checked_gate(given: object) -> GateRequest:
    """From what a user gave, or None."""
    try:
        return "off" if given is None else gate_request(given)
    except ValueError as error:
        raise CorrectionError(f"T{str(error)[1:]}") from None


def apply_gate(
    measured: CutSet, request: GateRequest, aperture_mm: float | None, co: Gating | None = None
) -> Gating | None:
    """None if the gate is off. A cross-polar channel is too weak to show the wanted path, so it takes `co`'s gate."""
    if request == "off":
        return None
    checked_and_sorted(measured, fewest=1)
    if co is not None:
        gated = gate_cuts(measured, co.gated.limits_ns)
        return Gating(request, gated, messages.notes(gated, "as for the co-polar channel")[:1], [])
    gated = gate_cuts(measured, None if request == "auto" else request, aperture_mm)
    origin = "the span of the antenna's own response" if request == "auto" else "as given"
    warnings = messages.warnings(gated, aperture_mm, was_given=request != "auto")
    return Gating(request, gated, messages.notes(gated, origin), warnings)


def with_gate(correction: Correction, gating: Gating | None, measured: CutSet | None) -> Correction:
    """The correction with its gate's record and error, or with a word on what a gate would remove from `measured`."""
    if gating is None:
        echoes = measured and messages.what_a_gate_would_remove(measured)
        hint = [f"A time gate (--gate auto) would remove {echoes}."] if echoes else []
        if len(correction.positions_mm) == 1 and correction.method == "auto":  # a load alone removes no echo
            correction = replace(correction, correctable=np.zeros_like(correction.correctable))
        return replace(correction, notes=(*correction.notes, *hint))
    gated, bound, notes = gating.gated, correction.error_bound, list(gating.notes)
    if len(gated.measured.cuts) == 1 and correction.method == "auto":
        bound = _BOUND_IN_SIGMAS * np.sqrt(_on_grid(correction, gated, [gated.variance[0] + gated.noise_variance[0]]))
        if np.median(gated.noise_variance[0]) > _NOISY * np.median(np.abs(correction.pattern).max(axis=0)) ** 2:
            notes.append("Much noise is left. Adding --method modal --aperture-mm SIZE would remove more of it.")
        if (common_db := correction.parameters["options"].get("common_error_db")) is not None:
            bound = bound + 10 ** (common_db / 20) * np.abs(correction.pattern).max(axis=0)
    elif bound is not None:  # the method has seen the noise for itself
        bound = np.hypot(bound, _BOUND_IN_SIGMAS * np.sqrt(_on_grid(correction, gated, gated.variance)))
    if correction.method == "modal":  # the gate removes echoes in the directions where the filter cannot
        correction = replace(correction, correctable=np.ones_like(correction.correctable))
    record = {
        "gate": gating.request if isinstance(gating.request, str) else list(gating.request),
        "gate_ns": [round(each, 6) for each in gated.limits_ns],
    }
    return replace(
        correction,
        error_bound=bound,
        parameters={**correction.parameters, **record},
        notes=(*notes, *correction.notes),
        warnings=(*gating.warnings, *correction.warnings),
    )


def with_load(correction: Correction, leakage: Subtracted | None) -> Correction:
    """The correction with the load measurement's own uncertainty in its bound."""
    if leakage is None or correction.error_bound is None:
        return correction
    return replace(
        correction, error_bound=np.hypot(correction.error_bound, _BOUND_IN_SIGMAS * np.sqrt(leakage.variance))
    )


def _on_grid(correction: Correction, gated: Gated, variances: list[Reals]) -> Reals:
    """The mean over the cuts, since they may share the error, at the nearest sample to each angle of the pattern."""
    grid_deg, total = correction.angles_deg, np.zeros(correction.pattern.shape)
    for cut, variance in zip(gated.measured.cuts, variances, strict=True):
        angles_deg = angles.unwrapped(cut.angles_at(variance.shape[1] // 2), grid_deg.mean() - 180 - 1e-6)
        order = np.argsort(angles_deg)
        total += variance[order[np.interp(grid_deg, angles_deg[order], np.arange(len(order))).round().astype(int)]]
    return total / len(variances)
