"""Correcting stored campaigns."""

from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from catrlab.campaign.additions import store_correction
from catrlab.campaign.reader import StoredCampaign, open_campaign, reading
from catrlab.campaign.storage import exclusive
from catrlab.correction.engine import correct_cuts
from catrlab.correction.options import METHODS, Options, check_choice
from catrlab.errors import CatrlabError, CorrectionError
from catrlab.patterns import Correction
from catrlab.workflows.conditioning import condition
from catrlab.workflows.workers import worker_pool


def correct_campaign(
    campaign: StoredCampaign,
    method: str,
    options: Options,
    executor: Executor | None = None,
    *,
    remove_drift: bool = True,
) -> Correction:
    """The correction of a campaign, not stored."""
    try:
        conditioned = condition(campaign, remove_drift=remove_drift)
        correction = correct_cuts(conditioned.measured, method, options, executor)
    except CorrectionError as error:
        unfinished = "" if campaign.is_complete else " The campaign is unfinished: `catrlab resume` continues it."
        raise CorrectionError(f"{campaign.path}: {error}{unfinished}") from None
    return replace(
        correction,
        parameters={**correction.parameters, **conditioned.figures, "remove_drift": remove_drift},
        notes=(*conditioned.notes, *correction.notes),
        warnings=(*conditioned.warnings, *correction.warnings),
    )


def correct_file(
    path: Path, method: str, options: Options, executor: Executor | None = None, *, remove_drift: bool = True
) -> Correction:
    """Correct a campaign, and store the result beside its raw data."""
    check_choice("method", method, METHODS)
    with reading(path):
        pass  # so that no lock file is made beside what is not a campaign
    with exclusive(path):
        campaign = open_campaign(path)
        correction = correct_campaign(campaign, method, options, executor, remove_drift=remove_drift)
        store_correction(path, correction, campaign.points_done)
    return correction


def correct_files(
    paths: Sequence[Path], method: str, options: Options, jobs: int, *, remove_drift: bool
) -> Iterator[tuple[Path, Correction | CatrlabError]]:
    """Each file with its correction or its error, in order. All files share one pool of `jobs` processes."""
    check_choice("method", method, METHODS)
    paths = list({path.resolve(): path for path in paths}.values())

    def attempt(path: Path, pool: Executor | None) -> tuple[Path, Correction | CatrlabError]:
        try:
            return path, correct_file(path, method, options, pool, remove_drift=remove_drift)
        except CatrlabError as error:
            return path, error
        except (MemoryError, BrokenExecutor):
            return path, CorrectionError(f"{path}: memory ran out, or a worker was killed. Use fewer --jobs.")

    if jobs == 1:
        yield from (attempt(path, None) for path in paths)
        return
    pool, readers = worker_pool(jobs), ThreadPoolExecutor(jobs)
    try:
        yield from readers.map(lambda path: attempt(path, pool), paths)
    finally:
        readers.shutdown(wait=False, cancel_futures=True)
        pool.shutdown(cancel_futures=True)
