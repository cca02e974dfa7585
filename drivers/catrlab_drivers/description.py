"""The TOML description of an ASCII motion controller. docs/described-controllers.md explains each key."""

import re
from string import Formatter
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from catrlab.config.table import NotNegative, Positive, Table

_SAMPLE_FIELDS = {
    "address": 1,
    "axis": "X",
    "target": 1.0,
    "distance": 1.0,
    "speed": 1.0,
    "acceleration": 1.0,
}


def _pattern(text: str) -> str:
    try:
        re.compile(rf"\s*(?:{text})", re.ASCII)
    except re.error as error:
        raise ValueError(f"'{text}' is not a regular expression ({error}).") from None
    return text


def _bytes(text: str) -> str:
    if max(text, default=" ") > "\xff":
        raise ValueError(f"{text!r} holds a character that is not one byte.")
    return text


def fields_of(template: str) -> dict[str, str]:
    """The names in a template, each with its format."""
    return {name: form or "" for _, name, form, _ in Formatter().parse(template) if name is not None}


def _template(text: str) -> str:
    for name, form in fields_of(text).items():
        if name not in _SAMPLE_FIELDS:
            raise ValueError(f"'{text}' has the field {{{name}}}. Known: {', '.join(_SAMPLE_FIELDS)}.")
        if isinstance(_SAMPLE_FIELDS[name], float) and not re.fullmatch(r"\+?(0?\d{1,2})?\.\df", form):
            raise ValueError(
                f"'{text}' must give {name} a fixed-point format, as in {{{name}:.3f}} or {{{name}:+.0f}}."
            )
    text.format(**_SAMPLE_FIELDS)
    return text


Pattern = Annotated[str, AfterValidator(_pattern)]
Bytes = Annotated[str, AfterValidator(_bytes)]


class Port(Table):
    baud_rate: int = Field(9600, gt=0)
    data_bits: Literal[7, 8] = 8
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1
    rtscts: bool = False
    xonxoff: bool = False
    send_end: Bytes = "\r"
    reply_end: Bytes = Field("\r", min_length=1)
    gap_s: NotNegative = 0.0
    timeout_s: Positive = 2.0
    skip_lines: list[Pattern] = Field(default_factory=list)
    skip_bytes: Bytes = ""


class Command(Table):
    """With no `reply`, none is awaited. With `length`, the reply is that many bytes and has no terminator."""

    send: Annotated[Bytes, AfterValidator(_template)]
    reply: Pattern | None = None
    length: int | None = Field(None, ge=1, le=1000)
    bare: bool = False
    faults: dict[Pattern, str] = Field(default_factory=dict)


class Query(Command):
    """Its value is the reply's first group, or the whole reply."""

    reply: Pattern


class Test(Query):
    """True when the value matches `true_if`, or, read as a number in `base`, has the `mask` bits at `bits`."""

    true_if: Pattern | None = None
    mask: int | None = None
    bits: int = 0
    base: Literal[2, 10, 16] = 10

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.true_if is None) == (self.mask is None):
            raise ValueError("give either true_if or mask.")
        return self


class ErrorQuery(Query):
    none: list[str] = Field(default_factory=lambda: ["0"])
    after_stop: list[str] = Field(default_factory=list)


class Description(Table):
    name: str
    emulator: str | None = None
    axis_names: list[Bytes] = Field(default_factory=list)
    position_while_moving: bool = False
    done_within_counts: Positive | None = None
    port: Port = Port()
    setup: list[Command] = Field(default_factory=list)
    identify: Query
    move: Command
    stop: Command
    done: Test | None = None
    position: Query | None = None
    speed: Command | None = None
    home: Command | None = None
    homing_done: Test | None = None
    homed: Test | None = None
    enable: Command | None = None
    low_limit: Query | None = None
    high_limit: Query | None = None
    error: ErrorQuery | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        needs: dict[str, Any] = {
            "move needs {target} or {distance}": {"target", "distance"} & set(fields_of(self.move.send)),
            "give done, or done_within_counts with position": self.done or (self.done_within_counts and self.position),
            "home needs done or homing_done": not self.home or self.done or self.homing_done,
            "give both low_limit and high_limit, or neither": bool(self.low_limit) == bool(self.high_limit),
        }
        for need, is_met in needs.items():
            if not is_met:
                raise ValueError(f"{need}.")
        return self
