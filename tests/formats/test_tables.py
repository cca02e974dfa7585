from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from catrlab.campaign.reader import open_campaign
from catrlab.formats import importing
from catrlab.formats.importing import read_inputs
from catrlab.formats.samples import ImportOptions
from catrlab.formats.table import rows as table_rows
from support import ok, refused

ANGLES = np.array([-1.5, 0, 1.5])
VALUES = np.array([[0.1j, 1, -0.25], [0.3 - 0.4j, -2j, 0.01]])
HEADER = "frequency_ghz,position_mm,angle_deg,amplitude_db,phase_deg"
ROWS = [
    [310.0, x, a, 20 * np.log10(abs(v)), np.angle(v, deg=True)]
    for x, values in zip((-2.5, 5.0), VALUES, strict=True)
    for a, v in zip(ANGLES, values, strict=True)
]


def body(delimiter=",", change=lambda row: row, rows=ROWS):
    return "".join(delimiter.join(f"{cell:.12g}" for cell in change(row)) + "\n" for row in rows)


CLEAN = f"{HEADER}\n{body()}"


def read(text, encoding="utf-8", **options):
    Path("t.csv").write_bytes(text.encode(encoding))
    return read_inputs([Path("t.csv")], ImportOptions(**options)).measured


def assert_right(measured):
    assert measured.frequencies_hz == pytest.approx([310e9])
    assert measured.positions_mm == pytest.approx([-2.5, 5])
    for cut, values in zip(measured.cuts, VALUES, strict=True):
        assert cut.angles_deg == pytest.approx(ANGLES)
        assert cut.values[:, 0] == pytest.approx(values)


@given(
    delimiter=st.sampled_from([",", ";", "\t", "\t\t", " ", "    ", ", "]),
    has_decimal_comma=st.booleans(),
    is_quoted=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    preamble=st.sampled_from(["", "Messung für Horn 3, 5 °C\n\n", "# made 2024-01-02\n! 1 2 3 4 5\n", "sep=;\n;;;;\n"]),
    columns=st.permutations(range(5)),
    rows=st.permutations(ROWS),
)
def test_however_it_was_saved(delimiter, has_decimal_comma, is_quoted, encoding, line_end, preamble, columns, rows):
    titles = ["FREQ (GHz)", "x/mm", "Azimuth [°]", "Amp (dB)", "phase_deg"]
    is_quoted |= has_decimal_comma and "," in delimiter
    lines = [[titles[i] for i in columns], *([f"{row[i]:.12g}" for i in columns] for row in rows)]
    text = "".join(delimiter.join(f'"{cell}"' if is_quoted else cell for cell in line) + "\n" for line in lines)
    text = preamble + (text.replace(".", ",") if has_decimal_comma else text)
    assert_right(read(text.replace("\n", line_end), encoding))


def linear(row):
    return [row[0] * 1e9, row[1] / 10, np.radians(row[2]), 10 ** (row[3] / 20), np.radians(row[4])]


