"""An analyser's RF output and power, through a preset or recall. Too much power can destroy an extender."""

from collections.abc import Callable
from dataclasses import dataclass

from catrlab.instruments import AnalyzerSetup, InstrumentError, SweepRequest
from catrlab_drivers.scpi_session import ScpiSession
from catrlab_drivers.wire_text import fixed

_POWER_STEP_DB = 0.1  # tolerance of the read-back power: the coarsest step to which an analyser rounds it


@dataclass(frozen=True)
class _State:
    is_on: bool
    power_dbm: float


class Source:
    """RF that was off stays off. RF that was on is off from a preset until the power has been set.

    `power_header` gives the command for a channel's power. `may_be_off` is for a range that another source feeds.
    """

    def __init__(
        self, link: ScpiSession, setup: AnalyzerSetup, power_header: Callable[[int], str], *, may_be_off: bool
    ) -> None:
        self._link, self._name, self._channel = link, setup.name, setup.channel
        self._power_header, self._may_be_off = power_header, may_be_off
        # Kept if a link fault interrupts the set-up, since the retry can no longer read it.
        self._before_preset: _State | None = None

    def read_power_dbm(self) -> float:
        return self._link.query_number(f"{self._power_header(self._channel)}?")

    def preset(self, preset_with_rf_off: Callable[[], None]) -> None:
        self._before_preset = self._before_preset or _State(self._check_output(), self.read_power_dbm())
        preset_with_rf_off()
        self._set_power(1, self._before_preset.power_dbm)  # a preset leaves channel 1 sweeping, whichever is used

    def recall(self, path: str, command: str) -> None:
        is_on = self._before_preset is None and self._check_output()
        self._link.apply(f"recalling {path}", command if is_on else f"{command};:OUTP OFF", is_slow=True)

    def make_ready(self, request: SweepRequest) -> None:
        """Set the power, once the rest of the sweep is set."""
        before, power_dbm = self._before_preset, request.power_dbm
        if before and power_dbm is None and request.recall is None:
            power_dbm = before.power_dbm
        if power_dbm is not None:
            self._set_power(self._channel, power_dbm)
        if before and before.is_on:
            if power_dbm is not None and (found_dbm := self.read_power_dbm()) > power_dbm + _POWER_STEP_DB:
                raise InstrumentError(
                    self._name,
                    f"after the preset it set {found_dbm:g} dBm when asked for {power_dbm:g} dBm, so its RF output "
                    "was left off. Set the power on its panel, and run without analyzer.preset.",
                )
            self._link.apply("the RF output", "OUTP ON")
        self._before_preset = None
        self._check_output()

    def _set_power(self, channel: int, power_dbm: float) -> None:
        self._link.apply("the power", f"{self._power_header(channel)} {fixed(power_dbm, 2)}")

    def _check_output(self) -> bool:
        """Whether RF is on. Raises if it is off though the range needs it."""
        is_on = bool(self._link.query_number("OUTP?"))
        if not (is_on or self._may_be_off):
            raise InstrumentError(
                self._name,
                "its RF output is off, and catrlab never switches it on. Switch it on, or set "
                "analyzer.options.external_source = true if another source feeds the range.",
            )
        return is_on
