"""What all commands share: where words go, and the common options."""

import sys
from typing import Annotated

import typer

Force = Annotated[bool, typer.Option("--force", help="Replace the output file if it exists.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]


def say(text: str = "") -> None:
    """A result, on standard output. Plain, so that users' text is never taken for markup."""
    print(text, flush=True)


def tell(text: str) -> None:
    """Progress, on standard error."""
    print(text, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    """A warning, on standard error."""
    tell(f"Warning: {text}")
