"""The connected instruments: bounded retries with reconnection, and a stop on every way out."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from catrlab.acquisition.hardware.address_locks import AddressLocks
from catrlab.acquisition.hardware.positioner import Positioner
from catrlab.acquisition.hardware.safe_stop import raise_stopped, stop_all
from catrlab.acquisition.hardware.sweeper import Sweeper
from catrlab.acquisition.interrupts import StopRequest
from catrlab.clocks import Clock
from catrlab.config.settings import Settings
from catrlab.errors import AcquisitionError
from catrlab.instruments import Analyzer, Axis, Bench, CommunicationError, InstrumentError
from catrlab.messages import Message, Template

T = TypeVar("T")
Log = Callable[[str, Message], None]

# Chosen by judgement.
_FIRST_CONTACT_RETRIES = 2  # of the first connection
_LONGEST_PAUSE_S = 5.0  # between retries; the pause doubles up to this

NOT_LOCKED = Template("not-locked", "The {instrument} could not be locked: see that nobody else drives it. {reason}")
SWEEP_NOT_ABORTED = Template("sweep-not-aborted", "The last sweep could not be aborted. {reason}")
RETRYING = Template("retrying", "{reason} Retry {retry} of {retries}.")


class Rig:
    """The analyser, and the axes by role, each behind its safe wrapper. `log` takes a kind and a message."""

    def __init__(
        self, bench: Bench, settings: Settings, clock: Clock, log: Log, stop: StopRequest, locks: AddressLocks
    ) -> None:
        self._locks = locks
        self.clock, self.log = clock, log
        self._stop, self._settings = stop, settings
        self.axes = {
            role: Positioner(axis, settings.motion(role), clock, stop.check) for role, axis in bench.axes.items()
        }
        self.rotator = self.axes["rotator"]
        self.sweeper = Sweeper(bench.analyzer, settings.analyzer.sweep(), clock, settings.timing.trigger_latency_s)
        self.devices: dict[str, Analyzer | Axis] = {"analyzer": bench.analyzer, **bench.axes}
        self.identities: dict[str, str] = {}
        self.on_reconnection: Callable[[str], None] = lambda role: None
        """Called with the role of an instrument that has reconnected, before it is made ready again."""
        self.mimic_turn: Callable[[Mapping[str, float]], None] = lambda angles_deg: None
        """Tells a simulated or emulated range what has been turned by hand."""
        self._ready: set[str] = set()
        self._is_stopped = False

    @property
    def is_simulated(self) -> bool:
        return any("SIMULATED" in identity.upper() for identity in self.identities.values())

    def identify(self, role: str) -> str:
        """Connect, and return the identity. It retries little, as a failure now is nearly always in the set-up."""
        device, retries = self.devices[role], min(_FIRST_CONTACT_RETRIES, self._settings.recovery.retries)
        try:
            self._locks.acquire(role, device.name)
        except OSError as error:
            self.log("warning", NOT_LOCKED(instrument=device.name, reason=str(error)))
        while role not in self.identities:
            try:
                self.identities[role] = device.connect()
            except CommunicationError:
                device.close()
                retries -= 1
                if retries < 0:
                    raise
        return self.identities[role]

    def make_ready(self, role: str) -> None:
        """Configure the analyser, or check an axis. From now on that is repeated after each reconnection."""
        self.attempt(lambda: self._prepare(role))
        self._ready.add(role)

    @contextmanager
    def connected(self, *roles: str) -> Iterator[None]:
        """Connect these roles, or all. However the block ends, the axes are stopped and the links closed."""
        with ExitStack() as stack:
            stack.callback(self._locks.release)
            for role in roles or self.devices:
                stack.callback(self.devices[role].close)
                self.identify(role)
            self._refuse_emulator_timing()
            try:
                yield
            except BaseException as cause:  # noqa: BLE001 - raised again
                raise_stopped(cause, self.stop_axes())
            if problems := self.stop_axes():
                raise AcquisitionError("\n".join(problems))

    def close(self) -> None:
        """Close the links and release the locks without stopping anything, for a check that moved nothing."""
        with ExitStack() as stack:
            stack.callback(self._locks.release)
            for device in self.devices.values():
                stack.callback(device.close)

    def _refuse_emulator_timing(self) -> None:
        if self._settings.emulation is not None and "analyzer" in self.identities and not self.is_simulated:
            raise AcquisitionError(
                "This config was written for the emulators, with scaled settling times, but real instruments "
                "answer. Use the original config."
            )

    def stop_axes(self) -> list[Message]:
        """Stop every connected axis and end a sweep, once. Returns what could not be done."""
        self._stop.shield()
        if self._is_stopped:
            return []
        self._is_stopped = True
        problems = stop_all({role: each for role, each in self.axes.items() if role in self.identities})
        if "analyzer" in self._ready:
            try:
                self.sweeper.analyzer.abort()
            except InstrumentError as error:
                self.log("note", SWEEP_NOT_ABORTED(reason=str(error)))
        return problems

    def attempt(self, operation: Callable[[], T], progress: Callable[[], object] = lambda: None) -> T:
        """Run `operation` until it has no link error. The count of retries starts afresh when `progress` changes."""
        failures, reached = 0, progress()
        while True:
            try:
                return operation()
            except CommunicationError as error:
                failures, reached = (failures + 1 if progress() == reached else 1), progress()
                self._pause(error, failures)
                self._reconnect(error)

    def _pause(self, error: CommunicationError, failures: int) -> None:
        retries = self._settings.recovery.retries
        if failures > retries:
            raise InstrumentError(error.instrument, f"{error.problem} Gave up after {retries} retries.") from error
        self.log("retry", RETRYING(reason=str(error), retry=failures, retries=retries))
        self._stop.check()
        self.clock.sleep(min(_LONGEST_PAUSE_S, 0.05 * (2 ** (failures - 1) - 1)))

    def _reconnect(self, error: CommunicationError) -> None:
        names = {role: self.devices[role].name for role in self.identities}
        roles = [role for role, name in names.items() if name == error.instrument] or list(names)
        failures = 0
        while roles:
            device = self.devices[roles[0]]
            try:
                device.close()
                identity = device.connect()
                if identity != self.identities[roles[0]]:
                    raise CommunicationError(
                        device.name, f"it now says '{identity}', not '{self.identities[roles[0]]}'."
                    )
                if roles[0] in self._ready:
                    self.on_reconnection(roles[0])
                    self._prepare(roles[0])
                roles.pop(0)
            except CommunicationError as again:
                failures += 1
                self._pause(again, failures)

    def _prepare(self, role: str) -> None:
        if role == "analyzer":
            self.sweeper.configure()
            return
        positioner = self.axes[role]
        if role in self._ready:
            positioner.axis.is_moving()  # raises a fault that happened while the link was down
            positioner.require_same_zero()
        positioner.forget()
        positioner.require_ready()
