"""Holding the cuts of a campaign against its error goal."""

from collections.abc import Sequence
from dataclasses import replace

from catrlab.campaign.reader import StoredCampaign
from catrlab.correction.good_enough import Verdict, judge, largest_bound_db
from catrlab.workflows.conditioning import condition
from catrlab.workflows.correcting import correct_plane
from catrlab.workflows.recipe import Recipe, stored_choices


def assess(channels: Sequence[StoredCampaign], goal_db: float) -> Verdict:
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
