"""What a wire antenna receives among wire scatterers, solved by NEC-2 through the `nec2c` program.

Lengths are in wavelengths. The source lies along +x, the stage runs along y, and z is up.
"""

import hashlib
import math
import shutil
import subprocess
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from catrlab.patterns import Complexes, Reals

CACHE = Path(__file__).parent / ".nec_cache"
_ONE_METRE_MHZ = 299.8  # by NEC's own speed of light
_LOAD_OHM = 50
_TIMEOUT_S = 900


class SolverError(Exception):
    """nec2c is missing, or gave no solution."""


@dataclass(frozen=True, eq=False)
class Wire:
    """A straight wire. `span` runs from one end to the other."""

    centre: Reals
    span: Reals
    radius: float
    segments: int

    def moved(self, angle_deg: float, position: float) -> "Wire":
        """Turned about the z axis, then carried along the stage."""
        cos, sin = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
        turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        return replace(self, centre=turn @ self.centre + [0, position, 0], span=turn @ self.span)


@dataclass(frozen=True, eq=False)
class Antenna:
    """The first wires, one for each weight, have a load in their middle segment. The output sums their currents."""

    wires: list[Wire]
    weights: NDArray[np.number]

    def moved(self, angle_deg: float, position: float = 0) -> "Antenna":
        return replace(self, wires=[wire.moved(angle_deg, position) for wire in self.wires])


@dataclass(frozen=True)
class Source:
    """A plane wave or, at a finite distance, a short dipole that reflects nothing."""

    is_horizontal: bool = False
    distance: float | None = None

    def card(self) -> str:
        if self.distance is None:
            return f"EX 1 1 1 0 90 0 {90 * self.is_horizontal}"
        return f"EX 4 0 0 0 {self.distance:.6f} 0 0 {90 * (not self.is_horizontal)} 90 1"


def received(source: Source, cases: list[tuple[Antenna, list[Wire]]]) -> Complexes:
    """The output, exp(+jωt), of each antenna among its scatterers. The antennas must have equally many ports.

    Port currents are printed to five digits, which rounds them at -86 dB or less. Far fields, whose phase is
    printed to 0.01°, would be too coarse.
    """
    weights = np.array([antenna.weights for antenna, _ in cases])
    deck = "\nNX\n".join(_cards(source, *case) for case in cases) + "\nEN\n"
    cached = CACHE / f"{hashlib.sha256(deck.encode()).hexdigest()[:24]}.npy"
    if not cached.exists():
        currents = _port_currents(_run(deck))
        if currents.size != weights.size or not np.isfinite(currents).all():
            raise SolverError(f"nec2c gave {np.isfinite(currents).sum()} port currents, not {weights.size}.")
        CACHE.mkdir(exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=CACHE, delete=False) as partial:
            np.save(partial, currents)
        Path(partial.name).replace(cached)
    return (np.load(cached).reshape(weights.shape) * weights).sum(axis=1)


def _cards(source: Source, antenna: Antenna, scatterers: list[Wire]) -> str:
    ports = antenna.wires[: len(antenna.weights)]
    cards = ["CE"]
    for tag, wire in enumerate(antenna.wires + scatterers, 1):
        ends = (*(wire.centre - wire.span / 2), *(wire.centre + wire.span / 2))
        cards.append(f"GW {tag} {wire.segments} {' '.join(f'{each:.7f}' for each in ends)} {wire.radius:.6f}")
    cards.append("GE 0")
    for tag, wire in enumerate(ports, 1):
        middle = wire.segments // 2 + 1
        cards.append(f"LD 4 {tag} {middle} {middle} {_LOAD_OHM} 0")
    print_ports_only = f"PT 0 0 1 {sum(wire.segments for wire in ports)}"
    return "\n".join([*cards, f"FR 0 1 0 0 {_ONE_METRE_MHZ}", print_ports_only, source.card(), "XQ"])


def _run(deck: str) -> str:
    if not (program := shutil.which("nec2c")):
        raise SolverError("The full-wave scenes need nec2c, which is not on the PATH. On Debian: apt install nec2c.")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "deck").write_text(deck)
        # The names are relative, as nec2c refuses long ones.
        done = subprocess.run([program, "-ideck", "-olisting"], cwd=folder, capture_output=True, timeout=_TIMEOUT_S)
        if done.returncode:
            raise SolverError(f"nec2c ended with code {done.returncode}. {done.stderr.decode().strip()}")
        return Path(folder, "listing").read_text()


def _port_currents(listing: str) -> Complexes:
    """The current in the middle segment of each printed wire, case after case."""
    currents = []
    for case in listing.split("CURRENTS AND LOCATION")[1:]:
        by_tag: dict[str, list[complex]] = {}
        for row in case.partition("PHASE\n")[2].partition("\n\n")[0].splitlines():
            cells = row.split()
            by_tag.setdefault(cells[1], []).append(complex(float(cells[-4]), float(cells[-3])))
        currents += [along[len(along) // 2] for along in by_tag.values()]
    return np.array(currents)
