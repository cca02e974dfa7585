"""A line that does not fit its table is refused or skipped, by its number. It never changes a value."""

import re
from pathlib import Path

import numpy as np
import pytest

from catrlab.errors import FileError
from catrlab.formats.importing import read_file
from catrlab.formats.messages import INCOMPLETE_ROWS, ROW_OUT_OF_ORDER, SHORT_LAST_NUMBER, SKIPPED_LINES
from catrlab.formats.samples import ImportOptions
from catrlab.formats.table.gain_table import read_gain_table
from catrlab.formats.table.mask_table import read_mask
from catrlab.messages import fields_of
from support import ok
from support.exact_campaigns import written
from support.far_field_files import PHIS, THETAS, cut, ffd, ffe, ffs, listing, nsi


def cut_rows(path):
    samples = read_file(path, ImportOptions())
    axis = samples.positions_mm if samples.angles_deg is None else samples.angles_deg
    level_db, phase_deg = 20 * np.log10(abs(samples.values)), np.angle(samples.values, deg=True)
    return np.column_stack([axis, level_db, phase_deg]), samples.warnings


def gain_rows(path):
    table = read_gain_table(path)
    return np.column_stack([table.frequencies_hz / 1e9, table.gain_dbi]), table.warnings


def mask_rows(path):
    mask = read_mask(path)
    return np.column_stack([mask.limits[0].angles_deg, *(each.levels_db for each in mask.limits)]), mask.warnings


# The titles, their reader, and how many of the columns it returns.
TABLES = [
    ("angle_deg amplitude_db phase_deg", cut_rows, 3),
    ("angle_deg amplitude_db phase_deg temperature time", cut_rows, 3),
    ("position_mm amplitude_db phase_deg", cut_rows, 3),
    ("frequency_ghz gain_dbi", gain_rows, 2),
    ("frequency_ghz gain_dbi uncertainty_db", gain_rows, 2),
    ("angle_deg upper_db", mask_rows, 2),
    ("angle_deg upper_db lower_db", mask_rows, 3),
]
LAYOUTS = [(",", "."), (", ", "."), *((delimiter, mark) for delimiter in ";\t |" for mark in ".,")]
REMARKS = ["Page 2", "Page 2 of 3", "- 2 -", "2/3", "12:30:05", "2024-01-02"]


def pick(rng, options):
    return options[rng.integers(len(options))]


def stray_line(rng, row, delimiter):
    """A page number, numbers in any layout, or the first cells of a row."""
    own, mark = pick(rng, LAYOUTS)
    numbers = own.join(pick(rng, ["1", "2", "7.5", "1.234"]).replace(".", mark) for _ in range(rng.integers(1, 8)))
    cells = row.split(delimiter)
    return pick(rng, [pick(rng, REMARKS), numbers, numbers, delimiter.join(cells[: rng.integers(1, len(cells))])])


def names_line(message, line):
    return re.search(rf"line {line}\b", str(message)) is not None


