"""The table of methods. It is not in `__init__.py`, so that planning a run need not import SciPy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

from catrlab.correction.engine import Procedure
from catrlab.correction.methods.adaptive import adaptive
from catrlab.correction.methods.auto import auto
from catrlab.correction.methods.circle_fit import circle_fit
from catrlab.correction.methods.fixed_positions import Estimator, FixedPositions
from catrlab.correction.methods.joint import joint
from catrlab.correction.methods.music import music
from catrlab.correction.methods.mvdr import mvdr
from catrlab.correction.methods.one_cut import OneCut
from catrlab.correction.methods.one_cut_advice import advice
from catrlab.correction.methods.two_cut_array import TwoCutArray
from catrlab.correction.methods.uniform import uniform
from catrlab.correction.methods.virtual_array import virtual_array
from catrlab.correction.methods.window import window
from catrlab.correction.options import Options, Recipe
from catrlab.correction.preparation.gridded import checked_and_sorted
from catrlab.correction.record import Record
from catrlab.correction.steps.step import ChannelCuts
from catrlab.errors import CorrectionError, OneCutError
from catrlab.parts import Plane

Cuts = Literal["one", "several", "one or several", "two-cut array"]


@dataclass(frozen=True)
class MethodEntry:
    """What a method's name means for one kind of cuts.

    Attributes
    ----------
    set_up
        Makes its `Procedure` for a plane.
    reads
        The fields of `Options` that change its result.
    has_bound
        Whether it gives an error bound, for a single cut only with a gate.
    """

    name: str
    cuts: Cuts
    set_up: Callable[[Plane[ChannelCuts], Options, Record], Procedure]
    reads: tuple[str, ...] = ()
    has_bound: bool = False

    @property
    def stored_name(self) -> str:
        return "virtual-array" if self.cuts == "two-cut array" else self.name

    @property
    def title(self) -> str:
        """For messages."""
        return {"one": f"{self.name} on a single cut", "two-cut array": "the two-cut array"}.get(self.cuts, self.name)

    def options_used(self, plane: Plane[ChannelCuts], recipe: Recipe, *, has_bound: bool) -> set[str]:
        """Its own, and those that the steps read."""
        used = set(self.reads)
        if has_bound:
            used.add("common_error_db")
        if recipe.gate != "off":
            used.add("aperture_mm")
        if len(plane.co.measured.cuts) > 1:
            used.add("source_distance_mm")
        if self.cuts == "several" and plane.cross is not None and not plane.same_sweep:
            used.update(_OF_THE_FIT)  # which aligns the cross-polar cuts
        return used


_OF_THE_FIT = ("handedness", "noise_db", "aperture_mm")


def _comparing(name: str, estimator: Estimator, *reads: str, has_bound: bool = False) -> MethodEntry:
    procedure = partial(FixedPositions.set_up, name, estimator, "handedness" in reads)
    return MethodEntry(name, "several", procedure, reads, has_bound)


METHOD_TABLE = (
    _comparing("auto", auto, *_OF_THE_FIT, "far_field", has_bound=True),
    _comparing("joint", joint, *_OF_THE_FIT, "far_field"),
    _comparing("mvdr", mvdr, "handedness", "noise_db"),
    _comparing("adaptive", adaptive, "handedness", "noise_db"),
    _comparing("uniform", uniform),
    _comparing("window", window, "window"),
    _comparing("circle-fit", circle_fit, "noise_db"),
    _comparing("virtual-array", virtual_array, "handedness"),
    _comparing("music", music, "noise_db"),
    MethodEntry("modal", "one or several", partial(OneCut.set_up, True), ("aperture_mm", "source_distance_mm")),
    MethodEntry("auto", "one", partial(OneCut.set_up, False), has_bound=True),
    MethodEntry("auto", "two-cut array", TwoCutArray.set_up, ("handedness",)),
    MethodEntry("virtual-array", "two-cut array", TwoCutArray.set_up, ("handedness",)),
)


def choose_method(name: str, plane: Plane[ChannelCuts], steps: Record) -> MethodEntry:
    """The entry for these cuts, or an error that says what would work on them."""
    suitable: tuple[Cuts, ...]
    if is_two_cut := any(each.measured.has_moving_cut for each in plane):
        suitable = ("two-cut array",)
    elif len(checked_and_sorted(plane.co.measured, fewest=1).cuts) > 1:
        suitable = ("several", "one or several")
    else:  # only a gate or a load leaves `auto` anything to return
        suitable = ("one", "one or several") if steps.is_gated or steps.has_load else ("one or several",)
    for entry in METHOD_TABLE:
        if entry.name == name and entry.cuts in suitable:
            return entry
    if is_two_cut:
        raise CorrectionError(
            f"In the second cut the stage followed the angle, and {name} needs cuts at fixed positions. "
            "Use --method virtual-array."
        )
    raise OneCutError(advice(plane.co.measured, name))
