"""The Python API. Each function imports what it needs when called, so `import catrlab` stays quick."""

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from catrlab.arguments import check_argument, checked_arguments
from catrlab.errors import CorrectionError, TurnNeeded
from catrlab.files.inputs import guarding_inputs
from catrlab.parts import Plane, channels_of, planes_of
from catrlab.patterns import Complexes, Correction, Cut, CutSet, Flags, Reals

if TYPE_CHECKING:
    from catrlab.acquisition.scanning.manual_turns import Operator
    from catrlab.campaign.reader import StoredFile
    from catrlab.workflows.run import SessionOptions

PathLike = str | os.PathLike[str]


class Campaign:
    """A campaign file as it stood when it was opened. It holds no file open.

    Its arrays and corrections are those of one plane and one channel: by default the first plane, and the
    co-polar channel. `select` gives another.

    Attributes
    ----------
    planes_deg, channels
        All that the file has. The channels are "co" and "cross".
    plane_deg, channel
        Those that are selected.
    positions_mm, angles_deg, frequencies_hz
        The planned coordinates.
    raw
        Linear complex values, shape (position, angle, frequency); NaN where `done` is false.
    """

    @checked_arguments
    def __init__(self, path: PathLike, *, plane_deg: float | None = None, channel: str | None = None) -> None:
        from catrlab.campaign.reader import damage_error, open_file

        self.path = Path(path)
        self._file, self._selection = open_file(self.path), (plane_deg, channel)
        stored = self._file.select(plane_deg, channel)
        _warn([f"Only the sound cuts are read. {damage_error(stored)}"] if stored.damaged else [])
        self.planes_deg: list[float] = planes_of(self._file.parts)
        self.channels: list[str] = [*channels_of(self._file.parts)]
        self.plane_deg: float = stored.part.plane_deg
        self.channel: str = stored.part.channel
        self.positions_mm: Reals = stored.header.positions_mm
        self.angles_deg: Reals = stored.header.angles_deg
        self.frequencies_hz: Reals = stored.header.frequencies_hz
        self.done: Flags = stored.done.copy()
        self.raw: Complexes = np.where(stored.done[..., None], stored.raw, np.nan)

    def __repr__(self) -> str:
        stored = self._file.select(*self._selection)
        return f"<Campaign {stored.name}: {stored.points_done} of {stored.points_total} points>"

    @checked_arguments
    def select(self, *, plane_deg: float | None = None, channel: str | None = None) -> "Campaign":
        """Another plane or channel, read anew from the file. What is not given stays as it is."""
        old_plane_deg, old_channel = self._selection
        return Campaign(
            self.path, plane_deg=old_plane_deg if plane_deg is None else plane_deg, channel=channel or old_channel
        )

    def info(self) -> dict[str, Any]:
        """What `catrlab info --json` prints."""
        from catrlab.workflows.info import describe

        return describe(self._file)

    @checked_arguments
    def correction(self, method: str | None = None) -> Correction:
        """A stored correction, by default the newest."""
        return self._now().select(*self._selection).correction(method)

    @checked_arguments
    def diagnose(self, frequency_ghz: float | None = None) -> dict[str, Any]:
        """The plane's beam figures and stray sources: what `--diagnose` adds to `catrlab info --json`."""
        from catrlab.workflows.results.pattern import load_results

        stored = self._now()
        results = load_results(stored, stored.select(self.plane_deg), None)
        return results.summary(results.frequency_index(frequency_ghz))

    @checked_arguments
    def export(self, output: PathLike, method: str | None = None, *, force: bool = False) -> list[Path]:
        """Write .csv, .cut or .mat, as `catrlab export` does, and return the files written.

        They hold every plane and channel, unless you have selected one.
        """
        from catrlab.workflows.export import export_campaign

        exported = export_campaign(self._now().matching(*self._selection), Path(output), method, force=force)
        _warn(exported.warnings)
        return exported.paths

    def _now(self) -> "StoredFile":
        """The file as it is now: it may have been corrected since."""
        from catrlab.campaign.reader import open_file

        return open_file(self.path)


