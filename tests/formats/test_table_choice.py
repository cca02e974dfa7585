"""Tables as labs and programs write them: each is read right, or gets a question whose advice reads it right."""

import re
from pathlib import Path

import numpy as np
import pytest

from catrlab.errors import FileError
from catrlab.formats.importing import read_inputs
from catrlab.formats.samples import ImportOptions
from catrlab.formats.table.rows import read_titled

A = np.array([-4.0, -2, 0, 2, 4, 6])
V = np.array([0.1, 0.3, 0.9, 0.8, 0.4, 0.2]) * np.exp(1j * np.radians([10, 45, 80, 120, 170, -150]))
OTHER = np.array([0.05, 0.06, 0.04, 0.07, 0.03, 0.02]) * np.exp(1j * np.radians([-70, -60, -50, 30, 20, 10]))
JITTER = np.array([3, -2, 1, -4, 2, 5]) * 1e-3


def db(values):
    return 20 * np.log10(np.abs(values))


def deg(values):
    return np.angle(values, deg=True)


# What a column holds, by the letter that stands for it in a case.
CELLS = {
    "a": A, "d": db(V), "p": deg(V), "r": V.real, "i": V.imag, "m": abs(V), "f": 8, "0": 0, "n": np.arange(6),
    "D": db(OTHER), "P": deg(OTHER), "R": OTHER.real, "I": OTHER.imag, "k": -10, "h": 100, "j": A + JITTER,
    "t": db(np.hypot(abs(V), abs(OTHER))), "w": 23 + 10 * JITTER, "q": np.angle(V), "z": 8e9, "M": 1e3 * V.imag,
    "g": db(V) + 21,
}  # fmt: skip


def rows(letters, delimiter=",", **changed):
    columns = np.broadcast_arrays(*({**CELLS, **changed}[each] for each in letters))
    return "".join(delimiter.join(f"{cell:.10g}" for cell in row) + "\n" for row in zip(*columns, strict=True))


def table(titles, letters, **changed):
    return f"{titles}\n{rows(letters, ',' if ',' in titles and ';' not in titles else ';', **changed)}"


def read(text, **options):
    Path("t.csv").write_text(text, encoding="utf-8")
    return read_inputs([Path("t.csv")], ImportOptions(**options)).measured


def advice(text, **options):
    """The question, and the options with those added that it names."""
    with pytest.raises(FileError) as error:
        read(text, **options)
    for flag, name, value in re.findall(r"--(column|unit|where) (\w+)=(-?\w+(?:\.\d+)?)", str(error.value)):
        key = {"column": "columns", "unit": "units", "where": "where"}[flag]
        options.setdefault(key, {})[name] = float(value) if flag == "where" and not value.isalpha() else value
    return str(error.value), options


def assert_right(measured, values=V):
    assert measured.frequencies_hz == pytest.approx([8e9])
    assert measured.positions_mm == pytest.approx([0])
    assert measured.cuts[0].angles_deg == pytest.approx(A, abs=0.01)
    assert measured.cuts[0].values[:, 0] == pytest.approx(values)


