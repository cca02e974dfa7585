"""What the live page shows, kept from the sequencer's events alone: the campaign file is never read."""

import threading
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from catrlab.acquisition.events import Assessed, Corrected, Measured, Referenced, Started, Update, Withdrawn
from catrlab.acquisition.kinds import kind_of
from catrlab.acquisition.scanning.manual_turns import ASKED, TURNED
from catrlab.campaign.records import Event, Reference, drift_references
from catrlab.campaign.schema import Header
from catrlab.clocks import duration
from catrlab.correction.array_factor import spans
from catrlab.correction.messages import bound_scope
from catrlab.correction.preparation.angles import unwrapped
from catrlab.parts import Part
from catrlab.patterns import Correction, to_db
from catrlab.views.page import floats, hundredths, spread_over
from catrlab.wording import grouped_by_part

_MAX_FINAL_VALUES = 1_500_000  # measured values in the last snapshot, which bounds its size. Chosen by judgement
_STATUSES = {
    "complete": "Correcting",
    "stop": "Stopped",
    "error": "Failed",
    ASKED: "Waiting for a turn by hand",
    TURNED: "Measuring",
}


class LiveState:
    """A listener. It holds its lock only to copy, so a reader never keeps the run waiting."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._header: Header | None = None
        self._values: dict[Part, NDArray[np.complex64]] = {}
        self._references: dict[Part, list[Reference]] = {}
        self._messages: deque[Event] = deque(maxlen=30)
        self._corrections: dict[Part, Correction] = {}
        self._warnings: dict[Part, tuple[str, ...]] = {}  # of the final correction
        self._bounds_db: dict[Part, dict[int, float]] = {}  # by the number of cuts
        self._progress: dict[str, Any] = {
            "status": "Connecting",
            "done": 0,
            "cut": -1,
            "part": 0,
            "left_s": 0.0,
            "elapsed_s": 0.0,
        }
        self.has_ended = False

    def __call__(self, update: Update) -> None:
        with self._lock:
            match update:
                case Measured(point, done, elapsed_s, left_s, part):
                    place = point.position_index, point.angle_index
                    self._values[part][place] = point.values
                    if point.cross is not None:
                        self._values[Part(part.plane_deg, "cross")][place] = point.cross
                    self._progress.update(done=done, cut=place[0], left_s=left_s, elapsed_s=elapsed_s)
                    self._progress["part"] = list(self._values).index(part)
                case Started(stored, left_s):
                    self._header = stored.first.header
                    for part, each in stored.parts.items():
                        self._values[part] = np.where(each.done[..., None], each.raw, np.nan).astype(np.complex64)
                        self._references[part] = list(each.references)
                    self._progress.update(
                        status="Measuring",
                        done=stored.points_done,
                        total=stored.points_total,
                        left_s=left_s,
                        elapsed_s=stored.first.elapsed_s,
                    )
                case Withdrawn(places, part):
                    for swept in self._header.swept_with(part) if self._header else ():
                        for place in places:
                            self._values[swept][place] = np.nan
                    self._progress["done"] -= len(places)
                case Referenced(reference, part):
                    self._references[part].append(reference)
                case Event(kind=kind):
                    self._progress["status"] = _STATUSES.get(kind, self._progress["status"])
                    if kind not in ("start", "complete"):
                        self._messages.append(update)
                case Assessed(correction, bound_db, goal_db, part):
                    self._corrections[part] = correction
                    self._bounds_db.setdefault(part, {})[len(correction.positions_mm)] = round(bound_db, 1)
                    self._progress["goal_db"] = goal_db
                case Corrected(correction, part):
                    self._corrections[part] = correction
                    self._warnings[part] = correction.warnings
                    self._progress.update(status="Complete", cut=-1)

    def end(self, problem: str | None) -> None:
        """Mark the end of the run. `problem` is the error that ended it, if any."""
        with self._lock:
            if problem is not None and self._progress["status"] not in ("Stopped", "Failed"):
                self._progress["status"] = "Not corrected" if self._progress["status"] == "Correcting" else "Failed"
                self._messages.append(Event(self._progress["elapsed_s"], "", "error", problem))
            elif self._progress["status"] == "Correcting":  # no correction was due, as for a single cut
                self._progress.update(status="Complete", cut=-1)
            self.has_ended = True

    def snapshot(self, frequency: int | None) -> dict[str, Any]:
        """JSON values for one frequency; after the end for all, so that the page outlives the server."""
        with self._lock:
            header, progress, messages, has_ended = (
                self._header,
                dict(self._progress),
                list(self._messages),
                self.has_ended,
            )
            warnings = grouped_by_part(self._warnings, list(self._values))
        messages += [Event(progress["elapsed_s"], "", "warning", each) for each in warnings]
        state = {
            **progress,
            "ended": has_ended,
            "left": duration(progress["left_s"]),
            "elapsed": duration(progress["elapsed_s"]),
            "messages": [[duration(each.time_s), each.kind, each.message] for each in reversed(messages)],
        }
        if header is None:
            return state
        count, points = len(header.frequencies_hz), len(header.positions_mm) * len(header.angles_deg)
        chosen = count // 2 if frequency is None else min(max(frequency, 0), count - 1)
        indices = {
            chosen,
            *(spread_over(count, _MAX_FINAL_VALUES // (points * len(header.parts))) if has_ended else ()),
        }
        return {
            **state,
            "title": header.title,
            "simulated": header.simulated,
            "positions_mm": header.positions_mm.tolist(),
            "moving_cut": kind_of(header).following_cut,
            "angles": floats(header.angles_deg),
            "frequencies_ghz": (header.frequencies_hz / 1e9).tolist(),
            "chosen": chosen,
            "curves": {index: self._curves(header.parts[0], index) for index in indices},
            "same_sweep": header.same_sweep,
            "parts": [{"label": str(part), "co": header.parts.index(Part(part.plane_deg))} for part in header.parts],
            "later_curves": [{index: self._curves(part, index) for index in indices} for part in header.parts[1:]],
        }

    def _curves(self, part: Part, index: int) -> dict[str, Any]:
        with self._lock:
            values, references, correction = (
                self._values[part][:, :, index].copy(),
                list(self._references[part]),
                self._corrections.get(part),
            )
            bounds_db = list(self._bounds_db.get(part, {}).items())
        drift = []
        for run in drift_references(references).values():
            change = np.array([each.values[index] / run[0].values[index] for each in run])
            minutes = [each.time_s / 60 for each in run]
            drift.append(
                {
                    "minutes": floats(minutes),
                    "level": floats(to_db(change)),
                    "phase": floats(np.degrees(np.unwrap(np.angle(change)))),
                }
            )
        curves: dict[str, Any] = {
            "cuts": [{"level": hundredths(to_db(cut)), "phase": hundredths(np.angle(cut, deg=True))} for cut in values],
            "drift": drift,
            "bounds_db": bounds_db,
        }
        assert self._header is not None
        # While a run goes on, only a few frequencies are corrected.
        if correction is not None and self._header.frequencies_hz[index] in correction.frequencies_hz:
            index = correction.frequencies_hz.tolist().index(self._header.frequencies_hz[index])
            # The cuts are drawn at the planned angles, so the correction goes on their turn.
            planned_deg = self._header.angles_deg
            angles_deg = unwrapped(correction.angles_deg, (planned_deg.min() + planned_deg.max()) / 2 - 180 - 1e-6)
            rows, bound = np.argsort(angles_deg, kind="stable"), correction.error_bound
            curves["corrected"] = {
                "method": correction.method,
                "angles": floats(angles_deg[rows]),
                "level": hundredths(to_db(correction.pattern[rows, index])),
                "bound_scope": bound_scope(correction),
                "bound": None if bound is None else hundredths(to_db(bound[rows, index])),
                "blind": spans(angles_deg[rows], ~correction.correctable[rows, index]),
            }
        return curves
