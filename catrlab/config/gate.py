"""The gate that a user asks for, as text or as numbers."""

import math
from typing import Any, Literal

GateRequest = Literal["auto", "off"] | tuple[float, float]


def gate_request(given: Any) -> GateRequest:
    """From "auto", "off", "START,STOP" or two numbers, in ns. Raises `ValueError` with a sentence for the user."""
    text = given.strip().lower() if isinstance(given, str) else None
    if text == "auto":
        return "auto"
    if text == "off":
        return "off"
    try:
        start_ns, stop_ns = (float(each) for each in (given if text is None else text.split(",")))
    except (TypeError, ValueError):
        raise ValueError(
            f"the gate must be auto, off, or its start and stop in ns, such as 2.5,4, not {given!r}."
        ) from None
    if not -math.inf < start_ns < stop_ns < math.inf:
        raise ValueError(f"the gate must start before it stops, at finite delays, not {start_ns:g},{stop_ns:g}.")
    return start_ns, stop_ns
