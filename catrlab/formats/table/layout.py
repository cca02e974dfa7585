"""Detecting a text table's layout: delimiter, decimal mark, first row and columns.

The layout is that of the usual row. A stray line has no say in it, and is left for the reader to report.
"""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from catrlab.errors import FileError
from catrlab.files.text import plain_lines
from catrlab.formats.messages import ImportOptionError
from catrlab.formats.table.vocabulary import meaning
from catrlab.formats.truncation import check_last_number

_DELIMITERS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars", " ": "blanks"}
_COMMENT = re.compile(r"""\s*"?(?:#(?!N/A|N/V|NV\b|VALUE|DIV|NUM|REF|#{3,}\s*[,;\t])|!|%|//)""")
_LOOKS_NUMERIC = re.compile(
    r"[+-]?(?:(?:\d+(?:[.,'’ ]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?<!,)(?:[eEdD][+-]?\d+)?|nan|inf(?:inity)?)",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)", re.ASCII)
_REAL = r"(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_COMPLEX = re.compile(rf"\(?(?:([+-]?{_REAL})(?=[+-]))?\+?([+-]?{_REAL})[ij]\)?")
_COMPLEX_SPELLINGS = {
    re.compile(rf"(?<=\d) *([+-]) *(-?{_REAL}) ?\*?(?:im|[ijI])(?![\w.])"): r"\1\2j",  # MATLAB, LabVIEW, Julia
    re.compile(rf"(?<=\d) *([+-]) *[ij] ?\*?({_REAL})(?![\w.])"): r"\1\2j",  # as engineers write it
    re.compile(r"np\.complex\d+\("): "(",
    re.compile(r"(?<![\w])\((?=[^)]*\.)(-?[\d.]+(?:e[+-]?\d+)?),(-?[\d.]+(?:e[+-]?\d+)?)\)"): r"(\1+\2j)",  # C++
}
_ONLY_NUMBERS = re.compile(r"""[\s,;|"]*(?:[+-]?(?:\d[\d.]*+|\.\d++)(?:[eE][+-]?\d++)?(?:[\s,;|"]++|$))++""")

# All chosen by judgement.
_SAMPLED_LINES = 400  # spread over the file, from which the layout is detected
_LAST_LINES = 20  # always sampled, since a short table may follow a long preamble
_KEPT_LINES_ABOVE = 200  # above the first row, searched for titles and settings
_RUN = 3  # this many consecutive rows of the usual shape are data, not settings
_RARE_SHARE = 0.25  # of the usual shape's rows: a shape with no more rows than this may be a stray line's
_NAMED_ROW_WEIGHT = 0.1  # of a row that begins with a word, as settings do
_BLANK_WEIGHT = 0.9  # blanks also split the text within a cell, so any other delimiter wins a tie

_Shape = tuple[bool | None, ...]
_Rows = dict[int, list[str]]  # the cells of each line, by its index


def is_numeric(cell: str) -> bool:
    return _LOOKS_NUMERIC.fullmatch(cell) is not None or is_complex(cell)


def is_complex(cell: str) -> bool:
    return cell.endswith(("i", "j", ")")) and _COMPLEX.fullmatch(cell) is not None


def is_header(cells: list[str]) -> bool:
    return len({meaning(cell).role for cell in cells} - {None}) >= 2 and not any(map(is_numeric, cells))


def is_only_numbers(line: str) -> bool:
    """Whether the line holds numbers and nothing else, with any delimiter and decimal mark."""
    return _ONLY_NUMBERS.fullmatch(line) is not None


