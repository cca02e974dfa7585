"""Touchstone files, each holding one angle."""

import io
import re
from pathlib import Path

import numpy as np

from catrlab.errors import FileError
from catrlab.files.text import read_text
from catrlab.formats.samples import MAX_INPUT_BYTES, ImportOptions, Samples


def is_touchstone(path: Path) -> bool:
    return re.fullmatch(r"\.(s[1-9]p|ts)", path.suffix.lower()) is not None


def read_touchstone(path: Path, options: ImportOptions) -> Samples:
    """S21 unless another is asked for. A one-port file gives its only parameter, whatever that really was."""
    # Not skrf.Network(path), which first tries to unpickle the file, and so would run code from it.
    from skrf.io.touchstone import Touchstone

    text = read_text(path, limit_bytes=MAX_INPUT_BYTES)[0]
    # Comments go first: scikit-rf reads meaning into some, and fails on others.
    lines = [line.partition("!")[0].strip() for line in text.replace("−", "-").split("\n")]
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
            raise FileError(f"{path}, line {number}: '{line[:40]}' is not a row of finite numbers with decimal points.")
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
