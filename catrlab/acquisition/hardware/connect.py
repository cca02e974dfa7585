"""From a config to its instruments: real drivers or simulated ones, with the clock that suits them."""

import math
import socket
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TextIO

from catrlab.acquisition.hardware.address_locks import AddressLocks
from catrlab.acquisition.hardware.rig import Log, Rig
from catrlab.acquisition.interrupts import StopRequest
from catrlab.clocks import VirtualClock, WallClock
from catrlab.config.equipment import AxisTable
from catrlab.config.reading import Config
from catrlab.errors import AcquisitionError, ConfigError, FileError
from catrlab.files.outputs import check_output
from catrlab.instruments import AnalyzerSetup, Axis, AxisSetup, Bench, Wiring, find_plugin


def real_bench(config: Config, wiring: Wiring | None = None) -> Bench:
    """The config's drivers, not yet connected. Building them checks their names and options."""
    settings, shared = config.settings, wiring or Wiring()

    def axis(role: str, table: AxisTable) -> Axis:
        setup = AxisSetup(
            f"{role} ({table.driver} on {table.port})", table.motion(role).unit, table.port, table.address,
            table.baud_rate, table.timeout_s, config.descriptions.get(role), table.options,
        )  # fmt: skip
        built: Axis = find_plugin("axes", table.driver).from_setup(setup, shared)
        return built

    table = settings.analyzer
    setup = AnalyzerSetup(
        f"analyser ({table.driver} at {table.resource})", table.resource, table.visa_backend, table.channel,
        table.timeout_s, table.options,
    )  # fmt: skip
    try:
        analyzer = find_plugin("analyzers", table.driver).from_setup(setup, shared)
        axes = {role: axis(role, each) for role, each in settings.axes.items()}
        bench = Bench(analyzer, axes.pop("stage", None), **axes)
        if settings.scan.mode == "continuous" and not bench.rotator.can_scan:
            raise ConfigError('the rotator cannot both set a speed and be read while it turns. Use mode = "stepped".')
    except ConfigError as error:
        raise ConfigError(f"{config.source}: {error}") from None
    return bench


def check_pace(pace: float) -> None:
    if not (math.isfinite(pace) and 0 <= pace <= 1000):
        raise ConfigError(f"The pace is {pace}. Give seconds for each second of range time, from 0 to 1000.")


def build_rig(
    config: Config,
    log: Log,
    stop: StopRequest,
    wiring: Wiring,
    *,
    dry_run: bool = False,
    pace: float = 0.0,
    start_s: float = 0.0,
) -> Rig:
    """The config's drivers, on real time or on that of the emulators.

    For a dry run they are simulated instead, on a virtual time that runs at `pace` from `start_s`.
    """
    # Built even for a dry run, which should meet every mistake in the config that the real one would.
    settings, bench = config.settings, real_bench(config, wiring)
    if not dry_run:
        real_time = WallClock(settings.emulation.pace if settings.emulation else 1.0)
        rig = Rig(bench, settings, real_time, log, stop, AddressLocks(settings.addresses))
        if settings.emulation and settings.emulation.hands_port:
            rig.mimic_turn = partial(_tell_emulators, settings.emulation.hands_port, settings.recovery.retries)
        return rig
    check_pace(pace)
    clock = VirtualClock(pace, start_s)
    simulated = find_plugin("simulators", "range")(settings, clock)
    rig = Rig(simulated, settings, clock, log, stop, AddressLocks({}))
    rig.mimic_turn = getattr(simulated, "turn_by_hand", rig.mimic_turn)  # a plain Bench has none
    for role, positioner in rig.axes.items():
        positioner.count_size = bench.axes[role].count_size()
    return rig


def _tell_emulators(port: int, retries: int, angles_deg: Mapping[str, float]) -> None:
    """Tell the emulators of a turn by hand. It is retried, since their injected link faults affect this link too."""
    problem = "a wrong answer"
    for _ in range(retries + 1):
        try:
            with socket.create_connection(("127.0.0.1", port), timeout=2) as link, link.makefile("rb") as replies:
                link.sendall("".join(f"{role} {angle!r}\n" for role, angle in angles_deg.items()).encode())
                if all(replies.readline(80) == b"done\n" for _ in angles_deg):
                    return
        except OSError as error:
            problem = str(error)
    raise AcquisitionError(
        f"The emulators could not be told of the turn, on port {port}: {problem}. If they were started again, "
        "resume with --addresses-from and the new copy of the config."
    )


class _Transcript:
    """One line for each write and read: seconds, link, direction, and the bytes with Python's escapes."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._origin = stream, time.perf_counter()
        self.error: OSError | None = None

    def record(self, link: str, direction: str, data: bytes) -> None:
        self.write(f"{time.perf_counter() - self._origin:12.6f} {link} {direction} {repr(data)[2:-1]}")

    def write(self, line: str) -> None:
        # Raising here would break an exchange, perhaps the one that stops a motor; it is reported at the end.
        try:
            if self.error is None:
                self._stream.write(line + "\n")
        except OSError as error:
            self.error = error


@contextmanager
def recorded(path: Path | None, *, force: bool) -> Iterator[Wiring]:
    """A wiring that writes all traffic to `path`, if one is given."""
    if path is None:
        yield Wiring()
        return
    check_output(path, force=force)
    try:
        stream = path.open("w", encoding="utf-8", buffering=1)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror}.") from error
    transcript = _Transcript(stream)
    transcript.write(f"# catrlab transcript, from {datetime.now(UTC).isoformat(timespec='milliseconds')}")
    try:
        yield Wiring(record=transcript.record)
    finally:
        try:
            stream.close()
        except OSError as error:
            transcript.error = transcript.error or error
    if transcript.error is not None:
        raise FileError(f"The transcript {path} is incomplete: {transcript.error.strerror}.")
