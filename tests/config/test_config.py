import json
import re

import pytest

from catrlab.config.reading import NOT_UTF8, load_config
from support import ROOT, ok, refused, write_config

EXAMPLES = sorted((ROOT / "configs").glob("*.toml"))
APC7 = (ROOT / "configs" / "apc7.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_every_example_is_valid_and_points_at_no_network(example):
    ok("init", "mine.toml", "--example", example.stem)
    assert "Warning" not in ok("check", "mine.toml").err
    settings = load_config(example).settings
    for address in settings.addresses.values():
        assert re.match(r"YOUR_|TCPIP0::127\.0\.0\.1::|socket://127\.0\.0\.1:", address)


def test_check_reports_the_papers_campaign():
    facts = json.loads(ok("check", ROOT / "configs" / "apc7.toml", "--json").out)
    assert facts["points_total"] == 7 * 481
    assert facts["smallest_correctable_deg"] == pytest.approx(1.85, abs=0.01)
    assert facts["grating_lobes_deg"][0] == pytest.approx(11.15, abs=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"scan": {"step_deg": None, "stepdeg": 0.05}},
            "config.toml: unknown key 'scan.stepdeg'. Did you mean 'step_deg'?",
        ),
        ({"scann": {}}, "Did you mean 'scan'?"),
        ({"scan": {"frequency_ghz": 310}}, "belongs under [analyzer]"),
        (
            {"simulation": {"scatterers": [{"angle_deg": 1, "level_db": -9, "hight_mm": 1}]}},
            "Did you mean 'height_mm'?",
        ),
        ({"analyzer": {"frequency_ghz": {"start": 1, "stop": 2, "point": 3}}}, "Did you mean 'points'?"),
        ({"analyzer": {"frequency_ghz": 310e9}}, "Is the value in Hz"),
        ({"analyzer": {"frequency_ghz": [310, 310]}}, "repeated"),
        ({"analyzer": {"driver": "keysight_pna"}}, "Did you mean 'keysight-pna'?"),
        ({"analyzer": {"parameter": "S21;*RST"}}, "neither an S-parameter"),
        ({"stage": {"options": {"rtsctss": False}}}, "Did you mean 'rtscts'?"),
        ({"stage": {"limits_mm": None}}, "'stage.limits_mm' is missing"),
        ({"stage": {"address": 2}}, "same axis"),
        ({"stage": {"sign": True}}, "stage.sign"),
        ({"scan": {"step_deg": float("nan")}}, "scan.step_deg"),
        ({"scan": {"step_deg": 0}}, "scan.step_deg"),
        ({"scan": {"step_deg": "0.05"}}, "'scan.step_deg' is in quotes, which makes it text. Write it without them"),
        ({"scan": {"step_deg": "fine"}}, "should be a valid number"),
        ({"scan": {"positions_mm": [0, "2,5"]}}, "without them, as 2.5"),
        ({"analyzer": {"frequency_ghz": "310"}}, "without them, as 310"),
        ({"stage": {"sign": "-1"}}, "without them, as -1"),
        ({"stage": None}, "need a [stage]"),
        ({"scan": {"positions_mm": None}}, "leave [stage] out"),
        ({"scan": {"positions_mm": [0, 5, 5.0]}}, "position 5 mm is repeated"),
        ({"scan": {"positions_mm": [0, 40]}}, "to 40 mm, overshoot and run-up included, beyond the limit of 25 mm"),
        ({"scan": {"start_deg": -29.9}}, "rotator to -30.1°"),
        ({"scan": {"stop_deg": 29.8, "mode": "continuous"}}, "beyond the limit of 30°"),
        ({"drift": {"interval_s": 9, "reference_deg": 31}}, "beyond the limit of 30°"),
        ({"scan": {"step_deg": 1e-8}}, "limit is 2,000,000 points"),
        ({"analyzer": {"frequency_ghz": {"start": 1, "stop": 2, "points": 100001}}}, "100,000,000 values"),
        ({"scan": {"mode": "continuous", "speed_deg_per_s": 4}}, "allows at most"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, change, message):
    config = write_config(tmp_path, change)
    assert message in refused("check", config)
    assert message in refused("run", config, "--dry-run", "-o", "c.h5")
    assert list(tmp_path.iterdir()) == [config]


def test_a_coarse_step_is_warned_of(tmp_path):
    assert "too coarse" in ok("check", write_config(tmp_path, scan={"step_deg": 0.5})).err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_config_from_a_windows_editor_loads_the_same(tmp_path, encoding):
    text = APC7.replace('notes = ""', 'notes = """Räisänen, 5 µm\nsecond line"""')
    (tmp_path / "clean.toml").write_text(text, encoding="utf-8")
    (tmp_path / "saved.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    saved = load_config(tmp_path / "saved.toml")
    assert saved.settings == load_config(tmp_path / "clean.toml").settings
    assert NOT_UTF8.is_among(saved.warnings) == (encoding == "cp1252")


@pytest.mark.parametrize("path", [r"C:\Users\lab\state.csa", r"C:\temp\new.csa"])
def test_a_backslash_path_gets_advice(tmp_path, path):
    (tmp_path / "c.toml").write_text(APC7.replace("averages = 1", f'recall = "{path}"'), encoding="utf-8")
    assert "single quotes" in refused("check", "c.toml")


@pytest.mark.parametrize(("encoding", "notes"), [("shift_jis", "ソフトの表"), ("big5", "功率")])
def test_a_two_byte_encoding_is_named_and_no_backslash_is_blamed(tmp_path, encoding, notes):
    text = APC7.encode("ascii", "ignore").decode().replace('notes = ""', f'notes = "{notes}"')
    (tmp_path / "c.toml").write_bytes(text.encode(encoding))
    message = refused("check", "c.toml")
    assert "Save it as UTF-8" in message
    assert "backslash" not in message


def test_a_choice_may_be_written_in_any_case(tmp_path):
    scatterer = {"kind": "Plane-Wave", "angle_deg": 3, "level_db": -30}
    changes = {
        "scan": {"mode": "STEPPED"},
        "stage": {"approach": "Negative"},
        "simulation": {"scatterers": [scatterer]},
    }
    settings = load_config(write_config(tmp_path, changes)).settings
    assert (settings.scan.mode, settings.stage.approach) == ("stepped", "negative")
    assert settings.simulation.scatterers[0].kind == "plane-wave"


def test_init_overwrites_only_with_force(tmp_path):
    (tmp_path / "catrlab.toml").write_text("mine")
    assert "--force" in refused("init")
    assert (tmp_path / "catrlab.toml").read_text() == "mine"
    ok("init", "--force")
    assert (tmp_path / "catrlab.toml").read_text(encoding="utf-8") == APC7


@pytest.mark.parametrize(
    ("span", "is_warned"), [((0, 360), False), ((320, 400), False), ((-9, 9), False), ((5, 90), True)]
)
def test_a_span_is_warned_of_only_if_it_lacks_the_beams_direction(tmp_path, span, is_warned):
    config = write_config(
        tmp_path, scan={"start_deg": span[0], "stop_deg": span[1]}, rotator={"limits_deg": [-30, 420]}
    )
    assert ("does not contain 0°" in ok("check", config).err) == is_warned


def test_a_run_never_replaces_its_own_config(tmp_path):
    config = write_config(tmp_path)
    assert "is one of the inputs" in refused("run", config, "--dry-run", "-o", config, "--force")