@pytest.mark.parametrize(
    ("titles", "letters"),
    [
        ("M,Angle (deg),Amp (dB),Phase (deg)", "nadp"),
        ("Pos,Angle (deg),Amp (dB),Phase (deg)", "nadp"),
        (",angle_deg,amp_db,phase_deg", "nadp"),
        ("Angle (deg),Source power (dBm),IF bandwidth (Hz),S21 (dB),S21 (deg)", "akhdp"),
        ("Angle (deg),Power (dBm),IFBW (Hz),Signal (dB),Phase (deg)", "akhdp"),
        ("Angle (deg),Tx level (dBm),LO frequency (MHz),Rx (dB),Rx (deg)", "awhdp"),
        ("Angle (deg),Distance (m),Temperature (°C),Noise (dB),Level (dB),Phase (deg)", "ahwDdp"),
        ("Turntable (deg),Cable (m),Gain (dB),S21 (dB),Phase (deg)", "ahkdp"),
        ("Drehteller (deg),Temp (deg C),Betrag (dB),Phase (Grad)", "awdp"),
        ("angle_deg,S11_re,S11_im,S21_dB,S21_deg", "aRIdp"),
        ("angle_deg,S11_dB,S11_phase_deg,S21_re,S21_im", "aDPri"),
        ("angle_deg,S11 Log Mag(dB),S21 Phase(°),S21 Log Mag(dB)", "aDpd"),
        ("angle_deg,ReS11,ImS11,ReS21,ImS21,ReS12,ImS12", "aRIriRI"),
        ("angle_deg,s11re,s11im,s21re,s21im,s21db", "aRIrid"),
        ("angle_deg;dB(S(1,1)) [];ang_deg(S(1,1)) [deg];dB(S(2,1)) [];cang_deg(S(2,1)) [deg]", "aDPdp"),
        ("angle_deg;mag(S(2,1)) [];ang_rad(S(2,1)) [rad]", "amq"),
        ("Azimuth (deg),|S21| (dB),S21 angle (deg)", "adp"),
        ("angle_deg,S11_re,S11_im", "ari"),
        ("Angle (deg),Ref amplitude (dB),Ref phase (deg),Amplitude (dB),Phase (deg)", "aDPdp"),
        ("Angle (deg),Amplitude (dB),Amplitude (linear),Phase (deg),Phase (rad)", "admpq"),
        ("Freq (Hz),Freq (GHz),Angle (deg),Re,Im", "zfari"),
        ("Phi [deg],Theta [deg],re(rETheta) [V],im(rETheta) [mV]", "0arM"),
        ("Theta [Deg],Re(R E Theta) [V],Im(R E Theta) [M V]", "arM"),
        ("Phi [deg],Theta [deg],dB(rEPhi) [],cang_deg(rEPhi) [deg]", "0adp"),
        ("Theta [deg],dB(GainTotal) [],dB(GainRHCP) [],dB(GainLHCP) [],ang_deg(rELHCP) [deg],ang_deg(rERHCP) [deg]",
         "atDdpP"),
        ("theta_deg,Eth_re,Eth_im,Eph_re,Eph_im", "aRIri"),
        ("theta_deg,Etheta (dB),Etheta (deg),Ephi (dB),Ephi (deg)", "adpDP"),
        ("Az (deg),X-pol (dB),X-pol phase (deg),Co-pol (dB),Co-pol phase (deg)", "aDPdp"),
        ("Az (deg),H amp (dB),H phase (deg),V amp (dB),V phase (deg)", "aDPdp"),
        ("E-plane angle (deg),Output level (dBm),Phase rel. to ref (deg)", "adp"),
        ("Plane (deg),Level (dB),Co-pol phase (deg)", "adp"),
        ("Pol angle (deg),Z (m),E (V/m),Phase (deg)", "ahmp"),
        ("Angle (deg),S21 re,S21 im,Gain (dBi),Phase (deg)", "arigp"),
        ("Angle(Azimuth) (deg),LogMag 8GHz,Phase (deg)", "adp"),
        ("Az (deg),Total (dBi),Eh (dBi),Eh phase (deg),Ev (dBi),Ev phase (deg)", "atDPdp"),
        ("Az (deg),|S21|,Amp (dB),Phase (deg)", "amdp"),
        ("角度 (deg),幅度 (dB),相位 (deg)", "adp"),
        ("plane_deg,channel,angle_deg,amplitude_db,phase_deg", "0hadp"),
    ],
)  # fmt: skip
def test_the_columns_are_chosen_as_a_set(titles, letters):
    assert_right(read("Frequency: 8 GHz\n" + table(titles, letters)))


