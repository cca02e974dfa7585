"""Writing the pattern CSV: UTF-8, one header line, nothing but numbers."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from catrlab.patterns import Complexes, Correction, CutSet, Reals, to_db

_COORDINATE, _LEVEL = "%.15g", "%.7f"


def write_cuts_csv(path: Path, measured: CutSet) -> None:
    blocks = (
        [frequency_hz / 1e9, cut.position_mm, cut.angles_at(index), *_polar(cut.values[:, index])]
        for index, frequency_hz in enumerate(measured.frequencies_hz)
        for cut in measured.cuts
    )
    names = {
        "frequency_ghz": _COORDINATE,
        "position_mm": "%.12g",
        "angle_deg": "%.12g",
        "amplitude_db": _LEVEL,
        "phase_deg": _LEVEL,
    }
    _write(path, names, blocks)


def write_correction_csv(path: Path, correction: Correction) -> None:
    bound = correction.error_bound
    blocks = (
        [
            frequency_hz / 1e9,
            np.round(correction.angles_deg, 9) + 0.0,
            *_polar(correction.pattern[:, index]),
            *([] if bound is None else [to_db(bound[:, index])]),
            correction.correctable[:, index],
        ]
        for index, frequency_hz in enumerate(correction.frequencies_hz)
    )
    names = {"frequency_ghz": _COORDINATE, "angle_deg": "%.12g", "amplitude_db": _LEVEL, "phase_deg": _LEVEL}
    _write(path, {**names, **({} if bound is None else {"error_bound_db": "%.3f"}), "correctable": "%d"}, blocks)


def _polar(values: Complexes) -> tuple[Reals, Reals]:
    return to_db(values), np.degrees(np.angle(values))


def _write(path: Path, formats: dict[str, str], blocks: Iterable[list[object]]) -> None:
    with path.open("x", encoding="utf-8", newline="\n") as stream:
        stream.write(",".join(formats) + "\n")
        for columns in blocks:
            table = np.column_stack(np.broadcast_arrays(*map(np.asarray, columns)))
            np.savetxt(stream, table, list(formats.values()), delimiter=",")
