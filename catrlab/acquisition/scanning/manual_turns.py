"""Turns of antenna and feed by hand: asking the operator, recording the turn, and checking it against the data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from catrlab.acquisition.event_log import EventLog
from catrlab.acquisition.hardware.rig import Rig
from catrlab.acquisition.hardware.safe_stop import stop_all
from catrlab.acquisition.interrupts import StopRequest
from catrlab.acquisition.monitoring.level_drop import LevelTracker, level_of
from catrlab.acquisition.plan.duration import TURN_CHECK_POINTS
from catrlab.acquisition.plan.plan import Plan
from catrlab.acquisition.progress import Progress
from catrlab.acquisition.resume.tie_points import usual_shift_deg
from catrlab.acquisition.scanning.repeat_points import PointRepeater
from catrlab.campaign.records import Event
from catrlab.clocks import duration
from catrlab.errors import AcquisitionError, TurnNeeded
from catrlab.messages import Message, Template
from catrlab.parts import Part
from catrlab.patterns import Reals, to_db, wrapped_deg

ASKED, TURNED, TRUSTED = "turn", "turned", "trusted"  # kinds of event; each is stored as a `turn_record`
_NOUNS = {"roll": "the antenna's roll", "feed": "the feed"}
_TRUST_ADVICE = "If all stands as it should, resume with --trust-turn."
# Chosen by judgement.
SWAPPED = 2.0  # cross-polar amplitude over the co-polar peak, above which the two channels count as swapped
# The change allowed at 0° between planes: a feed 45° off costs 3 dB, a motor with the wrong sign far more.
_ON_AXIS_DB = {"hand": 2.0, "motor": 6.0}
_LOWEST_CHECK_LEVEL = 0.02  # of the peak amplitude; weaker points are not repeated
_ALIKE = 0.04  # of a point's amplitude; two patterns that differ by less count as the same
_ALIKE_GAIN_DB = 1.0  # the difference in gain that is allowed between them


def _standing(angles_deg: Mapping[str, float]) -> str:
    return " and ".join(f"{_NOUNS[role]} is at {angle:zg}°" for role, angle in angles_deg.items())


def _request(angles_deg: Mapping[str, float], unchanged: Sequence[str]) -> str:
    steps = [
        f"leave {_NOUNS[role]} at {angle:zg}°" if role in unchanged else f"set {_NOUNS[role]} to {angle:zg}°"
        for role, angle in angles_deg.items()
    ]
    return f"{' and '.join(steps)}."


TURN_ASKED = Template(
    "turn-asked", lambda angles_deg, unchanged, doubt: f"{_request(angles_deg, unchanged)} {doubt or ''}".strip()
)
TURN_MADE = Template("turn-made", lambda angles_deg: f"{_standing(angles_deg)}.")
TURN_ASSUMED = Template("turn-assumed", lambda angles_deg: f"it is assumed that {_standing(angles_deg)}.")
TURN_TRUSTED = Template("turn-trusted", "the operator vouches for how the range stands.")
NOBODY_ASKED = Template(
    "nobody-asked",
    lambda angles_deg, part: (
        f"Nobody was asked, so it is ASSUMED that {_standing(angles_deg)}, as {part} needs. If that is not so, the "
        "cuts that follow are wrong."
    ),
)
CHECK_OVERRULED = Template("turn-check-overruled", "For {part}: {doubt} It is measured all the same.")

LEVEL_ON_AXIS_CHANGED = Template(
    "level-on-axis-changed",
    "At 0° the level is {change_db:+.1f} dB from that of {part}, though a roll should not change it. "
    "The feed does not seem to stand at the same angle as the antenna.",
)
CHANNELS_SWAPPED = Template(
    "channels-swapped", "It is {excess_db:.0f} dB stronger than {part}, so the two seem swapped."
)
NOT_TURNED = Template(
    "not-turned", "The pattern is the same as that of {part}, so it does not seem to have been turned."
)


def turn_record(part: Part, message: Message) -> Message:
    """The stored text of a turn's event: the part in a fixed form, and then a sentence that may be reworded."""
    return Message(f"{_record_prefix(part)} {message}", message.code, {**message.fields, **part._asdict()})


def recorded_part(record: str, parts: Sequence[Part]) -> Part | None:
    """The one of `parts` that a stored `turn_record` names."""
    return next((part for part in parts if record.startswith(_record_prefix(part))), None)


def _record_prefix(part: Part) -> str:
    """Part of the campaign's format, so it must never change. It does not use `str(part)`, which may."""
    return f"For plane {part.plane_deg:zg}°, {part.channel}-polar:"


