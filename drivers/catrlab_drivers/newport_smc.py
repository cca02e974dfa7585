"""Newport SMC100CC, SMC100PP, CONEX-CC and CONEX-PP. No query names the unit, so the config is trusted for it."""

import time
from typing import ClassVar

from catrlab.config.table import NotNegative, Table
from catrlab.instruments import AxisSetup, CommunicationError, InstrumentError, MotionFault
from catrlab_drivers.serial_axis import SerialAxis, read_options
from catrlab_drivers.serial_link import PortSettings, SerialLink
from catrlab_drivers.wire_text import NUMBER, fixed

_NOT_REFERENCED = range(0x0A, 0x15)  # with CONFIGURATION, 14
_HOMING = (0x1E, 0x1F)
_MOVING = (*_HOMING, 0x28, 0x46, 0x47)
_READY = range(0x32, 0x39)
_DISABLED = range(0x3C, 0x40)
_END_SWITCHES = 0x3
_FAULT_BITS = (
    "negative limit switch", "positive limit switch", "peak current", "RMS current", "short circuit",
    "stall (following error)", "homing time-out", "wrong stage", "low supply voltage", "output over 80 W",
)  # fmt: skip
_MOTION_ERRORS = {
    "G": "the target is beyond its limits",
    "H": "it is not homed",
    "J": "its motor is off",
    "N": "its position is outside its limits",
}
_OTHER_ERRORS = {
    "A": "unknown command",
    "C": "a value is out of range; check speed and acceleration",
    "M": "it is moving",
}
_REBOOT_S = 15.0  # deadline for a reset, which takes 3 to 5 s; the margin is chosen by judgement
_SLOW_GAP_S = 0.06  # some units miss a query that follows a command sooner; reported for another driver


class SmcOptions(Table):
    command_gap_s: NotNegative = 0.0


