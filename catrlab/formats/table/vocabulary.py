"""Parsing one column title into role, unit and quantity. `coordinates` and `values` then choose the columns."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

_TURNS = {"deg": 1.0, "rad": math.degrees(1)}
# The factor to Hz, mm or degrees.
UNITS: dict[str, dict[str, float]] = {
    "frequency": {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12},
    "position": {"mm": 1.0, "cm": 10.0, "m": 1e3, "um": 1e-3, "in": 25.4},
    "angle": _TURNS,
    "amplitude": {"db": 1.0, "linear": 1.0, "power": 1.0},
    "phase": _TURNS,
    "real": {},
    "imaginary": {},
    "complex": {},
    "plane": _TURNS,
    "channel": {},
}
NUMBER = r"\d+(?:[.,]\d+)?(?:[eE]\+?\d+)?"
_DECIBELS = "db(?:ic?|m[vw]?|[uμ]v|[vcwd]|fs|sm)?"
# Remarks that are removed from a title: what a value is relative to, and how it was measured.
_REMARKS = r"(?i)(?:\b(?:rel\w*\.? )?to |/)ref\w*|(?<=dB) re \w+ ?\w*|\b(?:if ?bw|rbw)[ =]*[\d.]+ ?[kM]?Hz|real[- ]time"


SYMBOLS = {symbol.lower(): symbol for symbol in ("Hz", "kHz", "MHz", "GHz", "THz")}


def _by_word(groups: dict[str, str]) -> dict[str, str]:
    return {word: name for name, words in groups.items() for word in words.split()}


_UNIT_WORDS = {unit: unit for units in UNITS.values() for unit in units if unit != "power"} | _by_word(
    {
        "deg": "° degree degrees degs grad",
        "rad": "radian radians",
        "linear": "lin linmag v mv uv μv nv pv fv kv volt volts u",
        "power": "w mw uw μw nw",
        "um": "μm",
        "in": "inch inches",
        "mm": "millimetre millimetres millimeter millimeters",
    }
)
_PREFIXES = {"k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
# In the order of precedence: "phase angle" is a phase, and "gain theta" an amplitude.
_ROLE_WORDS = {
    "real": "re real realteil inphase",
    "imaginary": "im imag imaginary imaginarteil quadrature",
    "phase": "phase pha ph arg phs cang fase faza vaihe фаза 相位 位相",
    "amplitude": "amplitude amp ampl mag magnitude level gain power pwr directivity abs logmag linmag mlog "
    "betrag pegel amplitud ampiezza амплитуда 幅度 振幅",
    "frequency": "frequency freq f frequencies frq frequenz frequence frecuencia frequenza frequencia frekvens "
    "frequentie frekvence frekvencia frekans taajuus частота 频率 周波数",
    "angle": "angle ang az azi azim azimuth azimut theta phi el elev elevation alpha rotation rotator winkel θ φ α "
    "angulo angolo vinkel kulma угол 角度",
    "position": "position pos x stage displacement posicion posizione paikka 位置",
}
# These name a role only together with a unit of it.
_WORDS_WITH_UNIT = {
    "frequency": "rf cw stimulus carrier tone fc nu ν sweep center centre source signal",
    "angle": "turntable scan roll tilt pan yaw pitch aut positioner",
    "position": "carriage slide slider rail offset shift translation lateral linear axis y dx travel location table "
    "verschiebung weg tisch schlitten desplazamiento deplacement spostamento",
}
# Words that mark a setting or a side reading logged beside the pattern.
_ASIDE = (
    "noise floor snr temperature temp humidity time timestamp error err bound std stdev sigma uncertainty limit mask "
    "tolerance speed velocity rate bandwidth bw ifbw rbw vbw span delay "
)
_ASIDE_FOR_VALUES = _ASIDE + (
    "source src tx generator gen drive stimulus set setting setpoint lo ref reference monitor "
    "attenuation attenuator atten att axial ax ar vswr swr return reflection reflected lna amplifier preamp cable"
)
_ASIDE_FOR = {
    "frequency": _ASIDE + "if lo start stop step sample sampling offset ref reference clock modulation resolution",
    "position": _ASIDE + "distance dist height length range radius diameter aperture wavelength lambda separation step",
    "angle": _ASIDE + "beamwidth hpbw increment",
}
# Each pair is in the order of a .cut file.
COMPONENT_PAIRS = (("theta", "phi"), ("co", "cross"), ("right", "left"), ("horizontal", "vertical"), ("x", "y"))
_COMPONENTS = _by_word(
    {
        "theta": "theta th θ",
        "phi": "phi φ",
        "co": "co copol copolar",
        "cross": "cross crosspol crosspolar xpol xp cx",
        "right": "right rhcp rhc rcp",
        "left": "left lhcp lhc lcp",
        "horizontal": "horizontal horiz hor h hpol",
        "vertical": "vertical vert verti ver vpol",
        "x": "x",
        "y": "y",
        "total": "total tot",
    }
)
_FILLERS = {"log", "part", "of", "at", "in", "pol", "polar", "e", "field", "value", "unwrapped"}
POWER_WORDS = frozenset({"gain", "power", "pwr", "directivity", "dir"})
VALUE_ROLES = ("amplitude", "phase", "real", "imaginary", "complex")


@dataclass(frozen=True)
class Quantity:
    """The quantity that a value column belongs to: an S-parameter, a field component, and the title's other words."""

    parameter: str | None = None
    component: str | None = None
    tags: frozenset[str] = frozenset()
    words: frozenset[str] = frozenset()

    def contradicts(self, other: "Quantity") -> bool:
        pairs = ((self.parameter, other.parameter), (self.component, other.component), (self.tags, other.tags))
        return any(mine and theirs and mine != theirs for mine, theirs in pairs)

    @property
    def is_reflection(self) -> bool:
        return self.parameter is not None and self.parameter[1] == self.parameter[2]


