"""Reading a config, with the controller descriptions that it names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from catrlab.config.settings import Settings
from catrlab.config.table import parse_toml, validated
from catrlab.errors import ConfigError
from catrlab.files.text import read_text
from catrlab.messages import Message, Template
from catrlab.stray_field import StrayField

QUIET_ZONE = "quiet_zone"
_LIMIT_BYTES = 2_000_000  # of a config or a controller's description. Chosen by judgement

NOT_UTF8 = Template(
    "config-not-utf8", "{path} is not UTF-8, so it was read as Windows-1252. If its text looks wrong, save it as UTF-8."
)


@dataclass(frozen=True)
class Config:
    """Settings, and all the text that they came from, so that a campaign can carry it.

    `descriptions` has those of the controllers by role, and the simulator's measured field under `QUIET_ZONE`.
    """

    settings: Settings
    text: str
    source: str
    descriptions: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[Message, ...] = ()


def examples_folder() -> Path:
    """The shipped configs: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).parent.parent
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def parse_config(text: str, source: str, descriptions: Mapping[str, str] | None = None) -> Config:
    """A config from its text. `source` names it in messages."""
    tables = parse_toml(text, source)
    if not tables:
        raise ConfigError(f"{source} is empty. `catrlab init` writes a config to start from.")
    settings = validated(Settings, tables, source)
    if settings.probe.mounted:
        settings = settings.as_probe_scan()
    if descriptions and QUIET_ZONE in descriptions:
        simulation = settings.simulation.with_stray_field(StrayField.from_text(descriptions[QUIET_ZONE]))
        settings = settings.model_copy(update={"simulation": simulation})
    return Config(settings, text, source, descriptions or {})


def load_config(path: Path) -> Config:
    """A config from a file."""
    warnings = []

    def read(file: Path) -> str:
        text, encoding = read_text(file, limit_bytes=_LIMIT_BYTES)
        if encoding == "cp1252":
            _refuse_two_byte_text(file, text)
            warnings.append(NOT_UTF8(path=str(file)))
        return text

    config = parse_config(read(path), str(path))
    descriptions = {
        role: read(find_description(axis.description, path))
        for role, axis in config.settings.axes.items()
        if axis.description is not None
    }
    return Config(config.settings, config.text, config.source, descriptions, tuple(warnings))


def _refuse_two_byte_text(file: Path, text: str) -> None:
    """Refuse Shift-JIS, GBK and Big5 by name. Their second byte may be a backslash, which breaks the TOML unseen."""
    if _is_toml(text):
        return
    data = file.read_bytes()
    if any(_is_toml(data.decode(encoding, errors="replace")) for encoding in ("cp932", "gbk", "cp950")):
        raise ConfigError(
            f"{file} is not UTF-8, but seems to be in Shift-JIS, GBK or Big5, which cannot be read. Save it as UTF-8."
        )


def _is_toml(text: str) -> bool:
    try:
        parse_toml(text, "")
    except ConfigError:
        return False
    return True


def find_description(name: str, config_path: Path) -> Path:
    """A file relative to the config, or else the shipped description of that name."""
    shipped = {each.stem: each for each in (examples_folder() / "controllers").glob("*.toml")}
    beside = config_path.parent / name
    if beside.is_file():
        return beside
    if name in shipped:
        return shipped[name]
    raise ConfigError(
        f"{config_path}: the description {beside} does not exist. Give a path from the config's folder, "
        f"or one of: {', '.join(sorted(shipped))}."
    )
