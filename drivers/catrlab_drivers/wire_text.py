"""Numbers and text as instruments want them, and as they send them."""

import re

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def fixed(value: float, decimals: int = 6) -> str:
    """Fixed-point, never an exponent and never a negative zero."""
    return f"{value:z.{decimals}f}"


def is_printable(text: str) -> bool:
    return re.fullmatch(r"[ -~\t\r\n]*", text) is not None


def shown(data: bytes | str) -> str:
    """A short, safe quotation for a message."""
    text = data.decode("latin-1") if isinstance(data, bytes) else data
    return ascii(text[:80]) + ("..." if len(text) > 80 else "")