@dataclass(frozen=True)
class Meaning:
    """`is_named` is false where only the unit hints at the role. `is_aside` marks a setting, or a side reading.

    `scale` takes a value to volts, watts or true dB. `frequency` is a number and its unit, as in "8 GHz Amp".
    """

    role: str | None
    is_named: bool
    is_aside: bool
    words: frozenset[str]
    units: frozenset[str]
    scale: float
    quantity: Quantity
    frequency: tuple[float, str | None] | None

    @property
    def is_plain(self) -> bool:
        """Whether a word names the role without the help of the unit, as "Azimuth" does and "Roll" does not."""
        return any(not self.words.isdisjoint(known.split()) for known in _ROLE_WORDS.values())

    def unit_as(self, role: str) -> str | None:
        fitting = self.units & set(UNITS[role])
        return "db" if "db" in fitting else next(iter(fitting)) if len(fitting) == 1 else None


def unit_named(text: str) -> str | None:
    word = text.strip(" ()[]{}./").lower().replace("µ", "μ").replace("º", "°")
    return "db" if re.fullmatch(_DECIBELS, word) else _UNIT_WORDS.get(word)


def words_in(title: str) -> list[str]:
    """The title's words, in lower case and without accents; an S-parameter is one word, however it is written."""
    title = "".join(c for c in unicodedata.normalize("NFKD", title.replace("º", "°")) if not unicodedata.combining(c))
    title = re.sub(
        r"(?:(?<![A-Z])S|(?i:(?<![a-z])|(?<=re)|(?<=im)|(?<=db))s)[_(\[]?(\d)[,_]?(\d)(?!\d)", r" s\1\2 ", title
    )
    title = re.sub(rf"(?i)({_DECIBELS}|[kmgt]?hz)(?![a-z])|(?-i:dB)", lambda found: f" {found[0].lower()} ", title)
    title = re.sub(r"(?i)(?<=[(\[])([kmuμn]) ([vw])\b", r"\1\2", re.sub("(?i)millivolts?", "mV", title))
    title = re.sub(r"(?<![A-Za-z])rE(?=[A-Z]|theta|phi)", "E", title)  # HFSS's field times distance
    title = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z])(?=[A-Z][a-z])", " ", title).lower()
    title = re.sub(r"(?<![a-z])e[_ ]?ph(?![a-z])", "e phi", title)
    title = re.sub(r"(?<![a-z])e_?v(?![a-z])", "e vpol", title)
    title = re.sub(rf"(?<![a-z])e({'|'.join(_COMPONENTS)})(?![a-z])", r"e \1", title)
    title = re.sub(r"(?<![a-z])([xvh])[-_ ]pol", r"\1pol", title)
    title = re.sub(r"^v(?=[_ ]+[a-z(\[])|(?<=[a-z][_ ])v(?=[_ ]*(?:[(\[]|db|deg))", "vpol", title)  # not volts
    title = re.sub(r"(?<![a-z])in[-_ ]phase", "inphase", title)
    return re.findall(r"s\d\d(?!\d)|[^\W\d_]+|°|\d+", title)


