"""How far a campaign has come over all its parts, and how long the rest will take."""

from catrlab.acquisition.event_log import EventLog
from catrlab.acquisition.plan.duration import estimated_duration_s
from catrlab.acquisition.plan.plan import Plan


class Progress:
    def __init__(self, plan: Plan, event_log: EventLog, points_done: int, elapsed_s: float) -> None:
        self._plan, self._event_log, self._since_s = plan, event_log, elapsed_s
        self._points_total = plan.points_total
        self.points_done = self._points_before = points_done
        self._planned_point_s = estimated_duration_s(plan) / plan.points_total

    def count(self, points: int) -> None:
        """Points that were stored or, if negative, withdrawn."""
        self.points_done += points
        self._points_before = min(self._points_before, self.points_done)

    def skip(self, points: int) -> None:
        """Points that a goal has made needless."""
        self._points_total -= points

    def exclude_wait(self, waited_s: float) -> None:
        """Waiting for the operator says nothing of the points to come."""
        self._since_s += waited_s

    def left_s(self) -> float:
        """The forecast at first, and the measured rate as this session's points add up."""
        spent_s = self._event_log.range_time() - self._since_s
        prior_points = len(self._plan.angles_deg)
        points = self.points_done - self._points_before + prior_points
        return (self._points_total - self.points_done) * (spent_s + prior_points * self._planned_point_s) / points
