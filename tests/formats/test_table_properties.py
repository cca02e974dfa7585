"""Tables with shuffled columns and decoys give the right values or a question, never wrong values."""

from pathlib import Path

import numpy as np
import pytest

from catrlab.errors import FileError
from catrlab.formats.importing import read_inputs
from catrlab.formats.samples import ImportOptions

FREQUENCIES = ["frequency_ghz", "Freq (GHz)", "f/GHz", "FrequencyGHz", "RF (GHz)", "Stimulus [GHz]", "Taajuus (GHz)"]
POSITIONS = ["position_mm", "x (mm)", "Stage [mm]", "Carriage (mm)", "Schlitten (mm)", "Y/mm"]
ANGLES = ["angle_deg", "Azimuth (°)", "Theta [deg]", "AzDeg", "Turntable (deg)", "Drehtisch (deg)", "Rotator pos (deg)"]
POLAR = [
    ("amplitude_db", "phase_deg"),
    ("S21 (dB)", "S21 (deg)"),
    ("S21 Log Mag(dB)", "S21 Phase(°)"),
    ("dB(rETheta) []", "cang_deg(rETheta) [deg]"),
    ("Rx power (dBm)", "Phase (deg)"),
    ("Signal (dB)", "Phase [deg]"),
    ("Gain (dBi)", "Phase angle (deg)"),
]
CARTESIAN = [("Re", "Im"), ("S21_re", "S21_im"), ("real(S21)", "imag(S21)"), ("I (V)", "Q (V)"), ("Eco_re", "Eco_im")]
COUNTERS = ["M", "N", "Index", "Point", "", "Time (s)", "Pos", "No."]
SETTINGS = [
    "Source power (dBm)", "Power (dBm)", "IF bandwidth (Hz)", "IFBW (kHz)", "Span (MHz)", "Distance (m)", "Height (mm)",
    "Elevation (deg)", "Polarisation (deg)", "Averages", "LO frequency (GHz)", "Attenuation (dB)", "Step (deg)",
    "Ref level (dBm)", "Clock (MHz)", "Cable (m)", "Mast (cm)", "Speed (deg/s)", "LNA gain (dB)", "Pad (dB)",
]  # fmt: skip
READINGS = [
    ["Temperature (°C)"], ["Noise floor (dBm)"], ["SNR (dB)"], ["Phase std (deg)"], ["Ax.Ratio [dB]"], ["S11 (dB)"],
    ["S11_re", "S11_im"], ["S22 (dB)", "S22 (deg)"], ["Ref amplitude (dB)", "Ref phase (deg)"], ["Cable phase (deg)"],
    ["Monitor power (dBm)"], ["Position error (mm)"], ["S11 phase (deg)"], ["Tilt (deg)"], ["Return loss (dB)"],
]  # fmt: skip


def random_table(rng, most_decoys=3):
    """Its text, and its right rows: frequency in GHz, position, angle and value."""

    def pick(options):
        return options[rng.integers(len(options))]

    grids = np.meshgrid([8.0, 9.5][: rng.integers(1, 3)], [0.0, 4.5, 11][: pick([1, 3])], np.arange(-6, 7, 2.0))
    frequency, position, angle = (each.ravel() for each in grids)
    count = len(angle)
    angle = angle + pick([0, 1]) * rng.integers(-9, 9, count) / 1e3
    values = rng.uniform(0.05, 1, count) * np.exp(2j * np.pi * rng.random(count))
    columns, above = {pick(ANGLES): angle}, ""
    if np.ptp(frequency) or rng.random() < 0.5:
        columns[pick(FREQUENCIES)] = frequency
    else:
        above = "Frequency: 8 GHz\n"
    if position.any():
        columns[pick(POSITIONS)] = position
    if rng.random() < 0.6:
        columns |= zip(pick(POLAR), (20 * np.log10(abs(values)), np.angle(values, deg=True)), strict=True)
    else:
        columns |= zip(pick(CARTESIAN), (values.real, values.imag), strict=True)
    readings = READINGS
    if rng.random() < 0.15:  # with a column missing, a decoy must not step in
        del columns[pick(list(columns)[-2:])]
        readings = [each for each in READINGS if each != ["S11 (dB)"]]  # with a bare "Phase", that is a one-port table
    for _ in range(rng.integers(most_decoys + 1)):
        counter, setting = {pick(COUNTERS): np.arange(count)}, {pick(SETTINGS): np.full(count, rng.integers(1, 99))}
        columns |= pick([counter, setting, {title: rng.uniform(-1, 1, count) for title in pick(readings)}])

    titles, delimiter = rng.permutation(list(columns)), pick(",;\t")
    lines = [titles, *([f"{columns[title][row]:.10g}" for title in titles] for row in range(count))]
    return above + "".join(delimiter.join(line) + "\n" for line in lines), (frequency, position, angle, values)


def is_right(measured, truth):
    found = [
        (frequency_hz / 1e9, cut.position_mm, angle_deg, value)
        for cut in measured.cuts
        for index, frequency_hz in enumerate(measured.frequencies_hz)
        for angle_deg, value in zip(cut.angles_at(index), cut.values[:, index], strict=True)
    ]
    found, wanted = (np.array(sorted(each, key=lambda row: row[:3])) for each in (found, zip(*truth, strict=True)))
    return found.shape == wanted.shape and np.allclose(found, wanted, atol=1e-6)


@pytest.mark.slow
def test_shuffled_and_decoy_columns_give_the_right_values_or_a_question():
    rng, path, right = np.random.default_rng(11), Path("t.csv"), 0
    for _ in range(300):
        text, truth = random_table(rng)
        path.write_text(text, encoding="utf-8")
        try:
            measured = read_inputs([path], ImportOptions()).measured
        except FileError:
            continue
        assert is_right(measured, truth), text
        right += 1
    assert right > 220  # asking is allowed, but is no way out: about 255 of the tables are complete
