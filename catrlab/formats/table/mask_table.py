"""Reading a mask."""

import re
from pathlib import Path

import numpy as np

from catrlab.formats.table.header import Column
from catrlab.formats.table.short_table import ShortTable, above_isotropic_db, read_short_table
from catrlab.formats.table.vocabulary import UNITS
from catrlab.masks import Limit, Mask, Side
from catrlab.parts import CHANNELS, Channel
from catrlab.patterns import Flags, Reals

# In the order of precedence: "lower limit" is no upper one.
_SIDE_WORDS: dict[Side, set[str]] = {
    "lower": {"lower", "min", "minimum", "low"},
    "upper": {"upper", "max", "maximum", "high", "limit", "mask", "envelope"},
}
_NO_LIMIT = ("", "none", "-")
_CHANNEL_NAMES: dict[Channel, str] = {"co": r"co[- _]?(pol(ar)?)?", "cross": r"(cross|x|cx)[- _]?(pol(ar)?)?"}


def read_mask(path: Path, decimal: str | None = None) -> Mask:
    table = read_short_table(path, "angle_deg,upper_db", decimal)
    sides = {each: side for each in table.columns if (side := _side(each))}
    plane = table.find("plane", lambda each: each.meaning.role == "plane")
    channel = table.find("channel", lambda each: each.meaning.role == "channel" or "pol" in each.title.lower()[:3])
    angle = table.require("angle", lambda each: each.meaning.role == "angle" and each not in sides)
    if not sides:
        raise table.lacks("limit")
    unused = table.unused((*sides, plane, channel, angle))
    if frequency := next((each for each in unused if each.meaning.role == "frequency"), None):
        raise table.error(f"a mask holds at every frequency, so it cannot have {frequency}. Delete that column.")

    lines, angles_deg = np.array(list(table.rows)), _degrees(table, angle)
    planes = [None] * len(lines) if plane is None else _degrees(table, plane).tolist()
    levels_db = {each: _levels_db(table, each) for each in sides}
    for line, *cells in zip(table.rows, *map(table.texts, sides), strict=True):
        if not any(cells):
            raise table.error("the row has no limit. Fill it in, or write none to lift the limit there.", line)
    limits = []
    for column, side in sides.items():
        keys = list(zip(_channels(table, channel, column), planes, strict=True))
        for key in dict.fromkeys(keys):
            rows = _ascending(table, angles_deg, np.array([each == key for each in keys]))
            if np.isfinite(levels_db[column][rows]).any():
                is_dbi = above_isotropic_db(column) is not None
                limits.append(Limit(side, is_dbi, angles_deg[rows], levels_db[column][rows], *key))
    if not limits:
        raise table.error("the mask sets no limit at any angle. Fill one in.")
    return Mask(path.name, tuple(limits), tuple(table.warnings(unused)))


def _side(column: Column) -> Side | None:
    named = next((side for side, words in _SIDE_WORDS.items() if words & column.meaning.words), None)
    return named if column.meaning.unit_as("angle") is None else None


def _degrees(table: ShortTable, column: Column) -> Reals:
    angles_deg = table.numbers(column) * UNITS["angle"][column.meaning.unit_as("angle") or "deg"]
    if (is_beyond := np.abs(angles_deg) > 360.001).any():
        raise table.error(f"{column} is beyond ±360°. Correct it.", list(table.rows)[is_beyond.argmax()])
    return angles_deg


def _levels_db(table: ShortTable, column: Column) -> Reals:
    if "db" not in column.meaning.units:
        raise table.error(f"{column} has no unit. Call it {_side(column)}_db (from the peak) or {_side(column)}_dbi.")
    return table.numbers(column, _NO_LIMIT) + (above_isotropic_db(column) or 0.0)


def _channels(table: ShortTable, channel: Column | None, limit: Column) -> list[Channel]:
    """Each row's channel: from the channel column, else from the limit's title, else co-polar."""
    titled = next((each for each in CHANNELS if each == limit.meaning.quantity.component), None)
    if channel is None:
        return [titled or "co"] * len(table.rows)
    if titled:
        raise table.error(f"both {channel} and {limit} name the channel. Keep it in one of them.")
    found = []
    for line, text in zip(table.rows, table.texts(channel), strict=True):
        if not (named := [name for name, form in _CHANNEL_NAMES.items() if re.fullmatch(form, text.lower())]):
            raise table.error(f"the channel is '{text[:40]}', not co or cross.", line)
        found += named
    return found


def _ascending(table: ShortTable, angles_deg: Reals, is_chosen: Flags) -> list[int]:
    """The rows of one limit, by ascending angle. An angle out of order is refused, as it is likely a typing error."""
    rows = np.flatnonzero(is_chosen)
    steps = np.sign(np.diff(angles_deg[rows]))
    direction = next(iter(steps[steps != 0]), 1)
    if (steps == -direction).any():
        at, lines = int((steps == -direction).argmax()), list(table.rows)
        before, row = rows[at : at + 2]
        raise table.error(
            f"the angle {angles_deg[row]:g}° is out of order after {angles_deg[before]:g}° in line {lines[before]}. "
            "Let the rows of each channel and plane run one way.",
            lines[row],
        )
    return [int(each) for each in rows[:: int(direction)]]
