"""From any set of input files to cuts: choosing the reader, and filling in what the files do not say."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.cst_listing import read_cst_listing
from catrlab.formats.cst_source import read_cst_source
from catrlab.formats.far_field import FarField
from catrlab.formats.far_field_cut import checked_for_phase, one_cut
from catrlab.formats.feko import LABELS as FEKO_LABELS
from catrlab.formats.feko import read_feko
from catrlab.formats.grasp import read_grasp, read_grasp_field
from catrlab.formats.hfss import read_hfss
from catrlab.formats.matlab import read_mat
from catrlab.formats.mdif import read_mdif
from catrlab.formats.nsi import read_nsi
from catrlab.formats.path_pattern import PathPattern
from catrlab.formats.recognition import Format, recognise
from catrlab.formats.samples import MAX_INPUT_BYTES, ImportOptions, Samples, as_cuts, listed
from catrlab.formats.table import read_table
from catrlab.formats.touchstone import read_touchstone
from catrlab.input_files import note_input
from catrlab.patterns import Complexes, CutSet, Flags, Reals

MAX_FILES = 100_000


@dataclass(frozen=True, eq=False)
class Imported:
    """The cuts, and sentences for the user."""

    measured: CutSet
    understood: list[str]
    warnings: list[str]


def read_file(path: Path, options: ImportOptions, *, needs_phase: bool = True) -> Samples:
    """By the reader that its format calls for. Of a far field, one cut and one component."""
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
        case "grasp":
            return read_grasp(path, options, needs_phase=needs_phase)
        case "mdif":
            return read_mdif(path, options, needs_phase=needs_phase)
    field = read_far_field(path, kind, options, needs_phase=needs_phase)
    return one_cut(field, path, options, FEKO_LABELS if kind == "feko" else ())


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
    parts = []
    for path, given in files.items():
        own = replace(options, frequencies_ghz=[given["frequency_ghz"]]) if "frequency_ghz" in given else options
        samples = read_file(path, own)
        parts.append(_completed(samples, path, given, own, is_alone=len(files) == 1))
        understood.update(samples.understood)
        warnings += samples.warnings
    measured, more = as_cuts(*(np.concatenate(each) for each in zip(*parts, strict=True)))

    sentences = [f"{count} file{'s' * (count > 1)}: {text}." for text, count in understood.items()]
    if 1 < len(options.positions_mm) == len(files):
        sentences += [f"{path} is at {given['position_mm']:g} mm." for path, given in files.items()]
    angles_deg = np.concatenate([cut.angles_at(0) for cut in measured.cuts])
    counts = sorted({len(cut.values) for cut in measured.cuts})
    sentences += [
        f"Positions: {listed(measured.positions_mm)} mm.",
        f"Angles: {listed(counts)} in a cut, from {angles_deg.min():g}° to {angles_deg.max():g}°.",
        f"Frequencies: {listed(measured.frequencies_hz / 1e9)} GHz.",
    ]
    if len(measured.cuts) == 1:
        more.append("There is only one position, so this can be viewed and exported, but not corrected.")
    if len(counts) > 1:
        more.append("The cuts differ in their number of angles. Check that no file is cut short.")
    return Imported(measured, sentences, list(dict.fromkeys(warnings + more)))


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
    return files, [
        f"{len(passed_over)} files do not match the pattern, such as {passed_over[0]}."
    ] if passed_over else []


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


def _completed(
    samples: Samples, path: Path, given: dict[str, float], options: ImportOptions, *, is_alone: bool
) -> tuple[Reals, Reals, Reals, Complexes]:
    """Frequency, position, angle and value of each row."""

    def filled(own: Reals | None, name: str, advice: str) -> Reals:
        if own is not None and name in given and np.abs(own - given[name]).max() > 0.05:
            raise FileError(
                f"{path} has its own {name}, which is not the {given[name]:g} given for it. Leave that out."
            )
        if own is None and name not in given:
            raise FileError(f"{path} does not give the {name.partition('_')[0]}. {advice}")
        return np.full(len(samples.values), given[name]) if own is None else own

    if samples.positions_mm is None and "position_mm" not in given and (is_alone or "angle_deg" in given):
        given = {**given, "position_mm": 0.0}
        samples.understood[-1] += "; no position is given, so 0 mm is stored"
    if samples.angles_deg is None and "angle_deg" in given:
        _average_repeats(samples)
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
    return samples.frequencies_hz[kept], positions_mm[kept], angles_deg[kept], samples.values[kept]


def _average_repeats(samples: Samples) -> None:
    """A CW sweep at one angle has many rows at one frequency."""
    frequencies_hz = samples.frequencies_hz
    if samples.positions_mm is not None or frequencies_hz is None:
        return
    if len(frequencies_hz) > 1 and np.ptp(frequencies_hz) == 0:
        samples.values, samples.frequencies_hz = samples.values.mean(keepdims=True), frequencies_hz[:1]
        samples.understood[-1] += "; its rows are all at one frequency, and were averaged"


def _nearest(frequencies_hz: Reals, wanted_ghz: Sequence[float], path: Path) -> Flags:
    """The rows at the frequencies nearest to those wanted, which are often a little off an analyser's grid."""
    present_hz = np.unique(frequencies_hz)
    chosen = [present_hz[np.abs(present_hz - 1e9 * each).argmin()] for each in wanted_ghz]
    for ghz, found_hz in zip(wanted_ghz, chosen, strict=True):
        if abs(found_hz - 1e9 * ghz) > 0.01 * found_hz:
            raise FileError(
                f"{path} has no frequency within 1 % of {ghz:g} GHz. It has {listed(present_hz / 1e9)} GHz."
            )
    return np.isin(frequencies_hz, chosen or present_hz)
