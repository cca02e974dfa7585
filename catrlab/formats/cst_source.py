"""CST far-field source files, .ffs. Writers word the `//` labels differently, so values are known by their order."""

from pathlib import Path

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.far_field import THETA_PHI, Block, FarField
from catrlab.formats.number_rows import (
    Line,
    begins_with_number,
    check_row_count,
    from_parts,
    number_rows,
    numbers_in,
    read_lines,
)


def read_cst_source(path: Path) -> FarField:
    lines = read_lines(path, comment="//")
    for line in lines[:2]:
        if not begins_with_number(line.text) and line.text.lower() != "farfield":
            raise FileError(
                f"{path}, line {line.number}: a CST source file of the type 'Farfield' is read, but this has "
                f"'{line.text[:40]}'. Export the far field as a source, with no multipoles."
            )
    at = next((index for index, line in enumerate(lines) if numbers_in(line.text, 6)), 0) - 1
    if at < 0:
        raise FileError(f"{path} has no rows of phi, theta and four field values after its header. Export it again.")

    blocks: list[Block] = []
    for frequency_hz in _frequencies_hz(path, lines[:at]):
        if at == len(lines):
            raise FileError(f"{path} ends after {len(blocks)} of the frequencies in its header. Export it again.")
        phi_count, theta_count = number_rows(path, [lines[at]], 2)[0]
        count = int(max(1, min(phi_count * theta_count, len(lines))))
        rows = number_rows(path, lines[at + 1 : at + 1 + count], 6)
        check_row_count(path, lines[at], len(rows), phi_count * theta_count)
        if (len(np.unique(rows[:, 0])), len(np.unique(rows[:, 1]))) != (phi_count, theta_count):
            raise FileError(
                f"{path}, line {lines[at].number}: the rows do not hold {phi_count:g} values of phi in their first "
                f"column and {theta_count:g} of theta in their second. Export the file again."
            )
        blocks.append(Block(frequency_hz, rows[:, 1], rows[:, 0], from_parts(rows[:, 2:])))
        at += 1 + count
    if at < len(lines):
        raise FileError(f"{path}, line {lines[at].number}: there is more here than the header announces. Remove it.")
    return FarField.of("CST far-field source", "theta-phi", THETA_PHI, blocks)


def _frequencies_hz(path: Path, header: list[Line]) -> list[float | None]:
    """Three powers and the frequency, for each, follow the position and the axes. Old versions state none."""
    vectors = [index for index, line in enumerate(header) if numbers_in(line.text, 3)]
    if not vectors and len(header) < 4:
        return [None]
    numbers = number_rows(path, header[vectors[-1] + 1 if vectors else 0 :], 1)[:, 0]
    if not len(numbers) or len(numbers) % 4 or (numbers[3::4] <= 0).any():
        raise FileError(
            f"{path}, line {header[-1].number}: the header should end with three powers and the frequency, "
            "on four lines for each frequency. Export the file again."
        )
    return list(numbers[3::4])
