"""Finding the rows and numbers in a text table, however it was saved."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from catrlab.errors import FileError
from catrlab.files.text import plain_lines
from catrlab.formats.table.vocabulary import meaning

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
_SAMPLED_LINES = 400
_RUN = 3  # so many like rows are data, not settings


def is_numeric(cell: str) -> bool:
    return _LOOKS_NUMERIC.fullmatch(cell) is not None or is_complex(cell)


def is_complex(cell: str) -> bool:
    return cell.endswith(("i", "j", ")")) and _COMPLEX.fullmatch(cell) is not None


def is_header(cells: list[str]) -> bool:
    return len({meaning(cell).role for cell in cells} - {None}) >= 2 and not any(map(is_numeric, cells))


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
    """`used` are the cells that hold anything, and `wordy` those among them that hold more than real numbers.

    `above` are the lines before the data, with their numbers.
    """

    source: str
    lines: list[str]
    delimiter: str
    decimal: str
    is_decimal_given: bool
    first_row: int
    used: list[int]
    wordy: list[int]
    above: list[tuple[int, str]]

    @property
    def layout(self) -> str:
        return f"cells between {_DELIMITERS[self.delimiter]}, {self.decimal_name}"

    @property
    def decimal_name(self) -> str:
        return "decimal point" if self.decimal == "." else "decimal comma"

    def cells(self, line_number: int) -> list[str]:
        return split_line(self.lines[line_number - 1], self.delimiter)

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
    """Work the layout out from the rows themselves."""
    if decimal not in (None, "point", "comma"):
        raise FileError(f"The decimal mark is 'point' or 'comma', not '{decimal}'.")
    lines = plain_lines(text)
    if max(map(len, lines)) > csv.field_size_limit():
        raise FileError(
            f"{source} has a line of over {csv.field_size_limit():,} characters, so it is no table of cuts."
        )
    for spelling, plain in _COMPLEX_SPELLINGS.items():
        if any(map(spelling.search, _sample(lines))):
            lines = [spelling.sub(plain, line) for line in lines]
    sample = _sample(lines)
    delimiter = max(_DELIMITERS, key=lambda each: _score(sample, each))
    rows = _rows(sample, delimiter)
    if not rows:
        raise FileError(f"{source} holds no rows of numbers. It should be a table with one row for each angle.")
    first = _first_row(lines, delimiter, rows)
    rows = _rows(_sample(lines[first:]), delimiter) or rows
    numeric = Counter(sum(map(is_numeric, cells)) for cells in rows).most_common(1)[0][0]
    above = [(index + 1, line) for index, line in enumerate(lines[:first]) if line.strip(' \t,;"')]
    width = max(len(_trimmed(cells)) for cells in rows if sum(map(is_numeric, cells)) == numeric)
    used = [i for i in range(width) if any(i < len(cells) and cells[i] for cells in rows)]
    wordy = [i for i in used if any(i < len(cells) and not _LOOKS_NUMERIC.fullmatch(cells[i]) for cells in rows)]
    mark = {"point": ".", "comma": ","}[decimal] if decimal else _decimal_mark(rows, source, first + 1)
    return TextTable(source, lines, delimiter, mark, decimal is not None, first, used, wordy, above[-200:])


def _sample(lines: list[str]) -> list[str]:
    step = max(1, len(lines) // _SAMPLED_LINES) | 1  # odd, lest every other line be empty
    return [line for line in lines[::step] + lines[-20:] if not is_comment(line)]


def _rows(lines: list[str], delimiter: str) -> list[list[str]]:
    return [cells for cells in (split_line(line, delimiter) for line in lines) if _is_row(cells)]


def _first_row(lines: list[str], delimiter: str, rows: list[list[str]]) -> int:
    """Its index. Numbers above the titles are settings."""
    shapes = Counter(map(_shape, rows))
    # A setting mostly begins with its name, and in a short table the settings may outnumber the rows.
    shape = max(shapes, key=lambda each: shapes[each] * each.count(True) * (0.1 if each[0] is False else 1))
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
            # Rows like the data are given up only for real titles, not for a remark.
            named = {meaning(cell).role for cell in cells if meaning(cell).is_named}
            if not run or (len(named) >= 2 and not any(map(is_numeric, cells))):
                is_below_titles, run = True, 0
    return start


def uncommented(line: str) -> str:
    return re.sub(r"^\s*(?:[#!%]+|//)", "", line)


def _shape(cells: list[str]) -> tuple[bool | None, ...]:
    """Whether each cell is a number; `None` for an empty one."""
    return tuple(is_numeric(cell) if cell else None for cell in _trimmed(cells))


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _is_row(cells: list[str]) -> bool:
    found = sum(map(is_numeric, cells))
    return found >= 2 and 3 * found >= sum(map(bool, cells))


def _score(sample: list[str], delimiter: str) -> float:
    """The share of cells that are numbers, summed over the lines that look like rows."""
    rows = filter(_is_row, (split_line(line, delimiter) for line in sample))
    total = sum(sum(map(is_numeric, cells)) / sum(map(bool, cells)) for cells in rows)
    # Blanks also cut up the text in a cell, and so make numbers that are none.
    return total * (0.9 if delimiter == " " else 1.0)


def _decimal_mark(rows: list[list[str]], source: str, line: int) -> str:
    """By the numbers that cannot be groups of thousands."""
    marked = [cell for cells in rows for cell in cells if re.search("[.,]", cell) and is_numeric(cell)]
    sure = Counter(
        re.findall("[.,]", cell)[-1] for cell in marked if not re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+", cell)
    )
    if sure:
        return str(sure.most_common(1)[0][0])
    if doubtful := next((cell for cell in marked if cell.count(",") == 1), None):
        raise FileError(
            f"{source}, from line {line}: the comma in {doubtful} may mark decimals or thousands. "
            "Add --decimal comma or --decimal point."
        )
    return "."
