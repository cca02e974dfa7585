"""The one loop that runs any method over every frequency, and the assembly of its estimates into a correction."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
from threadpoolctl import ThreadpoolController

from catrlab.correction.estimate import Estimate
from catrlab.correction.messages import grouped
from catrlab.correction.preparation.gridded import Gridded
from catrlab.parts import Plane
from catrlab.patterns import Correction, NamedArray

Progress = Callable[[int, int], None]  # hears how many frequencies are done, and of how many
Task = Callable[[], Plane[Estimate]]  # one frequency's work; it must pickle, to reach another process


class Procedure(Protocol):
    """A method, set up for one plane with what all its frequencies share."""

    @property
    def plane(self) -> Plane[Gridded]: ...

    def tasks(self) -> Iterator[Task]:
        """One for each frequency, in order. Their estimates are on the measured scale, and say what is correctable."""

    def described(self, correction: Correction, cuts: Gridded) -> Correction:
        """One channel's correction, with the method's own record, notes and warnings about the whole band."""


@dataclass(frozen=True)
class Sharing:
    """An optional executor for the frequencies, and a callback for the progress."""

    executor: Executor | None = None
    progress: Progress = lambda done, total: None


def run_over_band(procedure: Procedure, method: str, sharing: Sharing) -> Plane[Correction]:
    """`method` is the name under which the corrections are stored."""
    plane, rows = procedure.plane, []
    for row in (map if sharing.executor is None else sharing.executor.map)(_run, procedure.tasks()):
        rows.append(row)
        if (count := len(plane.co.measured.frequencies_hz)) > 1:
            sharing.progress(len(rows), count)
    estimates = Plane([row.co for row in rows], [row.cross for row in rows if row.cross] or None)
    return plane.paired(estimates).map(lambda each: procedure.described(_assembled(method, *each), each[0]))


def _run(task: Task) -> Plane[Estimate]:
    with one_blas_thread():
        return task()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    # The matrices are small: BLAS threads only wait for each other, and fight with --jobs.
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1, user_api="blas")
    return limit


def _assembled(method: str, cuts: Gridded, estimates: Sequence[Estimate]) -> Correction:
    """Every array gains the frequency as its last axis, and the median of each figure becomes a parameter."""

    def stacked(name: str) -> Any:
        values = [getattr(each, name) for each in estimates]
        return None if values[0] is None else np.stack(values, axis=-1)

    details, medians = {}, {}
    if (gains := stacked("gains")) is not None:
        details["cut_gains"] = NamedArray(("position", "frequency"), gains, "Each cut was divided by this")
    if (weights := stacked("weights")) is not None:
        details["weights"] = NamedArray(("angle", "position", "frequency"), weights, "Weights of the cuts")
    for name, (_, description) in estimates[0].curves.items():
        curves = np.stack([each.curves[name][0] for each in estimates], axis=-1)
        details[name] = NamedArray(("angle", "frequency"), curves, description)
    for name in sorted({name for each in estimates for name in each.figures}):
        details[name] = NamedArray(("frequency",), np.array([each.figures.get(name, np.nan) for each in estimates]))
        medians[name] = round(float(np.nanmedian(details[name].values)), 4)
    return Correction(
        method=method,
        frequencies_hz=cuts.measured.frequencies_hz,
        angles_deg=cuts.layout.grid_deg,
        positions_mm=cuts.measured.positions_mm,
        pattern=stacked("pattern"),
        correctable=stacked("correctable"),
        error_bound=stacked("error_bound"),
        parameters=medians,
        notes=tuple(grouped([[each.note] if each.note else [] for each in estimates])),
        warnings=tuple(grouped([each.warnings for each in estimates])),
        details=details,
    )
