"""Touchstone files, each holding one angle."""

import io
import re
from pathlib import Path

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.far_field.number_rows import numbers_in, read_whole_lines
from catrlab.formats.samples import ImportOptions, Samples

_ROW_WIDTHS = {".s1p": 3, ".s2p": 9}  # the frequency, and two numbers for each S-parameter
_NOISE_WIDTH = 5  # of the noise parameters that may follow the rows of a two-port


def is_touchstone(path: Path) -> bool:
    return re.fullmatch(r"\.(s[1-9]p|ts)", path.suffix.lower()) is not None


def read_touchstone(path: Path, options: ImportOptions) -> Samples:
    """Read S21 unless another parameter is asked for. A one-port file gives its only one, whatever was measured."""
    # Not skrf.Network(path), which first tries to unpickle the file, and so would run code from it.
    from skrf.io.touchstone import Touchstone

    # Comments go first: scikit-rf reads meaning into some, and fails on others.
    lines = [line.partition("!")[0].strip() for line in read_whole_lines(path)]
    option_line = next((line for line in lines if line.startswith("#")), "")
    words = option_line[1:].upper().split()
    unit, form = (
        next((word for word in words if word in known), None)
        for known in (("HZ", "KHZ", "MHZ", "GHZ"), ("RI", "MA", "DB"))
    )
    if unit is None or form is None or set(words) & set("YZGH"):
        raise FileError(
            f"{path} needs an option line that gives unit and form of its S-parameters, such as '# GHz S RI R 50'."
        )
    for number, line in enumerate(lines, start=1):
        if line and line[0] not in "#[" and not re.fullmatch(r"[-+.\deE\s]+", line):
            raise FileError(
                f"{path}, line {number}: '{line[:40]}' is not a row of finite numbers with decimal points. "
                "Correct or delete it."
            )
    _check_rows(path, lines)
    stream = io.StringIO(
        "\n".join(f"# {unit} S {form} R 50" if line.startswith("#") else line for line in lines if line) + "\n"
    )
    stream.name = path.name.lower()
    try:
        frequencies_hz, matrices = Touchstone(stream).get_sparameter_arrays()
    except (ValueError, IndexError, KeyError, TypeError, AttributeError) as error:
        raise FileError(
            f"{path} is not a whole Touchstone file ({error}). Check its suffix and its last row."
        ) from error
    if not len(frequencies_hz) or not np.isfinite(matrices).all():
        raise FileError(f"{path} holds no data, or values that are not finite.")

    ports = matrices.shape[1]
    parameter = (options.parameter or "S21").upper()
    if not re.fullmatch(r"S[1-9][1-9]", parameter) or (ports > 1 and int(max(parameter[1:])) > ports):
        raise FileError(f"{path} has {ports} ports, so no parameter {parameter}. Give one such as --parameter S21.")
    row, column = (int(digit) - 1 if ports > 1 else 0 for digit in parameter[1:])
    taken = parameter if ports > 1 else "its only parameter"
    return Samples(
        matrices[:, row, column],
        np.asarray(frequencies_hz, dtype=float),
        understood=[f"Touchstone in {unit} and {form}, {taken}"],
    )


def _check_rows(path: Path, lines: list[str]) -> None:
    """Refuse a stray line. scikit-rf would shift the values after it, or drop the rest as noise parameters."""
    width = _ROW_WIDTHS.get(path.suffix.lower(), 0)
    rows = {number: line.split() for number, line in enumerate(lines, start=1) if line and line[0] not in "#["}
    whole = [number for number, cells in rows.items() if len(cells) == width]
    if 2 * len(whole) <= len(rows) or any(line.startswith("[") for line in lines):
        return  # a frequency takes several lines, or the keywords of version 2 set the layout
    is_two_port, is_noise, last_frequency = width == _ROW_WIDTHS[".s2p"], False, -np.inf
    for number, cells in rows.items():
        frequency = (numbers_in(cells[0], 1) or [np.nan])[0]
        falls = is_two_port and frequency < last_frequency
        is_noise |= falls and number > whole[-1]
        if len(cells) != (wanted := _NOISE_WIDTH if is_noise else width):
            raise FileError(
                f"{path}, line {number}: a row has {wanted} numbers, but this has {len(cells)}. Correct or delete it."
            )
        if falls and not is_noise:
            raise FileError(f"{path}, line {number}: the frequency is below that of the row before. Sort the rows.")
        last_frequency = frequency
