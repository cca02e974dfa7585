"""NSI2000 far-field listings: free text, then two angles, dB and degrees for the principal and the cross component."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.far_field.field import Block, FarField
from catrlab.formats.far_field.number_rows import (
    Line,
    begins_with_number,
    frequency_in,
    from_polar,
    number_rows,
    numbers_in,
    read_lines,
)
from catrlab.formats.samples import MAX_LEVEL_DB

TITLES = re.compile(r"(\w+)\s*\(deg\)[\s,;]*(\w+)\s*\(deg\)[\s,;]*amp\w*[\s,;]+phase\b(.*)", re.IGNORECASE)
_FREQUENCY = re.compile(r"(?<![\w.])\d+(?:[.,]\d+)?\s*[kmgt]?hz\b", re.IGNORECASE)
_SWEPT_FIRST = ("theta", "azimuth", "az")


def read_nsi(path: Path) -> FarField:
    """Listings that were appended to one another give a frequency each."""
    lines = read_lines(path)
    starts = [(at, found) for at, line in enumerate(lines) if (found := TITLES.match(line.text))]
    if not starts or len({(found[1].lower(), found[2].lower()) for _, found in starts}) > 1:
        raise FileError(f"{path} should have one kind of titles: two angles in (deg), then Amp and Phase.")
    axes = starts[0][1][1].lower(), starts[0][1][2].lower()
    swept = int(axes[1] in _SWEPT_FIRST)

    blocks: list[Block] = []
    names: list[str] = []
    end = 0
    for (at, found), limit in zip(starts, [*(at for at, _ in starts[1:]), len(lines)], strict=True):
        header = lines[end:at]
        if header and numbers_in(header[-1].text, 4):
            raise FileError(f"{path}, line {header[-1].number}: the rows up to here have no titles. Export it again.")
        end = next((i for i in range(at + 1, limit) if _begins_listing(lines[i].text)), limit)
        rows = number_rows(path, lines[at + 1 : end], 4)
        if not len(rows) or rows[:, 2].max() > MAX_LEVEL_DB:
            raise FileError(f"{path}, line {lines[at].number}: rows with a level in dB should follow these titles.")
        values = from_polar(10 ** (rows[:, 2:3] / 20), rows[:, 3:])
        block = Block(_frequency_hz(path, header), rows[:, swept], rows[:, 1 - swept], values)
        name = "X-pol" if "x-pol" in found[3].lower() else "P-pol"
        if name not in names:
            names.append(name)
        if header or not blocks:
            blocks.append(block)
        elif name != names[0] and np.array_equal(block[1:3], blocks[-1][1:3]):
            blocks[-1] = blocks[-1]._replace(values=np.hstack([blocks[-1].values, values]))
        else:
            raise FileError(
                f"{path}, line {lines[at].number}: this block should hold the other polarisation at the same angles "
                "as the one before. The file is cut short or was edited; export it again."
            )
    if {each.values.shape[1] for each in blocks} != {len(names)}:
        raise FileError(f"{path} joins listings that do not hold the same polarisations. Keep one in a file.")
    axes = axes[swept], axes[1 - swept]
    field = FarField.of("NSI2000 listing", "unstated", names, blocks)
    return field if axes == field.axes else replace(field, axes=axes, basis="positioner")


def _begins_listing(text: str) -> bool:
    return text.lower().startswith("far-field amplitude")


def _frequency_hz(path: Path, header: list[Line]) -> float | None:
    """From the table of selected beams, if it has one row. Other lines name the frequencies of probes and files."""
    at = next((at for at, line in enumerate(header) if line.text.lower().startswith("selected beam")), len(header))
    rows = [line for line in header[at + 1 : at + 5] if begins_with_number(line.text)]
    found = [(line, text) for line in rows for text in _FREQUENCY.findall(line.text)]
    return frequency_in(path, *found[0]) if len(found) == 1 else None
