"""A config with a probe in the antenna's place."""

from dataclasses import replace

from catrlab.config.loading import Config, parse_config
from catrlab.errors import ConfigError

_ANTENNA_MOUNTED = (
    "These emulators have the antenna mounted, and it sees little of the stray signals. "
    "Serve them with `catrlab sim serve --probe` to rehearse with a probe."
)


def for_probe(config: Config) -> Config:
    """The text is rewritten, with the scan's defaults written out, so that any later resume follows it."""
    import tomlkit

    settings = config.settings
    if settings.stage is None:
        raise ConfigError(f"{config.source} has no [stage], and a probe scan needs one to carry the probe.")
    if settings.antenna.load:
        raise ConfigError(f"{config.source} has a load in the antenna's place. Remove antenna.load to use a probe.")
    document = tomlkit.parse(config.text)
    extent = settings.probe.extent(settings.stage, settings.shortest_wavelength_mm)
    document.setdefault("probe", tomlkit.table()).update(extent, mounted=True)
    warnings = [_ANTENNA_MOUNTED] if settings.emulation and not settings.probe.mounted else []
    mounted = parse_config(tomlkit.dumps(document), config.source, config.descriptions)
    return replace(mounted, warnings=(*config.warnings, *warnings))