def has_digit(line: str) -> bool:
    return re.search(r"\d", line) is not None


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells, without quotes, padding or the apostrophe that spreadsheets put before text."""
    if '"' in line:
        cells = next(
            csv.reader(
                [line.replace("\t", " ").strip() if delimiter == " " else line],
                delimiter=delimiter,
                skipinitialspace=True,
            )
        )
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    return [cell.strip().strip("'") for cell in cells]


@dataclass(frozen=True)
class TextTable:
    """A file's lines and their layout.

    Attributes
    ----------
    first_row
        Index of the first line of data.
    used, wordy
        Indices of the cells that hold anything, and of those among them that hold text or complex numbers.
    least_cells
        The fewest cells that a row may have: up to the last number that every usual row has.
    above
        The lines before the data, with their line numbers.
    """

    source: str
    lines: list[str]
    delimiter: str
    decimal: str
    is_decimal_given: bool
    first_row: int
    used: list[int]
    wordy: list[int]
    least_cells: int
    above: list[tuple[int, str]]

    @property
    def layout(self) -> str:
        return f"cells between {_DELIMITERS[self.delimiter]}, {self.decimal_name}"

    @property
    def decimal_name(self) -> str:
        return "decimal point" if self.decimal == "." else "decimal comma"

    def cells(self, line_number: int) -> list[str]:
        return split_line(self.lines[line_number - 1], self.delimiter)

    def check_end(self) -> list[str]:
        """Refuse a file that ends within a number, or return a warning if it may."""
        if is_comment(self.lines[-1]):
            return []
        return check_last_number(self.source, self.lines, lambda line: split_line(line, self.delimiter))

    def value(self, cell: str) -> complex | None:
        """As `number`, for a cell that may be complex."""
        if not (parts := _COMPLEX.fullmatch(cell)):
            return self.number(cell)
        real, imaginary = self.number(parts[1] or "0"), self.number(parts[2])
        return None if real is None or imaginary is None else complex(real, imaginary)

    def number(self, cell: str) -> float | None:
        """The cell's value, or `None` if it is no number, or could be read in two ways."""
        if self.decimal == "." and _PLAIN.fullmatch(cell):
            return float(cell)
        group = "," if self.decimal == "." else "."
        if grouped := re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}((?:[{group}'’ ]\d{{3}})+)([{self.decimal}]\d*)?", cell):
            if grouped[1].count(group) == 1 and not grouped[2] and not self.is_decimal_given:
                return None
            cell = re.sub(f"[{group}'’ ]", "", cell)
        elif group in cell:
            return None
        cell = cell.replace(",", ".").lower().replace("d", "e")
        return float(cell) if _PLAIN.fullmatch(cell) else None


def find_table(text: str, source: str, decimal: str | None) -> TextTable:
    """Detect the layout from a sample of the rows. `decimal` is "point" or "comma", if the user gave it."""
    if decimal not in (None, "point", "comma"):
        raise FileError(f"The decimal mark is 'point' or 'comma', not '{decimal}'.")
    lines = plain_lines(text)
    if max(map(len, lines)) > csv.field_size_limit():
        raise FileError(
            f"{source} has a line of over {csv.field_size_limit():,} characters, so it is no table of cuts."
        )
    for spelling, plain in _COMPLEX_SPELLINGS.items():
        if any(map(spelling.search, _sample(lines).values())):
            lines = [spelling.sub(plain, line) for line in lines]
    sample = _sample(lines)
    delimiter = _delimiter(sample)
    rows = _rows(sample, delimiter)
    if not rows:
        raise FileError(f"{source} holds no rows of numbers. It should be a table with one row for each angle.")
    first = _first_row(lines, delimiter, rows)
    rows = _without_strays(_rows(_sample(lines, first), delimiter) or rows, delimiter)
    mark = {"point": ".", "comma": ","}[decimal] if decimal else _decimal_mark(rows, source)
    above = [(index + 1, line) for index, line in enumerate(lines[:first]) if line.strip(' \t,;"')]
    return TextTable(
        source, lines, delimiter, mark, decimal is not None, first, *_cells_in_use(rows), above[-_KEPT_LINES_ABOVE:]
    )


def _sample(lines: list[str], start: int = 0) -> dict[int, str]:
    """Evenly spaced lines and the last ones, by index, without comments."""
    step = max(1, (len(lines) - start) // _SAMPLED_LINES) | 1  # odd, since every other line may be empty
    indices = [*range(start, len(lines), step), *range(max(start, len(lines) - _LAST_LINES), len(lines))]
    return {index: lines[index] for index in indices if not is_comment(lines[index])}


def _rows(sample: dict[int, str], delimiter: str) -> _Rows:
    return {index: cells for index, line in sample.items() if _is_row(cells := split_line(line, delimiter))}


def _delimiter(sample: dict[int, str]) -> str:
    """The delimiter that yields the most numbers. A lead of one line may be a stray line's, so the titles decide."""
    scores = {each: _score(_rows(sample, each)) for each in _DELIMITERS}
    ranked = sorted(scores, key=lambda each: -scores[each] * (_BLANK_WEIGHT if each == " " else 1))
    best, rivals = ranked[0], [each for each in ranked[1:] if scores[each] and scores[each] >= scores[ranked[0]] - 1]

    def splits_titles(delimiter: str) -> bool:
        return any(is_header(split_line(line, delimiter)) for line in sample.values() if not is_only_numbers(line))

    if not rivals or best == "\t":
        return best
    if best == " " and "\t" in rivals and splits_titles("\t"):  # blanks split whatever tabs split
        return "\t"
    return next(filter(splits_titles, [best, *rivals]), best)


def _without_strays(rows: _Rows, delimiter: str) -> _Rows:
    """The rows without those of a rare shape. A usual row with a remark added is kept."""
    shapes = {index: _shape(cells) for index, cells in rows.items()}
    counts = Counter(shapes.values())
    usual, most = counts.most_common(1)[0]

    def fits(shape: _Shape) -> bool:
        has_remark = delimiter != " " and shape[: len(usual)] == usual and True not in shape[len(usual) :]
        return most == 1 or has_remark or counts[shape] > max(1, _RARE_SHARE * most)

    return {index: cells for index, cells in rows.items() if fits(shapes[index])}


def _cells_in_use(by_line: _Rows) -> tuple[list[int], list[int], int]:
    """`used`, `wordy` and `least_cells` of a `TextTable`."""
    rows = list(by_line.values())
    counts = [sum(map(is_numeric, cells)) for cells in rows]
    usual = Counter(counts).most_common(1)[0][0]
    width = max(len(_trimmed(cells)) for cells, count in zip(rows, counts, strict=True) if count == usual)
    used = [i for i in range(width) if any(i < len(cells) and cells[i] for cells in rows)]
    wordy = [i for i in used if any(i < len(cells) and not _LOOKS_NUMERIC.fullmatch(cells[i]) for cells in rows)]
    always = [i for i in used if all(i < len(cells) and is_numeric(cells[i]) for cells in rows)]
    return used, wordy, max(always, default=0) + 1


def _first_row(lines: list[str], delimiter: str, rows: _Rows) -> int:
    """The index of the first line of data. Numbers above the titles are settings."""
    shapes = Counter(map(_shape, rows.values()))
    repeated = [each for each, count in shapes.items() if count > 1 and each[0] is not False]
    # A setting mostly begins with its name, and in a short table the settings may outnumber the rows.
    shape = max(
        [each for each, count in shapes.items() if count > 1 or not repeated],
        key=lambda each: shapes[each] * each.count(True) * (_NAMED_ROW_WEIGHT if each[0] is False else 1),
    )
    numeric = shape.count(True)

    def is_row(line: str) -> bool:
        # A row with a bad or missing cell is still a row: it must be reported, not taken for a title.
        cells = split_line(line, delimiter)
        found = sum(map(is_numeric, cells))
        return (
            not is_comment(line)
            and found >= max(2, numeric - 2)
            and len(shape) - 2 <= len(_trimmed(cells))
            and 2 * found >= sum(map(bool, cells))
        )

    first = next((index for index, line in enumerate(lines) if is_row(line)), 0)
    start, run, is_below_titles = first, 0, False
    for index in range(first, min(len(lines), first + _SAMPLED_LINES)):
        cells = split_line(uncommented(lines[index]), delimiter)
        if is_row(lines[index]):
            start, is_below_titles = index if is_below_titles else start, False
            run += _shape(cells) == shape
            if run == _RUN:
                break
        elif sum(bool(cell) and not is_numeric(cell) for cell in cells) >= numeric:
            if lines[index] in lines[:start]:
                break  # the titles again, above a further block
            # Rows of the usual shape count as settings only if real titles follow, not a remark.
            named = {meaning(cell).role for cell in cells if meaning(cell).is_named}
            if not run or (is_header(cells) and (len(named) >= 2 or run == 1)):
                is_below_titles, run = True, 0
    return start


def uncommented(line: str) -> str:
    return re.sub(r"^\s*(?:[#!%]+|//)", "", line)


def _shape(cells: list[str]) -> _Shape:
    """Whether each cell is a number; `None` for an empty one."""
    return tuple(is_numeric(cell) if cell else None for cell in _trimmed(cells))


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _is_row(cells: list[str]) -> bool:
    found = sum(map(is_numeric, cells))
    return found >= 2 and 3 * found >= sum(map(bool, cells))


def _score(rows: _Rows) -> float:
    """The share of cells that are numbers, summed over the rows."""
    return sum(sum(map(is_numeric, cells)) / sum(map(bool, cells)) for cells in rows.values())


def _decimal_mark(rows: _Rows, source: str) -> str:
    """The mark of most rows, judged by the numbers in which it cannot be a thousands separator."""
    marked = [
        (at, cell) for at, cells in rows.items() for cell in cells if re.search("[.,]", cell) and is_numeric(cell)
    ]
    sure = [(at, cell) for at, cell in marked if not re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+", cell)]
    if not sure:
        if doubtful := next(((at, cell) for at, cell in marked if cell.count(",") == 1), None):
            raise ImportOptionError(
                f"{source}, line {doubtful[0] + 1}: the comma in {doubtful[1]} may mark decimals or thousands. "
                "Add --decimal comma or --decimal point."
            )
        return "."
    # One vote a row, so that a stray line cannot outweigh a row. The other numbers break a tie.
    votes = Counter(mark for _, mark in {(at, re.findall("[.,]", cell)[-1]) for at, cell in sure})
    mark = str(max(sorted(votes), key=lambda each: (votes[each], sum(each in cell for _, cell in marked))))
    (index, cell), others = sure[0], [each for at, each in marked if at != sure[0][0]]
    if (
        index == sure[-1][0]
        and others
        and all(mark not in each and len(re.findall("[.,]", each)) == 1 for each in others)
    ):
        raise ImportOptionError(
            f"{source}, line {index + 1}: '{cell}' has another decimal mark than the other rows, such as {others[0]}. "
            "Correct it or delete the line, or add --decimal point or --decimal comma."
        )
    return mark
