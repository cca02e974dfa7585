"""The TOML description of an ASCII motion controller. docs/described-controllers.md explains each key."""

import re
from string import Formatter
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from catrlab.config.table import NotNegative, Positive, Table, parse_toml, validated
from catrlab.errors import ConfigError
from catrlab_drivers.amendments import amended

_SAMPLE_FIELDS = {
    "address": 1,
    "axis": "X",
    "target": 1.0,
    "distance": 1.0,
    "speed": 1.0,
    "acceleration": 1.0,
    "speed_percent": 1.0,
    "ramp_s": 1.0,
    "preset": 1,
}
_KINDS = {"mm": "linear", "deg": "rotary"}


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


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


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
    reply_end: Annotated[list[Annotated[Bytes, Field(min_length=1)]], BeforeValidator(_listed)] = Field(
        ["\r"], min_length=1
    )
    keep_reply_end: bool = False
    gap_s: NotNegative = 0.0
    timeout_s: Positive = 2.0
    skip_lines: list[Pattern] = Field(default_factory=list)
    skip_bytes: Bytes = ""

    @property
    def end_pattern(self) -> re.Pattern[bytes]:
        ends = [re.escape(each.encode("latin-1")) for each in sorted(self.reply_end, key=len, reverse=True)]
        return re.compile(b"|".join(b"(?<=%s)" % each if self.keep_reply_end else each for each in ends))


class Command(Table):
    """With no `reply`, none is awaited. With `length`, the reply is that many bytes and has no terminator."""

    send: Annotated[Bytes, AfterValidator(_template)]
    reply: Pattern | None = None
    length: int | None = Field(None, ge=1, le=1000)
    optional: bool = False
    bare: bool = False
    faults: dict[Pattern, str] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _can_be_told_apart(self) -> Self:
        if self.optional and (self.reply is None or self.length):
            raise ValueError("an optional reply needs a reply pattern, and can have no length.")
        return self


Action = Annotated[list[Command], BeforeValidator(_listed)]
"""One command, or several that nothing else on the port may come between."""


def fields_in(action: Action) -> dict[str, str]:
    return {name: form for command in action for name, form in fields_of(command.send).items()}


class Query(Command):
    """Its value is the reply's first group, or the whole reply. Its bits are those of a number in `base`."""

    reply: Pattern
    optional: Literal[False] = False
    base: Literal[2, 10, 16] = 10
    fault_bits: dict[str, str] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _bits_are_numbers(self) -> Self:
        if not all(re.fullmatch(r"[0-9]{1,2}", bit) for bit in self.fault_bits):
            raise ValueError('fault_bits takes the numbers of bits, from 0, as in { 2 = "stall" }.')
        return self


class Test(Query):
    """True when the value matches `true_if`, or, read as a number in `base`, has the `mask` bits at `bits`."""

    true_if: Pattern | None = None
    mask: int | None = None
    bits: int = 0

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
    busy_within_s: NotNegative = 0.0
    speed_scale: Positive = 1.0
    acceleration_scale: Positive = 1.0
    faults: dict[Pattern, str] = Field(default_factory=dict)
    port: Port = Port()
    setup: Action = Field(default_factory=list)
    select: Action = Field(default_factory=list)
    identify: Query
    move: Action
    stop: Action = Field(min_length=1)
    done: Test | None = None
    position: Query | None = None
    speed: Action = Field(default_factory=list)
    home: Action = Field(default_factory=list)
    homing_done: Test | None = None
    homed: Test | None = None
    restarted: Test | None = None
    enable: Action = Field(default_factory=list)
    low_limit: Query | None = None
    high_limit: Query | None = None
    error: ErrorQuery | None = None
    linear: dict[str, Any] = Field(default_factory=dict)
    rotary: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        commands = [*self.setup, *self.select, *self.move, *self.stop, *self.speed, *self.home, *self.enable]
        needs: dict[str, Any] = {
            "move needs {target} or {distance}": {"target", "distance"} & set(fields_in(self.move)),
            "give done, or done_within_counts with position": self.done or (self.done_within_counts and self.position),
            "home needs done or homing_done": not self.home or self.done or self.homing_done,
            "give both low_limit and high_limit, or neither": bool(self.low_limit) == bool(self.high_limit),
            "with optional replies, identify can have no length": not (
                self.identify.length and any(each.optional for each in commands)
            ),
        }
        for need, is_met in needs.items():
            if not is_met:
                raise ValueError(f"{need}.")
        return self


def read_description(text: str, unit: str, source: str) -> Description:
    """The description for an axis in this unit: its [linear] or [rotary] keys replace those at the top."""
    keys, kind = amended(parse_toml(text, source)), _KINDS[unit]
    if isinstance(keys.get(kind), dict):
        keys |= keys[kind]
    elif "move" not in keys and kind not in keys and set(keys) & set(_KINDS.values()):
        raise ConfigError(f"{source} is not for a {kind} axis. Copy it, and add a [{kind}] table with its move.")
    return validated(Description, keys, source)
