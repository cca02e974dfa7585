"""A stand-in that plays a fixed conversation, so that a driver's bytes are pinned with no emulator involved."""

from contextlib import contextmanager

from catrlab.instruments import AnalyzerSetup, AxisSetup, Wiring, find_plugin
from catrlab_sim.emulators.server import Server
from support import wait_until


class _NoFaults:
    @staticmethod
    def exchange_fault():
        return None


class Script:
    """Steps are the bytes expected, or a pair of those and the reply. A reply may be a function."""

    def __init__(self, steps):
        self.steps = [(step, b"") if isinstance(step, bytes) else step for step in steps]
        self.unexpected = b""

    def split(self, received):
        expected = self.steps[0][0] if self.steps else b"\0"
        if received.startswith(expected):
            return expected, received[len(expected) :]
        if not expected.startswith(received):
            self.unexpected = received
        return None

    def execute(self, command):
        reply = self.steps.pop(0)[1]
        return reply() if callable(reply) else reply


@contextmanager
def playing(steps, build, *, use_pty=False):
    script, server = Script(steps), Server(_NoFaults(), 1.0)
    driver = build(server.open_pty(script, 0) if use_pty else server.listen(script, 0))
    try:
        yield driver
        wait_until(lambda: not script.steps or script.unexpected, seconds=5)
    finally:
        driver.close()
        server.close()
        assert not script.unexpected, f"sent {script.unexpected}, expected {script.steps[:1]}"


def analyzer_playing(driver, steps, timeout_s=2.0):
    def build(port):
        setup = AnalyzerSetup("analyser", f"TCPIP0::127.0.0.1::{port}::SOCKET", timeout_s=timeout_s)
        return find_plugin("analyzers", driver).from_setup(setup, Wiring())

    return playing(steps, build)


def axis_playing(driver, steps, unit="mm", use_pty=False, **setup):
    def build(port):
        address = port if use_pty else f"socket://127.0.0.1:{port}"
        return find_plugin("axes", driver).from_setup(AxisSetup("stage", unit, address, **setup), Wiring())

    return playing(steps, build, use_pty=use_pty)
