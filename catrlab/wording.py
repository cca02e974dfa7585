"""Numbers and paths as messages give them."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from catrlab.patterns import Reals


def listed(values: Sequence[float] | Reals, most: int = 9) -> str:
    """Numbers for a message; a long list is cut in the middle."""
    words = [f"{each:.10g}" for each in (values if len(values) <= most else [*values[:2], values[-1]])]
    return ", ".join(words) if len(values) <= most else f"{words[0]}, {words[1]} ... {words[2]} ({len(values)} in all)"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count > 1)}"


def quoted(path: Path) -> str:
    # Double quotes suit Windows and POSIX shells alike.
    text = str(path)
    return text if shlex.quote(text.replace("\\", "/")) == text.replace("\\", "/") else f'"{text}"'
