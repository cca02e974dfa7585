"""Correcting stored campaigns."""

from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from catrlab.campaign.additions import store_correction
from catrlab.campaign.reader import StoredCampaign, open_campaign, reading
from catrlab.campaign.storage import exclusive
from catrlab.correction.engine import correct_cuts
from catrlab.errors import CatrlabError, CorrectionError
from catrlab.patterns import Correction
from catrlab.workflows.conditioning import condition
from catrlab.workflows.recipe import Choices, Recipe, stored_choices
from catrlab.workflows.workers import ALONE, Effort, Workers


def correct_campaign(
    campaign: StoredCampaign, choices: Choices, effort: Effort = ALONE, *, ignore_config: bool = False
) -> Correction:
    """The correction of a campaign, not stored. `choices` override its [correction] settings."""
    stored = {} if ignore_config else stored_choices(campaign, choices)
    recipe = Recipe.of({**choices, **stored})
    try:
        conditioned = condition(campaign, recipe)
        with effort.watch(campaign.path, len(conditioned.measured.frequencies_hz)) as progress:
            correction = correct_cuts(conditioned.measured, recipe.method, recipe.options, effort.executor, progress)
    except CorrectionError as error:
        unfinished = "" if campaign.is_complete else " The campaign is unfinished: `catrlab resume` continues it."
        raise CorrectionError(f"{campaign.path}: {error}{unfinished}") from None
    listed = ", ".join(f"{name} = {value}" for name, value in stored.items())
    return replace(
        correction,
        parameters={**correction.parameters, **conditioned.figures, "remove_drift": not recipe.keep_drift},
        notes=(*[f"From the campaign's config: {listed}."] * bool(stored), *conditioned.notes, *correction.notes),
        warnings=(*conditioned.warnings, *correction.warnings),
    )


def correct_file(path: Path, choices: Choices, effort: Effort = ALONE, *, ignore_config: bool = False) -> Correction:
    """Correct a campaign, and store the result beside its raw data."""
    with reading(path):
        pass  # so that no lock file is made beside what is not a campaign
    with exclusive(path):
        campaign = open_campaign(path)
        correction = correct_campaign(campaign, choices, effort, ignore_config=ignore_config)
        store_correction(path, correction, campaign.points_done)
    return correction


def correct_files(
    paths: Sequence[Path], choices: Choices, effort: Effort, *, ignore_config: bool = False
) -> Iterator[tuple[Path, Correction | CatrlabError]]:
    """Each file with its correction or its error, in order. Once workers run, several files feed them at once."""
    Recipe.of(choices)  # a bad choice is one error, not one for each file
    waiting, workers = list({path.resolve(): path for path in paths}.values()), effort.executor

    def attempt(path: Path) -> tuple[Path, Correction | CatrlabError]:
        try:
            return path, correct_file(path, choices, effort, ignore_config=ignore_config)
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
