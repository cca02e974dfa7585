"""No command writes over a file that it has read, even with --force."""

import os
import shutil
from pathlib import Path

import pytest

import catrlab
from catrlab.errors import FileError
from support import ROOT, TINY, ok, refused, write_config

CUT = "angle_deg,amplitude_db,phase_deg\n" + "".join(f"{angle},{-(angle**2)},{angle}\n" for angle in range(-5, 6))
PATTERN = "cut_{position_mm}mm.csv"


@pytest.fixture
def files(tmp_path, campaign):
    shutil.copy(ROOT / "configs" / "controllers" / "velmex-vxm.toml", "vxm.toml")
    write_config(tmp_path, TINY, example="described", stage={"description": "vxm.toml"})
    os.link("config.toml", "alias.toml")
    Path("cuts").mkdir()
    for position in (0, 5):
        Path(f"cuts/cut_{position}mm.csv").write_text(CUT)


@pytest.mark.parametrize(
    "command",
    [
        "check config.toml --connect --transcript config.toml",
        "move config.toml --dry-run --transcript vxm.toml",
        "align config.toml --dry-run --transcript alias.toml",
        "run config.toml --dry-run -o vxm.toml",
        "run config.toml --dry-run -o cuts/../alias.toml",
        "sim serve config.toml --write-config vxm.toml",
        f"import cuts --pattern {PATTERN} --frequency-ghz 10 -o cuts/cut_5mm.csv",
    ],
)
def test_force_keeps_an_input(files, command):
    victim = Path(command.split()[-1])
    before = victim.read_bytes()
    assert "is one of the inputs" in refused(*command.split(), "--force")
    assert victim.read_bytes() == before


def test_the_api_keeps_its_inputs_but_only_those_of_the_same_call(files):
    with pytest.raises(FileError, match="one of the inputs"):
        catrlab.run("config.toml", "vxm.toml", dry_run=True, force=True)
    with pytest.raises(FileError, match="one of the inputs"):
        catrlab.import_cuts("cuts", "cuts/cut_0mm.csv", pattern=PATTERN, frequency_ghz=10, force=True)
    ok("export", "c.h5", "-o", "cuts/cut_0mm.csv", "--force")
