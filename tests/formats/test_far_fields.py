import re
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from catrlab.campaign.reader import open_campaign
from catrlab.errors import FileError
from catrlab.formats.importing import read_far_field, read_inputs
from catrlab.formats.recognition import recognise
from catrlab.formats.samples import ImportOptions
from catrlab.workflows.results.reference_pattern import read_reference
from support import ok, refused
from support.far_field_files import PHIS, THETAS, circular, cut, ffd, ffe, ffs, field, listing, ludwig, nsi, write_mdif

BAND = [9e9, 11e9]
WHOLE = np.arange(-180, 181, 15.0)
circular_of_theta_phi = partial(circular, linear=field)

# The file's name, its writer, and the components that it holds.
KINDS = {
    "a.ffs": (ffs, field),
    "a.ffd": (ffd, field),
    "a.ffe": (ffe, field),
    "theta-phi.cut": (cut, field),
    "circular.cut": (partial(cut, kind=2), circular),
    "ludwig.cut": (partial(cut, kind=3), ludwig),
    "db.txt": (listing, field),
    "volts.txt": (partial(listing, total="E   ", unit="V/m  ", power=1), field),
    "linear-gain.txt": (partial(listing, total="Grlz", unit="  ", power=2), field),
    "linear-field.txt": (partial(listing, total="V", unit="  ", power=1), field),
    "ludwig.txt": (partial(listing, names=("Cross", "Copol"), of=lambda *at: ludwig(*at)[:, ::-1]), ludwig),
    "hands-of-ludwig.txt": (partial(listing, names=("Right", "Left "), of=circular), circular),
    "hands.txt": (partial(listing, names=("Right", "Left "), of=circular_of_theta_phi), circular_of_theta_phi),
    "theta-phi.asc": (nsi, field),
    "ludwig.asc": (partial(nsi, of=ludwig), ludwig),
}
ONE_OF_EACH = ["a.ffs", "a.ffd", "a.ffe", "db.txt", "theta-phi.asc"]


def imported(name, text=None, **options):
    if text is not None:
        Path(name).write_text(text)
    if name.endswith((".cut", ".txt")):
        options.setdefault("frequencies_ghz", [9, 11])
    return read_inputs([Path(name)], ImportOptions(**options))


def assert_cut(found, angles_deg, expected):
    (only,) = found.measured.cuts
    assert found.measured.frequencies_hz.tolist() == BAND
    assert only.angles_deg == pytest.approx(angles_deg)
    assert only.values == pytest.approx(np.column_stack([expected(hz) for hz in BAND]), abs=1e-6)


@pytest.mark.parametrize("name", KINDS)
def test_the_halves_of_a_cut_are_joined_with_the_right_sign(name):
    write, components = KINDS[name]
    Path(name).write_text(write(BAND))
    for phi in (0, 30, 90, 180, 240, -30, 360):
        for index in (0, 1):
            found = imported(name, phi_deg=phi, component=index + 1)
            assert_cut(found, WHOLE, lambda hz, phi=phi, index=index: components(WHOLE, phi, hz)[:, index])
            assert len(found.warnings) == 1  # of there being one position


@pytest.mark.parametrize("name", ["a.ffs", "a.ffd", "a.ffe", "theta-phi.cut", "circular.cut", "ludwig.txt"])
def test_every_plane_is_there_in_ludwig_3(name):
    path = Path(name)
    path.write_text(KINDS[name][0](BAND[:1]))
    sphere = read_far_field(path, recognise(path), ImportOptions())
    assert sphere.planes_deg() == [0, 30, 60, 90, 120, 150]
    for phi in sphere.planes_deg():
        plane = sphere.ludwig_3().polar_cut(phi)
        assert plane.values == pytest.approx(ludwig(plane.theta_deg, phi, BAND[0]), abs=1e-6)


