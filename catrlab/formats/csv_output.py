"""Writing CSV, in UTF-8 with one header line: patterns, and columns of figures.

Several parts get `plane_deg,channel` in front. A figure that does not exist is an empty cell.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from catrlab.parts import Part
from catrlab.patterns import Complexes, Correction, CutSet, Reals, to_db

_COORDINATE, _LEVEL = "%.15g", "%.7f"


def write_cuts_csv(path: Path, parts: Mapping[Part, CutSet]) -> None:
    names = {
        "frequency_ghz": _COORDINATE,
        "position_mm": "%.12g",
        "angle_deg": "%.12g",
        "amplitude_db": _LEVEL,
        "phase_deg": _LEVEL,
    }
    _write(path, names, {part: _cut_blocks(each) for part, each in parts.items()})


def write_correction_csv(path: Path, parts: Mapping[Part, Correction], offset_db: Reals | None = None) -> None:
    """`offset_db` is the calibration, by frequency, that is added to a level to give dBi."""
    has_bound = all(each.error_bound is not None for each in parts.values())
    names = {
        "frequency_ghz": _COORDINATE,
        "angle_deg": "%.12g",
        "amplitude_db": _LEVEL,
        "phase_deg": _LEVEL,
        **({"error_bound_db": "%.3f"} if has_bound else {}),
        "correctable": "%d",
        **({} if offset_db is None else {"gain_dbi": "%.4f"}),
    }
    _write(path, names, {part: _correction_blocks(each, has_bound, offset_db) for part, each in parts.items()})


def _cut_blocks(measured: CutSet) -> Iterator[list[object]]:
    for index, frequency_hz in enumerate(measured.frequencies_hz):
        for cut in measured.cuts:
            positions_mm = cut.position_mm if cut.track_mm is None else cut.track_mm
            yield [frequency_hz / 1e9, positions_mm, cut.angles_at(index), *_polar(cut.values[:, index])]


def _correction_blocks(correction: Correction, has_bound: bool, offset_db: Reals | None) -> Iterator[list[object]]:
    bound = correction.error_bound if has_bound else None
    for index, frequency_hz in enumerate(correction.frequencies_hz):
        yield [
            frequency_hz / 1e9,
            np.round(correction.angles_deg, 9) + 0.0,
            *_polar(correction.pattern[:, index]),
            *([] if bound is None else [to_db(bound[:, index])]),
            correction.correctable[:, index],
            *([] if offset_db is None else [to_db(correction.pattern[:, index]) + offset_db[index]]),
        ]


def _polar(values: Complexes) -> tuple[Reals, Reals]:
    return to_db(values), np.degrees(np.angle(values))


def _write(path: Path, formats: dict[str, str], parts: Mapping[Part, Iterable[list[object]]]) -> None:
    is_labelled = len(parts) > 1
    names = ["plane_deg", "channel", *formats] if is_labelled else list(formats)
    with path.open("x", encoding="utf-8", newline="\n") as stream:
        stream.write(",".join(names) + "\n")
        for part, blocks in parts.items():
            label = f"{part.plane_deg:z.12g},{part.channel}," if is_labelled else ""
            row_format = label + ",".join(formats.values())
            for columns in blocks:
                np.savetxt(stream, np.column_stack(np.broadcast_arrays(*map(np.asarray, columns))), row_format)


def write_figures_csv(
    path: Path, names: Sequence[str], blocks: Iterable[tuple[float, Mapping[str, Reals]]], *, has_planes: bool
) -> None:
    """Each block is a plane with some of its rows. With `has_planes`, `plane_deg` stands in front."""
    with path.open("x", encoding="utf-8", newline="\n") as stream:
        stream.write(",".join(["plane_deg", *names] if has_planes else names) + "\n")
        for plane_deg, columns in blocks:
            absent = np.full(len(columns[names[0]]), np.nan)
            table = np.column_stack([columns.get(name, absent) for name in names])
            for row in table.round(9).tolist():
                numbers = [plane_deg, *row] if has_planes else row
                cells = (f"{each:z.12g}" if abs(each) < np.inf else "" for each in numbers)
                stream.write(",".join(cells) + "\n")
