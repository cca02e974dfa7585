"""Users' text in figures: fonts that have its characters, and lines that fit."""

import unicodedata
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.textpath import text_to_path

from catrlab.messages import Template

_USUAL_FAMILY = "DejaVu Sans"
_STAND_IN = "□"
# For the layout, chosen by judgement.
_MOST_TITLE_LINES = 3
_MOST_LABEL_CHARACTERS = 32

MISSING_CHARACTERS = Template(
    "missing-characters",
    "No font on this machine has the characters '{characters}', so the figure shows boxes for them. "
    "Install one that has, such as Noto Sans CJK for Chinese, Japanese and Korean.",
)


@dataclass(frozen=True)
class Lettering:
    """The font families to try in turn, and the characters that none on this machine has."""

    families: tuple[str, ...]
    missing: str

    @property
    def style(self) -> Any:
        # Many CJK fonts have PostScript outlines, which a PDF cannot embed as TrueType.
        return {"font.family": list(self.families), "pdf.fonttype": 42 if len(self.families) == 1 else 3}

    @property
    def warnings(self) -> list[str]:
        return [MISSING_CHARACTERS(characters=self.missing[:20])] if self.missing else []

    def drawable(self, text: str) -> str:
        return "".join(_STAND_IN if each in self.missing else each for each in _on_one_line(text))

    def label(self, text: str) -> str:
        """The text, shortened in the middle for a legend. The end stays, as it may say "simulated"."""
        text = self.drawable(text)
        return text if len(text) <= _MOST_LABEL_CHARACTERS else f"{text[:12]}…{text[13 - _MOST_LABEL_CHARACTERS :]}"

    def title(self, text: str, ending: str, width_pt: float, size_pt: float) -> str:
        """The text, wrapped and if need be shortened, followed by `ending` whole on one line."""
        font = font_manager.FontProperties(family=list(self.families), size=size_pt)

        def fits(line: str) -> bool:
            return bool(text_to_path.get_text_width_height_descent(line, font, ismath=False)[0] <= width_pt)

        rest = self.drawable(text)
        lines: list[str] = []
        if fits(whole := f"{rest[:300]}  |  {ending}"):
            return whole
        while rest and len(lines) < _MOST_TITLE_LINES:
            count = bisect_left(range(1, min(len(rest), 300) + 1), True, key=lambda n: not fits(rest[:n]))
            blank = rest.rfind(" ", count // 2, count + 1)  # CJK has none, and breaks anywhere
            count = blank if count < len(rest) and blank > 0 else count
            lines.append(rest[:count])
            rest = rest[count:].lstrip()
        if rest:
            lines[-1] += "…"
        return "\n".join([*lines, ending])


def lettering_for(text: str) -> Lettering:
    """The fonts for a text: Matplotlib's own, and the machine's for the characters that it lacks."""
    families: list[str] = []
    missing = set(_on_one_line(text))
    for family in _families():
        try:
            font = FT2Font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        except (OSError, RuntimeError):
            continue  # a font that cannot be loaded has no characters to offer
        found = {each for each in missing if font.get_char_index(ord(each))}
        if found or not families:
            families.append(family)
        if not (missing := missing - found):
            break
    return Lettering(tuple(families), "".join(sorted(missing, key=text.find)))


def _families() -> Iterator[str]:
    yield _USUAL_FAMILY
    manager = font_manager.fontManager
    # Matplotlib lists the fonts once, and so misses one that was installed on our advice.
    for path in sorted(set(font_manager.findSystemFonts()) - {each.fname for each in manager.ttflist}):
        try:
            manager.addfont(path)
        except (OSError, RuntimeError, NotImplementedError):
            continue  # such as a font of coloured bitmaps
    regular = (each for each in manager.ttflist if (each.weight, each.style, each.stretch) == (400, "normal", "normal"))
    # "Last Resort" has a box for every character.
    names = {each.name for each in regular if "Last Resort" not in each.name}
    yield from sorted(names, key=lambda name: ("Sans" not in name, "Mono" in name, name))


def _on_one_line(text: str) -> str:
    """The text on one line and without control characters, which no font draws."""
    words = unicodedata.normalize("NFC", text).split()
    return "".join(each for each in " ".join(words) if unicodedata.category(each)[0] != "C")
