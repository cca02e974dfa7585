import tempfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from catrlab.campaign.additions import store_imported
from catrlab.campaign.reader import open_campaign
from catrlab.formats.importing import read_inputs
from catrlab.formats.samples import ImportOptions
from catrlab.patterns import Cut, CutSet, to_db
from catrlab.workflows.export import export_campaign
from support import ROOT, ok, refused

PUBLIC = ROOT.parent / "shared" / "public" / "grasp_cut"
needs_public = pytest.mark.skipif(not PUBLIC.is_dir(), reason="other people's GRASP files are not part of the project")
EXAMPLE = "example_GRASP_10-0-1_spherical_polar_{}.cut"
BAND = ["--frequency-ghz", "10,12,14"]


@st.composite
def cut_sets(draw, is_even):
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    frequencies = np.sort(draw(st.lists(st.integers(10**8, 10**12), min_size=1, max_size=3, unique=True))).astype(float)
    cuts = []
    for tenths in sorted(draw(st.lists(st.integers(-5000, 5000), min_size=1, max_size=3, unique=True))):
        angles = draw(st.floats(-180, 90)) + draw(st.floats(0.01, 9)) * np.arange(draw(st.integers(2, 9)))
        if not is_even and draw(st.booleans()):
            angles = angles[:, None] + random.uniform(0, 0.004, (len(angles), len(frequencies)))
        shape = len(angles), len(frequencies)
        cuts.append(
            Cut(tenths / 10, angles, 10 ** random.uniform(-8, 3, shape) * np.exp(1j * random.uniform(0.1, 6, shape)))
        )
    return CutSet(frequencies, tuple(cuts))


def round_trip(measured, name, **options):
    with tempfile.TemporaryDirectory() as folder:
        store_imported(Path(folder, "c.h5"), measured, "", force=False)
        paths = export_campaign([open_campaign(Path(folder, "c.h5"))], Path(folder, name), "raw", force=False).paths
        back = read_inputs(paths, ImportOptions(**options)).measured
    assert back.frequencies_hz == pytest.approx(measured.frequencies_hz, rel=1e-12)
    assert back.positions_mm == pytest.approx(measured.positions_mm)
    for cut, original in zip(back.cuts, measured.cuts, strict=True):
        assert cut.angles_at(-1) == pytest.approx(original.angles_at(-1), abs=1e-8)
        assert cut.values == pytest.approx(original.values, rel=1e-7, abs=0)


@pytest.mark.slow
@given(cut_sets(is_even=False))
def test_csv_round_trip(measured):
    round_trip(measured, "e.csv")


@pytest.mark.slow
@given(cut_sets(is_even=True))
def test_cut_round_trip(measured):
    where = (
        {"pattern": "e_{position_mm}mm.cut"}
        if len(measured.cuts) > 1
        else {"positions_mm": measured.positions_mm.tolist()}
    )
    round_trip(measured, "e.cut", frequencies_ghz=(measured.frequencies_hz / 1e9).tolist(), **where)


def test_our_own_cut_files_state_their_frequencies(campaign):
    ok("export", campaign, "-o", "own.cut")
    assert "Frequencies: 305, 310, 315 GHz" in ok("import", "own.cut", "--positions-mm", 0, "-o", "own.h5").out


def test_corrected_csv_has_the_fixed_columns(campaign):
    ok("export", campaign, "-o", "auto.csv")
    assert "Run `catrlab correct" in refused("export", campaign, "--method", "mvdr", "-o", "mvdr.csv")
    ok("correct", campaign, "--method", "mvdr")
    ok("export", campaign, "-o", "mvdr.csv")
    assert Path("mvdr.csv").read_text().startswith("frequency_ghz,angle_deg,amplitude_db,phase_deg,correctable\n")
    table, auto = np.genfromtxt("auto.csv", delimiter=",", names=True), open_campaign(campaign).correction("auto")
    assert table.dtype.names[-2:] == ("error_bound_db", "correctable")
    assert table["amplitude_db"] == pytest.approx(to_db(auto.pattern.T).ravel(), abs=1e-6)
    assert table["error_bound_db"] == pytest.approx(to_db(auto.error_bound.T).ravel(), abs=1e-3)
    assert "--force" in refused("export", campaign, "-o", "auto.csv")
    assert ".csv, .cut, .mat" in refused("export", campaign, "-o", "auto.xlsx")