@checked_arguments
def open_campaign(path: PathLike, *, plane_deg: float | None = None, channel: str | None = None) -> Campaign:
    """Read a campaign file. `plane_deg` and `channel` select, as in `Campaign.select`."""
    return Campaign(path, plane_deg=plane_deg, channel=channel)


@checked_arguments
@guarding_inputs()
def run(
    config: PathLike, output: PathLike, *, dry_run: bool = False, load: bool = False, force: bool = False
) -> Campaign:
    """Acquire, store and correct, as `catrlab run` does. Unless `dry_run` is set, this moves the range.

    `load` takes the short campaign for `correct(leakage=...)`, with a load in the antenna's place.
    What has no motor must stand as the first plane needs. Where it has to be turned, `TurnNeeded` is raised.
    """
    from catrlab.config.reading import load_config
    from catrlab.config.variants import for_load
    from catrlab.workflows.results.provenance import correction_warnings
    from catrlab.workflows.run import run_campaign

    loaded, noted = load_config(Path(config)), list[str]()
    with _session(noted, force=force) as options:
        correction = run_campaign(for_load(loaded) if load else loaded, Path(output), options, dry_run=dry_run)
    campaign = Campaign(output)
    _warn([*noted, *(correction_warnings(campaign._file, correction.method) if correction else ())])
    return campaign


@checked_arguments
@guarding_inputs()
def probe(config: PathLike, output: PathLike, *, dry_run: bool = False, force: bool = False) -> Campaign:
    """Scan the quiet zone, as `catrlab probe` does. `info()["quiet_zone"]` of the result has its figures."""
    from catrlab.config.reading import load_config
    from catrlab.config.variants import for_probe
    from catrlab.workflows.run import run_campaign

    loaded, noted = for_probe(load_config(Path(config))), list[str]()
    with _session(noted, force=force) as options:
        run_campaign(loaded, Path(output), options, dry_run=dry_run)
    _warn(noted)
    return Campaign(output)


@checked_arguments
def resume(
    path: PathLike,
    *,
    addresses: Mapping[str, str] | None = None,
    redo_mm: ArrayLike = (),
    plane_deg: float | None = None,
    channel: str | None = None,
    turned: bool = False,
    trust_turn: bool = False,
    goal_db: float | None = None,
    at_start_position: bool = False,
) -> Campaign:
    """Continue a campaign, and measure the cuts at `redo_mm` again: in every part, or in this plane and channel.

    `addresses` gives new ones for "analyzer" and for axes, such as "stage". After `TurnNeeded`, make the turn and
    pass `turned=True`; without it, that is raised again. `trust_turn` goes on even if the data suggests that the
    turn was not made. `goal_db` replaces the goal of a campaign that has one, and a stricter goal takes more cuts.
    `at_start_position` confirms that axes with no read-back have been brought back to their start.
    """
    from catrlab.acquisition.resume.redo import Redo
    from catrlab.acquisition.scanning.manual_turns import Operator
    from catrlab.workflows.results.provenance import correction_warnings
    from catrlab.workflows.run import resume_campaign

    noted, redo = list[str](), Redo(np.ravel(redo_mm).astype(float).tolist(), plane_deg, channel)
    with _session(noted, force=False, operator=Operator(None, turned or trust_turn, trust_turn)) as options:
        correction = resume_campaign(
            Path(path), options, addresses or {}, at_start_position=at_start_position, redo=redo, goal_db=goal_db
        )
    campaign = Campaign(path)
    _warn([*noted, *(correction_warnings(campaign._file, correction.method) if correction else ())])
    return campaign


