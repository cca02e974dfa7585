"""What only Windows does, played by stand-ins, so that it is tested everywhere."""

import ctypes
import socket
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from catrlab.campaign.reader import open_campaign
from catrlab.errors import ConfigError
from catrlab.files import outputs
from catrlab.views.live import live_page
from catrlab.workflows.correct import workers
from support import TINY, cli, ok, refused, served, wait_until, write_config

CLOSE_EVENT = 2


@pytest.fixture
def console(monkeypatch):
    """The console's handlers. `None` among them means that Ctrl-C is ignored."""
    handlers = []

    def set_handler(handler, adds):
        (handlers.append if adds else handlers.remove)(handler)
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(SetConsoleCtrlHandler=set_handler))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    return handlers


def block_renaming(monkeypatch, times):
    replace, refusals = Path.replace, iter(range(times))

    def blocked(source, target):
        if next(refusals, None) is not None:
            error = PermissionError(13, "Access is denied")
            error.winerror = 5
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", blocked)


def test_a_blocked_rename_is_tried_again_but_not_for_ever(monkeypatch):
    block_renaming(monkeypatch, 3)
    ok("init", "a.toml")
    assert Path("a.toml").exists()
    block_renaming(monkeypatch, 10**9)
    monkeypatch.setattr(outputs, "_RENAME_PATIENCE_S", 0.1)
    assert "no other program has it open" in refused("init", "b.toml")


@pytest.mark.slow
def test_closing_the_console_stops_the_axes_before_the_process_may_end(tmp_path, console):
    config = write_config(tmp_path, TINY, stage={"speed_mm_per_s": 10, "acceleration_mm_per_s2": 1000})
    with served(config, pace=1) as (emulated, copy):
        stage, at_end = emulated.server.world.stage, []

        def close():
            wait_until(lambda: stage.is_moving)
            console[-1](CLOSE_EVENT)
            at_end.append(open_campaign(Path("c.h5")).events[-1].kind)

        closer = threading.Thread(target=close)
        closer.start()
        outcome = cli("run", copy, "-o", "c.h5")
        closer.join()
    assert (outcome.code, at_end, stage.is_moving, console) == (130, ["stop"], False, [])
    assert "Stopped at once" in outcome.err


def test_the_live_page_does_not_share_a_busy_port(monkeypatch):
    # Windows lets a second socket bind a listening port if it asks for SO_REUSEADDR, as POSIX does for SO_REUSEPORT.
    monkeypatch.setattr(socket, "SO_REUSEADDR", getattr(socket, "SO_REUSEPORT", socket.SO_REUSEADDR))
    monkeypatch.setattr(
        socket, "SO_EXCLUSIVEADDRUSE", getattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_KEEPALIVE), raising=False
    )
    with socket.socket() as other:
        other.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        other.bind(("127.0.0.1", 0))
        other.listen()
        with pytest.raises(ConfigError, match="--live-port"), live_page(other.getsockname()[1]):
            pass


def test_workers_start_with_ctrl_c_switched_off(monkeypatch, console):
    at_start = []
    pool = SimpleNamespace(submit=lambda task: at_start.append(list(console)))
    monkeypatch.setattr(workers, "ProcessPoolExecutor", lambda *arguments: pool)
    workers.worker_pool(2)
    assert (at_start, console) == ([[None], [None]], [])
