"""The events and warnings of a run that has an error goal."""

from typing import TYPE_CHECKING

from catrlab.messages import Message, Template

if TYPE_CHECKING:
    from catrlab.correction.stopping_rule import GoalAssessment

STORED_NOT_ASSESSED = Template(
    "goal-stored-not-assessed", "The stored cuts could not be held against the goal. {reason}"
)
NOT_ASSESSED = Template("goal-not-assessed", "The cuts so far could not be held against the goal. {reason}")
MET_AT_END = Template(
    "goal-met-at-end",
    "With all {positions} positions, the error bound is {bound_db:.1f} dB, which meets the goal of {goal_db:g} dB.",
)
MISSED_AT_END = Template(
    "goal-missed",
    "With all {positions} positions, the error bound is {bound_db:.1f} dB, so the goal of {goal_db:g} dB is not met. "
    "`catrlab plan --config` shows what can be reached.",
)
MISSED_AFTER_STOP = Template(
    "goal-missed-after-stop",
    lambda bound_db, goal_db: (
        f"With the cuts that were measured, the error bound is {bound_db:.1f} dB, so the goal of {goal_db:g} dB is "
        f"not met. `catrlab resume --goal-db {goal_db - 1:g}` measures more."
    ),
)


def assessed(found: "GoalAssessment") -> Message:
    """The event after each cut, in the stopping rule's own words."""
    fields = {"cuts": found.cuts, "bound_db": found.bound_db, "goal_db": found.goal_db, "is_met": bool(found.is_met)}
    return Message(str(found), "goal-assessed", fields)
