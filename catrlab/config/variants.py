"""A config rewritten for a load or a probe in the antenna's place."""

from dataclasses import replace

from catrlab.config.reading import Config, parse_config
from catrlab.errors import ConfigError
from catrlab.messages import Template

_STEPS = 16  # of a load's cut. Derived: subtracting the mean of 17 sweeps adds 10 log(1 + 1/17) = 0.25 dB of noise

ANTENNA_MOUNTED = Template(
    "emulators-have-antenna",
    "These emulators have the antenna mounted, and it sees little of the stray signals. "
    "Serve them with `catrlab sim serve --probe` to rehearse with a probe.",
)


def for_load(config: Config) -> Config:
    """The same range, sweep and positions, at a few angles of one plane.

    The text is rewritten, so that a resume follows it.
    """
    import tomlkit

    settings, scan = config.settings, config.settings.scan
    if settings.antenna.load:
        return config
    if settings.emulation is not None:
        raise ConfigError(
            f"{config.source} points at emulators that have the antenna connected. Serve them with "
            "`catrlab sim serve --load` for this run."
        )
    document = tomlkit.parse(config.text)
    for table in ("drift", "correction"):
        document.pop(table, None)
    tables = dict(document)
    tables["antenna"]["load"] = True
    if len(scan.planes_deg) > 1:
        tables["scan"]["planes_deg"] = scan.planes_deg[:1]
    for key in ("speed_deg_per_s", "virtual_array", "goal_db"):
        tables["scan"].pop(key, None)
    tables["scan"].update(mode="stepped", step_deg=scan.step_deg * max(1.0, (scan.angle_count - 1) / _STEPS))
    return replace(parse_config(tomlkit.dumps(document), config.source, config.descriptions), warnings=config.warnings)


def for_probe(config: Config) -> Config:
    """The config with the probe mounted. Its text gets the scan's defaults written out, so that a resume follows it."""
    import tomlkit

    settings = config.settings
    if settings.stage is None:
        raise ConfigError(f"{config.source} has no [stage], and a probe scan needs one to carry the probe.")
    if settings.antenna.load:
        raise ConfigError(f"{config.source} has a load in the antenna's place. Remove antenna.load to use a probe.")
    document = tomlkit.parse(config.text)
    extent = settings.probe.extent(settings.stage, settings.shortest_wavelength_mm)
    document.setdefault("probe", tomlkit.table()).update(extent, mounted=True)
    warnings = [ANTENNA_MOUNTED()] if settings.emulation and not settings.probe.mounted else []
    mounted = parse_config(tomlkit.dumps(document), config.source, config.descriptions)
    return replace(mounted, warnings=(*config.warnings, *warnings))
