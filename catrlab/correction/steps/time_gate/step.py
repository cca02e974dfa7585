"""The time gate as a step of the correction."""

from dataclasses import replace

from catrlab.correction.options import Recipe
from catrlab.correction.preparation.gridded import checked_and_sorted
from catrlab.correction.steps.step import Applied, ChannelCuts
from catrlab.correction.steps.time_gate import messages
from catrlab.correction.steps.time_gate.gate import Gated, gate_cuts
from catrlab.messages import Message
from catrlab.parts import Plane


def apply_gate(plane: Plane[ChannelCuts], recipe: Recipe) -> Plane[Applied]:
    """A cross-polar channel is too weak to show the wanted path, so it takes the co-polar channel's gate."""
    request, aperture_mm = recipe.gate, recipe.options.aperture_mm
    if request == "off":
        return plane.map(Applied)
    for channel in plane:
        checked_and_sorted(channel.measured, fewest=1)

    def applied(channel: ChannelCuts, gated: Gated, notes: list[str], warnings: list[Message]) -> Applied:
        record = {
            "gate": request if isinstance(request, str) else list(request),
            "gate_ns": [round(each, 6) for each in gated.limits_ns],
        }
        cuts = replace(channel, measured=gated.measured)
        notes, warnings = [*notes, *messages.resonance_notes(gated)], [*warnings, *messages.harm_warnings(gated)]
        return Applied(cuts, record, notes, warnings, gated.variance, gated.noise_variance, gated.harm.anywhere)

    gated = gate_cuts(plane.co.measured, None if request == "auto" else request, aperture_mm)
    origin = "the span of the antenna's own response" if request == "auto" else "as given"
    warnings = messages.warnings(gated, aperture_mm, was_given=request != "auto")
    may_be_lost = messages.MISSES_PATH.is_among(warnings) or messages.FLAT_PATTERN.is_among(warnings)
    if may_be_lost:
        gated = gated.doubted_throughout(plane.co.measured)
    co = applied(plane.co, gated, messages.notes(gated, origin), warnings)
    if plane.cross is None:
        return Plane(co)
    gated = gate_cuts(plane.cross.measured, gated.limits_ns, co=gated)
    if may_be_lost:
        gated = gated.doubted_throughout(plane.cross.measured)
    cross = applied(plane.cross, gated, messages.notes(gated, "as for the co-polar channel")[:1], [])
    return Plane(co, cross, plane.same_sweep)
