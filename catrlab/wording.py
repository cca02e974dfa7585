"""Numbers, paths, planes and channels as messages give them."""

import shlex
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from catrlab.messages import code_of, fields_of, reworded
from catrlab.parts import Part, channels_of, planes_of
from catrlab.patterns import Reals

# A float field is a measured figure, which differs a little from part to part. These instead name what to act on.
_NAMING_FIELDS = ("position_mm",)
# The figures that show which part is worst, and whether that is the highest (+1) or the lowest (-1).
_SEVERITY = {"error_db": 1, "bound_db": 1, "spread_deg": 1, "beamwidth_deg": -1}


def listed(values: Sequence[float] | Reals, most: int = 9) -> str:
    """Numbers for a message; a long list is cut in the middle."""
    words = [f"{each:.10g}" for each in (values if len(values) <= most else [*values[:2], values[-1]])]
    return ", ".join(words) if len(values) <= most else f"{words[0]}, {words[1]} ... {words[2]} ({len(values)} in all)"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}s" if count > 1 else f"{count} {noun}"


def simulated_suffix(is_simulated: bool) -> str:
    return ", simulated" if is_simulated else ""


def quoted(path: Path) -> str:
    # Double quotes suit Windows and POSIX shells alike.
    text = str(path)
    return text if shlex.quote(text.replace("\\", "/")) == text.replace("\\", "/") else f'"{text}"'


def planes_in_words(planes_deg: Sequence[float], all_planes_deg: Sequence[float]) -> str:
    """Names every one of these planes, or else the few of the campaign's that are not among them."""
    others_deg = [each for each in all_planes_deg if each not in planes_deg]
    if not others_deg and len(planes_deg) > 1:
        return "both planes" if len(planes_deg) == 2 else f"all {len(planes_deg)} planes"
    if others_deg and 2 * len(others_deg) < len(planes_deg):
        return f"all planes but {angles_listed(others_deg)}"
    return f"planes {angles_listed(planes_deg)}" if len(planes_deg) > 1 else f"plane {angles_listed(planes_deg)}"


def angles_listed(angles_deg: Iterable[float]) -> str:
    return ", ".join(f"{each:zg}°" for each in angles_deg)


def parts_in_words(parts: Collection[Part], all_parts: Collection[Part]) -> str:
    """Such as "planes 0°, 90°, co-polar". `all_parts` are the campaign's."""
    all_deg = planes_of(all_parts)
    planes = {
        channel: planes_in_words(sorted(part.plane_deg for part in parts if part.channel == channel), all_deg)
        for channel in channels_of(parts)
    }
    if "co" in planes and planes["co"] == planes.get("cross"):
        return f"{planes['co']}, both channels"
    return "; ".join(f"{words}, {channel}-polar" for channel, words in planes.items())


def grouped_by_part(messages: Mapping[Part, Iterable[str]], all_parts: Collection[Part]) -> list[str]:
    """Each message once, led by all the parts that it is about. A campaign of one part needs no such label.

    Messages are the same if they have the same code and differ only in measured figures; the worst part's sentence
    then stands for all. Messages with no code, as in files of releases 0.1 and 0.2, must be equal.
    """
    groups: dict[tuple[str, int], dict[Part, str]] = {}
    for part, own in messages.items():
        seen: Counter[str] = Counter()  # one part may give a warning twice, with the figures of other frequencies
        for message in dict.fromkeys(own):
            identity = _identity(message)
            seen[identity] += 1
            groups.setdefault((identity, seen[identity]), {})[part] = message
    return [_merged(group, all_parts) for group in groups.values()]


def _identity(message: str) -> str:
    if not code_of(message):
        return str(message)
    fields = fields_of(message)
    names = [name for name in sorted(fields) if name in _NAMING_FIELDS or not isinstance(fields[name], float)]
    return repr((code_of(message), [(name, fields[name]) for name in names]))


def _merged(group: Mapping[Part, str], all_parts: Collection[Part]) -> str:
    def severity(part: Part) -> list[float]:
        fields = fields_of(group[part])
        return [sign * fields[name] for name, sign in _SEVERITY.items() if isinstance(fields.get(name), float)]

    worst = max(group, key=severity)
    if len(all_parts) == 1:
        return group[worst]
    sentence = f"{parts_in_words(group, all_parts).capitalize()}: {group[worst]}"
    if len(set(group.values())) > 1:
        sentence += f" (These figures are of {worst}.)"
    return reworded(group[worst], sentence)