@pytest.mark.parametrize("name", ONE_OF_EACH)
@pytest.mark.parametrize(
    ("thetas", "phis", "angles"),
    [
        (WHOLE, PHIS[:7], WHOLE),
        (THETAS[:5], PHIS - 180, WHOLE[8:17]),
        (THETAS, PHIS[:4], THETAS),
        (THETAS[:3] + 7.5, PHIS, np.arange(-37.5, 38, 15)),
        (THETAS[4:9], PHIS, THETAS[4:9]),
    ],
    ids=["signed theta", "signed phi", "no far half", "off the pole", "a belt"],
)
def test_other_grids(name, thetas, phis, angles):
    text = KINDS[name][0](BAND, thetas, phis)
    found = imported(name, text)
    if name.endswith(".asc") and thetas[0] == 7.5:  # nothing shows the sign
        angles = thetas
        assert "was left out" in found.warnings[0]
    assert_cut(found, angles, lambda hz: field(angles, 0, hz)[:, 0])
    assert any("--phi-deg chooses another" in each for each in found.warnings)


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_a_conical_cut_is_taken_on_request_or_where_there_is_no_other(name):
    write = KINDS[name][0]
    for text, where in ((write(BAND), {"theta": 90.0}), (write(BAND, THETAS[6:7]), {})):
        assert_cut(imported(name, text, where=where, component=2), PHIS, lambda hz: field(90, PHIS, hz)[:, 1])


def test_the_stronger_component_is_taken_and_the_choice_is_told():
    Path("a.ffd").write_text(ffd(BAND))
    assert "phi = 90°, joined to its negative half at 270°, component 2 (E-phi, the stronger)" in (
        ok("import", "a.ffd", "--where", "Phi=90", "-o", "c.h5").out
    )
    for options, message in [
        (["--phi-deg", 45], "no cut at 45°"),
        (["--where", "roll=1"], "one of: theta, phi"),
        (["--where", "theta=90", "--phi-deg", 0], "either its phi or its theta"),
        (["--component", 3], "2 (E-phi)"),
    ]:
        assert message in refused("import", "a.ffd", *options, "-o", "d.h5")


def test_with_no_plane_at_0_the_first_is_taken():
    assert_cut(imported("a.cut", cut(BAND, WHOLE, [90, 45])), WHOLE, lambda hz: field(WHOLE, 90, hz)[:, 1])


def test_halves_that_contradict_their_basis_are_warned_of():
    assert "disagree in sign" in imported("a.txt", listing(BAND, of=ludwig)).warnings[0]


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("a.ffd", lambda text: re.sub(r"(?<=\d) +(?=[-\d])", ", ", text).lower()),
        ("a.ffd", lambda text: re.sub(r"(?<=\d) +(?=[-\d])", ";", text).replace(".", ",")),
        ("a.ffd", lambda text: text.replace("9.000000e+09", "9GHz")),
        ("a.ffs", lambda text: text.replace(".", ",")),
        ("a.ffs", lambda text: text.replace("// Count\n2\n", "")),
        ("a.ffe", lambda text: text.replace(" \n", " ** a remark\n").replace("Standard", "Other", 1)),
        ("db.txt", lambda text: text.replace("]  ", "]").replace("  ", "\t")),
    ],
)
def test_variations_of_layout(name, change):
    assert_cut(imported(name, change(KINDS[name][0](BAND))), WHOLE, lambda hz: field(WHOLE, 0, hz)[:, 0])


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_a_format_is_known_by_its_content_in_any_encoding(name):
    Path("renamed.txt").write_text(KINDS[name][0](BAND), encoding="utf-16", newline="\r\n")
    assert_cut(imported("renamed.txt"), WHOLE, lambda hz: field(WHOLE, 0, hz)[:, 0])


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_a_damaged_file_is_refused_with_its_line(name):
    lines = KINDS[name][0](BAND).splitlines(keepends=True)
    for bad in ("nan " + lines[-9].split(None, 1)[1], lines[-9].rsplit(None, 1)[0] + "\n", "oops\n"):
        with pytest.raises(FileError, match=f"line {len(lines) - 8}:|rows should follow"):
            imported(name, "".join([*lines[:-9], bad, *lines[-8:]]))
    with pytest.raises(FileError, match="cut short"):
        imported(name, "".join(lines[:-3]))
    for count in range(4 if name.endswith(".asc") else 0, 3 if name.endswith(".txt") else 12):
        with pytest.raises(FileError):
            imported(name, "".join(lines[:count]))


