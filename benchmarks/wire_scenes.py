"""Random full-wave scenes: wire antennas among wire scatterers, with all coupling solved at each angle and position.

They share no physics with the correction or the simulator. Lengths are in wavelengths unless named otherwise.
Wires have few segments, for speed: a scene is a consistent field, not an accurate design of its antenna.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from catrlab.patterns import Complexes, Cut, CutSet, Reals, to_db, wavelength_mm
from nec import Antenna, Source, Wire, received

NOISE_DB = -80
STRAY_DB = (-35, -22)
_UP, _ACROSS = np.array([0.0, 0, 1]), np.array([0.0, 1, 0])
_SCATTERER_SEGMENT = 0.3
_SCATTERERS_LENGTH = 20  # of all in a scene together, which bounds the time of a solution


def _element(x: float, y: float, length: float, along: Reals = _UP, segments: int = 5) -> Wire:
    return Wire(np.array([x, y, 0]), length * along, 0.003, segments)


def _array(rng: Generator, is_steered: bool = False, is_difference: bool = False) -> Antenna:
    """A tapered row of dipoles, each before a reflector."""
    count = rng.integers(12, 17)
    places = (np.arange(count) - (count - 1) / 2) * rng.uniform(0.5, 0.62)
    pedestal, depth, ahead = rng.uniform(0.08, 0.3), rng.uniform(0.18, 0.25), rng.uniform(0, 0.3)
    weights = pedestal + (1 - pedestal) * np.cos(np.pi * (np.arange(count) + 0.5) / count - np.pi / 2) ** 2
    if is_steered:
        weights = weights * np.exp(2j * np.pi * places * rng.choice([-1, 1]) * np.sin(np.radians(rng.uniform(10, 22))))
    if is_difference:
        weights = weights * places
    rows = ((ahead, 0.47), (ahead - depth, 0.53))
    return Antenna([_element(x, y, length, segments=3) for x, length in rows for y in places], weights)


def _yagi(rng: Generator) -> Antenna:
    directors, spacing, length = rng.integers(3, 7), rng.uniform(0.2, 0.3), rng.uniform(0.41, 0.43)
    feed = -directors * spacing * rng.uniform(0, 0.5)
    wires = [_element(feed, 0, 0.47), _element(feed - rng.uniform(0.17, 0.25), 0, 0.5)]
    return Antenna(wires + [_element(feed + spacing * (n + 1), 0, length) for n in range(directors)], np.ones(1))


def _two_elements(rng: Generator) -> Antenna:
    feed = rng.uniform(0, 0.2)
    reflector = _element(feed - rng.uniform(0.15, 0.25), 0, rng.uniform(0.49, 0.54))
    return Antenna([_element(feed, 0, 0.47), reflector], np.ones(1))


def _horizontal_dipole(rng: Generator) -> Antenna:
    return Antenna([_element(rng.uniform(0, 0.2), 0, rng.uniform(0.44, 0.52), _ACROSS, 7)], np.ones(1))


@dataclass(frozen=True)
class _Span:
    """The angles measured and scored, and the limits of the scatterers' bearings and of the stage's step."""

    angles_deg: Reals
    zone_deg: tuple[float, float]
    bearings_deg: tuple[float, float]
    steps: tuple[float, float]


_SECTOR = _Span(np.linspace(-60, 60, 121), (12, 55), (15, 50), (0.8, 1.1))
_TURN = _Span(np.arange(-180, 180, 2.5), (30, 180), (30, 160), (0.5, 0.75))


@dataclass(frozen=True)
class _Kind:
    antenna: Callable[[Generator], Antenna]
    span: _Span
    source_distances: tuple[float, float] | None = None
    is_off_plane: bool = False
    is_horizontal: bool = False


KINDS = {
    "array": _Kind(_array, _SECTOR),
    "off-plane": _Kind(_array, _SECTOR, is_off_plane=True),
    "steered": _Kind(partial(_array, is_steered=True), _SECTOR),
    "difference": _Kind(partial(_array, is_difference=True), _SECTOR),
    "chamber": _Kind(_array, _SECTOR, source_distances=(65, 130)),
    "yagi": _Kind(_yagi, _TURN),
    "yagi-chamber": _Kind(_yagi, _TURN, source_distances=(45, 80)),
    "low-gain": _Kind(_two_elements, _TURN),
    "dipole": _Kind(_horizontal_dipole, _TURN, is_horizontal=True),
}


@dataclass(frozen=True, eq=False)
class WireScene:
    """`true` is the pattern without scatterers from position 0, the middle of the travel, with a peak of 1.

    Angles whose magnitude is within `zone_deg` are scored. `strays_db` is each scatterer's level from the wanted wave.
    """

    kind: str
    measured: CutSet
    angles_deg: Reals
    true: Complexes
    zone_deg: tuple[float, float]
    source_distance_mm: float | None
    strays_db: Reals


def wire_scene(seed: int, *, has_scatterers: bool = True) -> WireScene:
    """The scene of this seed, of the kind `seed % 9`. Its first solution takes seconds, and is then cached."""
    rng = np.random.default_rng(seed)
    name, kind = list(KINDS.items())[seed % len(KINDS)]
    frequency_hz = 1e8 * round(10 * math.exp(rng.uniform(math.log(2), math.log(40))))
    antenna, positions, angles_deg = kind.antenna(rng), _positions(rng, kind.span), kind.span.angles_deg
    source = Source(kind.is_horizontal, rng.uniform(*kind.source_distances) if kind.source_distances else None)
    scatterers, strays_db = _scatterers(rng, kind, source) if has_scatterers else ([], np.empty(0))

    true = received(source, [(antenna.moved(angle), []) for angle in angles_deg])
    cases = [(antenna.moved(angle, position), scatterers) for position in positions for angle in angles_deg]
    peak = np.abs(true).max()
    values = received(source, cases).reshape(len(positions), -1) / peak
    values *= np.exp(2j * np.pi * rng.random((len(positions), 1)))
    values += 10 ** (NOISE_DB / 20) * (rng.normal(size=(*values.shape, 2)) @ [1, 1j]) / math.sqrt(2)

    scale_mm = wavelength_mm(frequency_hz)
    positions_mm = rng.choice([-1, 1]) * scale_mm * positions  # a stage may count either way
    cuts = tuple(Cut(float(positions_mm[n]), angles_deg, values[n, :, None]) for n in np.argsort(positions_mm))
    distance_mm = None if source.distance is None else source.distance * scale_mm
    measured = CutSet(np.array([frequency_hz]), cuts)
    return WireScene(name, measured, angles_deg, true / peak, kind.span.zone_deg, distance_mm, strays_db)


def _positions(rng: Generator, span: _Span) -> Reals:
    """Even or uneven. Both their mean and the middle of their travel are 0, where the true pattern is taken."""
    count = rng.integers(5, 10)
    places = np.arange(count) - (count - 1) / 2
    if rng.random() < 0.5:
        shifts = rng.uniform(-0.3, 0.3, count - 2)
        places[1:-1] += shifts - shifts.mean()
    return places * rng.uniform(*span.steps)


def _scatterers(rng: Generator, kind: _Kind, source: Source) -> tuple[list[Wire], Reals]:
    """Two to five wires and their levels: of many drawn, those nearest to random levels within `STRAY_DB`."""
    count = rng.integers(2, 6)
    drawn = [_random_wire(rng, kind, min(7, _SCATTERERS_LENGTH / count)) for _ in range(300)]
    levels_db = _levels_db(drawn, source)
    chosen: list[int] = []
    for wanted_db in rng.uniform(*STRAY_DB, count):
        nearest_first = np.argsort(np.abs(levels_db - wanted_db))
        chosen.append(next(n for n in nearest_first if all(_are_apart(drawn[n], drawn[other]) for other in chosen)))
    return [drawn[n] for n in chosen], levels_db[chosen]


def _random_wire(rng: Generator, kind: _Kind, longest: float) -> Wire:
    """Upright in the plane of the cut, unless the scene is off the plane or the wave is horizontal."""
    bearing = rng.choice([-1, 1]) * np.radians(rng.uniform(*kind.span.bearings_deg))
    elevation, tilt, heading = 0.0, 0.0, rng.uniform(0, 2 * np.pi)
    if kind.is_off_plane:
        elevation, tilt = rng.choice([-1, 1]) * np.radians(rng.uniform(4, 20)), np.radians(rng.uniform(10, 40))
    if kind.is_horizontal:
        tilt = np.radians(rng.uniform(45, 90))
    length = rng.uniform(1.5, longest)
    centre = rng.uniform(12, 40) * _direction(bearing, elevation)
    span = length * _direction(heading, np.pi / 2 - tilt)
    return Wire(centre, span, rng.uniform(0.02, 0.05), math.ceil(length / _SCATTERER_SEGMENT))


def _direction(bearing: float, elevation: float) -> Reals:
    return np.array([np.cos(bearing) * np.cos(elevation), np.sin(bearing) * np.cos(elevation), np.sin(elevation)])


def _are_apart(one: Wire, other: Wire) -> bool:
    reach = (np.linalg.norm(one.span) + np.linalg.norm(other.span)) / 2
    return bool(np.linalg.norm(one.centre - other.centre) > reach)


def _levels_db(wires: list[Wire], source: Source) -> Reals:
    """What each wire adds to the output of a dipole that faces it, relative to the wanted wave."""
    probe = Antenna([_element(0, 0, 0.47, _ACROSS if source.is_horizontal else _UP, 3)], np.ones(1))
    facing = [(probe.moved(math.degrees(math.atan2(wire.centre[1], wire.centre[0]))), [wire]) for wire in wires]
    outputs = received(source, [(probe, []), *facing, *((turned, []) for turned, _ in facing)])
    with_wire, without = outputs[1:].reshape(2, -1)
    return to_db((with_wire - without) / outputs[0])
