"""Leaving out the cuts that the user names."""

from collections.abc import Sequence
from dataclasses import replace

from catrlab.correction.options import Recipe
from catrlab.correction.steps.step import Applied, ChannelCuts
from catrlab.errors import CorrectionError
from catrlab.parts import Plane
from catrlab.patterns import Reals, index_of_position
from catrlab.wording import listed


def exclude_cuts(plane: Plane[ChannelCuts], recipe: Recipe) -> Plane[Applied]:
    return plane.map(lambda channel: _without(channel, excluded_indices(channel.planned_mm, recipe.exclude_mm)))


def excluded_indices(planned_mm: Reals, exclude_mm: Sequence[float]) -> list[int]:
    """Among the planned positions."""
    indices = set()
    for position_mm in exclude_mm:
        if (index := index_of_position(planned_mm, position_mm)) is None:
            raise CorrectionError(f"There is no cut at {position_mm:g} mm to exclude, only at {listed(planned_mm)} mm.")
        indices.add(index)
    if indices and len(indices) == len(planned_mm):
        raise CorrectionError("Every cut is excluded, so there is nothing to correct.")
    return sorted(indices)


def _without(channel: ChannelCuts, excluded: list[int]) -> Applied:
    if not excluded:
        return Applied(channel)
    rows = [row for row, index in enumerate(channel.indices) if index not in excluded]
    kept = replace(
        channel.with_cuts([channel.measured.cuts[row] for row in rows]),
        indices=tuple(channel.indices[row] for row in rows),
        histories=tuple(channel.histories[row] for row in rows) if channel.histories else (),
    )
    positions_mm, cuts = channel.planned_mm[excluded].tolist(), "cuts" if len(excluded) > 1 else "cut"
    note = f"Left out, as asked: the {cuts} at {listed(positions_mm)} mm."
    return Applied(kept, {"excluded_mm": positions_mm}, [note])