@checked_arguments
@guarding_inputs()
def import_cuts(
    inputs: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    positions_mm: ArrayLike = (),
    frequency_ghz: ArrayLike = (),
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    where: Mapping[str, float | str] | None = None,
    decimal: str | None = None,
    pattern: str | None = None,
    parameter: str | None = None,
    phi_deg: float | None = None,
    component: int | None = None,
    near_field_angles: bool = False,
    all_planes: bool = False,
    same_sweep: bool = False,
    force: bool = False,
) -> Campaign:
    """Make a campaign from other files. The options are those of `catrlab import`."""
    from catrlab.formats.samples import ImportOptions
    from catrlab.workflows.import_ import import_files

    given = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    for each in given:
        check_argument("path", each)
    paths = [Path(each) for each in given]
    options = ImportOptions(
        np.ravel(positions_mm).tolist(), np.ravel(frequency_ghz).tolist(),
        {role: str(column) for role, column in (columns or {}).items()}, units or {}, where or {}, decimal,
        pattern, parameter, phi_deg, component, near_field_angles, all_planes, same_sweep,
    )  # fmt: skip
    _warn(import_files(paths, Path(output), options, force=force).warnings)
    return Campaign(output)


@checked_arguments
def correct(
    campaign: Campaign | PathLike,
    method: str | None = "auto",
    *,
    handedness: int | None = None,
    noise_db: float | None = None,
    aperture_mm: float | None = None,
    window: str | None = None,
    source_distance_mm: float | None = None,
    far_field: bool | None = None,
    common_error_db: float | None = None,
    gate: str | Sequence[float] | None = None,
    leakage: Campaign | PathLike | None = None,
    exclude_mm: ArrayLike = (),
    keep_drift: bool = False,
    ignore_config: bool = False,
    executor: Executor | None = None,
) -> Correction:
    """Correct a campaign and store the result, as `catrlab correct` does. `executor` shares out frequencies.

    Options that are not given come from the campaign's stored [correction] settings, unless `ignore_config` is
    set. The method does so only if it is `None`.
    `gate` is "auto", or (start, stop) in ns. `leakage` is a campaign taken with a load in the antenna's place.
    Every plane is corrected, unless `campaign` has one selected. The result is that of its plane and channel.
    """
    from catrlab.campaign.reader import open_file
    from catrlab.workflows.correct.correct import correct_file
    from catrlab.workflows.correct.workers import Effort
    from catrlab.workflows.results.provenance import correction_warnings

    path = _path_of(campaign)
    plane_deg, channel = campaign._selection if isinstance(campaign, Campaign) else (None, None)
    choices = {
        "method": method,
        "handedness": handedness,
        "noise_db": noise_db,
        "aperture_mm": aperture_mm,
        "window": window,
        "source_distance_mm": source_distance_mm,
        "far_field": far_field,
        "common_error_db": common_error_db,
        "gate": gate,
        "leakage": leakage.path if isinstance(leakage, Campaign) else leakage and Path(leakage),
        "exclude_mm": tuple(np.ravel(exclude_mm).astype(float).tolist()),
        "keep_drift": keep_drift,
    }
    method = correct_file(path, choices, Effort(executor), ignore_config=ignore_config, plane_deg=plane_deg).method
    stored = open_file(path, allow_damage=True)
    _warn(correction_warnings(stored, method, plane_deg))
    return stored.select(plane_deg, channel).correction(method)


