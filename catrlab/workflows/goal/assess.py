"""Holding the cuts of a campaign against its error goal."""

from collections.abc import Sequence
from dataclasses import replace

from catrlab.campaign.reader import StoredPart
from catrlab.correction.stopping_rule import GoalAssessment, judge, largest_bound_db
from catrlab.workflows.correct.conditioning import condition
from catrlab.workflows.correct.correct import correct_plane
from catrlab.workflows.correct.recipe import Recipe, stored_choices


def assess(channels: Sequence[StoredPart], goal_db: float) -> GoalAssessment:
    """For a plane's co- and any cross-polar channel. The whole band is corrected only once its samples pass."""
    first = channels[0]
    recipe = Recipe.of(stored_choices(first, {}))
    co = condition(first, recipe)
    cuts = [co.measured, *(condition(cross, recipe, co).measured for cross in channels[1:])]
    verdict = judge(cuts, first.header.positions_mm, goal_db, recipe.options, same_sweep=first.header.same_sweep)
    if not verdict.is_met or len(verdict.corrections[0].frequencies_hz) == len(first.header.frequencies_hz):
        return verdict
    corrections = correct_plane(channels, {})
    return replace(verdict, corrections=corrections, bound_db=max(verdict.bound_db, largest_bound_db(corrections)))
