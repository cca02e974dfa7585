"""Turning antenna and feed by hand: asking for it, and keeping in the log how they were left."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from catrlab.acquisition.interrupts import StopRequest
from catrlab.acquisition.journal import Journal
from catrlab.acquisition.plan import Plan
from catrlab.acquisition.rig import Rig
from catrlab.acquisition.stopping import stop_all
from catrlab.acquisition.tally import Tally
from catrlab.campaign.records import Event
from catrlab.clocks import duration
from catrlab.errors import AcquisitionError, TurnNeeded

ASKED, TURNED, TRUSTED = "turn", "turned", "trusted"  # kinds of event; each message begins by naming its part
_NOUNS = {"roll": "the antenna's roll", "feed": "the feed"}
_TRUST_ADVICE = "If all stands as it should, resume with --trust-turn."


@dataclass(frozen=True)
class Turn:
    """What the operator is asked to do, and what the data showed after the last try, if it showed anything."""

    instruction: str
    doubt: str | None
    wait_s: float


Answer = Literal["done", "trust", "stop", "none"]


@dataclass(frozen=True)
class Operator:
    """Who turns what has no motor.

    `ask` waits for an answer; without it, nobody is there. `has_turned` takes the turn that the last session
    stopped for as made, and `is_trusted` goes on with it whatever the data shows.
    """

    ask: Callable[[Turn, StopRequest], Answer] | None = None
    has_turned: bool = False
    is_trusted: bool = False


NOBODY = Operator()


def simulated_operator(*, is_forgetful: bool, is_trusted: bool) -> Operator:
    """That of a dry run, who turns at once, and knows whether a doubt is founded."""
    return Operator(
        lambda turn, stop: "done" if turn.doubt is None else "stop" if is_forgetful else "trust", True, is_trusted
    )


class Turning:
    """`part` is the one that the range was last set for, or was last asked to be."""

    def __init__(
        self, plan: Plan, rig: Rig, journal: Journal, tally: Tally, operator: Operator, stop: StopRequest,
        events: Sequence[Event],
    ) -> None:  # fmt: skip
        self._rig, self._journal, self._tally, self._operator, self._stop = rig, journal, tally, operator, stop
        history = [
            (event.kind, part)
            for event in events
            if event.kind in (ASKED, TURNED, TRUSTED)
            for part in plan.order
            if event.message.startswith(f"For {part}:")
        ]
        last_kind, self.part = history[-1] if history else (TURNED, plan.order[0])
        self._is_pending, self._is_first = last_kind == ASKED, True
        self.trusted = {part for kind, part in history if kind == TRUSTED}

    def bring_about(self, plan: Plan, find_doubt: Callable[[], str | None]) -> None:
        """Have the range set for the plan's part, until the data agrees or the operator overrules it."""
        is_first, self._is_first = self._is_first, False
        if is_first and plan.by_hand and self._operator.ask is None and plan.reaches(self.part):
            self._assume(plan)
        elif plan.by_hand and (is_first or not plan.reaches(self.part)):
            self._ask(plan, {} if is_first else plan.of(self.part).by_hand)
        self.part = plan.part
        while (doubt := find_doubt()) is not None:
            if not plan.by_hand and not (is_first and self._operator.is_trusted):
                raise AcquisitionError(
                    f"For {plan.part}: {doubt} Check sign and zero_offset_deg under [roll] and [feed]. {_TRUST_ADVICE}"
                )
            if (is_first and self._operator.is_trusted) or self._ask(plan, {}, doubt) == "trust":
                self._journal.store(TRUSTED, f"For {plan.part}: the operator vouches for how the range stands.")
                self._journal.log("warning", f"For {plan.part}: {doubt} It is measured all the same.")
                return

    def _assume(self, plan: Plan) -> None:
        if self._is_pending and not self._operator.has_turned:
            self._ask(plan, {})
        self._journal.log(
            "warning",
            f"Nobody was asked, so it is ASSUMED that {_standing(plan)}, as {plan.part} needs. If that is not so, "
            "the cuts that follow are wrong.",
        )
        self._rig.mimic_turn(plan.by_hand)
        self._journal.store(TURNED, f"For {plan.part}: it is assumed that {_standing(plan)}.")

    def _ask(self, plan: Plan, before: dict[str, float], doubt: str | None = None) -> Answer:
        """`before` has the angles that are known. Nothing moves until the answer has come."""
        steps = [
            f"leave {_NOUNS[role]} at {angle:zg}°"
            if before.get(role) == angle
            else f"set {_NOUNS[role]} to {angle:zg}°"
            for role, angle in plan.by_hand.items()
        ]
        turn = Turn(f"For {plan.part}: {' and '.join(steps)}.", doubt, plan.settings.recovery.turn_wait_s)
        if problems := stop_all(self._rig.axes):
            raise AcquisitionError("\n".join(problems))
        self._journal.log(ASKED, f"{turn.instruction} {doubt or ''}".strip())
        self._journal.sync()
        asked_s, ask = self._journal.range_time(), self._operator.ask
        answer = "stop" if ask is None else ask(turn, self._stop)
        if answer in ("stop", "none"):
            lines = [
                f"No answer came within {duration(turn.wait_s)}." if answer == "none" else None,
                doubt,
                turn.instruction,
                f"The motors are stopped. Resume only when that is done: it will be assumed that {_standing(plan)}.",
                doubt and _TRUST_ADVICE,
            ]
            raise TurnNeeded("\n".join(filter(None, lines)), *plan.part, plan.by_hand)
        self._tally.discount(self._journal.range_time() - asked_s)
        self._rig.mimic_turn(plan.by_hand)
        self._journal.log(TURNED, f"For {plan.part}: {_standing(plan)}.")
        for role in self._rig.axes:  # hands have been near them
            self._rig.make_ready(role)
        return answer


def _standing(plan: Plan) -> str:
    return " and ".join(f"{_NOUNS[role]} is at {angle:zg}°" for role, angle in plan.by_hand.items())
