"""What a user may set in a correction. All else is taken from the data.

A new option is a field of `Options` if a method reads it, or of `Recipe` if a step does. The [correction] key, the
flag and the API's argument of the same name then reach it with no further code.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import Any, Self, get_args

from catrlab.config.gate import GateRequest, gate_request
from catrlab.correction.record import Record
from catrlab.errors import CorrectionError
from catrlab.patterns import Method, Window

METHODS: tuple[str, ...] = get_args(Method)
STAGE_METHODS = tuple(each for each in METHODS if each != "modal")  # those that compare positions


def check_choice(what: str, given: str, known: tuple[str, ...]) -> None:
    """Refuse an unknown name, with a suggestion."""
    if given not in known:
        close = get_close_matches(str(given).lower(), known, n=1)
        hint = f" Did you mean '{close[0]}'?" if close else ""
        raise CorrectionError(f"There is no {what} '{given}'.{hint} Choose from: {', '.join(known)}.")


@dataclass(frozen=True)
class Options:
    """Overrides. `None` means: take it from the data."""

    handedness: int | None = None
    noise_db: float | None = None
    aperture_mm: float | None = None
    window: str = "hamming"
    source_distance_mm: float | None = None
    common_error_db: float | None = None
    far_field: bool = False

    def __post_init__(self) -> None:
        check_choice("window", self.window, get_args(Window))
        if self.handedness not in (None, 1, -1):
            raise CorrectionError(f"The handedness must be 1 or -1, not {self.handedness}.")
        if self.noise_db is not None and not -200 <= self.noise_db < 0:
            raise CorrectionError(f"The noise level is in dB from the peak, between -200 and 0, not {self.noise_db}.")
        if self.aperture_mm is not None and not 0 < self.aperture_mm < math.inf:
            raise CorrectionError(f"The aperture must be a positive size in mm, not {self.aperture_mm}.")
        if self.source_distance_mm is not None and not 0 < self.source_distance_mm < math.inf:
            raise CorrectionError(
                f"The source's distance must be a positive length in mm, not {self.source_distance_mm}."
            )
        if self.common_error_db is not None and not -200 <= self.common_error_db < 0:
            raise CorrectionError(
                f"The common error is in dB from the peak, between -200 and 0, not {self.common_error_db}."
            )

    def given(self) -> dict[str, Any]:
        """Those that differ from their defaults, by name."""
        return {each.name: value for each in fields(self) if (value := getattr(self, each.name)) != each.default}

    def recorded(self, method: str) -> dict[str, Any]:
        """As a correction stores them. The window has a default, so only its own method names it."""
        given = {name: value for name, value in self.given().items() if name != "window"}
        return {**given, "window": self.window} if method == "window" else given


_OPTIONS = {each.name for each in fields(Options)}


@dataclass(frozen=True)
class Recipe:
    """All that decides a correction, but for the data and any load."""

    options: Options = Options()
    method: str = "auto"
    keep_drift: bool = False
    exclude_mm: tuple[float, ...] = ()
    gate: GateRequest = "off"

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)

    @classmethod
    def of(cls, choices: Mapping[str, Any]) -> Self:
        """From flat names. What is missing or None has its default."""
        given = {name: value for name, value in choices.items() if value is not None}
        options = Options(**{name: given.pop(name) for name in _OPTIONS & set(given)})
        try:
            gate = gate_request(given.pop("gate", "off"))
        except ValueError as error:
            raise CorrectionError(f"T{str(error)[1:]}") from None
        return cls(options, gate=gate, **given)

    def as_choices(self) -> dict[str, Any]:
        """The flat names that `of` takes, less the options that are not given."""
        steps = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "options"}
        return {**self.options.given(), **steps}

    @classmethod
    def behind(cls, method: str, record: Record) -> Self:
        """The recipe from which a correction was made."""
        options = {name: value for name, value in record.options.items() if name in _OPTIONS}
        steps = {"keep_drift": not record.remove_drift, "exclude_mm": tuple(record.excluded_mm), "gate": record.gate}
        return cls.of({**options, **steps, "method": method})
