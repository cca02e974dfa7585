import math
import shutil
from types import SimpleNamespace

import pytest
from hypothesis import settings
from serial.urlhandler import protocol_socket

pytest.register_assert_rewrite("support")

from support import SHORT, ok, write_config  # noqa: E402 - after the line above, so that its asserts explain themselves

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _no_pause_after_closing(monkeypatch):
    """pyserial gives a device server 0.3 s to recover from each closed port, which the emulators do not need."""
    monkeypatch.setattr(protocol_socket, "time", SimpleNamespace(sleep=lambda seconds: None))


@pytest.fixture(autouse=True, scope="session")
def _no_unasked_workers():
    """Whether they start depends on how slow the machine is. The tests of the workers set this again."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("catrlab.workflows.correct.workers._WARM_S", math.inf)
        yield


@pytest.fixture(scope="session")
def _dry_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dry-run")
    config = write_config(folder, SHORT, analyzer={"frequency_ghz": [305, 310, 315]}, drift={"interval_s": 15})
    ok("run", config, "--dry-run", "-o", folder / "c.h5")
    return folder / "c.h5"


@pytest.fixture
def campaign(_dry_run, tmp_path):
    """A short corrected dry run: 3 positions, 81 angles, 3 frequencies, with drift references."""
    return shutil.copy(_dry_run, tmp_path / "c.h5")