@pytest.mark.slow
def test_an_unstated_frequency_is_asked_for():
    Path("a.ffd").write_text(re.sub("Freq.*\n", "", ffd(BAND[:1])))
    assert "Add --frequency-ghz" in refused("import", "a.ffd", "-o", "c.h5")
    assert imported("a.ffd", frequencies_ghz=[9]).measured.frequencies_hz.tolist() == [9e9]


def test_fekos_requests_are_kept_apart():
    Path("a.ffe").write_text(ffe(BAND, WHOLE, [0], "E") + ffe(BAND, WHOLE, [90], "H") + ffe(BAND, request="3", scale=2))
    assert "'E', 'H', '3'. 'E' was taken" in imported("a.ffe").warnings[0]
    assert_cut(imported("a.ffe", phi_deg=90), WHOLE, lambda hz: field(WHOLE, 90, hz)[:, 1])
    assert_cut(imported("a.ffe", where={"request": 3.0}), WHOLE, lambda hz: 2 * field(WHOLE, 0, hz)[:, 0])


def test_levels_alone_serve_only_as_a_reference():
    Path("a.ffe").write_text(re.sub(r'"(Re|Im)\(', r'"Other\1(', ffe(BAND)))
    assert "phase is missing" in refused("import", "a.ffe", "-o", "c.h5")
    total = np.linalg.norm(field(WHOLE, 0, 9e9), axis=1)
    reference = read_reference(Path("a.ffe"), ImportOptions(), np.array(BAND))
    assert reference.matched(9e9, WHOLE, total) == pytest.approx(total, abs=1e-6)
    assert "--reference-phi-deg" in reference.warnings[0]


def test_a_reference_is_advised_its_own_options_and_keeps_its_name():
    path = Path("a--where--unit.ffe")
    path.write_text(ffe(BAND, WHOLE, [0], "E") + ffe(BAND, WHOLE, [90], "H"))
    (warning,) = read_reference(path, ImportOptions(), np.array(BAND)).warnings
    assert warning.startswith(f"{path} has") and warning.endswith("--reference-where request=NAME chooses.")
    assert (warning.code, warning.fields["labels"]) == ("default-label", ["E", "H"])
    Path("a.csv").write_text("angle,amplitude_db\n0,0\n1,-3\n")
    with pytest.raises(FileError, match=r"--unit angle=deg.*options of `catrlab import`"):
        read_reference(Path("a.csv"), ImportOptions(), np.array(BAND))


def test_nsi_in_azimuth_and_elevation():
    Path("a.asc").write_text(nsi(BAND, WHOLE, WHOLE[10:15], axes=("Azimuth", "Elevation")))
    assert_cut(imported("a.asc"), WHOLE, lambda hz: field(WHOLE, 0, hz)[:, 0])
    assert_cut(imported("a.asc", where={"azimuth": 0.0}), WHOLE[10:15], lambda hz: field(0, WHOLE[10:15], hz)[:, 0])
    assert "--where elevation=0" in refused("import", "a.asc", "--phi-deg", 90, "-o", "c.h5")


def test_nsi_with_broken_titles_does_not_give_the_cross_polar_block():
    with pytest.raises(FileError, match="have no titles"):
        imported("a.asc", nsi(BAND[:1]).replace("Amp", "", 1))


def test_pychambers_mdif():
    angles = WHOLE[9:16]
    write_mdif("a.mdif", BAND, angles, [0, 90])
    assert_cut(found := imported("a.mdif"), angles, lambda hz: field(angles, 0, hz)[:, 0])
    assert "'Vertical' was taken" in found.warnings[0]
    assert_cut(imported("a.mdif", phi_deg=90), angles, lambda hz: field(angles, 90, hz)[:, 1])
    assert_cut(imported("a.mdif", where={"polarization": "horizontal"}), angles, lambda hz: field(angles, 0, hz)[:, 1])
    write_mdif("b.mdif", BAND, [90], angles)
    assert_cut(imported("b.mdif"), angles, lambda hz: field(90, angles, hz)[:, 1])
    text = Path("b.mdif").read_text()
    for bad, message in ((text[: text.rindex("END")], "cut short"), (text.replace("theta", "bias"), "only PyChamber")):
        with pytest.raises(FileError, match=message):
            imported("b.mdif", bad)


