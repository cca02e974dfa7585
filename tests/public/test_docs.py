"""The manual's examples run, its links lead somewhere, and it lists every key."""

import re
import shlex
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from catrlab.campaign.reader import open_campaign
from catrlab.config.settings import Settings
from catrlab.config.table import _table_within
from catrlab.patterns import to_db
from catrlab_drivers.description import Description
from support import ROOT, SHORT, ok, served, started, wait_until, write_config
from support.scripted import axis_playing

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def with_blocks(language):
    return pytest.mark.parametrize(
        "page", [each for each in PAGES if blocks(each, language)], ids=lambda page: page.stem
    )


def write_lab_files(campaign):
    """What the import examples find on the reader's disk."""
    cuts = open_campaign(campaign).cuts().cuts
    for name, cut in zip(("left", "middle", "right"), cuts, strict=True):
        values = cut.values[:, 1]
        rows = np.column_stack([cut.angles_deg, to_db(values), np.angle(values, deg=True)])
        np.savetxt(f"{name}.txt", rows, delimiter="\t", header="Azimuth [deg]\tMag (dB)\tPhase (deg)", comments="")
        folder = Path("sweeps", f"x{cut.position_mm:.1f}")
        folder.mkdir(parents=True)
        for angle, value in zip(cut.angles_deg, values, strict=True):
            (folder / f"{angle:.2f}.s2p").write_text(f"# GHz S RI R 50\n310 0 0 {value.real} {value.imag} 0 0 0 0\n")


@pytest.mark.slow
@with_blocks("sh")
def test_the_commands_run(page, campaign, tmp_path):
    write_lab_files(campaign)
    if page.stem == "whole-test":
        Path("mask.csv").write_text(*blocks(page, "csv"))
    with ExitStack() as stack:
        for line in "".join(blocks(page, "sh")).splitlines():
            program, *words = shlex.split(line)
            assert program == "catrlab"
            if words[0] == "sim":
                stack.enter_context(started(*words))
                wait_until(Path(words[-1]).exists)
                continue
            if page.stem == "first-run" and "--connect" in words:  # emulators stand in for the range from here on
                _, copy = stack.enter_context(served(write_config(tmp_path, SHORT)))
                copy.replace("range.toml")
            ok(*words)


@with_blocks("toml")
def test_the_config_fragments_are_valid(page, tmp_path):
    for text in blocks(page, "toml"):
        if not text.startswith("# pyproject.toml"):
            assert "config is valid" in ok("check", write_config(tmp_path, tomllib.loads(text))).err


@pytest.mark.slow
@pytest.mark.parametrize(("name", "printed"), [("python", "complete (3, 81, 1)"), ("file-format", "0.1")])
def test_the_python_examples_run(name, printed, campaign, tmp_path, capsys):
    write_config(tmp_path, SHORT, name="range.toml")
    exec(*blocks(ROOT / "docs" / f"{name}.md", "python"), {})
    assert printed in capsys.readouterr().out


def test_the_guides_driver_is_found_through_its_entry_point_and_works(tmp_path, monkeypatch):
    page, installed = ROOT / "docs" / "writing-a-driver.md", tmp_path / "site" / "lab-1.dist-info"
    installed.mkdir(parents=True)
    (installed.parent / "lab_turntable.py").write_text(*blocks(page, "python"))
    ((group, entries),) = tomllib.loads(*blocks(page, "toml"))["project"]["entry-points"].items()
    (installed / "entry_points.txt").write_text(f"[{group}]\nturntable = {entries['turntable']}\n")
    (installed / "METADATA").write_text("Metadata-Version: 2.1\nName: lab\nVersion: 1\n")
    monkeypatch.syspath_prepend(installed.parent)
    monkeypatch.delitem(sys.modules, "lab_turntable", raising=False)
    ok("check", write_config(tmp_path, rotator={"driver": "turntable", "port": "COM9"}))
    steps = [(b"ID?\n", b"TURNTABLE 2\n"), (b"GO 5.0000\n", b"OK\n"), (b"STATE?\n", b"IDLE\n"), (b"POS?\n", b"5.0\n")]
    with axis_playing("turntable", steps, unit="deg") as axis:
        assert axis.connect() == "TURNTABLE 2"
        axis.start_move(5)
        assert (axis.is_moving(), axis.position()) == (False, 5)


def keys_of(model):
    for name, field in model.model_fields.items():
        table = _table_within(field.annotation)
        yield from keys_of(table) if table else [name]


@pytest.mark.parametrize(("name", "model"), [("config", Settings), ("described-controllers", Description)])
def test_every_key_is_listed(name, model):
    text = (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")
    assert [key for key in keys_of(model) if not re.search(rf"`{key}`| {key} =", text)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