@pytest.mark.slow
def test_a_stray_line_is_named_and_changes_no_value():
    rng, outcomes = np.random.default_rng(17), []
    for _ in range(600):
        (titles, reader, used), (delimiter, mark) = pick(rng, TABLES), pick(rng, LAYOUTS)
        width, count = len(titles.split()), pick(rng, [2, 3, 12])
        decimals = pick(rng, [0, 2, 3] if mark == "." else [1, 2])
        truth = (np.add.outer(1.25 * np.arange(count), [8.25, -20.5, -50.75, 21.5, 3])[:, :width]).round(decimals)
        rows = [delimiter.join(f"{each:.{decimals}f}".replace(".", mark) for each in row) for row in truth]
        lines = [delimiter.join(titles.split()), *rows]
        stray, at = stray_line(rng, rows[-1], delimiter), rng.integers(len(lines) + 1)
        if at and len(stray.split(delimiter.strip(" ") or None)) == width and stray not in REMARKS:
            continue  # it may be a row like any other
        if not at and stray in REMARKS:
            continue  # a title
        lines.insert(at, stray)
        try:
            found, warnings = reader(written("\n".join(lines)))
        except FileError as error:
            assert names_line(error, at + 1), lines
            outcomes.append("refused")
        else:
            assert found == pytest.approx(truth[:, :used]), lines
            assert names_line(warnings, at + 1), lines
            outcomes.append("skipped")
    assert min(map(outcomes.count, ("refused", "skipped"))) > 100


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (mask_rows, "angle_deg,upper_db,lower_db / -1,0,-3 / 0,0,-3 / 1,2 / 2,0,-3", "line 4: the row ends before"),
        (mask_rows, "angle_deg;upper_db / 0,250;-3,125 / 1.5;2.5 / 2,250;-3,125", "line 3: 'angle_deg' is '1.5'"),
        (gain_rows, "frequency_ghz;gain_dbi / 8.250;20.125 / 9.250;21.125 / 1,234;5,678", "line 4: the comma in"),
        (mask_rows, "angle_deg;upper_db / -1;-3,5 / 0;0 / 1,2", "line 4: the row ends before"),
        (mask_rows, "angle_deg,upper_db / -1,-3.5 / 0,0 / 1;-3.5", "line 4: the other rows have cells between commas"),
        (gain_rows, "frequency_ghz\tgain_dbi / 8\t20 / 1 2 / 9\t21", "line 3: the other rows have cells between tabs"),
        (gain_rows, "frequency_ghz;gain_dbi / 8.250;20.125 / 9.250;21.125 / 1,5;2,5", "line 4: '1,5' has another"),
        (
            cut_rows,
            "az_deg,re,im,time / 0,1,1,5 / 1,2,3 / 2,1,1,6",
            "line 3: the row has 3 cells and the others have 4",
        ),
    ],
)
def test_what_may_be_a_damaged_row_is_refused(reader, text, message):
    with pytest.raises(FileError, match=message):
        reader(written(text))


def test_a_skipped_line_is_named_on_import():
    path = written("angle_deg;amplitude_db;phase_deg / -1;-3.5;10 / 0;0;20 / 1,2,3")
    (warning,) = cut_rows(path)[1]
    assert SKIPPED_LINES.made(warning) and fields_of(warning)["lines"] == [4]
    assert "line 4: not a row" in ok("import", path, "--frequency-ghz", 8, "-o", "c.h5").err


def test_a_remark_in_one_row_or_in_all_but_one_is_no_fault():
    for remarks in (["", ",peak", ""], [",a", "", ",c"]):
        rows = " / ".join(f"{angle},-3,10{remark}" for angle, remark in enumerate(remarks))
        found, warnings = cut_rows(written(f"angle_deg,amplitude_db,phase_deg,note / {rows}"))
        assert found == pytest.approx(np.array([[0, -3, 10], [1, -3, 10], [2, -3, 10]]))
        assert not warnings


def test_a_doubtful_row_that_fits_is_used_with_a_warning():
    found, (warning,) = gain_rows(written("frequency_ghz,gain_dbi / 8,20 / 9,21 / 1,2 / 10,22"))
    assert len(found) == 4 and ROW_OUT_OF_ORDER.made(warning) and fields_of(warning)["line"] == 4
    found, (warning,) = cut_rows(written("az_deg,re,im,time / 0,1,1,5 / 1,2,3, / 2,1,1,6"))
    assert len(found) == 3 and INCOMPLETE_ROWS.made(warning) and fields_of(warning)["lines"] == [3]


@pytest.mark.parametrize(("titles", "reader", "used"), TABLES)
@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), (" ", ".")])
def test_a_table_that_ends_anywhere_in_its_last_row_gives_no_wrong_value(titles, reader, used, delimiter, mark):
    truth = np.add.outer(np.arange(4), [8.0625, -20.0625, -50.0625, 21.0625, 3.0625])[:, : len(titles.split())]
    lines = [delimiter.join(titles.split()), *(delimiter.join(map(str, row)).replace(".", mark) for row in truth)]
    text, path = "\n".join(lines), Path("t.csv")
    path.write_text(text)
    assert reader(path)[0] == pytest.approx(truth[:, :used])
    for lost in range(1, len(lines[-1])):
        path.write_text(text[:-lost])
        try:
            found, said = reader(path)
        except FileError as error:
            said = error
        else:
            assert found == pytest.approx(truth[:-1, :used])
        assert names_line(said, 5)


