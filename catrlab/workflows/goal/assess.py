"""Comparing the error bound of a plane's cuts with its goal. This module is slow to import, so import it late."""

from catrlab.campaign.reader import StoredPart
from catrlab.correction.options import Recipe
from catrlab.correction.pipeline import apply_steps
from catrlab.correction.stopping_rule import GoalAssessment, assess_goal
from catrlab.parts import Plane
from catrlab.workflows.correct.recipe import stored_choices
from catrlab.workflows.correct.stored_cuts import plane_cuts


def assess(plane: Plane[StoredPart], goal_db: float, includes_beam: bool) -> GoalAssessment:
    """With the campaign's own [correction] settings. It reads no file, since the run may be writing it."""
    recipe = Recipe.of(stored_choices(plane.co, {}))
    cleaned = apply_steps(plane_cuts(plane), recipe)
    return assess_goal(cleaned, recipe, plane.co.header.positions_mm, goal_db, includes_beam=includes_beam)
