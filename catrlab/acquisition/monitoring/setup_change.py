"""Detecting a change of the set-up during a run: a standing axis that has moved, or a retuned analyser."""

from collections.abc import Callable
from functools import partial

from catrlab.acquisition.hardware.positioner import Positioner
from catrlab.acquisition.hardware.rig import Rig
from catrlab.acquisition.hardware.sweeper import Sample, differences
from catrlab.acquisition.plan.plan import Plan
from catrlab.acquisition.recorder import Recorder
from catrlab.errors import AcquisitionError
from catrlab.instruments import Axis, CommunicationError, InstrumentError, SweepSettings
from catrlab.messages import Template
from catrlab.parts import Part

CHANGED_EVENT = "changed"
_MOST_DISTURBANCES = 3  # in a row, with no point gained between them. Chosen by judgement


def _setup_changed(changes: list[str], points: int) -> str:
    found = " ".join(changes)
    if not points:
        return found
    return (
        f"{found} The {points} points since the last good check will be measured again; the file keeps their old "
        "values."
    )


SETUP_CHANGED = Template("setup-changed", _setup_changed)
NO_LAST_CHECK = Template("no-last-check", "The range could not be checked a last time. {reason}")


def axis_change(positioner: Positioner, expected: float) -> str | None:
    """A description of the move, if the axis no longer reads `expected`."""
    if not positioner.axis.reads_position:
        return None
    # Twice, so that one corrupted digit is not taken for a move.
    for _ in range(2):
        reading = positioner.read()
        if positioner.is_near(reading, expected):
            return None
    show = positioner.motion.show
    return f"The {positioner.axis.name} has moved from {show(expected)} to {show(reading)}."


def analyzer_change(name: str, read: Callable[[], SweepSettings | None], expected: SweepSettings) -> str | None:
    """A description of the change, if the analyser's settings are no longer `expected`."""
    for _ in range(2):
        found = read()
        changed = [] if found is None else differences(found, expected)
        if not changed:
            return None
    return f"The set-up of the {name} has changed: {'; '.join(changed)}."


class SetupMonitor:
    """Puts the axes at a cut's stations, checks the set-up, and confirms or withdraws the recorder's points."""

    def __init__(self, plan: Plan, rig: Rig, recorder: Recorder) -> None:
        self._plan, self._rig, self._recorder = plan, rig, recorder
        self._place: tuple[Part, int] | None = None
        self._standing: dict[str, float] = {}  # the read-backs on arrival, by role
        self._changes: dict[str, str] = {}
        self._angle_deg: float | None = None  # of the last sweep
        self._disturbances = 0
        # A reconnection sets everything again, which would hide what had changed.
        rig.on_reconnection = self._inspect

    @property
    def has_seen_change(self) -> bool:
        return bool(self._changes)

    def go_to(self, cut: int, part: Part | None = None, angle_deg: float | None = None) -> float:
        """Bring the axes to the cut's stations, and return the position: as read back, if there is a stage.

        The cut is the recorder's own, or one of another `part` that the motors can reach. A stage that follows
        the angle goes to its place for `angle_deg`.
        """
        plan = self._plan if part is None else self._plan.of(part)
        if (plan.part, cut) != self._place and self._recorder.unchecked:
            self.check()
        self._place = plan.part, cut
        for role, station in plan.stations(cut, angle_deg).items():
            self._standing.pop(role, None)
            self._standing[role] = self._rig.axes[role].move_to(*station)
        return self._standing.get("stage", float(self._plan.positions_mm[cut]))

    def sweep_at(self, angle_deg: float, direction: int) -> tuple[float, Sample]:
        """Turn there and sweep; returns the read-back too. Should the rotator not stay, `has_seen_change` is set.

        The rotator is read again at the end of the sweep, which costs no time. That is skipped if the sweep is
        shorter than a reading, unless the rotator did not have to move, so that its read-back is an old one.
        """
        rotator, clock = self._rig.rotator, self._rig.clock
        was_there, self._angle_deg = angle_deg == self._angle_deg, angle_deg
        reading_deg = rotator.move_to(angle_deg, direction)

        def wait(sweep_s: float) -> None:
            ends_s = clock.now() + sweep_s
            if was_there or sweep_s > rotator.read_s:
                clock.sleep(sweep_s - rotator.read_s)
                if change := axis_change(rotator, reading_deg):
                    self._changes["rotator"] = change
            clock.sleep(ends_s - clock.now())

        return reading_deg, self._rig.sweeper.measure(wait=wait)

    def stage_has_stayed(self) -> bool:
        """Check a stage that follows the angle. After its next move no check could show a disturbance."""
        self._inspect("stage")
        return not self._changes

    def check(self) -> bool:
        """Whether the set-up is unchanged. If not, the unchecked points are withdrawn, and the set-up is restored."""
        for role in ("analyzer", *self._standing):
            self._rig.attempt(partial(self._inspect, role))
        if not self._changes:
            self._disturbances = 0 if self._recorder.unchecked else self._disturbances
            self._recorder.confirm()
            return True
        self._restore(self._withdraw())
        return False

    def close(self, *, can_ask: bool) -> None:
        """The last check of a session that ends early. Without it, the unchecked points are left to the resume."""
        if can_ask and self._recorder.unchecked:
            try:
                for role in ("analyzer", *self._standing):
                    self._inspect(role)
            except InstrumentError as error:
                self._rig.log("note", NO_LAST_CHECK(reason=str(error)))
                can_ask = False
        if self._changes:
            self._withdraw()
        if can_ask or not self._recorder.unchecked:
            self._recorder.confirm(is_last=True)

    def _inspect(self, role: str) -> None:
        sweeper, change = self._rig.sweeper, None
        try:
            if role in self._standing:
                change = axis_change(self._rig.axes[role], self._standing[role])
            elif role == "analyzer" and sweeper.settings is not None:
                change = analyzer_change(sweeper.analyzer.name, sweeper.analyzer.read_settings, sweeper.settings)
        except InstrumentError as error:
            if not isinstance(error, CommunicationError):
                self._changes[role] = str(error)
            raise
        if change:
            self._changes[role] = change

    def _withdraw(self) -> dict[str, str]:
        changes, self._changes, places = self._changes, {}, list(self._recorder.unchecked)
        self._recorder.withdraw(places)
        self._rig.log(CHANGED_EVENT, SETUP_CHANGED(changes=list(changes.values()), points=len(places)))
        return changes

    def _restore(self, changes: dict[str, str]) -> None:
        self._disturbances += 1
        if self._disturbances >= _MOST_DISTURBANCES:
            raise AcquisitionError(
                f"{' '.join(changes.values())} The range was disturbed {self._disturbances} times in a row. Look for "
                "another program that drives it, or an axis that creeps by more than its tolerance."
            )
        for role, change in changes.items():
            if role == "analyzer":
                self._rig.make_ready(role)
                continue
            positioner = self._rig.axes[role]
            self._standing.pop(role, None)
            if not self._rig.attempt(partial(_has_kept_its_zero, positioner.axis)):
                raise AcquisitionError(
                    f"{change} It may have lost its zero instead, so it was not sent back. Home it, or check its zero."
                )
            positioner.forget()  # so that its next move starts from where it really is


def _has_kept_its_zero(axis: Axis) -> bool:
    is_homed = axis.is_homed()
    return axis.has_restarted() is False if is_homed is None else is_homed
