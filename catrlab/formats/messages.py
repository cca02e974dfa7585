"""The readers' warnings, by code, and the names of the options that they advise."""

from collections.abc import Sequence
from dataclasses import dataclass

from catrlab.errors import FileError
from catrlab.messages import Template, code_of
from catrlab.wording import listed

_MOST_LINES_NAMED = 6
_MOST_LABELS_NAMED = 12


@dataclass(frozen=True)
class OptionNames:
    """The options that choose data from a file, as the running command spells them."""

    frequency: str = "--frequency-ghz"
    phi: str = "--phi-deg"
    where: str = "--where"


IMPORT_NAMES = OptionNames()


class ImportOptionError(FileError):
    """The fix is an option that only `import` has, such as --column, --unit or --decimal."""


def quoted_labels(labels: Sequence[str]) -> str:
    shown = ", ".join(f"'{each}'" for each in labels[:_MOST_LABELS_NAMED])
    return f"{shown} ..." if len(labels) > _MOST_LABELS_NAMED else shown


def _at(path: str, lines: Sequence[int]) -> str:
    named = ", ".join(f"line {each}" for each in lines[:_MOST_LINES_NAMED])
    more = len(lines) - _MOST_LINES_NAMED
    return f"{path}, {named} and {more} more" if more > 0 else f"{path}, {named}"


# Lines of a table.
SKIPPED_LINES = Template(
    "skipped-lines",
    lambda path, lines: f"{_at(path, lines)}: not a row of the table, so skipped. Check that no data is lost.",
)
NUMBERS_ABOVE_TITLES = Template(
    "numbers-above-titles", lambda path, lines: f"{_at(path, lines)}: numbers above the titles were taken for settings."
)
INCOMPLETE_ROWS = Template(
    "incomplete-rows",
    lambda path, lines: f"{_at(path, lines)}: read as a row, but with fewer numbers than the others. Check it.",
)
SHORT_LAST_NUMBER = Template(
    "short-last-number",
    "{path}, line {line}: the file ends in '{cell}', with fewer digits than the rows above and no line end. "
    "Check that it is not cut short.",
)
ROW_OUT_OF_ORDER = Template(
    "row-out-of-order", "{path}, line {line}: this frequency is out of order. It was used; check that it is a row."
)
REPEATED_BLOCKS = Template(
    "repeated-blocks",
    "{path}, line {line}: the angles come again with the same values, and were taken as repeats of one cut.",
)

# Columns of a table.
UNUSED_COLUMN = Template("unused-column", "{path}: {column} is not used.")
OTHER_VALUE_COLUMNS = Template(
    "other-value-columns",
    "{path}, line {line}: {taken} was taken, and {other} differs from it. For that, add {options}.",
)
MIXED_QUANTITIES = Template(
    "mixed-quantities", "{path}, line {line}: you joined {columns}, which seem to be parts of different quantities."
)
INCOMPLETE_FREQUENCIES = Template(
    "incomplete-frequencies",
    "{path}, line {line}: the titles name {named} frequencies, but only {complete} have the "
    "whole value that was taken.",
)
GUESSED_FREQUENCY_COLUMN = Template(
    "guessed-frequency-column", "{column} was taken for the frequency. If it is not, give {option}."
)
UNUSED_LENGTH_COLUMN = Template(
    "unused-length-column", "'{title}' was not taken for the position. If it is, add --column position={number}."
)
OVERRULED_FREQUENCY = Template(
    "overruled-frequency", "{path} says {stated_ghz:.10g} GHz, but the frequency that you gave is used."
)

# Far fields.
DEFAULT_LABEL = Template(
    "default-label",
    lambda path, name, labels, option: (
        f"{path} has more than one {name}: {quoted_labels(labels)}. '{labels[0]}' was taken; "
        f"{option} {name}=NAME chooses."
    ),
)
DEFAULT_CUT = Template(
    "default-cut",
    lambda cuts_deg, axis, taken_deg, option: (
        f"Of the cuts at {listed(cuts_deg)}°, that at {axis} = {taken_deg:g}° was taken. {option} chooses another."
    ),
)
UNNAMED_BLOCKS = Template(
    "unnamed-blocks", "{path} has several blocks of one frequency, with no names to tell. The first was taken."
)
HALF_CUT_LEFT_OUT = Template(
    "half-cut-left-out",
    "The components' unit vectors are not stated, and the field at theta = 0 does not show them. "
    "So the half at phi + 180° was left out.",
)
HALF_CUTS_DISAGREE = Template(
    "half-cuts-disagree",
    "The halves of the cut at phi = {phi_deg:g}° disagree in sign at theta = 0, which a field of "
    "{components[0]} and {components[1]} cannot. Distrust the phase at negative angles.",
)

# The import as a whole.
SIMULATED_INPUT = Template("simulated-input", "{path} holds simulated data, but is taken here as if it were measured.")
UNMATCHED_FILES = Template("unmatched-files", "{count} files do not match the pattern, such as {example}.")
REPEATED_ANGLES = Template(
    "repeated-angles",
    "At {position_mm:g} mm, {count} angles occur twice, the first at {first_deg:g}°. "
    "All rows are kept, and a correction averages them.",
)
ALL_PLANES_IGNORED = Template(
    "all-planes-ignored", "--all-planes had no effect: the input is no far field, and has no plane_deg column."
)
ONE_POSITION = Template(
    "one-position-imported",
    "There is only one position. A sweep can be corrected with --gate auto, and an antenna mounted off the "
    "rotation axis with --method modal; `catrlab correct` alone says which would work on this cut.",
)
UNEQUAL_CUTS = Template("unequal-cuts", "The cuts differ in their number of angles. Check that no file is cut short.")
MISSING_PARTS = Template(
    "missing-parts", "Not every plane has every channel at every position. Check that no file is missing."
)


def advises_import_option(warning: str) -> bool:
    """Whether the warning advises an option that only `import` has."""
    return code_of(warning) in (OTHER_VALUE_COLUMNS.code, UNUSED_LENGTH_COLUMN.code)