class NewportSmc100(SerialAxis):
    family = "a Newport SMC100"
    send_end, reply_end = "\r\n", b"\r\n"
    ignored_bytes = b"\0\x11\x13"  # NULs follow a reset; XON and XOFF pass through a terminal server
    version_pattern: ClassVar[str] = r"(?!.*CONEX-CC)[ -~]+"

    def __init__(self, link: SerialLink, setup: AxisSetup) -> None:
        super().__init__(link, setup)
        self._gap_s = read_options(SmcOptions, setup).command_gap_s
        self._faults = 0
        self._is_conex = self._was_unreferenced = False

    @classmethod
    def port_settings(cls, setup: AxisSetup) -> PortSettings:
        return PortSettings(setup.baud_rate or 57600, xonxoff=True)

    def _probe(self) -> tuple[bytes, str, bytes]:
        return self._framed(f"{self._address}VE"), f"0?{self._address}VE{self.version_pattern}", b"\r\n"

    def _introduce(self, answer: str) -> str:
        self._is_conex = "CONEX" in answer.upper()  # from its reply, as a CONEX-PP may be configured as an SMC100
        self._query("TE", "[@A-Z]")  # empties the one error slot
        self._state()
        if not self._was_connected:
            self._faults = 0
        return answer.partition("VE")[2].strip()

    def set_speed(self, speed: float, acceleration: float) -> None:
        # Until it is homed it refuses speed and acceleration (error H), and it homes at a stored speed of its own.
        self._command(f"VA{fixed(speed)}", also_fine="H")
        self._command(f"AC{fixed(acceleration)}", also_fine="H")

    def start_move(self, target: float) -> None:
        self._command(f"PA{fixed(target)}")

    def is_moving(self) -> bool:
        state = self._state()
        faults, self._faults = self._faults, 0
        if faults:
            names = ", ".join(name for bit, name in enumerate(_FAULT_BITS) if faults >> bit & 1)
            raise MotionFault(self.name, f"it reports a fault: {names}.")
        if state in _NOT_REFERENCED:
            raise MotionFault(
                self.name, f"it has lost its homing (state {state:02X}), as after a limit switch or a reset."
            )
        if state in _DISABLED:
            raise MotionFault(self.name, f"its motor has switched off (state {state:02X}), as after a stall.")
        return state in _MOVING

    def position(self) -> float:
        try:
            return float(self._query("TP", NUMBER))
        except CommunicationError:
            if self._was_unreferenced:  # it need not answer in that state, and the cable is not to blame
                raise MotionFault(self.name, "it is not homed, or has lost its homing, as after a reset.") from None
            raise

    def stop(self) -> None:
        self._tell(f"{self._address}ST")
        letter = self._query("TE", "[@A-Z]")
        if letter in "ABCSV":  # the other letters are for states in which nothing moves
            raise CommunicationError(self.name, f"it did not take the stop (error {letter}).")

    def limits(self) -> tuple[float, float]:
        return float(self._query("SL?", NUMBER)), float(self._query("SR?", NUMBER))

    def is_homed(self) -> bool:
        state = self._state()
        return state not in _NOT_REFERENCED and state not in _HOMING

    def count_size(self) -> float | None:
        if not self._was_connected:
            return None
        if encoder_count := self._setting("SU"):
            return encoder_count
        full_step, microsteps = self._setting("FRS"), self._setting("FRM")
        return full_step / microsteps / (1000 if self._is_conex else 1) if full_step and microsteps else None

    def _setting(self, name: str) -> float | None:
        """Query a setting that only some models have. The others set an error, and do not answer."""
        to, reply = self._address, f"0?{self._address}"
        found, _ = self._ask_optional(
            self._framed(f"{to}{name}?"), [rf"{reply}{name}\s*({NUMBER})"], self._framed(f"{to}TE"), f"{reply}TE[@A-Z]"
        )
        return abs(float(found[1])) if found else None

    def is_enabled(self) -> bool:
        return self._state() not in _DISABLED

    def enable(self) -> None:
        if not self.is_enabled():
            self._command("MM1")
        self._faults = 0

    def start_home(self) -> None:
        if self._state() not in _NOT_REFERENCED:
            self._reboot()  # OR is accepted in no other state
            self._query("TE", "[@A-Z]")  # clears any error from a poll during the reboot
        self._command("OR")
        self._faults = 0

    def _reboot(self) -> None:
        self._tell(f"{self._address}RS")
        deadline = time.monotonic() + _REBOOT_S
        while True:
            try:
                if self._state() in _NOT_REFERENCED:
                    return
            except CommunicationError:
                if time.monotonic() > deadline:
                    raise
            if time.monotonic() > deadline:
                raise InstrumentError(self.name, "it did not reset, so it cannot be homed again.")
            time.sleep(0.1)

    def _query(self, query: str, pattern: str) -> str:
        return self._ask(f"{self._address}{query}", rf"0?{self._address}{query[:2]}\s*({pattern})")[1]

    def _state(self) -> int:
        """Reading clears the fault bits, so they are kept until `is_moving` reports them."""
        status = self._query("TS", "[0-9A-Fa-f]{6}")
        # A CONEX's other bits are unconfirmed; its state still shows a fault.
        faults, state = int(status[:4], 16) & (_END_SWITCHES if self._is_conex else 0x3FF), int(status[4:], 16)
        if not any(state in known for known in (_NOT_REFERENCED, _MOVING, _READY, _DISABLED)):
            raise CommunicationError(self.name, f"it reports an unknown state, {status}.")
        self._was_unreferenced = state in _NOT_REFERENCED
        # Homing may touch an end switch on purpose; one that ends a move also ends the homed state.
        self._faults |= faults if state in _NOT_REFERENCED else faults & ~_END_SWITCHES
        return state

    def _command(self, command: str, also_fine: str = "") -> None:
        self._tell(f"{self._address}{command}")
        try:
            letter = self._query("TE", "[@A-Z]")
        except CommunicationError:
            self._gap_s = max(self._gap_s, _SLOW_GAP_S)  # for the retry, and from then on
            raise
        if letter in f"@{also_fine}":
            return
        if letter in _MOTION_ERRORS:
            raise MotionFault(self.name, f"it refused {command}: {_MOTION_ERRORS[letter]}.")
        reason = _OTHER_ERRORS.get(letter, "see its manual")
        raise InstrumentError(self.name, f"it refused {command} with error {letter}: {reason}.")


class NewportConex(NewportSmc100):
    family = "a Newport CONEX-CC"
    version_pattern = r"[ -~]*(?i:CONEX[- ](?:CC|PP))[ -~]*"
    baud_rate: ClassVar[int] = 921600

    @classmethod
    def port_settings(cls, setup: AxisSetup) -> PortSettings:
        return PortSettings(setup.baud_rate or cls.baud_rate)


class NewportConexPp(NewportConex):
    family = "a Newport CONEX-PP"
    baud_rate = 115200