@pytest.mark.parametrize(
    ("titles", "letters", "doubt"),
    [
        ("f_GHz,angle_deg,ch1_re,ch2_im,ch2_re,ch1_im", "farIRi", "'ch1_re' with 'ch1_im', or 'ch2_re' with 'ch2_im'"),
        ("f_GHz,angle_deg,Amp (dB),Phase (deg),Amp (dB),Phase (deg)", "fadpDP", "the value could be"),
        ("f_GHz,Angle (deg),Power (dBm),S21 (dB),Phase (deg)", "fawdp", "the value could be"),
        ("f_GHz,Azimuth (deg),Mag (dB),Ang (deg)", "fadp", "no column holds the phase"),
        ("Freq,Angle,Magnitude,Phase", "zadp", "the phase, 'Phase', has no unit"),
        ("f_GHz,Set angle (deg),Read angle (deg),Re,Im", "fajri", "the angle could be"),
        ("f_GHz,X (mm),Angle (deg),Re,Im", "fnari", "'X (mm)' changes with every angle"),
        ("f_GHz,Az (deg),Pol 1 re,Pol 1 im,Pol 2 re,Pol 2 im", "faRIri", "the value could be"),
        ("f_GHz,Az (deg),|S21|,∠S21 (deg)", "famp", "'|S21|', has no unit"),
        ("f_GHz,az_deg,Refl_re,Refl_im,Trans_dB,Trans_deg", "faRIdp", "the value could be"),
        ("f_GHz,az_deg,Gamma re,Gamma im,Gain (dB),Phase (deg)", "faRIdp", "the value could be"),
        ("Marker (GHz),Pad (MHz),Angle (deg),Re,Im", "fhari", "only its unit says"),
    ],
)
def test_the_advice_names_a_whole_right_set_at_once(titles, letters, doubt):
    message, options = advice(table(titles, letters))
    assert doubt in message
    assert_right(read(table(titles, letters), **options))


@pytest.mark.parametrize(
    ("titles", "letters", "message"),
    [
        ("angle_deg,S21_re,S11_im", "arI", "parts of one quantity"),
        ("angle_deg,S11_re,S11_im,S21_dB", "aRId", "'S21_dB' lacks its other part"),
        ("angle_deg,Abs(Total) [dB],Phase(Theta) [deg]", "atP", "parts of one quantity"),
        ("angle_deg,Gain (dBi),Phase(Theta) [deg],Phase(Phi) [deg]", "atPp", "parts of one quantity"),
        ("angle_deg,Source power (dBm),Signal,Phase (deg)", "akdp", "no title names the amplitude"),
        ("angle_deg,Power (dBm),Signal,Phase (deg)", "akdp", "parts of one quantity"),
        ("angle_deg,Co (dB),Cross (dB),Cross (deg)", "adDP", "'Co (dB)' lacks its other part"),
        ("angle_deg,Re [V],Im [counts]", "arM", "parts of one quantity"),
        ("f_GHz,x_mm,angle_deg,Re,Im", "fa0ri", "6 positions of one angle each"),
        ("angle_deg,IF bandwidth (Hz),Re,Im", "ahri", "does not give the frequency"),
    ],
)
def test_parts_of_different_quantities_are_never_joined(titles, letters, message):
    assert message in advice(table(titles, letters))[0]


def test_one_part_or_a_parameter_or_a_component_chooses_the_whole_value():
    text = table("f_GHz,angle_deg,S21_re,S21_im,S11_re,S11_im", "fariRI")
    assert_right(read(text, columns={"real": "S11_re"}), OTHER)
    assert_right(read(text, parameter="s11"), OTHER)
    assert "no column holds S31" in advice(text, parameter="S31")[0]
    assert_right(read(text.replace("S21", "Ephi").replace("S11", "Etheta"), component=1), OTHER)


def test_the_stronger_component_is_judged_in_volts_and_in_the_plane_chosen():
    titles = "Freq [GHz],Phi [deg],Theta [deg],re(rETheta) [mV],im(rETheta) [mV],re(rEPhi) [V],im(rEPhi) [V]"
    weak = {"R": 1e3 * OTHER.real, "I": 1e3 * OTHER.imag}
    text = table(titles, "f0aRIri", **weak) + rows("fharMRI", r=1e3 * V.real)
    message, options = advice(text)
    assert "--column angle=3 --where 2=0" in message
    assert_right(read(text, **options))
    assert_right(read(text, phi_deg=100), 1e3 * V)


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
@pytest.mark.parametrize(
    "form",
    [
        "({:.9g}{:+.9g}j)",
        "{:.9e}{:+.9e}i",
        "{:.9f} + {:.9f}i",
        "{:.9f} {:+.9f} i",
        " ({:.9e}+{:.9e}j)",
        "({:.9f},{:.9f})",
        "np.complex128({:.9f}{:+.9f}j)",
    ],
)
def test_complex_cells(form, delimiter):
    cells = [
        [f"{a:g}", form.format(o.real, o.imag), form.format(v.real, v.imag)]
        for a, o, v in zip(A, OTHER, V, strict=True)
    ]
    text = "\n".join(delimiter.join(each) for each in [["angle_deg", "S11", "S21"], *cells]).replace("+ -", "- ")
    assert_right(read(text, frequencies_ghz=[8]))


