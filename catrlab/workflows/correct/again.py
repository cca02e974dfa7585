"""Correcting a campaign at the end of a run or a resume, as it was corrected before.

New points put every stored correction out of date. Each is made again with its own settings and its own load.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from catrlab.campaign.reader import StoredFile, StoredPart, open_file
from catrlab.campaign.storage import exclusive_campaign
from catrlab.correction.options import Recipe
from catrlab.correction.record import Record
from catrlab.errors import CatrlabError, OneCutError
from catrlab.messages import Template
from catrlab.parts import Plane
from catrlab.patterns import Correction
from catrlab.workflows.correct.correct import PlaneCorrection, correct_file, corrected, naming, store
from catrlab.workflows.correct.loads import kept_loads
from catrlab.workflows.correct.recipe import stored_choices
from catrlab.workflows.correct.workers import Effort

NOT_REMADE = Template("not-remade", "The {method} correction is out of date, and could not be made again. {reason}")


def correct_after_measuring(path: Path, effort: Effort, warn: Callable[[str], None]) -> Correction:
    """Returns the first part's newest correction.

    The config's method is added if it is not stored yet, with the settings of the newest that is.
    """
    stored = open_file(path)
    methods = list(dict.fromkeys(method for each in stored.parts.values() for method in each.corrected_from))
    if not methods:
        return correct_file(path, {}, effort)
    own = Recipe.of(stored_choices(stored.first, {})).method
    if own == "auto" and stored.first.header.scan_name == "two-cut array":
        own = "virtual-array"
    sources = {method: method for method in methods} | ({} if own in methods else {own: methods[-1]})
    failures: dict[str, CatrlabError] = {}
    for method, source in sources.items():
        if method not in stored.methods:
            try:
                _correct_like(path, method, source, effort)
            except CatrlabError as error:
                failures[method] = error
    if own not in methods and isinstance(failures.get(own), OneCutError):  # a single cut that another tool corrects
        del failures[own], sources[own]
    if (newest := list(sources)[-1]) in failures:
        raise failures[newest]
    for method, failure in failures.items():
        warn(NOT_REMADE(method=method, reason=str(failure)))
    return open_file(path).first.correction(newest)


def _correct_like(path: Path, method: str, source: str, effort: Effort) -> None:
    """Store the correction by `method` of every plane, with the settings of that by `source`."""
    with exclusive_campaign(path):
        stored = open_file(path)
        store(path, [_remade(stored, each, method, source, effort) for each in stored.planes])


def _remade(stored: StoredFile, plane: Plane[StoredPart], method: str, source: str, effort: Effort) -> PlaneCorrection:
    """A plane that was never corrected so takes the settings of one that was."""
    model = next(each for each in (plane.co, *stored.parts.values()) if source in each.corrected_from)
    record = Record.from_parameters(model.parameters(source))
    recipe = Recipe.behind(method, record)
    if method != source:
        recipe = Recipe.of({**stored_choices(plane.co, {}), **recipe.as_choices()})
    # A cut that was left out for being bad counts again once it has been measured again.
    last_session = model.last_session_corrected(source)
    still_mm = tuple(x_mm for x_mm in recipe.exclude_mm if not _is_newer(plane, x_mm, last_session))
    with naming(plane):
        return corrected(plane, replace(recipe, exclude_mm=still_mm), kept_loads(stored, plane, source, record), effort)


def _is_newer(plane: Plane[StoredPart], position_mm: float, last_session: int) -> bool:
    cuts = ((each, each.cut_at(position_mm)) for each in plane)
    return any(cut is not None and np.max(each.points["session"][cut]) > last_session for each, cut in cuts)
