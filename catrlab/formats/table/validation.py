"""Checking that a table's rows form cuts, so that two different cuts are never merged into one."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from catrlab.errors import FileError
from catrlab.formats.messages import REPEATED_BLOCKS, ImportOptionError
from catrlab.formats.samples import ONE_ANGLE_DEG, ImportOptions
from catrlab.formats.table.blocks import block_of_rows
from catrlab.formats.table.coordinates import Choice
from catrlab.formats.table.rows import TitledTable
from catrlab.formats.table.vocabulary import VALUE_ROLES
from catrlab.patterns import Reals
from catrlab.tolerances import SAME_TYPED_POSITION_MM

# Of the peak field, chosen by judgement: blocks that differ by more may be at other positions or frequencies.
_REPEAT_SHARE = 0.02
_REPEAT_WORDS = {"repeat", "repetition", "rep", "run", "pass", "sweep", "direction", "trial", "iteration", "sample"}


def check_cuts(
    table: TitledTable, choice: Choice, coordinates: Mapping[str, Reals], options: ImportOptions
) -> list[str]:
    """Look for a second cut hidden in the first row's. `coordinates` has a number for each row. Returns warnings."""
    if "angle" not in coordinates or (
        "position" in coordinates and 0 < np.ptp(coordinates["angle"]) <= ONE_ANGLE_DEG  # a probe scan
    ):
        return []
    in_cut = np.ones(len(table.lines), dtype=bool)
    for role, numbers in coordinates.items():
        if role != "angle":
            in_cut &= np.abs(numbers - numbers[0]) <= (SAME_TYPED_POSITION_MM if role == "position" else 1e-6)
    rows = np.flatnonzero(in_cut)
    rows = rows[np.argsort(coordinates["angle"][rows], kind="stable")]
    angles_deg = coordinates["angle"][rows]
    if angles_deg[0] == angles_deg[-1]:
        _check_position(table, choice, coordinates)
        return []
    gaps = np.diff(angles_deg)
    is_twin = gaps < 0.2 * np.quantile(gaps[gaps > 0], 0.9, method="higher")
    if is_twin.mean() < 0.3:
        return []
    values = choice.values[0].values(table, options)[rows]
    is_same_cut = (gaps > 0).mean() > 0.9 and np.abs(np.diff(values))[is_twin].max() <= _REPEAT_SHARE * abs(
        values
    ).max()
    repeats: list[str] = [REPEATED_BLOCKS(**table.place)]

    def separates(labels: NDArray[np.generic]) -> bool:
        """Whether rows at nearly one angle have different labels, and each label has a cut of its own."""
        kinds, codes = np.unique(labels, return_inverse=True)
        return (
            1 < len(kinds) <= len(rows) / 2
            and (np.diff(codes) != 0)[is_twin].mean() > 0.9
            and all(np.ptp(angles_deg[codes == each]) > 0.6 * np.ptp(angles_deg) for each in (0, len(kinds) - 1))
        )

    for column in table.columns:
        # Repeats of one cut are averaged by a correction, so they may be merged.
        is_repeat = column.meaning.words & _REPEAT_WORDS and (gaps > 0).mean() > 0.9
        if column in choice.columns or column.meaning.role in VALUE_ROLES[1:] or is_repeat:
            continue
        numbers = table.reals(column)[rows]
        labels = numbers if np.isfinite(numbers).all() else np.array(table.texts(column, table.lines[rows]))
        if separates(labels):
            if is_same_cut and column.meaning.role is None:
                return repeats
            kinds = [str(each).removesuffix(".0") for each in dict.fromkeys(labels[np.argsort(rows)].tolist())]
            raise ImportOptionError(
                f"{table.where}: the rows hold a cut for each value of {column} ({', '.join(kinds[:6])}). Choose one "
                f"with {options.names.where} {column.number}={kinds[0]}, or if that column is the position or "
                "the frequency, name it with --column."
            )
    steps = np.diff(table.lines)
    starts = table.lines[1:][steps > steps.min()].tolist()
    if starts and separates(block_of_rows(table.lines[rows] + 1, starts)):
        if is_same_cut:
            return repeats
        raise FileError(
            f"{table.text.source}, line {starts[0]}: another block over the same angles begins. Keep one block in a "
            "file, or put a line such as 'Frequency: 10 GHz' or 'Position: 5 mm' above each."
        )
    return []


def check_one_frequency(table: TitledTable, stating_lines: list[int], angles_deg: Reals) -> None:
    """Refuse a table whose angles start again below a line that names another frequency than the title."""
    above = [table.text.lines[line - 1].strip() for line in stating_lines if line < table.lines[0]]
    for line in stating_lines:
        text, row = table.text.lines[line - 1].strip(), int(np.searchsorted(table.lines, line))
        if 0 < row < len(angles_deg) and text not in above:
            before, after = angles_deg[:row], angles_deg[row:]
            if min(before.max(), after.max()) - max(before.min(), after.min()) > 0.5 * np.ptp(angles_deg):
                raise FileError(
                    f"{table.text.source}, line {line}: '{text[:40]}' seems to begin a block at another frequency. "
                    "Put a line such as 'Frequency: 10 GHz' above every block, in the same words."
                )


def _check_position(table: TitledTable, choice: Choice, coordinates: Mapping[str, Reals]) -> None:
    """Refuse a position or frequency column that changes with every angle, and so leaves one angle in each cut."""
    angles_deg = coordinates["angle"]
    for role in ("position", "frequency"):
        if role not in choice.coordinates or len(np.unique(angles_deg)) < 3:
            continue
        pairs = np.unique(np.column_stack([coordinates[role], angles_deg]), axis=0)
        if len(np.unique(pairs[:, 0])) > 0.9 * len(pairs):
            raise ImportOptionError(
                f"{table.where}: {choice.coordinates[role]} changes with every angle, so the rows do not form cuts. "
                f"If it is not the {role}, add --column {role}=none."
            )