def cartesian(row):
    value = 10 ** (row[3] / 20) * np.exp(1j * np.radians(row[4]))
    return [row[0] * 1e3, row[1] / 1e3, row[2], value.real, value.imag, row[3]]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Freq (Hz),Position [cm],Theta (rad),Magnitude (linear),Phase (rad)\n" + body(change=linear), {}),
        ("f_MHz;Stage (m);AngleDeg;Re;Im;Level dB\n" + body(";", cartesian), {}),
        ("Frequency\tPosition\tAngle\tAmplitude\tPhase\nGHz\tmm\tdeg\tdB\tdeg\n" + body("\t"), {}),
        ("# Freq GHz  Pos mm  Az deg  Gain dBi  Phase deg\n-------\n" + body(" "), {}),
        (CLEAN + CLEAN.split("\n")[0] + "\nEnd of data\n", {}),
        ("," + CLEAN.replace("\n", ",,\n,").replace("-", "−"), {}),
        (HEADER + ",Elevation (deg)\n" + body(change=lambda row: [*row, 0]), {}),
        (
            HEADER + ",pol\n" + body(change=lambda row: [*row, 0]) + body(change=lambda row: [*row[:3], -9, 9, 90]),
            {"where": {"pol": 0}},
        ),
        (
            CLEAN.replace("_ghz", "").replace("angle_deg", "turn"),
            {"columns": {"angle": "turn"}, "units": {"frequency": "GHz", "angle": "°"}},
        ),
        (
            body(change=lambda row: row[1:]),
            {
                "columns": {"position": "1", "angle": "2", "amplitude": "3", "phase": "4"},
                "frequencies_ghz": [310],
                "units": {"position": "mm", "angle": "deg", "amplitude": "dB", "phase": "deg"},
            },
        ),
        (CLEAN.replace("_ghz", "_hz").replace("310,", '"310,000,000,000",'), {}),
        (CLEAN + body(change=lambda row: [320, *row[1:]]), {"frequencies_ghz": [310.2]}),
    ],
)
def test_other_headers_units_and_layouts(text, options):
    assert_right(read(text, **options))


def test_one_file_a_position_and_what_was_understood():
    for name, rows in (("b.txt", ROWS[:3]), ("a.txt", ROWS[3:])):
        Path(name).write_text("Az (deg);Amp (dB);Phase (deg)\n" + body(";", lambda row: row[2:], rows))
    assert "--positions-mm" in refused("import", "b.txt", "a.txt", "-o", "c.h5")
    assert "--frequency-ghz" in refused("import", "b.txt", "a.txt", "--positions-mm", "-2.5,5", "-o", "c.h5")
    assert "3 positions for 2 files" in refused("import", "b.txt", "a.txt", "--positions-mm", "-2,5,5", "-o", "c.h5")
    said = ok("import", "b.txt", "a.txt", "--positions-mm", "-2.5,5", "--frequency-ghz", 310, "-o", "c.h5").out
    assert "semicolons, decimal point; angle = 'Az (deg)' in deg" in said
    assert "b.txt is at -2.5 mm" in said
    assert_right(open_campaign(Path("c.h5")).cuts())


