"""Correcting stored campaigns."""

from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from catrlab.campaign.additions import store_corrections
from catrlab.campaign.reader import StoredPart, damage_error, open_file
from catrlab.campaign.storage import exclusive_campaign
from catrlab.correction import pipeline
from catrlab.correction.engine import Sharing
from catrlab.correction.options import Recipe
from catrlab.correction.steps.exclusion import excluded_indices
from catrlab.correction.steps.step import Load
from catrlab.errors import CatrlabError, CorrectionError
from catrlab.messages import Message, Template
from catrlab.parts import Plane
from catrlab.patterns import Correction
from catrlab.wording import listed
from catrlab.workflows.correct.loads import read_load
from catrlab.workflows.correct.recipe import Choices, recipe_and_load, stored_choices
from catrlab.workflows.correct.stored_cuts import plane_cuts
from catrlab.workflows.correct.workers import ALONE, Effort, Workers

CROSS_ALONE = Template(
    "cross-alone",
    "A cross-polar channel was corrected without its co-polar one, whose beam brings in most of the stray signal. "
    "Distrust the result, and import both channels together.",
)
DAMAGED = Template("damaged-cuts", "The file is damaged at {positions} mm. Only its sound cuts are used.")
UNFINISHED = Template(
    "unfinished",
    "The campaign is unfinished: only its {complete} complete cuts, of {planned}, are used. "
    "`catrlab resume {path}` measures the rest.",
)
_FEWEST_CUTS_OF_A_LATER_PART = 3  # before it is corrected while the run goes on


@dataclass(frozen=True, eq=False)
class PlaneCorrection:
    """A plane's corrections before they are stored, with the loads that they subtracted."""

    parts: Plane[StoredPart]
    corrections: Plane[Correction]
    loads: Plane[Load] | None = None


def correct_plane(
    plane: Plane[StoredPart], choices: Choices, effort: Effort = ALONE, *, ignore_config: bool = False
) -> PlaneCorrection:
    """`choices` override the campaign's [correction] settings."""
    plane.co.require_pattern()
    stored = {} if ignore_config else stored_choices(plane.co, choices)
    recipe, load_path = recipe_and_load({**choices, **stored})
    loads = None if load_path is None else plane.map(lambda each: read_load(load_path, each))
    made = corrected(plane, recipe, loads, effort)
    if not stored:
        return made
    settings = ", ".join(f"{name} = {value}" for name, value in stored.items())
    note = f"From the campaign's config: {settings}."
    return replace(made, corrections=made.corrections.map(lambda each: replace(each, notes=(note, *each.notes))))


def corrected(plane: Plane[StoredPart], recipe: Recipe, loads: Plane[Load] | None, effort: Effort) -> PlaneCorrection:
    """With exactly these settings. An error does not name the file; `naming` adds that."""
    try:
        warnings = plane.map(lambda each: _about_the_file(each, recipe, is_first=each is plane.co))
        with effort.watch(plane.co.path, len(plane.co.header.frequencies_hz)) as progress:
            made = pipeline.correct_plane(plane_cuts(plane, loads), recipe, Sharing(effort.executor, progress))
    except CorrectionError as error:
        if all(each.is_complete for each in plane):
            raise
        raise type(error)(f"{error} The campaign is unfinished: `catrlab resume` continues it.") from None
    made = made.paired(warnings).map(lambda each: replace(each[0], warnings=(*each[1], *each[0].warnings)))
    return PlaneCorrection(plane, made, loads)


def _about_the_file(part: StoredPart, recipe: Recipe, *, is_first: bool) -> list[Message]:
    """Warnings of cuts that are missing. A damaged cut that the user has not excluded is an error."""
    if set(part.damaged) - set(excluded_indices(part.header.positions_mm, recipe.exclude_mm)):
        raise damage_error(part)
    warnings, complete = [], len(part.cut_indices(complete_only=True))
    if is_first and part.part.channel == "cross":
        warnings.append(CROSS_ALONE())
    if part.damaged:
        warnings.append(DAMAGED(positions=listed(part.header.positions_mm[list(part.damaged)])))
    if not part.is_complete and complete + len(part.damaged) < len(part.done):
        warnings.append(UNFINISHED(complete=complete, planned=len(part.done), path=str(part.path)))
    return warnings


@contextmanager
def naming(plane: Plane[StoredPart]) -> Iterator[None]:
    """Put the file in front of an error. In two channels that are corrected together, the cause may lie in either."""
    try:
        yield
    except CorrectionError as error:
        name = plane.co.name if plane.cross is None else f"{plane.co.path} (plane {plane.co.part.plane_deg:g}°)"
        raise type(error)(f"{name}: {error}") from error


def store(path: Path, made: Sequence[PlaneCorrection]) -> None:
    """Hold `exclusive` around it."""
    corrections = {part: each for plane in made for part, each in plane.parts.paired(plane.corrections)}
    loads = {part: load.measured for plane in made if plane.loads for part, load in plane.parts.paired(plane.loads)}
    store_corrections(path, corrections, loads)


def correct_file(
    path: Path, choices: Choices, effort: Effort = ALONE, *, ignore_config: bool = False, plane_deg: float | None = None
) -> Correction:
    """Correct every plane of a campaign, or one, and store the results beside the raw data. Returns the first."""
    with exclusive_campaign(path):
        made: list[PlaneCorrection] = []
        for plane in open_file(path, allow_damage=True).planes_matching(plane_deg):
            # Where the run has not got far enough yet, it holds back nothing that came before.
            if plane.cross is not None and _is_barely_begun(plane.cross):
                plane = plane.co_only()
            if made and plane.cross is None and _is_barely_begun(plane.co):
                continue
            with naming(plane):
                made.append(correct_plane(plane, choices, effort, ignore_config=ignore_config))
        store(path, made)
    return made[0].corrections.co


def _is_barely_begun(part: StoredPart) -> bool:
    is_short = len(part.cut_indices(complete_only=True)) < _FEWEST_CUTS_OF_A_LATER_PART
    return is_short and not (part.is_complete or part.damaged)


def correct_files(
    paths: Sequence[Path],
    choices: Choices,
    effort: Effort,
    *,
    ignore_config: bool = False,
    plane_deg: float | None = None,
) -> Iterator[tuple[Path, Correction | CatrlabError]]:
    """Each file with its correction or its error, in order. Once workers run, several files feed them at once."""
    recipe_and_load(choices)  # a bad choice is one error, not one for each file
    waiting, workers = list({path.resolve(): path for path in paths}.values()), effort.executor

    def attempt(path: Path) -> tuple[Path, Correction | CatrlabError]:
        try:
            return path, correct_file(path, choices, effort, ignore_config=ignore_config, plane_deg=plane_deg)
        except CatrlabError as error:
            return path, error
        except (MemoryError, BrokenExecutor):
            return path, CorrectionError(f"{path}: memory ran out, or a worker was killed. Use fewer --jobs.")

    if not isinstance(workers, Workers):
        yield from map(attempt, waiting)
        return
    yield from workers.until_started(attempt, waiting)
    readers = ThreadPoolExecutor(workers.count)
    try:
        yield from readers.map(attempt, waiting)
    finally:
        readers.shutdown(wait=False, cancel_futures=True)