def test_numpy_writes_every_column_as_complex():
    np.savetxt("n.csv", np.column_stack([A, V]), delimiter=",", header="angle_deg,field")
    assert_right(read(Path("n.csv").read_text(), frequencies_ghz=[8]))


def assert_two_frequencies(measured):
    assert measured.frequencies_hz == pytest.approx([8e9, 10.5e9])
    assert measured.cuts[0].values == pytest.approx(np.column_stack([V, OTHER]))


@pytest.mark.parametrize(
    ("titles", "letters", "delimiter"),
    [
        ("Angle (deg),8 GHz Amp (dB),8 GHz Phase (deg),10.5 GHz Amp (dB),10.5 GHz Phase (deg)", "adpDP", ","),
        ("Angle (deg) 8 GHz Amp (dB) 8 GHz Phase (deg) 10.5 GHz Amp (dB) 10.5 GHz Phase (deg)", "adpDP", " "),
        ("az_deg,S21_10p5GHz_dB,S21_8GHz_dB,S21_10p5GHz_deg,S21_8GHz_deg", "aDdPp", ","),
        ("Az (deg);Re @ 8000 MHz;Im @ 8000 MHz;Re @ 10500 MHz;Im @ 10500 MHz", "ariRI", ";"),
        (",8 GHz,,10.5 GHz,\nAngle (deg),Amp (dB),Phase (deg),Amp (dB),Phase (deg)", "adpDP", ","),
        (
            "Theta [deg],"
            + ",".join(f"{part}(rEPhi) [V] - Freq='{f}GHz' Phi='0deg'" for part in ("re", "im") for f in (8, 10.5)),
            "arRiI",
            ",",
        ),
    ],
)
def test_frequencies_in_the_titles(titles, letters, delimiter):
    assert_two_frequencies(read(f"{titles}\n{rows(letters, delimiter)}"))


@pytest.mark.parametrize("is_header_repeated", [True, False])
@pytest.mark.parametrize(
    "title",
    ["# Frequency: {} GHz", "Frequency,{},GHz", "Freq (GHz) = {}", "--- {} GHz ---", "! f={}GHz, IF bandwidth 1 kHz"],
)
def test_a_block_for_each_frequency(title, is_header_repeated):
    header = "Angle (deg),Amplitude (dB),Phase (deg)\n"
    text = f"{title.format(8)}\n{header}{rows('adp')}\n{title.format(10.5)}\n{header * is_header_repeated}{rows('jDP')}"
    assert_two_frequencies(read(text))


def test_blocks_for_positions_and_blocks_for_what_is_unknown():
    text = f"Frequency: 8 GHz\nAz (deg),Re,Im\nPosition: -1 cm\n{rows('ari')}Position: 2 cm\n{rows('jRI')}"
    assert read(text).positions_mm == pytest.approx([-10, 20])
    assert "line 11: another block" in advice(text.replace("Position", "Feed").replace(" cm", ""))[0]
    assert "line 9: another block" in advice(table("f_GHz,Az (deg),Re,Im", "fari") + "\n" + rows("fjRI"))[0]


@pytest.mark.parametrize(("title", "labels"), [("Pol", "HV"), ("Port", "12"), ("M", "01"), ("Height (mm)", "57")])
def test_cuts_at_read_back_angles_are_not_merged(title, labels):
    blocks = zip(labels, (rows("fari"), rows("fjRI")), strict=True)
    text = f"{title},f_GHz,Az (deg),Re,Im\n" + "".join(f"{c},{row}\n" for c, each in blocks for row in each.split())
    assert_right(read(text, **advice(text)[1]))


@pytest.mark.parametrize(
    "settings",
    ["Start;Stop;Step\n-4;6;2\n", "Scan;-4;6;2\nSpeed;5;1\n\n", "6 3\n", "Limits;1;2;3;4;5\n" * 8, "-4;6;2\n"],
)
def test_settings_above_the_titles(settings):
    assert_right(read(settings + table("Az (deg);Amp (dB);Phase (deg)", "adp"), frequencies_ghz=[8]))


