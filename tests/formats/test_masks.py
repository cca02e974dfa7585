from pathlib import Path

import numpy as np
import pytest

from catrlab.errors import FileError
from catrlab.formats.table.gain_table import read_gain_table
from catrlab.formats.table.mask_table import read_mask
from support.exact_campaigns import written


def described(mask):
    return [
        (each.channel, each.side, each.unit, [(a.round(2).tolist(), db.tolist()) for a, db in each.stretches()])
        for each in mask.limits
    ]


@pytest.mark.parametrize(
    "text",
    [
        "angle_deg,upper_db / -5,-30.5 / 1.5,0",
        "Customer spec 4711 /  / Azimuth [°];Upper limit (dB);Remark / -5;-30,5;far lobes / 1,5;0; / Approved",
        "# angle_deg upper_db / −5 −30.5 / # the beam / +1.5 0",
        "Max\tTheta / dB\tdeg / 0\t1.5 / -30.5\t-5",
        "Angle (rad),Limit dB,lower_db / -0.0872665,-30.5, / 0.0261799,0,",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_mask_as_people_save_it(text, encoding):
    Path("m.csv").write_text(text.replace(" / ", "\r\n"), encoding=encoding, newline="")
    assert described(read_mask(Path("m.csv"))) == [("co", "upper", "dB", [([-5, 1.5], [-30.5, 0])])]


def test_columns_by_channel_and_unit_with_empty_cells():
    rows = "-9,-30,-40 / -8,-30,-40 / -7,-20,-40 / 0,none,,28 / 7,-20,-40 / 8,-30,-40"
    assert described(read_mask(written(f"angle_deg,co_upper_db,cross_upper_db,lower_dbd / {rows}"))) == [
        ("co", "upper", "dB", [([-9, -8, -7], [-30, -30, -20]), ([7, 8], [-20, -30])]),
        ("cross", "upper", "dB", [([-9, -8, -7], [-40, -40, -40]), ([7, 8], [-40, -40])]),
        ("co", "lower", "dBi", [([0], [30.15])]),
    ]


def test_a_column_that_is_not_understood_is_named():
    assert "'floor_db' is not used" in read_mask(written("angle_deg,upper_db,floor_db / 0,0,-3 / 1,0,-3")).warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-5,-30 / 5,-30", "no line of titles"),
        ("angle_deg,level_db / -5,-30 / 5,-30", "is the limit"),
        ("angle_deg,upper / -5,-30 / 5,-30", "has no unit"),
        ("angle_deg,upper_db / -5,-30 / 0, / 5,-30", "line 3: the row has no limit"),
        ("angle_deg,upper_db / -5,-3O / 0,0 / 1,0 / 5,-30", "line 2: 'upper_db' is '-3O'"),
        ("angle_deg,upper_db / -5,-30 / 0,nan / 5,-30", "line 3.*not a finite number"),
        ("angle_deg,upper_db / -5,-30 / 0,0 / 1,-2,5 / 5,-30", "line 4: the row has more numbers"),
        ("angle_deg,upper_db / -5,-30 / 3,0 / 2,0 / 5,-30", "line 4: the angle 2° is out of order"),
        ("angle_deg,upper_db / -5,-30 / 0,-30 / Cross-polar / 2,0 / 5,-30", "line 4: this is neither"),
        ("angle_deg,upper_db / -5,-30 / 0,-30 / 5°,-30dB", "line 4: 'angle_deg' is '5°'"),
        ("angle_deg,upper_db / -5,-30 / 500,-30", "line 3.*beyond"),
        ("angle_deg,upper_db,channel / -5,-30,co / 5,-30,both", "line 3: the channel is 'both'"),
        ("frequency_ghz,angle_deg,upper_db / 9,-5,-30 / 10,5,-30", "every frequency"),
    ],
)
def test_a_doubtful_mask_is_refused_with_its_line(text, message):
    with pytest.raises(FileError, match=message):
        read_mask(written(text))


@pytest.mark.parametrize(
    "text",
    [
        "frequency_ghz,gain_dbi,uncertainty_db / 8,20,0.2 / 12,22,0.4",
        "Horn S/N 12 / Freq. (MHz);Gain (dB);± dB / 12000;22,0;0,4 / 8000;20,0;0,2",
        "Frequency [Hz]\tGain uncertainty [dB]\tGain [dBd] / 8e9\t0.2\t17.85 / 1.2e10\t0.4\t19.85",
    ],
)
def test_a_gain_table_as_people_save_it(text):
    assert np.ravel(read_gain_table(written(text)).at(np.array([9e9]))) == pytest.approx([20.5, 0.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frequency,gain_dbi / 8,20 / 12,22", "no unit"),
        ("frequency_ghz,gain / 8,100 / 12,158", "not said to be in dB"),
        ("frequency_ghz,gain_dbi / 8,20 / 10,21 / 10,21.5", "line 4: this frequency already"),
        ("frequency_ghz,gain_dbi / 8,20 / 10, / 12,22", "line 3: 'gain_dbi' is empty"),
        ("frequency_ghz,gain_1m_dbi,gain_3m_dbi / 8,20,21 / 12,22,23", "could each be the gain"),
    ],
)
def test_a_doubtful_gain_table_is_refused(text, message):
    with pytest.raises(FileError, match=message):
        read_gain_table(written(text))