def test_our_matlab_files_are_read_back(campaign):
    stored = open_campaign(campaign)
    ok("export", campaign, "--method", "raw", "-o", "raw.mat")
    ok("export", campaign, "-o", "corrected.mat")
    raw = imported("raw.mat")
    assert "simulated" in raw.warnings[0]
    assert raw.measured.positions_mm.tolist() == stored.cuts().positions_mm.tolist()
    assert np.array_equal([each.values for each in raw.measured.cuts], stored.raw)
    assert np.array_equal(imported("corrected.mat").measured.cuts[0].values, stored.correction().pattern)
    Path("short.mat").write_bytes(Path("raw.mat").read_bytes()[:900])
    assert "damaged" in refused("import", "short.mat", "-o", "d.h5")


def test_a_matlab_file_with_a_short_cut_and_one_frequency():
    arrays = {"raw": [[1j, 2], [3, np.nan]], "angle_deg": [[0, 1], [0, np.nan]], "position_mm": [0, 5]}
    scipy.io.savemat("a.mat", {**arrays, "frequency_ghz": 9})
    assert [each.values.ravel().tolist() for each in imported("a.mat").measured.cuts] == [[1j, 2], [3]]
    scipy.io.savemat("a.mat", arrays)
    assert "not one that `catrlab export` wrote" in refused("import", "a.mat", "-o", "c.h5")


@pytest.mark.parametrize(
    ("name", "content", "named"),
    [
        ("a.xlsx", b"PK\x03\x04", "spreadsheet"),
        ("a.csv", b"PK\x03\x04", "ZIP"),
        ("a.mat", b"MATLAB 7.3 MAT-file", "version 7.3"),
        ("a.dat", b"TRXV5\n1 2 3\n", "Satimo"),
        ("a.ffe", b"##File Type: Electric near field\n", "other than a far field"),
        ("a.ffe", b'##File Type: Far field\n#Frequency: 1e9\n# "U" "V"\n0 0\n', "spherical coordinates"),
        ("a.ffs", b"// CST Farfield Source File\n3.0\nMultipoles\n", "Multipoles"),
        ("a.txt", b"Near-field amplitude of a horn\nNSI2000 V4.9\n1 2 3 4\n", "NSI2000 near-field"),
        ("a.msi", b"NAME x\r\nHORIZONTAL 360\r\n0 0\r\n", "MSI Planet"),
        ("a.dat", b"Field\r\n++++\r\n1\r\n 1 3 2 1\r\n", "GRASP grid"),
        ("a.cst", b"\0\1\2", "CST project"),
    ],
)
def test_a_format_that_is_not_read_is_named(name, content, named):
    Path(name).write_bytes(content)
    assert named in refused("import", name, "-o", "c.h5")


def test_another_campaign_serves_as_a_reference(campaign):
    correction = open_campaign(campaign).correction()
    ok("export", campaign, "-o", "corrected.mat")
    for path in (campaign, Path("corrected.mat")):
        reference = read_reference(path, ImportOptions(), correction.frequencies_hz)
        pattern = correction.pattern[:, 2]
        assert reference.matched(315e9, correction.angles_deg, 3j * pattern) == pytest.approx(3 * abs(pattern))
    assert read_reference(campaign, ImportOptions(), correction.frequencies_hz).name.endswith(", simulated")
    assert "needs no import" in refused("import", campaign, "-o", "d.h5")
    h5py.File("other.h5", "w").close()
    assert "not a catrlab campaign" in refused("plot", campaign, "--reference", "other.h5", "-o", "p.png")


def test_an_uncorrected_campaign_or_several_cuts_as_a_reference_are_warned_of(campaign):
    ok("export", campaign, "--method", "raw", "-o", "raw.mat")
    assert "That at -8.5" in read_reference(Path("raw.mat"), ImportOptions(), np.array([310e9])).warnings[-1]
    Path("a.ffs").write_text(ffs(BAND))
    ok("import", "a.ffs", "-o", "one.h5")
    assert "is not corrected" in read_reference(Path("one.h5"), ImportOptions(), np.array(BAND)).warnings[0]
