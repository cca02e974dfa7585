"""The updates that the sequencer sends to listeners. A listener runs in its thread, so it must be quick."""

from collections.abc import Callable
from dataclasses import dataclass

from catrlab.campaign.reader import StoredFile
from catrlab.campaign.records import Event, Point, Reference
from catrlab.parts import Part
from catrlab.patterns import Correction


@dataclass(frozen=True)
class Started:
    """A session begins. `campaign` holds the points of earlier sessions."""

    campaign: StoredFile
    left_s: float
    session: int


@dataclass(frozen=True)
class Measured:
    """A point is stored. Times are range time."""

    point: Point
    points_done: int
    elapsed_s: float
    left_s: float
    part: Part


@dataclass(frozen=True)
class Withdrawn:
    """Stored points, as (position index, angle index), count as missing again: after signal loss, for example."""

    places: list[tuple[int, int]]
    part: Part


@dataclass(frozen=True)
class Referenced:
    """A drift reference or a repeated point is stored."""

    reference: Reference
    part: Part


@dataclass(frozen=True)
class Assessed:
    """The cuts so far were corrected and compared with the goal. This is not stored, and may lack frequencies."""

    correction: Correction
    bound_db: float
    goal_db: float
    part: Part


@dataclass(frozen=True)
class Corrected:
    """The correction at the end of the run is stored. There is one such update for each part."""

    correction: Correction
    part: Part


Update = Started | Measured | Withdrawn | Referenced | Event | Assessed | Corrected
Listener = Callable[[Update], None]