def test_a_typed_table_may_end_in_a_shorter_number():
    Path("t.csv").write_text("frequency_ghz,gain_dbi\n8,20.5\n9,21.5\n10,22")
    found, (warning,) = gain_rows(Path("t.csv"))
    assert found[:, 1].tolist() == [20.5, 21.5, 22] and SHORT_LAST_NUMBER.made(warning)


FAR_FIELDS = {"a.ffs": ffs, "a.ffd": ffd, "a.ffe": ffe, "a.cut": cut, "a.txt": listing, "a.asc": nsi}


def far_field_values(name, text):
    Path(name).write_text(text)
    return read_file(Path(name), ImportOptions(phi_deg=0)).values


@pytest.mark.parametrize(("name", "mark"), [(name, mark) for name in FAR_FIELDS for mark in ".," if "cut" not in name])
def test_a_far_fields_rows_share_one_separator_and_decimal_mark(name, mark):
    text = FAR_FIELDS[name]([9e9], THETAS[:4], PHIS[:2])
    lines = re.sub(r"(?<=\d)\.(?=\d)", mark, text).splitlines()
    assert far_field_values(name, "\n".join(lines)) == pytest.approx(far_field_values(name, text))
    width, other = len(lines[-3].split()), ",."[mark == ","]
    halves = " ".join(["1,5"] * (width // 2))  # as many numbers as a row, if commas were separators
    for stray in ("1,2", "7", "Page 2", halves, *(each.join([f"1{other}5"] * width) for each in " ;")):
        with pytest.raises(FileError, match=f"line {len(lines) - 2}:|rows should follow"):
            far_field_values(name, "\n".join([*lines[:-3], stray, *lines[-2:]]))


@pytest.mark.parametrize("name", FAR_FIELDS)
def test_a_far_field_that_ends_within_its_last_number_is_refused(name):
    text = FAR_FIELDS[name]([9e9], THETAS[:4], PHIS[:2]).rstrip()
    if name == "a.cut":
        text = "title\n0 1 3 0 3 1 2" + 3 * "\n 0.1000000000E+01 0.0000000000E+00 0.2500000000E-01 0.1250000000E-01"
    with pytest.raises(FileError, match=f"line {len(text.splitlines())}: the file ends in"):
        far_field_values(name, text[:-1])


def test_a_grasp_cuts_extra_row_is_not_taken_for_a_blank_title():
    one = "\n0 1 2 {} 3 1 2\n1 0 0 0\n{}2 0 0 0\n"
    assert far_field_values("a.cut", one.format(0, "") + one.format(90, "")).tolist() == [1, 2]
    with pytest.raises(FileError, match=r"line 5: .* one row more"):
        far_field_values("a.cut", one.format(0, "1 2 3 4\n") + one.format(90, ""))


def test_a_stray_line_in_a_touchstone_file_is_refused():
    def values(*rows):
        return read_file(written(" / ".join(["# GHz S RI R 50", *rows]), "a.s2p"), ImportOptions()).values.tolist()

    rows = [f"{ghz} 0 0 {ghz} 0 0 0 0 0" for ghz in (8, 9, 10)]
    assert values(*rows, "8 1 0.5 20 0.3") == [8, 9, 10]  # with noise parameters
    for stray in ("1 2", "7", "1,2", "1 2 3 4 5", "1 2 3 4 5 6 7 8 9"):
        with pytest.raises(FileError, match="line 4:"):
            values(*rows[:2], stray, rows[2])
    with pytest.raises(FileError, match="line 5:"):
        values(*rows, "11 0 0 11 0")