@dataclass(frozen=True)
class Turn:
    """A request to the operator. `doubt` says why the last turn failed its check, if it did."""

    instruction: str
    doubt: Message | None
    wait_s: float


Answer = Literal["done", "trust", "stop", "none"]


@dataclass(frozen=True)
class Operator:
    """The person who turns the roll and the feed where they have no motor.

    `ask` waits for an answer; without it, nobody is there. `has_turned` takes the turn that the last session
    stopped for as made, and `is_trusted` goes on with it whatever the data shows.
    """

    ask: Callable[[Turn, StopRequest], Answer] | None = None
    has_turned: bool = False
    is_trusted: bool = False


NOBODY = Operator()


def simulated_operator(*, is_forgetful: bool, is_trusted: bool) -> Operator:
    """The operator of a dry run, who turns at once. A failed check is overruled, unless a turn was left out."""
    return Operator(
        lambda turn, stop: "done" if turn.doubt is None else "stop" if is_forgetful else "trust", True, is_trusted
    )


class ManualTurns:
    """Asks for a session's turns. `part` is the one that antenna and feed were last set for, or asked to be."""

    def __init__(
        self, plan: Plan, rig: Rig, event_log: EventLog, progress: Progress, operator: Operator,
        stop: StopRequest, events: Sequence[Event],
    ) -> None:  # fmt: skip
        self._rig, self._event_log, self._progress = rig, event_log, progress
        self._operator, self._stop = operator, stop
        history = [
            (event.kind, part)
            for event in events
            if event.kind in (ASKED, TURNED, TRUSTED) and (part := recorded_part(event.message, plan.order))
        ]
        last_kind, self.part = history[-1] if history else (TURNED, plan.order[0])
        self._is_pending, self._is_first = last_kind == ASKED, True
        self.trusted = {part for kind, part in history if kind == TRUSTED}

    def set_for(self, plan: Plan, check: Callable[[], Message | None]) -> None:
        """Have antenna and feed set for the plan's part, until `check` passes or the operator overrules it."""
        is_first, self._is_first = self._is_first, False
        if is_first and plan.by_hand and self._operator.ask is None and plan.reaches(self.part):
            self._assume(plan)
        elif plan.by_hand and (is_first or not plan.reaches(self.part)):
            self._ask(plan, {} if is_first else plan.of(self.part).by_hand)
        self.part = plan.part
        while (doubt := check()) is not None:
            if not plan.by_hand and not (is_first and self._operator.is_trusted):
                raise AcquisitionError(
                    f"For {plan.part}: {doubt} Check sign and zero_offset_deg under [roll] and [feed]. {_TRUST_ADVICE}"
                )
            if (is_first and self._operator.is_trusted) or self._ask(plan, {}, doubt) == "trust":
                self._event_log.store(TRUSTED, turn_record(plan.part, TURN_TRUSTED()))
                self._event_log.log("warning", CHECK_OVERRULED(part=str(plan.part), doubt=doubt))
                return

    def _assume(self, plan: Plan) -> None:
        if self._is_pending and not self._operator.has_turned:
            self._ask(plan, {})
        self._event_log.log("warning", NOBODY_ASKED(angles_deg=plan.by_hand, part=str(plan.part)))
        self._rig.mimic_turn(plan.by_hand)
        self._event_log.store(TURNED, turn_record(plan.part, TURN_ASSUMED(angles_deg=plan.by_hand)))

    def _ask(self, plan: Plan, before: dict[str, float], doubt: Message | None = None) -> Answer:
        """`before` has the angles that are known. Nothing moves until the answer has come."""
        angles_deg = plan.by_hand
        unchanged = [role for role, angle in angles_deg.items() if before.get(role) == angle]
        turn = Turn(f"For {plan.part}: {_request(angles_deg, unchanged)}", doubt, plan.settings.recovery.turn_wait_s)
        if problems := stop_all(self._rig.axes):
            raise AcquisitionError("\n".join(problems))
        request = TURN_ASKED(angles_deg=angles_deg, unchanged=unchanged, doubt=doubt)
        self._event_log.log(ASKED, turn_record(plan.part, request))
        self._event_log.sync()
        asked_s, ask = self._event_log.range_time(), self._operator.ask
        answer = "stop" if ask is None else ask(turn, self._stop)
        if answer in ("stop", "none"):
            lines = [
                f"No answer came within {duration(turn.wait_s)}." if answer == "none" else None,
                doubt,
                turn.instruction,
                "The motors are stopped. Resume only when that is done: it will be assumed that "
                f"{_standing(angles_deg)}.",
                doubt and _TRUST_ADVICE,
            ]
            raise TurnNeeded("\n".join(filter(None, lines)), *plan.part, plan.by_hand)
        self._progress.exclude_wait(self._event_log.range_time() - asked_s)
        self._rig.mimic_turn(plan.by_hand)
        self._event_log.log(TURNED, turn_record(plan.part, TURN_MADE(angles_deg=angles_deg)))
        for role in self._rig.axes:  # the operator may have disturbed them
            self._rig.make_ready(role)
        return answer


