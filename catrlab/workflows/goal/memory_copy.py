"""The campaign in memory, kept from a session's events: on Windows, a second reader can break the file's writer."""

from copy import deepcopy
from dataclasses import replace

from catrlab.acquisition.events import Measured, Referenced, Started, Update, Withdrawn
from catrlab.campaign.reader import StoredPart
from catrlab.parts import Part, Plane


class MemoryCopy:
    """A listener to the sequencer that applies each point and reference to its own copy of the campaign."""

    def __init__(self) -> None:
        self._parts: dict[Part, StoredPart] = {}
        self._session = 0

    def __call__(self, update: Update) -> None:
        match update:
            case Started(stored, session=session):
                self._parts, self._session = deepcopy(dict(stored.parts)), session
            case Measured(point, part=part):
                place = point.position_index, point.angle_index
                for each, values in zip(self._swept_with(part), (point.values, point.cross), strict=False):
                    for name, value in point.fields(self._session).items():
                        each.points[name][place] = value
                    each.raw[place], each.done[place] = values, True
            case Withdrawn(places, part):
                for each in self._swept_with(part):
                    for place in places:
                        each.done[place] = False
            case Referenced(reference, part):
                self._parts[part] = replace(self._parts[part], references=(*self._parts[part].references, reference))

    def plane(self, part: Part) -> Plane[StoredPart]:
        """A snapshot of a plane's complete cuts. Their values no longer change, so the arrays are not copied."""
        co, *cross = (
            replace(each, done=each.done & each.done.all(axis=1, keepdims=True), damaged=())
            for each in self._swept_with(part)
        )
        return Plane(co, next(iter(cross), None), co.header.same_sweep)

    def _swept_with(self, part: Part) -> list[StoredPart]:
        return [self._parts[each] for each in sorted(self._parts[part].header.swept_with(part))]
