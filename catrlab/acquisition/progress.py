"""The points done over all parts of a campaign, and the range time left."""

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
        """Add points that were stored or, if negative, take off those that were withdrawn."""
        self.points_done += points
        self._points_before = min(self._points_before, self.points_done)

    def skip(self, points: int) -> None:
        """Take points off the total, since the goal was met without them."""
        self._points_total -= points

    def exclude_wait(self, waited_s: float) -> None:
        """Leave a wait for the operator out of the measured time per point."""
        self._since_s += waited_s

    def left_s(self) -> float:
        """From the mean time per point: this session's, with the planned one weighted as one more cut."""
        spent_s = self._event_log.range_time() - self._since_s
        prior_points = len(self._plan.angles_deg)
        points = self.points_done - self._points_before + prior_points
        return (self._points_total - self.points_done) * (spent_s + prior_points * self._planned_point_s) / points
