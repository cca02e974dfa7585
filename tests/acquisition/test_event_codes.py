import json
from contextlib import nullcontext
from pathlib import Path

import pytest

from catrlab.acquisition.scanning import manual_turns
from catrlab.acquisition.scanning.manual_turns import recorded_part, turn_record
from catrlab.campaign.reader import open_file
from catrlab.campaign.records import Event
from catrlab.config.reading import load_config
from catrlab.errors import AcquisitionError, TurnNeeded
from catrlab.messages import Template, code_of
from catrlab.parts import Part
from catrlab.workflows import run
from catrlab.workflows.run import SessionOptions, resume_campaign, run_campaign
from support import TINY, served, write_config

PATH = Path("c.h5")
BY_HAND = {"scan": {"channels": ["co", "cross"]}}
PARTS = [Part(0.0), Part(0.0, "cross"), Part(-22.5), Part(90.0, "cross")]


@pytest.fixture(autouse=True)
def _uncorrected(monkeypatch):
    monkeypatch.setattr(run, "_correct_at_end", lambda *arguments, **options: None)


@pytest.mark.parametrize(
    ("change", "faults", "code", "ends_early"),
    [
        ({"scan": {"step_deg": 0.5}}, {}, "coarse-angle-step", False),
        ({}, {"nudge_at_s": 10}, "setup-changed", False),
        ({}, {"exchange_rate": 0.02}, "retrying", False),
        ({"drift": {"interval_s": 9, "reference_deg": 3}}, {}, "reference-far-below-peak", False),
        (BY_HAND, {}, "turn-made", False),
        (BY_HAND, {"unturned": ["feed"]}, "turn-asked", True),
        ({}, {"signal_loss_at_s": 15}, "ended-early", True),
    ],
)
def test_every_event_of_a_run_has_a_code_and_json_fields(tmp_path, change, faults, code, ends_early):
    config, updates = load_config(write_config(tmp_path, TINY, change, simulation={"faults": faults})), []
    with pytest.raises(AcquisitionError) if ends_early else nullcontext():
        run_campaign(config, PATH, SessionOptions([updates.append]), dry_run=True)
    messages = [each.message for each in updates if isinstance(each, Event)]
    assert code in map(code_of, messages)
    assert [each for each in messages if not code_of(each)] == []
    assert [json.loads(json.dumps(each.fields)) for each in messages] == [each.fields for each in messages]


@pytest.mark.parametrize(
    ("stored", "part"),
    [
        ("For plane 0°, co-polar: it is assumed that the feed is at 0°.", Part(0.0)),
        ("For plane 0°, cross-polar: set the feed to 90°. The pattern is that of plane 0°, co-polar:", PARTS[1]),
        ("For plane -22.5°, co-polar: the operator vouches for how the range stands.", Part(-22.5)),
        ("For plane 45°, co-polar: the feed is at 45°.", None),
    ],
)
def test_the_turn_records_of_released_campaigns_are_read(stored, part):
    assert recorded_part(stored, PARTS) == part


def test_a_turn_record_keeps_its_form_however_a_part_is_worded(monkeypatch):
    monkeypatch.setattr(Part, "__str__", lambda part: "some other words")
    record = turn_record(Part(-0.0, "cross"), manual_turns.TURN_MADE(angles_deg={"feed": 90}))
    assert record.startswith("For plane 0°, cross-polar: ")
    assert record.fields == {"angles_deg": {"feed": 90}, "plane_deg": 0, "channel": "cross"}


@pytest.mark.slow
def test_a_resume_knows_the_pending_turn_after_the_sentences_are_reworded(tmp_path, monkeypatch):
    for name in ("TURN_ASKED", "TURN_MADE", "TURN_ASSUMED"):
        monkeypatch.setattr(manual_turns, name, Template(getattr(manual_turns, name).code, "Reworded."))
    with served(write_config(tmp_path, TINY, BY_HAND)) as (_, copy):
        with pytest.raises(TurnNeeded):
            run_campaign(load_config(copy), PATH, SessionOptions(), dry_run=False)
        assert not open_file(PATH).is_complete
        resume_campaign(PATH, SessionOptions(operator=manual_turns.Operator(has_turned=True)), {})
    assert open_file(PATH).is_complete
