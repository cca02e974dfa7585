"""Stopping the axes, whatever state their links are in."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NoReturn

from catrlab.acquisition.hardware.positioner import Positioner
from catrlab.acquisition.interrupts import Interrupted
from catrlab.instruments import Axis, InstrumentError
from catrlab.messages import Message, Template

_ATTEMPTS = 3  # derived: on the link as it is, after closing it, and after connecting anew

STOP_UNCONFIRMED = Template(
    "stop-unconfirmed", "The {role} did not confirm the stop: make sure that it stands still. {reason}"
)


def stop_all(axes: Mapping[str, Positioner]) -> list[Message]:
    """Stop these axes, given by role, and return what could not be done."""
    pending = sorted(axes, key=lambda role: (not axes[role].may_be_moving, role != "rotator"))
    reasons: dict[str, str] = {}
    # Each axis has its turn before any is waited for or tried again, so that none holds the others up.
    for attempt in range(_ATTEMPTS):
        told = [role for role in pending if _succeeds(partial(_send_stop, axes[role].axis, attempt), role, reasons)]
        still = [role for role in told if _succeeds(axes[role].comes_to_rest, role, reasons)]
        pending = [role for role in pending if role not in still]
    return [STOP_UNCONFIRMED(role=role, reason=reasons[role]) for role in pending]


def raise_stopped(cause: BaseException, notes: Iterable[str]) -> NoReturn:
    """Raise `cause` again with notes added; a `KeyboardInterrupt` becomes an error with a plain message."""
    error = Interrupted("Stopped at once by the operator.") if isinstance(cause, KeyboardInterrupt) else cause
    for note in notes:
        error.add_note(note)
    raise error


def _succeeds(step: Callable[[], bool], role: str, reasons: dict[str, str]) -> bool:
    """One step of stopping an axis. The reason for a failure is left in `reasons`."""
    reasons[role] = "It still reports motion."
    try:
        return step()
    except InstrumentError as error:
        reasons[role] = str(error)
        return False


def _send_stop(axis: Axis, attempt: int) -> bool:
    if attempt:
        axis.close()
    if attempt > 1:
        axis.connect()
    axis.stop()
    return True
