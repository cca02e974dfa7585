"""Correcting stored campaigns."""

from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from catrlab.campaign.additions import store_corrections
from catrlab.campaign.reader import StoredPart, open_file
from catrlab.campaign.storage import exclusive_campaign
from catrlab.correction.engine import correct_channels
from catrlab.correction.steps.time_gate.step import with_gate, with_load
from catrlab.errors import CatrlabError, CorrectionError
from catrlab.parts import planes_of
from catrlab.patterns import Correction
from catrlab.workflows.correct.conditioning import Conditioned, condition
from catrlab.workflows.correct.recipe import Choices, Recipe, stored_choices
from catrlab.workflows.correct.workers import ALONE, Effort, Workers

_CROSS_ALONE = (
    "A cross-polar channel was corrected without its co-polar one, whose beam brings in most of the stray signal. "
    "Distrust the result, and import both channels together."
)


def correct_plane(
    channels: Sequence[StoredPart], choices: Choices, effort: Effort = ALONE, *, ignore_config: bool = False
) -> list[Correction]:
    """The corrections, not stored, of one channel or of a plane's co- and cross-polar ones, in that order.

    `choices` override the campaign's [correction] settings.
    """
    first = channels[0]
    stored = {} if ignore_config else stored_choices(first, choices)
    recipe = Recipe.of({**choices, **stored})
    try:
        conditioned = [condition(first, recipe)]
        conditioned += [condition(cross, recipe, conditioned[0]) for cross in channels[1:]]
        corrections = _correct_together(first, conditioned, recipe, effort)
    except CorrectionError as error:
        is_complete = all(each.is_complete for each in channels)
        unfinished = "" if is_complete else " The campaign is unfinished: `catrlab resume` continues it."
        raise type(error)(f"{name_of(channels)}: {error}{unfinished}") from None
    corrections = [
        with_load(with_gate(correction, each.gating, each.measured if each is conditioned[0] else None), each.leakage)
        for each, correction in zip(conditioned, corrections, strict=True)
    ]
    listed = ", ".join(f"{name} = {value}" for name, value in stored.items())
    alone = [_CROSS_ALONE] * (first.part.channel == "cross")
    return [
        replace(
            correction,
            parameters={**correction.parameters, **each.figures, "remove_drift": not recipe.keep_drift},
            notes=(*[f"From the campaign's config: {listed}."] * bool(stored), *each.notes, *correction.notes),
            warnings=(*alone, *each.warnings, *correction.warnings),
        )
        for each, correction in zip(conditioned, corrections, strict=True)
    ]


def name_of(channels: Sequence[StoredPart]) -> str:
    """For messages. An error in two channels that are corrected together may lie in either."""
    first = channels[0]
    return first.name if len(channels) == 1 else f"{first.path} (plane {first.part.plane_deg:g}°)"


def _correct_together(
    first: StoredPart, channels: Sequence[Conditioned], recipe: Recipe, effort: Effort
) -> Sequence[Correction]:
    cuts = [each.measured for each in channels]
    with effort.watch(first.path, len(first.header.frequencies_hz)) as progress:
        is_cleaned = recipe.gate != "off" or recipe.leakage is not None
        how = recipe.method, recipe.options, effort.executor, progress
        return correct_channels(cuts, *how, same_sweep=first.header.same_sweep, is_cleaned=is_cleaned)


def correct_file(
    path: Path, choices: Choices, effort: Effort = ALONE, *, ignore_config: bool = False, plane_deg: float | None = None
) -> Correction:
    """Correct every plane of a campaign, or one, and store the results beside the raw data. Returns the first."""
    with exclusive_campaign(path):
        stored = open_file(path, allow_damage=True)  # conditioning refuses a damaged cut that is not excluded
        corrections: dict[StoredPart, Correction] = {}
        for plane in planes_of(each.part for each in stored.matching(plane_deg)):
            channels = stored.channels_in(plane)
            # Where the run has not got far enough yet, it holds back nothing that came before.
            while (corrections or len(channels) > 1) and channels and _is_barely_begun(channels[-1]):
                channels.pop()
            if channels:
                made = correct_plane(channels, choices, effort, ignore_config=ignore_config)
                corrections.update(zip(channels, made, strict=True))
        store_corrections(path, corrections)
    return next(iter(corrections.values()))


def _is_barely_begun(campaign: StoredPart) -> bool:
    return not (campaign.is_complete or campaign.damaged) and len(campaign.cut_indices(complete_only=True)) < 3


def correct_files(
    paths: Sequence[Path],
    choices: Choices,
    effort: Effort,
    *,
    ignore_config: bool = False,
    plane_deg: float | None = None,
) -> Iterator[tuple[Path, Correction | CatrlabError]]:
    """Each file with its correction or its error, in order. Once workers run, several files feed them at once."""
    Recipe.of(choices)  # a bad choice is one error, not one for each file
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
