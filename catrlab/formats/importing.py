"""Importing a set of files as cuts: choosing each file's reader, and adding coordinates from the options."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from catrlab.config.probe_table import LEAST_POINTS
from catrlab.errors import FileError
from catrlab.files.inputs import note_input
from catrlab.formats.far_field.cst import read_cst_listing, read_cst_source
from catrlab.formats.far_field.cuts import checked_for_phase, every_plane, one_cut
from catrlab.formats.far_field.feko import LABELS as FEKO_LABELS
from catrlab.formats.far_field.feko import read_feko
from catrlab.formats.far_field.field import FarField
from catrlab.formats.far_field.grasp import read_grasp, read_grasp_field
from catrlab.formats.far_field.hfss import read_hfss
from catrlab.formats.far_field.nsi import read_nsi
from catrlab.formats.matlab import read_mat
from catrlab.formats.mdif import read_mdif
from catrlab.formats.messages import (
    ALL_PLANES_IGNORED,
    MISSING_PARTS,
    ONE_POSITION,
    UNEQUAL_CUTS,
    UNMATCHED_FILES,
    UNUSED_LENGTH_COLUMN,
)
from catrlab.formats.path_pattern import PathPattern
from catrlab.formats.recognition import Format, recognise
from catrlab.formats.samples import (
    MAX_INPUT_BYTES,
    NEAR_FREQUENCY,
    ImportOptions,
    Samples,
    as_parts,
    as_probe_scan,
    has_many_positions,
    is_probe_scan,
    joined,
    require_same_sweeps,
)
from catrlab.formats.table.reader import read_table
from catrlab.formats.touchstone import read_touchstone
from catrlab.parts import Part, channels_of, planes_of
from catrlab.patterns import CutSet, Flags, Kind, Reals
from catrlab.wording import counted, listed

MAX_FILES = 100_000
_SAME_COORDINATE = 0.05  # mm or degrees, between a file's own coordinate and that given for it; chosen by judgement


@dataclass(frozen=True, eq=False)
class Imported:
    """The cuts of each plane and channel. `understood` tells the user how the files were read."""

    parts: dict[Part, CutSet]
    same_sweep: bool
    understood: list[str]
    warnings: list[str]
    kind: Kind

    @property
    def measured(self) -> CutSet:
        """The first part."""
        return next(iter(self.parts.values()))


def read_file(path: Path, options: ImportOptions, *, needs_phase: bool = True) -> Samples:
    """Read a file in any known format. A far field gives one cut and one component, or all planes."""
    note_input(path)
    kind = recognise(path, has_named_columns=bool(options.columns))
    match kind:
        case "hdf5":
            raise FileError(
                f"{path} is an HDF5 file, which is not imported. A catrlab campaign needs no import; "
                "from another program, export the cuts as text."
            )
        case "touchstone":
            return read_touchstone(path, options)
        case "matlab":
            return read_mat(path)
        case "table":
            return read_table(path, options, needs_phase=needs_phase)
        case "grasp" if not options.all_planes:
            return read_grasp(path, options, needs_phase=needs_phase)
        case "mdif":
            return read_mdif(path, options, needs_phase=needs_phase)
    field = read_far_field(path, kind, options, needs_phase=needs_phase)
    return (every_plane if options.all_planes else one_cut)(field, path, options, FEKO_LABELS if kind == "feko" else ())


def read_far_field(path: Path, kind: Format, options: ImportOptions, *, needs_phase: bool = True) -> FarField:
    """Every direction and component of a file in one of the formats that list a far field."""
    if kind == "grasp":
        return read_grasp_field(path, options)
    readers: dict[Format, Callable[[Path], FarField]] = {
        "cst-source": read_cst_source,
        "cst-listing": read_cst_listing,
        "hfss": read_hfss,
        "feko": partial(read_feko, options=options),
        "nsi": read_nsi,
    }
    return checked_for_phase(readers[kind](path), path, needs_phase=needs_phase)


def read_inputs(inputs: Sequence[Path], options: ImportOptions) -> Imported:
    """Files, or with a pattern also folders, as one set of cuts."""
    if not all(map(math.isfinite, (*options.positions_mm, *options.frequencies_ghz))):
        raise FileError("Positions and frequencies must be finite numbers.")
    files, warnings = _files_with_coordinates(inputs, options)
    understood: Counter[str] = Counter()
    own_options = [
        replace(options, frequencies_ghz=[given["frequency_ghz"]]) if "frequency_ghz" in given else options
        for given in files.values()
    ]
    read = [read_file(path, own) for path, own in zip(files, own_options, strict=True)]
    if not any("position_mm" in given for given in files.values()):
        warnings += _weigh_unnamed_lengths(read)
    for index, (path, given) in enumerate(files.items()):
        read[index] = _completed(read[index], path, given, own_options[index], len(files))
        understood.update(read[index].understood)
        warnings += read[index].warnings
    samples = joined(read)
    sentences = [f"{counted(count, 'file')}: {text}." for text, count in understood.items()]
    if is_probe_scan(samples):
        scan = as_probe_scan(samples)
        sentences += [
            f"The angle does not change, so this is a probe scan. Positions: {listed(scan.positions_mm)} mm.",
            f"Frequencies: {listed(scan.frequencies_hz / 1e9)} GHz.",
        ]
        return Imported({Part(): scan}, False, sentences, list(dict.fromkeys(warnings)), kind="probe")

    parts, more = as_parts(samples)
    if same_sweep := options.same_sweep or all(each.co_component for each in read):
        require_same_sweeps(parts)
    if 1 < len(options.positions_mm) == len(files):
        sentences += [f"{path} is at {given['position_mm']:g} mm." for path, given in files.items()]
    summary, doubts = _summary(parts)
    if options.all_planes and read[0].planes_deg is None:
        doubts.append(ALL_PLANES_IGNORED())
    moves = {each.cuts[-1].track_mm is not None for each in parts.values()}
    if len(moves) > 1:
        raise FileError("The stage follows the angle in some planes or channels only. Import them apart, with --where.")
    if True in moves:
        summary.append("In the second cut the stage follows the angle, so this is a virtual array.")
    kind: Kind = "virtual-array" if True in moves else "pattern"
    return Imported(parts, same_sweep, sentences + summary, list(dict.fromkeys(warnings + more + doubts)), kind)


def _summary(parts: dict[Part, CutSet]) -> tuple[list[str], list[str]]:
    """What was found, and warnings about it."""
    first, cuts = next(iter(parts.values())), [cut for each in parts.values() for cut in each.cuts]
    angles_deg = np.concatenate([cut.angles_at(0) for cut in cuts])
    sentences = [
        f"Positions: {listed(first.positions_mm)} mm.",
        f"Angles: {listed(sorted({len(cut.values) for cut in cuts}))} in a cut, "
        f"from {angles_deg.min():g}° to {angles_deg.max():g}°.",
        f"Frequencies: {listed(first.frequencies_hz / 1e9)} GHz.",
    ]
    if list(parts) != [Part()]:
        sentences.append(f"Planes: {listed(planes_of(parts))}°. Channels: {', '.join(channels_of(parts))}.")
    warnings: list[str] = []
    if len(first.cuts) == 1:
        warnings.append(ONE_POSITION())
    if any(len({len(cut.values) for cut in each.cuts}) > 1 for each in parts.values()):
        warnings.append(UNEQUAL_CUTS())
    if len({len(each.cuts) for each in parts.values()}) > 1 or len(parts) < len(planes_of(parts)) * len(
        channels_of(parts)
    ):
        warnings.append(MISSING_PARTS())
    return sentences, warnings


def _files_with_coordinates(
    inputs: Sequence[Path], options: ImportOptions
) -> tuple[dict[Path, dict[str, float]], list[str]]:
    pattern = PathPattern(options.pattern) if options.pattern else None
    files: dict[Path, dict[str, float]] = {}
    passed_over = []
    for given in inputs:
        if given in files:
            raise FileError(f"{given} is named twice.")
        if given.is_dir() and pattern is None:
            raise FileError(f"{given} is a folder. Name the files, or say how they are named with --pattern.")
        for path in given.rglob("*") if given.is_dir() else [given]:
            coordinates = pattern.coordinates(path) if pattern else {}
            if coordinates is not None:
                files[path] = coordinates
            elif path == given:
                raise FileError(f"{path} does not match the pattern '{options.pattern}'.")
            elif path.is_file():
                passed_over.append(path)
            if len(files) + len(passed_over) > MAX_FILES:
                raise FileError(f"There are more than {MAX_FILES:,} files, which is the limit.")
    if not files:
        example = f" The first is {passed_over[0]}." if passed_over else ""
        raise FileError(
            f"No file matches the pattern '{options.pattern}'.{example}" if pattern else "No file is named."
        )
    if sum(path.stat().st_size for path in files if path.is_file()) > MAX_INPUT_BYTES:
        raise FileError(
            f"The input is larger than the limit of {MAX_INPUT_BYTES / 1e6:g} MB. Import fewer frequencies."
        )
    _give_positions(files, options.positions_mm, inputs)
    return files, [UNMATCHED_FILES(count=len(passed_over), example=str(passed_over[0]))] if passed_over else []


def _give_positions(files: dict[Path, dict[str, float]], positions_mm: Sequence[float], inputs: Sequence[Path]) -> None:
    if not positions_mm:
        return
    if any("position_mm" in each for each in files.values()):
        raise FileError("Both the pattern and --positions-mm give the position. Use one of them.")
    is_one_cut = len(positions_mm) == 1 and all("angle_deg" in each for each in files.values())
    if not is_one_cut and (len(positions_mm) != len(files) or list(files) != list(inputs)):
        raise FileError(
            f"--positions-mm lists {len(positions_mm)} positions for {len(files)} files. Name one file for each."
        )
    value, count = Counter(positions_mm).most_common(1)[0]
    if count > 1:
        raise FileError(f"The position {value:g} mm is repeated in --positions-mm.")
    for index, coordinates in enumerate(files.values()):
        coordinates["position_mm"] = positions_mm[0 if is_one_cut else index]


def _weigh_unnamed_lengths(read: Sequence[Samples]) -> list[str]:
    """A length that is constant in each file is the position if it tells the files apart. Returns warnings."""
    lengths = [each.unnamed_length for each in read if each.unnamed_length]
    is_one_column = len(lengths) == len(read) and len({each.title for each in lengths}) == 1
    if not is_one_column or len({each.length_mm for each in lengths}) == 1:
        return [UNUSED_LENGTH_COLUMN(title=each.title, number=each.number) for each in lengths]
    for samples, length in zip(read, lengths, strict=True):
        samples.positions_mm = np.full(len(samples.values), length.length_mm)
        samples.understood[-1] += f"; position = '{length.title}', which differs between the files"
    return []


def _completed(
    samples: Samples, path: Path, given: dict[str, float], options: ImportOptions, file_count: int
) -> Samples:
    """The rows that are wanted, each with its frequency, position and angle."""

    def filled(own: Reals | None, name: str, advice: str) -> Reals:
        if own is not None and name in given and np.abs(own - given[name]).max() > _SAME_COORDINATE:
            raise FileError(
                f"{path} has its own {name}, which is not the {given[name]:g} given for it. Leave that out."
            )
        if own is None and name not in given:
            raise FileError(f"{path} does not give the {name.partition('_')[0]}. {advice}")
        return np.full(len(samples.values), given[name]) if own is None else own

    if samples.positions_mm is None and "position_mm" not in given and (file_count == 1 or "angle_deg" in given):
        given = {**given, "position_mm": 0.0}
        samples.understood[-1] += "; no position is given, so 0 mm is stored"
    if samples.angles_deg is None and "angle_deg" in given:
        _average_repeats(samples)
    is_one_sweep = samples.frequencies_hz is not None and len(np.unique(samples.frequencies_hz)) == len(samples.values)
    is_of_a_probe = has_many_positions(samples.positions_mm) or (is_one_sweep and file_count >= LEAST_POINTS)
    if samples.angles_deg is None and is_of_a_probe and ("position_mm" in given) == (samples.positions_mm is None):
        given = {"angle_deg": 0.0, **given}
    angles_deg = filled(
        samples.angles_deg,
        "angle_deg",
        "Name its column with --column angle=NUMBER, or for one file an angle use --pattern '{angle_deg}.s2p'.",
    )
    positions_mm = filled(samples.positions_mm, "position_mm", "Add --positions-mm, with one value for each file.")
    if samples.frequencies_hz is None:
        if len(options.frequencies_ghz) != 1:
            raise FileError(f"{path} does not give the frequency. Add --frequency-ghz with its one value.")
        samples.frequencies_hz = np.full(len(samples.values), 1e9 * options.frequencies_ghz[0])
    kept = _nearest(samples.frequencies_hz, options.frequencies_ghz, path)
    return replace(samples, positions_mm=positions_mm, angles_deg=angles_deg).rows(kept)


def _average_repeats(samples: Samples) -> None:
    """Average the rows of a CW sweep, which all have one angle and one frequency."""
    frequencies_hz = samples.frequencies_hz
    if frequencies_hz is None or any(
        each is not None for each in (samples.positions_mm, samples.planes_deg, samples.channels)
    ):
        return
    if len(frequencies_hz) > 1 and np.ptp(frequencies_hz) == 0:
        samples.values, samples.frequencies_hz = samples.values.mean(keepdims=True), frequencies_hz[:1]
        samples.understood[-1] += "; its rows are all at one frequency, and were averaged"


def _nearest(frequencies_hz: Reals, wanted_ghz: Sequence[float], path: Path) -> Flags:
    """The rows at the frequencies nearest to those wanted, which are often a little off an analyser's grid."""
    present_hz = np.unique(frequencies_hz)
    chosen = [present_hz[np.abs(present_hz - 1e9 * each).argmin()] for each in wanted_ghz]
    for ghz, found_hz in zip(wanted_ghz, chosen, strict=True):
        if abs(found_hz - 1e9 * ghz) > NEAR_FREQUENCY * found_hz:
            raise FileError(
                f"{path} has no frequency within {100 * NEAR_FREQUENCY:g} % of {ghz:g} GHz. "
                f"It has {listed(present_hz / 1e9)} GHz."
            )
    return np.isin(frequencies_hz, chosen or present_hz)
