"""What a request's parameters mean, whatever the dialect."""

import re
from dataclasses import dataclass

from catrlab.instruments import InstrumentError, SweepRequest


@dataclass(frozen=True)
class Parameter:
    """The wave `numerator` over the wave `divisor`, such as b2 and a1, while the port `source` drives."""

    text: str
    numerator: str
    divisor: str
    source: str

    @property
    def is_ratio(self) -> bool:
        """Whether it was given as a ratio of waves, and not as an S-parameter."""
        return "/" in self.text


def parameters_of(request: SweepRequest, instrument: str) -> list[Parameter]:
    """The one or two parameters, which must be able to share a sweep."""
    first = _parsed(request.parameter, instrument)
    if request.cross_parameter is None:
        return [first]
    second = _parsed(request.cross_parameter, instrument)
    if second.source != first.source:
        raise InstrumentError(
            instrument, f"{first.text} and {second.text} can share a sweep only if the same port drives both."
        )
    if second.numerator == first.numerator:
        raise InstrumentError(
            instrument, f"{first.text} and {second.text} measure the same thing. Name another receiver for the second."
        )
    return [first, second]


def _parsed(text: str, instrument: str) -> Parameter:
    if found := re.fullmatch(r"S(\d)(\d)", text):
        return Parameter(text, f"b{found[1]}", f"a{found[2]}", found[2])
    if found := re.fullmatch(r"([ab]\d)/([ab](\d))(?:,(\d))?", text):
        return Parameter(text, found[1], found[2], found[4] or found[3])
    raise InstrumentError(instrument, f"'{text}' is neither an S-parameter such as S21 nor a ratio such as b2/a1.")
