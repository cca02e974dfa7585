"""Coordinates taken from file names, by a pattern such as `x{position_mm}/{angle_deg}.s2p`."""

import re
from pathlib import Path

from catrlab.errors import FileError

_FIELDS = ("position_mm", "angle_deg", "frequency_ghz")


class PathPattern:
    """It must match the end of a path, from the start of a name. `*` stands for any part of one name."""

    def __init__(self, text: str) -> None:
        self.text = text
        parts = re.split(r"(\{[^}]*\}|\*+)", text.replace("\\", "/").removeprefix("./"))
        names = [part[1:-1] for part in parts[1::2] if part[0] == "{"]
        if not names or not set(names) <= set(_FIELDS) or len(set(names)) < len(names):
            fields = ", ".join(f"{{{name}}}" for name in _FIELDS)
            raise FileError(f"The pattern '{text}' must hold one or more of {fields}, each at most once.")
        pieces = [
            re.escape(part)
            if index % 2 == 0
            else "[^/]*?"
            if part[0] == "*"
            else rf"(?P<{part[1:-1]}>[+-]?\d+(?:[.,p]\d+)?)"
            for index, part in enumerate(parts)
        ]
        self._expression = re.compile(f"(?:^|/){''.join(pieces).removeprefix('/')}$", re.IGNORECASE)

    def coordinates(self, path: Path) -> dict[str, float] | None:
        found = self._expression.search(path.absolute().as_posix().replace("−", "-"))
        return (
            None
            if found is None
            else {name: float(re.sub("[,pP]", ".", text)) for name, text in found.groupdict().items()}
        )