def test_an_independent_reader_gets_the_same_values_from_our_cut(campaign):
    from pycra_tools.fields.cutfile import readcut

    ok("export", campaign, "-o", "e.cut")
    data = readcut(
        Path("e.cut"),
        userdict={"class_name": "spherical", "field_type": "e_field", "freqs_Hz": np.array([305e9, 310e9, 315e9])},
    )
    correction = open_campaign(campaign).correction()
    assert data.values[:, 0, 0, :] == pytest.approx(correction.pattern, rel=1e-9)
    assert data.coords[data.dims[0]].values == pytest.approx(correction.angles_deg)


def test_matlab_files(campaign):
    stored = open_campaign(campaign)
    ok("export", campaign, "-o", "e.mat")
    ok("export", campaign, "--method", "raw", "-o", "raw.mat")
    corrected, raw = scipy.io.loadmat("e.mat"), scipy.io.loadmat("raw.mat")
    assert np.array_equal(corrected["pattern"], stored.correction().pattern)
    assert np.array_equal(raw["raw"], stored.raw)
    assert (corrected["method"][0], raw["simulated"].item(), raw["frequency_ghz"].ravel().tolist()) == (
        "auto",
        1,
        [305, 310, 315],
    )


@pytest.mark.slow
@needs_public
@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        (
            EXAMPLE.format("linear_farfield"),
            BAND,
            [(0, 0, 39.281, 171.04), (1, 0, 40.865, -100.37), (2, 0, 42.204, -11.83)],
        ),
        (EXAMPLE.format("thetaphi_farfield"), [*BAND, "--phi-deg", 90], [(2, 0, 42.204, 168.17)]),
        (EXAMPLE.format("circular_farfield"), BAND, [(0, 0, 36.271, 171.04)]),
        (EXAMPLE.format("circular_farfield"), [*BAND, "--component", 2], [(0, 0, 36.271, 171.04)]),
        (EXAMPLE.format("linear_nearfield"), [*BAND, "--near-field-angles"], [(0, 1.4314, -18.035, -46.76)]),
        (
            "single_cut.cut",
            ["--frequency-ghz", 12],
            [(0, 0, 40.037, 84.47), (0, 1, 36.811, None), (0, 5, -9.594, None)],
        ),
        ("ticra_hpol_horn.cut", ["--frequency-ghz", 12], [(0, 0, 24.961, 133.70), (0, 10, 14.039, None)]),
        ("spherical_cut_farfield_E.cut", ["--frequency-ghz", 12], [(0, 0, 34.819, 66.44)]),
    ],
)
def test_public_files_give_their_values(name, options, expected):
    ok("import", PUBLIC / name, "--positions-mm", 0, *options, "-o", "c.h5")
    cut = open_campaign(Path("c.h5")).cut(0)
    for frequency, angle, level_db, phase_deg in expected:
        value = cut.values[np.abs(cut.angles_deg - angle).argmin(), frequency]
        assert to_db(value) == pytest.approx(level_db, abs=1e-3)
        assert phase_deg in (None, pytest.approx(np.angle(value, deg=True), abs=0.01))
    ok("plot", "c.h5", "--polar", "-o", "p.png")


@needs_public
@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("power_farfield", BAND, "phase is missing"),
        ("linear_nearfield", BAND, "--near-field-angles"),
        ("linear_farfield", ["--frequency-ghz", 10], "at 3 frequencies"),
    ],
)
def test_public_files_give_their_refusals(kind, options, message):
    assert message in refused("import", PUBLIC / EXAMPLE.format(kind), *options, "-o", "c.h5")