@lru_cache(maxsize=4096)
def meaning(title: str) -> Meaning:
    title, frequency = _without_frequency(re.sub(_REMARKS, " ", title))
    # HFSS's dB10 and dB20 are 10 and 20 times the logarithm of whatever they are given.
    factor = re.match(r"dB([12]0)(?=\w*\()", title)
    title = "dB" + title[4:] if factor else title
    # HFSS ends a title with the variables that are held, as in "- Phi='0deg'".
    held = r"\w+\s*=\s*'?[^\s']+'?"
    words = words_in(re.sub(held, " ", title))
    # "in" is an inch only where nothing follows, as it does in "x in mm".
    unit_words = [each for at, each in enumerate(words) if unit_named(each) and (each != "in" or at == len(words) - 1)]
    units = set(filter(None, map(unit_named, unit_words)))
    if re.match(r"mag\(.*\)\s*\[\s*\]", title):
        units.add("linear")
    if re.search(r"(?i)log ?mag|\bmlog\b", title):
        units.add("db")
    others = [each for each in words if each not in unit_words or each == "linmag"]
    role, is_named = _role(title, others, units)
    prefixes = [each[0] for each in unit_words if re.fullmatch("[kmuμnpf][vw]", each)]
    scale = _PREFIXES[prefixes[-1]] if prefixes and "db" not in units else 1.0
    if factor:
        scale = (20 if POWER_WORDS.isdisjoint(words) else 10) / int(factor[1])
    return Meaning(
        role,
        is_named,
        _is_aside(title, set(words), role),
        frozenset(others),
        frozenset(units),
        scale,
        _quantity(others, [each.replace("'", "") for each in re.findall(held, title)]),
        frequency,
    )


def _is_aside(title: str, words: set[str], role: str | None) -> bool:
    if role == "angle" and re.search(r"(?i)(°|deg)[ _]?[cf]\b|/s\b", title):  # a temperature, or a speed
        return True
    if {"tx", "rx"} <= words:  # the path between them, not the transmitter's setting
        words = words - {"tx"}
    if {"transmit", "transmitted", "transmitter"} & words and "power" in words:
        return True
    return not words.isdisjoint(_ASIDE_FOR.get(role or "", _ASIDE_FOR_VALUES).split())


def _without_frequency(title: str) -> tuple[str, tuple[float, str | None] | None]:
    # In "x8_5GHz" the underscore may be a decimal point or not, so that is left as a name.
    pattern = (
        r"(?i)(?:\bf(?:req\w*)?\s*=\s*'?)?(?:(?<=s\d\d[_,])|(?<![\d.])(?<!\d[_,p]))"
        rf"(\d+p\d+|{NUMBER})[ _]?([kmgt]?hz)'?|@\s*({NUMBER})$"
    )
    found = [each for each in re.finditer(pattern, title) if not re.search(r"(?i)\bs\d?$", title[: each.start()])]
    if len(found) != 1:
        return title, None
    number, unit = found[0][1] or found[0][3], found[0][2]
    rest = f"{title[: found[0].start()]} {title[found[0].end() :]}"
    return rest, (float(re.sub("[,pP]", ".", number)), unit and unit.lower())


def _role(title: str, words: list[str], units: set[str]) -> tuple[str | None, bool]:
    """The role, and whether a word gave it."""
    is_turn = not units.isdisjoint(_TURNS)
    is_field = "e" in words and set(words) <= {"e", "field", "ang", "angle", *_COMPONENTS}
    is_parameter = any(re.fullmatch(r"s\d\d", each) for each in words)
    is_signal = is_parameter or (is_field and not set(words).isdisjoint(_COMPONENTS))
    if "phase" in words:
        return "phase", True
    if re.match(r"(?i)\W*c?ang_(deg|rad)\(", title) and len(words) > 1:
        return "phase", True
    role = next((role for role, known in _ROLE_WORDS.items() if not set(words).isdisjoint(known.split())), None)
    if role in (None, "angle", "position"):
        if "db" in units:
            return "amplitude", is_signal or re.match(r"dB\w*\(", title) is not None
        if "linear" in units and (is_field or is_parameter):
            return "amplitude", True
        if is_parameter and re.fullmatch(r"\s*\|.*\|\s*", title):
            return "amplitude", False
        if is_signal and (is_turn or not {"ang", "angle"}.isdisjoint(words)):
            return "phase", True
    if role == "position" and is_turn:
        return "angle", True
    if role:
        return role, True
    if exact := {"i": "real", "q": "imaginary", "plane": "plane", "channel": "channel"}.get(" ".join(words)):
        return exact, True
    role = next((each for each in ("frequency", "position", "angle") if not units.isdisjoint(UNITS[each])), None)
    return role, role is not None and not set(words).isdisjoint(_WORDS_WITH_UNIT[role].split())


def _quantity(words: list[str], held: list[str]) -> Quantity:
    parts = {word for role in VALUE_ROLES[:4] for word in _ROLE_WORDS[role].split()} | {"ang", "angle", "i", "q"}
    parameter = next((each for each in words if re.fullmatch(r"s\d\d", each)), None)
    component = next((_COMPONENTS[each] for each in words if each in _COMPONENTS), None)
    rest = set(words) - parts - _FILLERS - set(_COMPONENTS) - {parameter}
    tags = {each for each in rest if each.isdigit() or len(each) == 1}
    return Quantity(parameter, component, frozenset(tags | set(held)), frozenset(rest - tags))