def test_read_back_positions_that_scatter_form_one_cut():
    scattered = [[row[0], row[1] + 0.002 * (n % 3 - 1), *row[2:]] for n, row in enumerate(ROWS)]
    assert_right(read(f"{HEADER}\n{body(rows=scattered)}"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("frequency_ghz", "Freq"), "line 1: the frequency, 'Freq', has no unit. Add --unit frequency="),
        (CLEAN.replace("amplitude_db", "Magnitude"), "--unit amplitude=db (or linear, power)"),
        (CLEAN.replace("phase_deg", "temperature"), "The phase is missing"),
        (CLEAN.replace("amplitude_db", "amplitude_linear"), "line 2: an amplitude of -20 cannot be linear"),
        (CLEAN.replace("310,", "310e9,"), "--unit frequency=Hz"),
        (CLEAN.replace("310,5,0,", "310,5,NaN,"), "line 6: 'angle_deg' is 'NaN'"),
        (CLEAN.replace("310,-2.5,-1.5,-20,90", "n/a,n/a,n/a,-20,90"), "line 2: 'frequency_ghz' is 'n/a'"),
        (CLEAN.replace("310,5,0,", "#N/A,5,0,"), "line 6: 'frequency_ghz' is '#N/A'"),
        (CLEAN.replace("310,5,0,", "310,5,0,0,"), "line 6: the row has 6 cells"),
        (CLEAN[:-7], "line 7: 'amplitude_db' is empty"),
        (CLEAN + body(), "position -2.5 mm is repeated"),
        (CLEAN + "320,5,0,0,0\n", "3 angles at 310 GHz but 0 at 320 GHz"),
        (HEADER + ",Gain (dB)\n" + body(change=lambda r: [*r, r[3] + 9]), "--column amplitude=4 --column phase=5"),
        (HEADER.replace(",", ";") + "\n310;5;1,500;-20;90\n310;5;2,500;-20;90\n", "--decimal comma"),
        (CLEAN.replace(",", ";").replace("310;5;1.5", "310;5;1,5"), "line 7: '1,5'"),
        (CLEAN + HEADER.replace("amplitude", "xpol_amplitude") + "\n" + body(), "line 8: a second table"),
        (body(), "--column angle=1"),
        (HEADER, "no rows of numbers"),
        ("\0\1\2binary\0\0\3" * 3 + "x", "t.csv"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_the_line_and_the_fix(text, message):
    Path("t.csv").write_text(text, encoding="utf-8")
    assert message in refused("import", "t.csv", "-o", "c.h5")
    assert not Path("c.h5").exists()


def test_oversized_input_is_refused_without_being_read(monkeypatch):
    with Path("big.csv").open("wb") as stream:
        stream.truncate(importing.MAX_INPUT_BYTES + 1)
    monkeypatch.delattr(table_rows, "read_text")
    assert "limit of 300 MB" in refused("import", "big.csv", "-o", "c.h5")


@pytest.mark.slow
def test_a_single_cut_can_be_viewed_and_exported_but_not_corrected():
    Path("t.csv").write_text(f"{HEADER}\n{body(rows=ROWS[:3])}")
    assert "only one position" in ok("import", "t.csv", "-o", "c.h5").err
    for command, name in (("plot", "p.png"), ("report", "r.html"), ("export", "e.cut"), ("export", "e.csv")):
        ok(command, "c.h5", "-o", name)
        assert Path(name).stat().st_size > 100
    assert "only one position" in refused("correct", "c.h5")


def test_linear_gain_is_not_taken_for_a_field():
    rows = body(change=lambda row: [*row[:3], 10 ** (row[3] / 10), row[4]])
    assert_right(read(HEADER.replace("amplitude_db", "Power (mW)") + "\n" + rows))
    text = HEADER.replace("amplitude_db", "Gain (linear)") + "\n" + rows
    assert_right(read(text, units={"amplitude": "power"}))
    assert "--unit amplitude=power" in refused("import", "t.csv", "-o", "c.h5")


def test_i_and_q_with_the_frequency_in_a_title():
    rows = body(change=lambda r: [*r[1:3], *(10 ** (r[3] / 20) * f(np.radians(r[4])) for f in (np.cos, np.sin))])
    assert_right(read(f"# Frequency: 310 GHz\nx (mm),Angle (deg),I,Q\n{rows}"))
    assert "says 310 GHz" in ok("import", "t.csv", "--frequency-ghz", 94, "-o", "c.h5").err


def test_rows_are_chosen_by_text():
    rows = "".join(f"H,{line}\nV,310,0,1,-70,0\n" for line in body().splitlines())
    assert_right(read(f"Pol,{HEADER}\n{rows}", where={"pol": "h"}))
    assert "no row that matches" in refused("import", "t.csv", "--where", "Pol=X", "-o", "c.h5")


@pytest.mark.parametrize("delimiter", ["\t", " ", ";"])
def test_a_wide_table_has_its_frequencies_across_the_header(delimiter):
    header = "Idx Az El Amp 310 320.5 Phase 310 320.5\n".replace(" ", delimiter)
    text = header + body(delimiter, lambda row: [1, row[2], 0, row[3], row[3] - 20, row[4], row[4] + 90], ROWS[:3])
    measured = read(text, units={"angle": "deg", "amplitude": "dB", "phase": "deg", "frequency": "GHz"})
    assert measured.frequencies_hz == pytest.approx([310e9, 320.5e9])
    assert measured.cuts[0].values == pytest.approx(np.outer(VALUES[0], [1, 0.1j]))
    units = ["--unit", "angle=deg", "--unit", "amplitude=db", "--unit", "phase=deg"]
    assert "--unit frequency=GHz" in refused("import", "t.csv", *units, "-o", "c.h5")
