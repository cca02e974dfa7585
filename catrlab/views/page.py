"""What the report and the live page share: the templates, and compact arrays."""

import base64
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from numpy.typing import ArrayLike

from catrlab.files.outputs import new_output
from catrlab.version import __version__

_MISSING = -32768


def hundredths(values: ArrayLike) -> str:
    """Levels or phases as base64 of 16-bit hundredths, a quarter of the size of JSON numbers."""
    scaled = np.clip(np.round(100 * np.asarray(values, dtype=float)), _MISSING + 1, 32767)
    return base64.b64encode(np.nan_to_num(scaled, nan=_MISSING).astype("<i2").tobytes()).decode()


def floats(values: ArrayLike) -> str:
    """Base64 of 32-bit floats."""
    return base64.b64encode(np.asarray(values, dtype="<f4").tobytes()).decode()


def spread_over(count: int, most: int) -> list[int]:
    """At most `most` indices from all of `count`, the middle one always among them."""
    return sorted({count // 2, *np.linspace(0, count - 1, max(1, min(count, most))).round().astype(int).tolist()})


def render(template: str, **values: Any) -> str:
    """A whole page, with its scripts and styles inside. Everything that is put into it is escaped."""
    from plotly.offline import get_plotlyjs

    environment = Environment(
        loader=PackageLoader("catrlab.views", "pages"), autoescape=True, undefined=StrictUndefined
    )

    def asset(name: str) -> Markup:
        return Markup(
            get_plotlyjs() if name == "plotly.js" else (files("catrlab.views") / "pages" / name).read_text("utf-8")
        )

    return environment.get_template(template).render(asset=asset, version=__version__, **values)


def save_page(page: str, path: Path, *, force: bool) -> None:
    with new_output(path, force=force) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