@checked_arguments
def correct_arrays(
    frequencies_hz: ArrayLike,
    positions_mm: ArrayLike,
    angles_deg: ArrayLike,
    values: ArrayLike,
    method: str = "auto",
    *,
    handedness: int | None = None,
    noise_db: float | None = None,
    aperture_mm: float | None = None,
    window: str = "hamming",
    source_distance_mm: float | None = None,
    far_field: bool = False,
    common_error_db: float | None = None,
    gate: str | Sequence[float] | None = None,
    executor: Executor | None = None,
) -> Correction:
    """Correct cuts held in memory.

    Parameters
    ----------
    angles_deg
        Shape (angle,), or (position, angle) where the cuts differ.
    values
        Linear complex values, shape (position, angle, frequency), or (position, angle) for one frequency.
    gate
        "auto", or (start, stop) in ns.
    """
    from catrlab.correction.engine import Sharing
    from catrlab.correction.options import Recipe
    from catrlab.correction.pipeline import correct_plane
    from catrlab.correction.steps.step import ChannelCuts

    frequencies, positions = (np.ravel(each).astype(float) for each in (frequencies_hz, positions_mm))
    angles, raw = np.atleast_1d(np.asarray(angles_deg, dtype=float)), np.atleast_3d(np.asarray(values))
    shape = (len(positions), angles.shape[-1], len(frequencies))
    if raw.shape != shape or angles.shape not in (shape[1:2], shape[:2]):
        raise CorrectionError(f"The values have the shape {np.shape(values)}, but the coordinates call for {shape}.")
    if not np.iscomplexobj(raw):
        raise CorrectionError("The values are real, so the phase is missing. Give linear complex values.")
    cuts = map(Cut, positions.tolist(), np.broadcast_to(angles, shape[:2]), raw.astype(complex))
    choices = {
        "method": method,
        "handedness": handedness,
        "noise_db": noise_db,
        "aperture_mm": aperture_mm,
        "window": window,
        "source_distance_mm": source_distance_mm,
        "far_field": far_field,
        "common_error_db": common_error_db,
        "gate": gate,
    }
    plane = Plane(ChannelCuts.of(CutSet(frequencies, tuple(cuts))))
    correction = correct_plane(plane, Recipe.of(choices), Sharing(executor)).co
    _warn(correction.warnings)
    return correction


@checked_arguments
def gain(
    campaign: Campaign | PathLike,
    standard: Campaign | PathLike,
    standard_gain: PathLike,
    method: str | None = None,
    *,
    decimal: str | None = None,
) -> dict[str, Any]:
    """Calibrate a whole campaign to dBi, as `catrlab gain` does, and return what its `--json` prints."""
    from catrlab.workflows.gain import calibrate, gain_facts

    test = calibrate(_path_of(campaign), _path_of(standard), Path(standard_gain), method, decimal=decimal)
    facts = gain_facts(test)
    _warn(facts["warnings"])
    return facts


@checked_arguments
def verify(
    campaign: Campaign | PathLike, mask: PathLike, method: str | None = None, *, decimal: str | None = None
) -> dict[str, Any]:
    """Hold every plane and channel against a mask, and return what `catrlab verify --json` prints.

    Its "verdict" is "pass", "fail" or "undecided". None of them raises an error.
    """
    from catrlab.campaign.reader import open_file
    from catrlab.formats.table.mask_table import read_mask
    from catrlab.workflows import verify
    from catrlab.workflows.results.antenna_test import load_antenna_test
    from catrlab.workflows.results.verdict_text import verdict_facts

    limits = read_mask(Path(mask), decimal)
    facts = verdict_facts(verify.verify(load_antenna_test(open_file(_path_of(campaign)), method), limits))
    _warn(facts["warnings"])
    return facts


def _path_of(campaign: Campaign | PathLike) -> Path:
    return Path(campaign) if isinstance(campaign, str | os.PathLike) else campaign.path


@contextmanager
def _session(noted: list[str], *, force: bool, operator: "Operator | None" = None) -> Iterator["SessionOptions"]:
    """Collects warnings in `noted`. At a stop for a turn they go with the error, as they say what was assumed."""
    from catrlab.acquisition.scanning.manual_turns import Operator
    from catrlab.campaign.records import Event
    from catrlab.workflows.run import SessionOptions

    def listen(update: object) -> None:
        if isinstance(update, Event) and update.kind == "warning":
            noted.append(update.message)

    try:
        yield SessionOptions([listen], force=force, operator=operator or Operator())
    except TurnNeeded as stop:
        stop.add_note("From Python: catrlab.resume(path, turned=True)")
        for message in noted:
            stop.add_note(f"Warning so far: {message}")
        raise


def _warn(messages: Iterable[str]) -> None:
    """From the line of the user's program that made the call, however many wrappers lie between."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("catrlab", "contextlib"):
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(str(message), stacklevel=level)
