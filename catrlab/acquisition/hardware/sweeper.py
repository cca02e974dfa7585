"""Timed, checked sweeps of the analyser."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from catrlab.clocks import Clock
from catrlab.instruments import Analyzer, CommunicationError, InstrumentError, SweepRequest, SweepSettings
from catrlab.patterns import Complexes, Reals

# Chosen by judgement, unless a comment derives them.
_POLL_S = 0.001  # the shortest pause between polls of a sweep
_GRACE_S = 10.0  # added to a sweep's deadline
# Allowed for a point if the analyser states no sweep time: the longest point delay, in both directions.
_LONGEST_POINT_S = 0.6
_NOT_A_NUMBER = 1e30  # derived: below the 9.91E37 that SCPI sends for NaN, and above any real value
_FREQUENCY_TOLERANCE = 1e-8  # relative, between the frequencies asked for and those read back


@dataclass(frozen=True, eq=False)
class Sample:
    """A sweep's values, the time of its middle, and how long it took from the trigger to be seen done."""

    values: Complexes
    time_s: float
    spent_s: float
    cross: Complexes | None = None


def differences(now: SweepSettings, before: SweepSettings) -> list[str]:
    """The settings that changed, in words. One that was not recorded, as in an older file, is left out."""
    names = ("if_bandwidth_hz", "averages", "power_dbm", "calibrated")
    present, former = ({**{name: getattr(each, name) for name in names}, **each.details} for each in (now, before))
    changed = [
        f"{name} is {present[name]} and was {value}"
        for name, value in former.items()
        if value is not None and present.get(name, value) != value
    ]
    return changed + (
        [] if _same_frequencies(now.frequencies_hz, before.frequencies_hz) else ["the frequencies differ"]
    )


def _same_frequencies(these: tuple[float, ...], those: tuple[float, ...]) -> bool:
    """Within the tolerance and 1 Hz, and a little more, so that rounding does not decide at the very edge."""
    return len(these) == len(those) and bool(np.allclose(these, those, rtol=_FREQUENCY_TOLERANCE + 1e-15, atol=1))


class Sweeper:
    """Wraps an `Analyzer`."""

    def __init__(self, analyzer: Analyzer, request: SweepRequest, clock: Clock, trigger_latency_s: float) -> None:
        self.analyzer, self._request, self._clock, self._latency_s = (
            analyzer,
            request,
            clock,
            trigger_latency_s,
        )
        self.settings: SweepSettings | None = None
        self.duration_s = request.averages * len(request.frequencies_hz) / request.if_bandwidth_hz

    def configure(self) -> SweepSettings:
        """Set the analyser up. On any later call, its settings must read back as they did the first time."""
        if self._request.cross_parameter is not None and not self.analyzer.measures_cross:
            raise InstrumentError(
                self.analyzer.name,
                f"its driver measures only one parameter in a sweep, so it cannot take {self._request.cross_parameter} "
                f"as well as {self._request.parameter}. Measure one channel at a time.",
            )
        wanted, found = self._request.frequencies_hz, self.analyzer.configure(self._request)
        if not _same_frequencies(found.frequencies_hz, wanted):
            raise InstrumentError(
                self.analyzer.name,
                f"it was asked for {_band(wanted)} but set {_band(found.frequencies_hz)}. "
                "Check its frequency range, and that the extenders are set up.",
            )
        if self.settings is not None:
            if changed := differences(found, self.settings):
                raise InstrumentError(self.analyzer.name, f"its settings changed during the run: {'; '.join(changed)}.")
            return self.settings
        if found.duration_s is None:
            self.duration_s = found.averages * len(wanted) / found.if_bandwidth_hz
            timed = self.measure(_GRACE_S + found.averages * len(wanted) * _LONGEST_POINT_S)
            self.duration_s = max(self.duration_s, timed.spent_s - self._latency_s - _POLL_S)
        else:
            self.duration_s = found.duration_s
        # A preset or recall in the middle of a run would change what is being measured.
        self._request = replace(self._request, preset=False, recall=None)
        self.settings = found
        return found

    @property
    def sample_offsets_s(self) -> Reals:
        """When each frequency is measured, on average, from the middle of the acquisition."""
        count = len(self._request.frequencies_hz)
        return np.asarray(((np.arange(count) + 0.5) / count - 0.5) * self.duration_s / self._request.averages)

    @property
    def lead_s(self) -> float:
        """From the trigger to the middle of the acquisition."""
        return self._latency_s + self.duration_s / 2

    def measure(self, grace_s: float = _GRACE_S, wait: Callable[[float], None] | None = None) -> Sample:
        """One sweep. `wait` takes the place of sleeping for the sweep time, and may use that time for other work."""
        before_s = self._clock.now()
        self.analyzer.start_sweep()
        started_s = self._clock.now()
        (wait or self._clock.sleep)(self._latency_s + self.duration_s)
        allowed_s = 3 * self.duration_s + grace_s
        while True:
            waited_s = self._clock.now() - started_s
            if not self.analyzer.is_sweeping():
                break
            if waited_s > allowed_s:
                raise CommunicationError(
                    self.analyzer.name,
                    f"a sweep did not end within {allowed_s:.0f} s. Check its trigger settings.",
                )
            self._clock.sleep(max(_POLL_S, (waited_s - self.duration_s) / 20))
        spent_s = self._clock.now() - before_s
        values = self._checked(self.analyzer.fetch())
        cross = None if self._request.cross_parameter is None else self._checked(self.analyzer.fetch_cross())
        return Sample(values, (before_s + started_s) / 2 + self.lead_s, spent_s, cross)

    def _checked(self, fetched: Complexes) -> Complexes:
        values = np.asarray(fetched, dtype=complex)
        if values.shape != (len(self._request.frequencies_hz),):
            problem = f"it sent {values.size} values for {len(self._request.frequencies_hz)} frequencies."
        elif not (np.abs(values) < _NOT_A_NUMBER).all():
            problem = "it sent values that are not finite. Check the reference signal and the extenders."
        elif not values.all():
            problem = "it sent exact zeros, as for points not measured. Check that RF is on."
        else:
            return values
        raise CommunicationError(self.analyzer.name, problem)


def _band(frequencies_hz: tuple[float, ...]) -> str:
    if len(frequencies_hz) < 2:
        return "".join(f"{each / 1e9:.12g} GHz" for each in frequencies_hz) or "no frequency"
    return f"{len(frequencies_hz)} points from {frequencies_hz[0] / 1e9:.12g} to {frequencies_hz[-1] / 1e9:.12g} GHz"
