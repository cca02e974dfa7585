"""What all commands share: printing to standard output and standard error, and the common options."""

import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated

import typer

from catrlab.errors import CatrlabError

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="The TOML config.", show_default=False)]
CampaignFile = Annotated[Path, typer.Argument(metavar="FILE.h5", help="The campaign.", show_default=False)]
Output = Annotated[Path, typer.Option("--output", "-o", help="The file to write.", show_default=False)]
Force = Annotated[bool, typer.Option("--force", help="Replace the output if it exists.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Use the simulated range, and touch no instrument.")]
Transcript = Annotated[Path | None, typer.Option(help="Record all traffic with the instruments in this file.")]
Frequency = Annotated[float | None, typer.Option(help="Which frequency; by default the middle one.")]
Plane = Annotated[float | None, typer.Option(help="Which plane; by default the first.")]
OnlyPlane = Annotated[float | None, typer.Option(help="Only this plane; by default all.")]
Channel = Annotated[str | None, typer.Option(metavar="co|cross", help="Which channel; by default co.")]
Decimal = Annotated[str | None, typer.Option(metavar="point|comma", help="The decimal mark, where it is in doubt.")]
ZoneLimit = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUE", help="For a probe scan: taper_db, ripple_db, ripple_deg, tilt_deg or zone_mm. Repeatable."
    ),
]


def _safe(text: str) -> str:
    """Replace control characters, so that text from files and instruments cannot control the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def say(text: str = "") -> None:
    """A result, on standard output. Plain, so that users' text is never taken for markup."""
    print(_safe(text), flush=True)


def tell(text: str) -> None:
    """Progress, on standard error."""
    print(_safe(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    tell(f"Warning: {text}")


def warn_of(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        warn(warning)


def complain(error: CatrlabError) -> None:
    tell("\n".join([f"Error: {error}", *getattr(error, "__notes__", ())]))


def log_event(kind: str, message: str) -> None:
    tell(f"{kind.capitalize()}: {message}" if kind != "retry" else f"Trouble: {message}")


def say_rows(rows: dict[str, str]) -> None:
    """Labels and values, in two columns."""
    width = max(map(len, rows))
    for label, value in rows.items():
        if value:
            say(f"{label:<{width}}  {value}".replace("\n", "\n" + " " * (width + 2)))


def say_table(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(titles, *rows, strict=True)]
    for row in (titles, *rows):
        say("  " + "  ".join(f"{cell:<{width}}" for cell, width in zip(row, widths, strict=True)).rstrip())


def has_terminal() -> bool:
    """Whether there is a terminal at which to prompt the operator."""
    return sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()


def given_options(options: Mapping[str, object]) -> list[str]:
    return [name for name, value in options.items() if value is not None and value is not False]


def one_of(options: dict[str, object]) -> None:
    """Refuse more than one of these options."""
    given = given_options(options)
    if len(given) > 1:
        raise CatrlabError(f"{' and '.join(given)} do not go together. Leave one out.")


def pairs(option: str, texts: list[str] | None, example: str) -> dict[str, str]:
    """The names and values of a repeated NAME=VALUE option."""
    parted = [text.partition("=") for text in texts or ()]
    if not all(name and value for name, _, value in parted):
        raise CatrlabError(f"{option} takes a name and a value, as in {option} {example}.")
    return {name.strip().lower(): value.strip() for name, _, value in parted}


def conditions(option: str, texts: list[str] | None, example: str = "phi=90") -> dict[str, float | str]:
    """`pairs`, with the values that are numbers as floats."""
    return {name: _number_or_text(value) for name, value in pairs(option, texts, example).items()}


def _number_or_text(text: str) -> float | str:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return text


def numbers(option: str, texts: list[str] | None) -> list[float]:
    """The numbers of an option that may be repeated, each time with a list."""
    words = [word for text in texts or () for word in re.split(r"[,;\s]+", text.strip("[] ").replace("−", "-")) if word]
    try:
        return [float(word) for word in words]
    except ValueError:
        raise CatrlabError(
            f"{option} takes numbers with commas between, such as -5,0,2.5, not '{' '.join(words)}'."
        ) from None
