"""Which files a command has read, so that `outputs` never overwrites one."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_inputs: ContextVar[set[Path] | None] = ContextVar("inputs", default=None)


@contextmanager
def guarding_inputs() -> Iterator[None]:
    """Record the files read during one command or API call. A nested block shares the outer one's record."""
    outer = _inputs.get()
    token = _inputs.set(set() if outer is None else outer)
    try:
        yield
    finally:
        _inputs.reset(token)


def note_input(path: Path) -> None:
    """Record that a user's file is read. Every reader calls this."""
    if (inputs := _inputs.get()) is not None:
        inputs.add(path.absolute())


def is_input(path: Path) -> bool:
    """Whether this existing file was read, under any name or through any link."""
    return any(each.exists() and each.samefile(path) for each in _inputs.get() or ())