CUT = (
    "1 2 3 4 5 1 2\n-1.0 1.0 2 0.0 1 1 2\n0.1E+01-0.2E+01 0 0\n0.5D+00 0.1000000000-101 0 0\n"
    "\n-1.0 1.0 2 90.0 1 1 2\n0 0 3 4\n0 0 5 6\n"
)


def test_a_cut_is_found_by_counting_whatever_its_title():
    Path("a.cut").write_text(CUT)
    first, second = (
        read_inputs([Path("a.cut")], ImportOptions(frequencies_ghz=[1], phi_deg=phi)) for phi in (None, 90)
    )
    assert first.measured.cuts[0].values[:, 0] == pytest.approx([1 - 2j, 0.5])
    assert "--phi-deg" in first.warnings[0]
    assert second.measured.cuts[0].values[:, 0].tolist() == [3 + 4j, 5 + 6j]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CUT[:-8], "ends after 1"),
        (CUT.replace("3 4\n0", "nan 4\n0"), "line 7"),
        (CUT.replace(" 2 90", " 2000000000 90"), "ends after 2"),
        ("hello", "line 1"),
    ],
)
def test_a_broken_cut_is_refused(text, message):
    Path("a.cut").write_text(text)
    assert message in refused("import", "a.cut", "--frequency-ghz", 1, "-o", "c.h5")


FILES = {
    "S2P": "! Messung für Horn\n# MHz S MA R 50\n914 0.5 0 9 9 0.7 0 0.5 0\n915.008 0.5 0 {m} {p} 0.7 0 0.5 0\n",
    "s1p": "# hz s ma r 50\n914000000 9 9\n915008000 {m} {p}\n",
    "csv": "!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG),S21(DB),S21(DEG)\n"
    "914000000,1,1,9,9\n915008000,1,1,{db},{p}\nEND\n",
}


@pytest.mark.parametrize("suffix", FILES)
def test_one_file_an_angle(suffix):
    angles = [-12.5, 0, 20, 100]
    for x in (-5, 10):
        Path(f"set/x{x}").mkdir(parents=True)
        for n, angle in enumerate(angles, start=1):
            text = FILES[suffix].format(m=n, db=20 * np.log10(n), p=angle + x)
            Path(f"set/x{x}/horn2_{angle}deg.{suffix}").write_text(text, encoding="utf-16")
    pattern = ["--pattern", f"x{{position_mm}}\\*_{{angle_deg}}deg.{suffix.lower()}", "--parameter", "S21"]
    assert "915008 GHz" in ok("import", "set", *pattern, "--frequency-ghz", 0.915, "-o", "c.h5").out
    measured = open_campaign(Path("c.h5")).cuts()
    assert measured.positions_mm.tolist() == [-5, 10]
    for cut in measured.cuts:
        assert cut.angles_deg.tolist() == angles
        assert cut.values[:, 0] == pytest.approx(
            np.arange(1, 5) * np.exp(1j * np.radians(cut.angles_deg + cut.position_mm))
        )
    assert "No file matches" in refused("import", "set", "--pattern", "{angle_deg}.txt", "-o", "d.h5")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("914 1 0 1 0 1 0 1 0\n", "option line"),
        ("# GHz S RI R 50\n1 1 0 1 0\n", "not a whole"),
        ("# GHz S RI R 50\n1,5 1 0 1 0 1 0 1 0\n", "line 2"),
    ],
)
def test_a_broken_touchstone_file_is_refused(text, message):
    Path("0.s2p").write_text(text)
    assert message in refused("import", "0.s2p", "--pattern", "{angle_deg}.s2p", "-o", "c.h5")


def test_the_rows_of_a_cw_sweep_are_averaged():
    Path("5.s2p").write_text("# GHz S RI R 50\n310 0 0 1 2 0 0 0 0\n310 0 0 3 4 0 0 0 0\n")
    assert "averaged" in ok("import", "5.s2p", "--pattern", "{angle_deg}.s2p", "-o", "c.h5").out
    assert open_campaign(Path("c.h5")).raw.tolist() == [[[2 + 3j]]]
