"""Reading the table of a gain standard."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.messages import ROW_OUT_OF_ORDER
from catrlab.formats.table.header import Column
from catrlab.formats.table.short_table import ShortTable, above_isotropic_db, read_short_table
from catrlab.formats.table.vocabulary import UNITS
from catrlab.patterns import Reals
from catrlab.tolerances import SAME_FREQUENCY

_UNCERTAINTY_WORDS = frozenset({"uncertainty", "unc", "uncert", "tolerance", "tol", "error", "accuracy"})


@dataclass(frozen=True, eq=False)
class GainTable:
    """The frequencies ascend. `uncertainty_db` is `None` where the table gives none."""

    path: Path
    frequencies_hz: Reals
    gain_dbi: Reals
    uncertainty_db: Reals | None
    warnings: list[str]

    def at(self, frequencies_hz: Reals) -> tuple[Reals, Reals | None]:
        """The gain and its uncertainty, interpolated linearly in dB and never extrapolated."""
        (low, high), least, most = self.frequencies_hz[[0, -1]], frequencies_hz.min(), frequencies_hz.max()
        if least < low * (1 - SAME_FREQUENCY) or most > high * (1 + SAME_FREQUENCY):
            raise FileError(
                f"{self.path} does not cover the band: it has {_band(low, high)}, and the campaign has "
                f"{_band(least, most)}. Use a table that covers it."
            )
        gain_dbi = np.interp(frequencies_hz, self.frequencies_hz, self.gain_dbi)
        if self.uncertainty_db is None:
            return gain_dbi, None
        return gain_dbi, np.interp(frequencies_hz, self.frequencies_hz, self.uncertainty_db)


def read_gain_table(path: Path, decimal: str | None = None) -> GainTable:
    table = read_short_table(path, "frequency_ghz,gain_dbi", decimal)
    frequency = table.require("frequency", lambda each: each.meaning.role == "frequency")
    uncertainty = table.find("uncertainty", _is_uncertainty)
    gain = table.require("gain", lambda each: each != uncertainty and _is_gain(each))
    if (unit := frequency.meaning.unit_as("frequency")) is None:
        raise table.error(f"{frequency} has no unit. Add it to the title, as in frequency_ghz.")
    for column in filter(None, (gain, uncertainty)):
        if "db" not in column.meaning.units:
            raise table.error(f"{column} is not said to be in dB. Use titles such as gain_dbi and uncertainty_db.")
    frequencies_hz = table.numbers(frequency) * UNITS["frequency"][unit]
    rows = np.column_stack(
        [frequencies_hz, *(table.numbers(each) for each in (gain, uncertainty) if each), list(table.rows)]
    )
    rows = rows[np.argsort(frequencies_hz, kind="stable")]
    differs = (np.diff(rows[:, 0]) == 0) & np.diff(rows[:, 1:-1], axis=0).any(axis=1)
    if differs.any():
        raise table.error("this frequency already has another value. Keep one.", int(rows[1:][differs][0, -1]))
    return GainTable(
        path,
        rows[:, 0],
        rows[:, 1] + (above_isotropic_db(gain) or 0.0),
        np.abs(rows[:, 2]) if uncertainty else None,
        [*table.warnings(table.unused((frequency, gain, uncertainty))), *_out_of_order(table, frequencies_hz)],
    )


def _out_of_order(table: ShortTable, frequencies_hz: Reals) -> list[str]:
    """Warn of a single row that breaks the order of the others: it may be a stray line with two numbers."""
    steps = np.diff(frequencies_hz)
    direction = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
    breaks = np.flatnonzero(direction * steps < 0)
    for row in (breaks[0] + 1, breaks[0]) if len(breaks) == 1 else ():
        if (direction * np.diff(np.delete(frequencies_hz, row)) >= 0).all():
            return [ROW_OUT_OF_ORDER(path=table.text.source, line=list(table.rows)[row])]
    return []


def _is_uncertainty(column: Column) -> bool:
    is_marked = any(mark in column.title for mark in ("±", "+/-"))
    return is_marked or not _UNCERTAINTY_WORDS.isdisjoint(column.meaning.words)


def _is_gain(column: Column) -> bool:
    return "gain" in column.meaning.words or above_isotropic_db(column) is not None


def _band(low_hz: float, high_hz: float) -> str:
    return f"{low_hz / 1e9:.9g} to {high_hz / 1e9:.9g} GHz" if low_hz < high_hz else f"{high_hz / 1e9:.9g} GHz"
