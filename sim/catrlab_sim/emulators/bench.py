"""An emulator for each instrument of a config, and the copy of the config that points at them."""

import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import tomlkit

from catrlab.clocks import VirtualClock, WallClock
from catrlab.config.reading import Config, find_description
from catrlab.errors import ConfigError
from catrlab.workflows.simulated_field import with_quiet_zone
from catrlab_sim.emulators.controller import Controller, Mounted
from catrlab_sim.emulators.device import Device
from catrlab_sim.emulators.esp import Esp
from catrlab_sim.emulators.ets_lindgren import EmControl, EtsPositioner
from catrlab_sim.emulators.galil import Galil
from catrlab_sim.emulators.hands import Hands
from catrlab_sim.emulators.innco import Innco, Maturo
from catrlab_sim.emulators.numbered_traces import CopperMountain, Ena
from catrlab_sim.emulators.pi_gcs import PiGcs
from catrlab_sim.emulators.pna import Pna
from catrlab_sim.emulators.rohde_schwarz import RohdeSchwarz
from catrlab_sim.emulators.server import Server
from catrlab_sim.emulators.smc import Conex, ConexPp, Smc100
from catrlab_sim.emulators.vxm import Vxm
from catrlab_sim.emulators.zaber import Zaber
from catrlab_sim.world import World

T = TypeVar("T")

ANALYZERS: dict[str, Callable[[World], Device]] = {
    "keysight-pna": Pna,
    "rohde-schwarz": RohdeSchwarz,
    "copper-mountain": CopperMountain,
    "keysight-ena": Ena,
}
CONTROLLERS: dict[str, Callable[[World, Mounted], Controller]] = {
    "newport-esp": Esp,
    "newport-smc100": Smc100,
    "newport-conex": Conex,
    "newport-conex-pp": ConexPp,
    "zaber": Zaber,
    "pi-gcs": PiGcs,
    "velmex-vxm": Vxm,
    "ets-emcenter": EtsPositioner,
    "ets-emcontrol": EmControl,
    "galil-dmc": Galil,
    "innco-co3000": Innco,
    "maturo-ncd": Maturo,
}
_LATE = 1.3  # delay of a late reply, as a multiple of the driver's time-out; chosen by judgement
_LONGEST_DEFAULT_TIMEOUT_S = 6.0  # among the shipped drivers: the ESP's


@dataclass(frozen=True)
class Emulated:
    """The running emulators. `devices` and `addresses` are by role."""

    config: Config
    pace: float
    server: Server
    devices: dict[str, Device]
    addresses: dict[str, str]

    def config_copy(self, config_path: Path | None = None) -> str:
        """The config's text, comments kept, pointing at the emulators and with its settling times scaled."""
        document = tomlkit.parse(self.config.text)
        tables = dict(document)
        tables["analyzer"].update(resource=self.addresses["analyzer"], visa_backend="@py")
        for role, axis in self.config.settings.axes.items():
            tables[role].update(port=self.addresses[role], settle_s=round(axis.settle_s * self.pace, 9))
            if axis.description is not None and config_path is not None:
                found = find_description(axis.description, config_path)
                if found == config_path.parent / axis.description:  # the copy may lie in another folder
                    tables[role]["description"] = found.resolve().as_posix()
        if (quiet_zone := self.config.settings.simulation.quiet_zone) is not None and config_path is not None:
            tables["simulation"]["quiet_zone"] = (config_path.parent / quiet_zone).resolve().as_posix()
        lines = [
            tomlkit.dumps(document).rstrip(),
            "",
            "# From `catrlab sim serve`. With it, real instruments are refused.",
        ]
        lines += ["[emulation]", f"pace = {self.pace!r}"]
        if "hands" in self.addresses:
            lines += [f"hands_port = {self.addresses['hands']}"]
        if not self.pace:  # not waited for, but still counted as range time
            lines += [f"{role}_settle_s = {axis.settle_s!r}" for role, axis in self.config.settings.axes.items()]
        return "\n".join(lines) + "\n"


@contextmanager
def emulate(config: Config, pace: float, *, use_ptys: bool = False) -> Iterator[Emulated]:
    """Serve until the block ends. At pace 0, moves and sweeps end as soon as they begin."""
    settings = config.settings
    if settings.emulation is not None:
        raise ConfigError(f"{config.source} is already a copy for the emulators. Serve the original config.")
    if settings.scan.mode == "continuous" and pace == 0:
        raise ConfigError("Continuous sweeps need time to pass. Use a --pace above 0; 1 is real time.")
    # At pace 0 only moves and sweeps take time, so that a fault falls on the same point however busy the PC is.
    clock = WallClock(pace) if pace else VirtualClock()
    world = World(with_quiet_zone(config).settings, clock, is_instant=pace == 0)
    devices: dict[str, Device] = {"analyzer": _maker(ANALYZERS, settings.analyzer.driver, "analyser")(world)}
    ports: dict[str, Mounted] = {}
    for role, table in settings.axes.items():
        ports.setdefault(table.port, []).append((table, world.axes[role]))

    server = Server(world, pace)
    try:
        port = server.listen(devices["analyzer"], _LATE * settings.analyzer.timeout_s)
        addresses = {"analyzer": f"TCPIP0::127.0.0.1::{port}::SOCKET"}
        for mounted in ports.values():
            first, role = mounted[0][0], mounted[0][1].motion.role
            kind = first.driver
            if kind == "described":
                kind = tomllib.loads(config.descriptions[role]).get("emulator", "a description with no emulator key")
            controller = _maker(CONTROLLERS, kind, role)(world, mounted)
            late_s = _LATE * (first.timeout_s or _LONGEST_DEFAULT_TIMEOUT_S)
            address = (
                server.open_pty(controller, late_s)
                if use_ptys
                else f"socket://127.0.0.1:{server.listen(controller, late_s)}"
            )
            for _, mechanism in mounted:
                devices[mechanism.motion.role], addresses[mechanism.motion.role] = controller, address
        if len(settings.parts) > 1 + settings.same_sweep and not (settings.roll and settings.feed):
            addresses["hands"] = str(server.listen(Hands(world), late_s=0.0))
        yield Emulated(config, pace, server, devices, addresses)
    finally:
        server.close()


def _maker(known: dict[str, T], kind: str, role: str) -> T:
    if kind not in known:
        raise ConfigError(
            f"There is no emulator for the {role} ({kind}). Use --dry-run, or one of: {', '.join(known)}."
        )
    return known[kind]