@pytest.mark.parametrize("title", ["Frequency: 2 GHz, 8 GHz", "Frequency (GHz): 2 8 18", "IF frequency: 20 MHz"])
def test_a_title_that_gives_no_single_frequency(title):
    assert "does not give the frequency" in advice(f"{title}\n" + table("Az (deg);Re;Im", "ari"))[0]


def test_files_in_different_units_or_with_different_stronger_components():
    def imported(*texts):
        for name, text in zip("ab", texts, strict=True):
            Path(name).write_text(text)
        return read_inputs([Path("a"), Path("b")], ImportOptions([0, 5], [8])).measured

    volts, millivolts = table("az_deg,Re [V],Im [V]", "ari"), table("az_deg,Re [mV],Im [mV]", "arM", r=1e3 * V.real)
    assert imported(volts, millivolts).cuts[1].values[:, 0] == pytest.approx(V)
    titles = "az_deg,Ex re,Ex im,Ey re,Ey im"
    with pytest.raises(FileError, match="--component"):
        imported(table(titles, "ariRI"), table(titles, "aRIri"))


def test_planes_and_channels_stay_apart():
    blocks = {"0,co": rows("fari"), "0,Cross": rows("fjRI"), "90,co": rows("fjRI"), "90,cross": rows("fari")}
    text = "plane_deg,channel,f_GHz,az_deg,re,im\n" + "".join(
        f"{k},{r}\n" for k, v in blocks.items() for r in v.split()
    )
    Path("t.csv").write_text(text)
    parts = read_inputs([Path("t.csv")], ImportOptions()).parts
    assert [(each.plane_deg, each.channel) for each in parts] == [(0, "co"), (0, "cross"), (90, "co"), (90, "cross")]
    for measured, values in zip(parts.values(), (V, OTHER, OTHER, V), strict=True):
        assert_right(measured, values)
    assert "line 8: the channel is 'both'" in advice(text.replace("Cross", "both"))[0]


def test_a_remark_below_the_first_row_is_not_taken_for_the_titles():
    lines = table("f_GHz;Az (deg);Re;Im", "fari").splitlines()
    assert_right(read("\n".join([*lines[:2], "Operator;paused;the;scan", *lines[2:]])))


def test_blocks_with_their_settings_and_with_titles_that_differ():
    first, second = (f"Power: -10 dBm\nAngle(deg) Re Im\n{rows(each, ' ', j=A + 1)}" for each in ("ari", "jRI"))
    assert_two_frequencies(read(f"Frequency: 8 GHz\n{first}Frequency: 10.5 GHz\n{second}"))
    assert "line 10: 'Now 9 GHz' seems to begin" in advice(f"Frequency: 8 GHz\n{first}Now 9 GHz\n{second}")[0]


def test_a_labview_measurement_file():
    above = "Samples\t6\t6\t6\nY_Unit_Label\tdeg\tdB\tdeg\nX0\t0\t0\t0\nDelta_X\t1\t1\t1\n***End_of_Header***\n"
    titles = "X_Value\tAngle (deg)\tAmplitude (dB)\tPhase (deg)\tComment\n"
    data = "".join(f"\t{row}\n" for row in rows("adp", "\t").splitlines())
    assert_right(read(above + titles + data, frequencies_ghz=[8]))


def test_an_hfss_report_with_columns_for_each_plane():
    titles = [f"{part}(rEPhi) [V] - Freq='8GHz' Phi='{phi}deg'" for part in ("re", "im") for phi in (0, 90)]
    text = table(",".join(["Theta [deg]", *titles]), "aRrIi")
    assert "the value could be" in advice(text)[0]
    assert_right(read(text, phi_deg=90))


def test_a_bad_row_far_down_a_long_table_is_found():
    lines = [f"8,{0.01 * n:.2f},1,{n % 7}" for n in range(5000)]
    assert len(read("\n".join(["f_GHz,az_deg,re,im", *lines])).cuts[0].values) == 5000
    lines[4321] = "8,43.21,1,inf"
    assert "line 4323: 'im' is 'inf'" in advice("\n".join(["f_GHz,az_deg,re,im", *lines]))[0]