def check_turn(plan: Plan, trackers: Mapping[Part, LevelTracker], repeater: PointRepeater) -> Message | None:
    """Compare a few angles with the co-polar cuts measured so far. Returns what is wrong with the turn, if anything."""
    is_co = plan.part.channel == "co"
    earlier = {
        part: tracker
        for part, tracker in trackers.items()
        if part.channel == "co" and part != plan.part and (is_co or part.plane_deg == plan.part.plane_deg)
        if np.isfinite(tracker.levels).all(axis=1).any()
    }
    if not earlier:
        return None
    part, tracker = next(iter(earlier.items()))
    cut = int(np.isfinite(tracker.levels).all(axis=1).argmax())
    if is_co and (change_db := _on_axis_change_db(plan, tracker, repeater, cut)) is not None:
        return LEVEL_ON_AXIS_CHANGED(change_db=change_db, part=str(part))
    if not plan.by_hand:
        return None
    indices = _check_indices(tracker.levels[cut])[:: -1 if plan.is_reversed(cut) else 1]
    noise = repeater.repeat(cut, tracker.angles_deg[cut, indices[0]])[1]
    angles_deg = tracker.angles_deg[cut, indices]
    levels = np.array([level_of(repeater.sample(cut, plan.within_span(each)).values) for each in angles_deg])
    if not is_co and levels.max() > SWAPPED * max(each.peak for p, each in trackers.items() if p.channel == "co"):
        return CHANNELS_SWAPPED(excess_db=float(to_db(levels.max() / tracker.peak)), part=str(part))
    for part, other in earlier.items():
        if _is_alike(plan, other.angles_deg[cut], other.levels[cut], indices, angles_deg, levels, noise):
            return NOT_TURNED(part=str(part))
    return None


def _on_axis_change_db(plan: Plan, tracker: LevelTracker, repeater: PointRepeater, cut: int) -> float | None:
    """The change of level on the roll axis, where all planes meet. `None` if it is small, or the level too low."""
    off_axis_deg = np.abs(wrapped_deg(plan.angles_deg))
    index = int(off_axis_deg.argmin())
    before = tracker.levels[:, index]
    if off_axis_deg[index] > plan.beamwidth_deg / 4 or before[cut] < tracker.peak / 2:
        return None
    level = level_of(repeater.sample(cut, plan.within_span(tracker.angles_deg[cut, index])).values)
    change_db, ripple_db = float(to_db(level / before[cut])), float(to_db(np.nanmax(before) / np.nanmin(before)))
    return change_db if abs(change_db) > _ON_AXIS_DB["hand" if plan.by_hand else "motor"] + ripple_db else None


def _check_indices(levels: Reals) -> list[int]:
    """The angles to repeat: the peak, and points spread evenly over those that are strong enough."""
    strong = np.flatnonzero(levels > _LOWEST_CHECK_LEVEL * levels.max())
    spread = strong[np.linspace(0, len(strong) - 1, TURN_CHECK_POINTS - 1).round().astype(int)]
    return sorted({*spread.tolist(), int(levels.argmax())})


def _is_alike(
    plan: Plan, stored_deg: Reals, stored: Reals, indices: list[int], angles_deg: Reals, levels: Reals, noise: float
) -> bool:
    """Whether `levels` are those of a stored cut, but for a small gain and shift. Stray signals are included."""
    if not np.isfinite(stored).all() or stored.max() < 30 * noise or len(indices) < TURN_CHECK_POINTS // 2:
        return False
    slopes = np.gradient(stored, plan.angles_deg)[indices]
    expected = stored[indices] + slopes * (angles_deg - stored_deg[indices])
    allowed = _ALIKE * stored[indices] + 4 * noise
    model = np.stack([expected, slopes], axis=1) / allowed[:, None]
    gain, shift_deg = fitted = np.linalg.lstsq(model, levels / allowed, rcond=None)[0]
    is_close = abs(to_db(gain)) < _ALIKE_GAIN_DB and abs(shift_deg) < usual_shift_deg(plan)
    return bool(is_close and (np.abs(levels / allowed - model @ fitted) > 1).sum() <= 1)
