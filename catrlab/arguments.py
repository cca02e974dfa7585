"""Checking the types of the Python API's arguments, so that a wrong one gets a plain message.

An argument's name means the same in every function, so one table serves them all.
"""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from functools import wraps
from numbers import Real
from typing import Any, ParamSpec, TypeVar

import numpy as np

from catrlab.errors import ArgumentError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _is_path(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, os.PathLike) and isinstance(os.fspath(value), str))


def _is_campaign(value: Any) -> bool:
    return _is_path(value) or _is_path(getattr(value, "path", None))


def _is_paths(value: Any) -> bool:
    # An iterator, such as a glob, can be read only once, so its items are checked as they are taken.
    return _is_path(value) or (isinstance(value, Iterable) and not isinstance(value, bytes))


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) or (isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "iuf")


def _is_numbers(value: Any, kind: type = float) -> bool:
    try:
        np.asarray(value).astype(kind, casting="same_kind" if np.iscomplexobj(value) else "unsafe")
    except (TypeError, ValueError):
        return False
    return value is not None


_KINDS: list[tuple[str, Callable[[Any], bool], str]] = [
    ("a path", _is_path, "path config output mask standard_gain"),
    ("a Campaign or its path", _is_campaign, "campaign standard leakage"),
    ("a path or a list of paths", _is_paths, "inputs"),
    ("text", lambda value: isinstance(value, str), "method window channel decimal pattern parameter"),
    ("a number", _is_number, "plane_deg phi_deg component goal_db handedness noise_db aperture_mm"),
    ("a number", _is_number, "source_distance_mm common_error_db"),
    ("True or False", lambda value: isinstance(value, bool | np.bool_), "far_field"),
    ("real numbers", _is_numbers, "redo_mm exclude_mm positions_mm frequency_ghz frequencies_hz angles_deg"),
    ("an array of complex numbers", lambda value: _is_numbers(value, complex), "values"),
    ("a dict", lambda value: isinstance(value, Mapping), "addresses columns units where"),
    ("an executor", lambda value: isinstance(value, Executor) or hasattr(value, "map"), "executor"),
]
_BY_NAME = {name: (words, is_right) for words, is_right, names in _KINDS for name in names.split()}


def check_argument(name: str, value: Any) -> None:
    """A name that is not in the table passes."""
    if name in _BY_NAME and not _BY_NAME[name][1](value):
        raise ArgumentError(f"{name} must be {_BY_NAME[name][0]}, not {value!r:.60} ({type(value).__name__}).")


def checked_arguments(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`None` passes wherever the argument is optional."""
    signature = inspect.signature(function)

    @wraps(function)
    def checked(*positional: Arguments.args, **named: Arguments.kwargs) -> Result:
        for name, value in signature.bind(*positional, **named).arguments.items():
            if value is not None or signature.parameters[name].default is inspect.Parameter.empty:
                check_argument(name, value)
        return function(*positional, **named)

    return checked
