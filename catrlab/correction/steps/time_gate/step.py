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
        return Applied(cuts, record, notes, warnings, gated.variance, gated.noise_variance)

    gated = gate_cuts(plane.co.measured, None if request == "auto" else request, aperture_mm)
    origin = "the span of the antenna's own response" if request == "auto" else "as given"
    warnings = messages.warnings(gated, aperture_mm, was_given=request != "auto")
    co = applied(plane.co, gated, messages.notes(gated, origin), warnings)
    if plane.cross is None:
        return Plane(co)
    gated = gate_cuts(plane.cross.measured, gated.limits_ns)
    cross = applied(plane.cross, gated, messages.notes(gated, "as for the co-polar channel")[:1], [])
    return Plane(co, cross, plane.same_sweep)
