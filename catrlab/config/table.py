"""The base of every TOML table, and plain messages for what is wrong in one."""

import re
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from catrlab.errors import ConfigError

# The bounds keep products and quotients of settings finite; no real setting comes near them.
Number = Annotated[float, Field(ge=-1e9, le=1e9)]
Positive = Annotated[float, Field(ge=1e-9, le=1e9)]
NotNegative = Annotated[float, Field(ge=0, le=1e9)]

BACKSLASH_ADVICE = (
    "In double quotes a backslash starts an escape. Write a Windows path in single quotes, "
    "as in 'C:\\states\\range.csa', or with forward slashes."
)


class Table(BaseModel):
    """Unknown keys are errors, and text is never taken for a number."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _choices_in_any_case(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        fields = cls.model_fields
        return {
            key: _as_listed(value, fields[key].annotation) if key in fields else value for key, value in data.items()
        }


def _as_listed(value: Any, annotation: Any) -> Any:
    """The choice that `value` spells in whatever case, or else `value`."""
    if isinstance(value, list):
        return [_as_listed(each, annotation) for each in value]
    if not isinstance(value, str):
        return value
    return next((each for each in _choices(annotation) if each.casefold() == value.casefold()), value)


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [each for each in get_args(annotation) if isinstance(each, str)]
    return [choice for each in get_args(annotation) for choice in _choices(each)]


T = TypeVar("T", bound=Table)


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """The tables in `text`, or an error that shows the line."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ConfigError(f"{source} is not valid TOML: its brackets are nested too deeply.") from None
    except ValueError as error:
        at = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1].strip() if at else ""
        advice = ""
        if "\\" in line:
            advice = BACKSLASH_ADVICE
        elif re.search("[“”‘’−–\u00a0]", line):
            advice = "Retype the line with plain quotes, minus signs and spaces, as a word processor changes them."
        elif re.search(r"=\s*-?\d+,\d", line):
            advice = "Write numbers with a decimal point."
        parts = (f"{source} is not valid TOML: {error}.", line and f"  {line[:200]}", advice)
        raise ConfigError("\n".join(part for part in parts if part)) from None


def validated(model: type[T], data: Mapping[str, Any], source: str) -> T:
    """`data` as a `model`, or an error that names each bad key."""
    try:
        return model.model_validate(dict(data))
    except ValidationError as error:
        faults = error.errors()
    unknown = [f["loc"] for f in faults if f["type"] == "extra_forbidden"]
    meant = {(*place[:-1], _nearest_key(model, place)) for place in unknown}
    lines = [_explain(model, f) for f in faults if not (f["type"] == "missing" and f["loc"] in meant)]
    raise ConfigError("\n".join(f"{source}: {line}" for line in lines[:8]))


def _explain(model: type[Table], fault: Mapping[str, Any]) -> str:
    place = fault["loc"]
    # Names in angle brackets are the tags of a union, not keys.
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in place if not str(p).startswith("<"))[1:]
    if fault["type"] == "extra_forbidden":
        nearest = _nearest_key(model, place)
        homes = [name for name in model.model_fields if place[-1] in _keys_at(model, (name,))]
        if homes:
            return f"unknown key '{key}'. It belongs under [{homes[0]}]."
        if nearest:
            return f"unknown key '{key}'. Did you mean '{nearest}'?"
        return f"unknown key '{key}'. Known here: {', '.join(_keys_at(model, place[:-1])) or 'none'}."
    if fault["type"] == "missing":
        return f"'{key}' is missing. Add it."
    if fault["type"] == "value_error":
        return f"{key and key + ': '}{fault['ctx']['error']}"
    if unquoted := _unquoted(fault):
        return f"'{key}' is in quotes, which makes it text. Write it without them, as {unquoted}."
    wanted = "should be a table" if fault["type"] == "model_type" else fault["msg"].removeprefix("Input ")
    return f"'{key}' is {str(repr(fault['input']))[:60]}, but {wanted[0].lower()}{wanted[1:]}."


def _unquoted(fault: Mapping[str, Any]) -> str | None:
    """What to write, if text was given that spells the number, flag or list that is wanted."""
    text = fault["input"].strip() if isinstance(fault["input"], str) else ""
    number = r"[+-]?\d+(\.\d+)?(e[+-]?\d+)?"
    forms = {"float_type": number, "int_type": number, "literal_error": r"-?\d+", "bool_type": "true|false"}
    form = {**forms, "list_type": r"\[.{0,60}\]"}.get(fault["type"])
    if fault["type"] == "literal_error" and "'" in fault["ctx"]["expected"]:
        return None
    spelled = text if fault["type"] == "list_type" else text.lower().replace(",", ".")
    return spelled if form and re.fullmatch(form, spelled) else None


def _nearest_key(model: type[Table], place: tuple[int | str, ...]) -> str | None:
    keys, given = _keys_at(model, place[:-1]), str(place[-1]).lower()
    close = get_close_matches(given, keys, n=1) or [key for key in keys if key.startswith(given)]
    return close[0] if close else None


def _keys_at(model: type[Table], place: tuple[int | str, ...]) -> list[str]:
    table: type[Table] | None = model
    for part in place:
        if table is not None and part in table.model_fields:
            table = _table_within(table.model_fields[str(part)].annotation)
    return list(table.model_fields) if table else []


def _table_within(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_table_within, get_args(annotation))), None)