def test_any_table_gives_titled_columns_of_numbers():
    Path("mask.csv").write_text("Limits of 2024\nangle_deg;upper_db\n-1,5;-20\n# main lobe\n0;0,5\n", encoding="utf-16")
    titled = read_titled(Path("mask.csv"))
    checked = titled.checked(titled.columns)[0]
    assert {each.title: [*checked.reals(each)] for each in titled.columns} == {
        "angle_deg": [-1.5, 0],
        "upper_db": [-20, 0.5],
    }


@pytest.mark.parametrize("suffix", [".trx", ".grd", ".sph", ".ffd", ".ffs", ".ffe", ".mdf", ".cst"])
@pytest.mark.parametrize("delimiter", [",", " "])
def test_a_table_is_read_under_the_suffix_of_another_format(suffix, delimiter):
    titles = delimiter.join(["Freq (GHz)", "Azimuth (°)", "Amp (dB)", "Phase (°)"])
    Path(f"t{suffix}").write_text(f"Near-field amplitude, horn\n{titles}\n{rows('fadp', delimiter)}", encoding="utf-8")
    assert_right(read_inputs([Path(f"t{suffix}")], ImportOptions()).measured)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (table("Marker (GHz),Az (deg),Re,Im", "fari"), "'Marker (GHz)' was taken for the frequency"),
        (table("Start frequency (Hz),Az (deg),Re,Im", "zari"), "was taken for the frequency"),
        (table("f_GHz,Az (deg),S21 re,S21 im,Gain (dBi),Phase (deg)", "fariDP"), "amplitude=5 --column phase=6"),
        (table("f_GHz,Az (deg),I,Q,Cross (dB),Cross phase (deg)", "fariDP"), "differs from it"),
        (table("f_GHz,Az (deg),Tx-Rx (dB),Phase (deg),Plane", "fadph"), "one position"),
        (table("f_GHz,Az (deg),Re,Im,Plane (deg)", "fariw"), "one position"),
        ("FrequencySet: 8 GHz\n" + table("Az (deg),Re,Im", "ari"), "one position"),
    ],
)  # fmt: skip
def test_a_table_with_one_plain_reading_needs_no_option(text, warning):
    assert_right(read(text))
    assert warning in " ".join(read_inputs([Path("t.csv")], ImportOptions()).warnings)


@pytest.mark.parametrize(
    "titles", ["Bandbreite (kHz),Az (deg),Re,Im", "Start (GHz),Stop (GHz),Az (deg),Re,Im", "LO (GHz),Az (deg),Re,Im"]
)
def test_a_setting_is_not_taken_for_the_frequency(titles):
    assert "--frequency-ghz" in advice(table(titles, "ari".rjust(titles.count(",") + 1, "h")))[0]


def test_an_unnamed_length_is_the_position_if_it_tells_files_apart():
    def imported(*lengths_cm):
        paths = [Path(f"{n}.csv") for n in range(len(lengths_cm))]
        for path, length_cm in zip(paths, lengths_cm, strict=True):
            path.write_text(table("f_GHz,Z (cm),Az (deg),Re,Im", "fhari", h=length_cm))
        return read_inputs(paths, ImportOptions())

    assert imported(-1, 2).measured.positions_mm == pytest.approx([-10, 20])
    assert "--column position=2" in imported(2).warnings[0]
    with pytest.raises(FileError, match="--positions-mm"):
        imported(2, 2)


def test_blocks_with_the_same_values_are_repeats():
    assert len(read(table("f_GHz,Az (deg),Re,Im", "fari") + "\n" + rows("fjri")).cuts[0].values) == 12
    assert "repeats of one cut" in read_inputs([Path("t.csv")], ImportOptions()).warnings[0]


def test_complex_cells_with_j_before_the_number():
    cells = (f"{a:g},{v.real:.9f}{'+-'[int(v.imag < 0)]}j{abs(v.imag):.9f}\n" for a, v in zip(A, V, strict=True))
    assert_right(read("az_deg,S21\n" + "".join(cells), frequencies_ghz=[8]))


def test_the_advice_names_the_likely_unit_of_blocks():
    text = f"Az (deg),Re,Im\nFrequency 8000\n{rows('ari')}Frequency 10500\n{rows('jRI')}"
    assert_two_frequencies(read(text, **advice(text)[1]))
