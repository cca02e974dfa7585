"""Changing keys in a config's text, and nothing else."""

import re
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit

from catrlab.config.reading import Config, find_description, parse_config
from catrlab.workflows.planning.candidates import Changes

_MARK = "# catrlab plan: "


def rewritten(text: str, changes: Changes) -> str:
    """Comments stay in their columns. One that loses its place moves to the end."""
    document, orphans = tomlkit.parse(text), []
    for name, keys in changes.items():
        for key, value in keys.items():
            if value is not None and name not in document:
                document[name] = tomlkit.table()
            orphans += [f"# {name}.{key}: {each}\n" for each in _set(document.get(name, {}), key, value)]
    return "".join([tomlkit.dumps(document).rstrip("\n"), "\n", *orphans])


def with_beam_counted(config: Config) -> Config:
    """The config with `scan.goal_includes_beam` set, which a plan made from it then keeps."""
    text = rewritten(config.text, {"scan": {"goal_includes_beam": True}})
    return replace(parse_config(text, config.source, config.descriptions), warnings=config.warnings)


def _set(table: Any, key: str, value: Any) -> list[str]:
    """Returns the comments that went with the old value."""
    old = table.item(key) if key in table and hasattr(table, "item") else table.get(key)
    if old is None or old == value:
        if value is not None and old is None:
            table[key] = value
        return []
    old = tomlkit.item(old)
    lost = [] if isinstance(old, str) else re.findall(r"# *(.*)", old.as_string())
    if value is None:
        del table[key]
        return [*lost, *filter(None, [old.trivia.comment.lstrip("# ")])]
    new = tomlkit.item(_plain(value))
    if old.trivia.comment:
        gap = len(old.as_string().split("\n")[-1]) + len(old.trivia.comment_ws) - len(new.as_string())
        old.trivia.comment_ws = " " * max(gap, 2)
    table[key] = new
    return lost


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def planned_text(config: Config, changes: Changes, output: Path, remark: str) -> str:
    """The new config, headed by `remark`. The files that it names are still found from its own folder."""
    source, changes = Path(config.source), dict(changes)
    if source.resolve().parent != output.resolve().parent:
        for role, axis in config.settings.axes.items():
            if axis.description and find_description(axis.description, source) == source.parent / axis.description:
                changes[role] = {"description": (source.parent / axis.description).resolve().as_posix()}
        if quiet_zone := config.settings.simulation.quiet_zone:
            changes["simulation"] = {"quiet_zone": (source.parent / quiet_zone).resolve().as_posix()}
    unmarked = re.sub(rf"\A({_MARK}.*\n)+\n?", "", config.text)
    heading = textwrap.fill(remark, 110, initial_indent=_MARK, subsequent_indent=_MARK)
    return f"{heading}\n\n{rewritten(unmarked, changes)}"
