"""One simulated range, which all simulated back ends and emulators of a config share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from catrlab.clocks import Clock
from catrlab.config.settings import Settings
from catrlab.config.simulation import ExchangeFault, PathTable
from catrlab.errors import ConfigError
from catrlab.parts import Channel, channels_of, planes_of
from catrlab.patterns import SPEED_OF_LIGHT_MM_PER_S, Complexes, Reals, to_db, wavelength_mm
from catrlab_sim.antennas import Antenna, Aperture, Wire, reach_of
from catrlab_sim.mechanism import Fault, Mechanism
from catrlab_sim.physics import Collimator, Path, Scatterer, Scene

# Plausible values, chosen by judgement.
_CABLE_PERIOD_MM = 23.0  # stage travel for one cycle of the cable's phase error
_RETUNING = 1.01  # factor on the frequencies when the analyser is retuned by a fault
_OTHER_TAPER_DB = -4.0  # added to the edge taper in plane 90, if several planes are measured
_USUAL_CROSS_DB = -30.0  # level of the cross-polar lobes, if that channel is measured
_COMPACT_RANGE_MM = 3000.0  # from the feed to the antenna, where the wave is plane


def scene_of(settings: Settings) -> Scene:
    """The antenna and the stray sources of a config."""
    table, positions_mm = settings.simulation, settings.scan.positions_mm
    size_mm, place_mm = settings.antenna.aperture_mm, (table.aperture_ahead_mm, table.aperture_aside_mm)
    antenna: Antenna
    if table.antenna == "aperture" or table.antenna == "difference":
        share = table.cross_on_axis
        antenna = Aperture(
            size_mm, table.edge_taper_db, *place_mm, table.steer_deg, table.antenna == "difference",
            *_planes_and_channels(settings), table.cross_plane_deg,
            0.0 if share is None else 10 ** (share.level_db / 20) * np.exp(1j * np.radians(share.phase_deg)),
        )  # fmt: skip
    else:
        antenna = Wire(table.antenna, size_mm, *place_mm)
    one_way_ns = 1e9 * (table.source_distance_mm or _COMPACT_RANGE_MM) / SPEED_OF_LIGHT_MM_PER_S
    scene = Scene(
        antenna,
        tuple(Scatterer(**each.model_dump()) for each in table.scatterers),
        table.source_distance_mm,
        middle_mm=(min(positions_mm) + max(positions_mm)) / 2,
        leakage=_path(table.leakage, -one_way_ns),
        standing_wave=_path(table.standing_wave, 2 * one_way_ns),
    )
    scene = _with_probe(scene) if settings.probe.mounted else scene
    scene = _with_collimator(scene, settings)
    return scene if table.quiet_zone is None else _in_measured_field(scene, settings)


def _with_probe(scene: Scene) -> Scene:
    """The scene with an ideal omnidirectional probe in the antenna's place.

    The probe is vertical, so the scatterers' tilts are turned to keep their angle to the polarisation.
    """
    probe = Wire("omni", 1.0)
    turn_deg = probe.polarisation_deg - scene.antenna.polarisation_deg
    scatterers = tuple(replace(each, tilt_deg=each.tilt_deg + turn_deg) for each in scene.scatterers)
    return replace(scene, antenna=probe, scatterers=scatterers, standing_wave=None)


def _with_collimator(scene: Scene, settings: Settings) -> Scene:
    """Its axis does not follow the positions, so a probe scan, a standard and an antenna all meet the same field."""
    if (table := settings.simulation.collimator) is None:
        return scene
    collimator, middle_mm, antenna = (
        Collimator(**table.model_dump(exclude={"middle_mm"})),
        table.middle_mm,
        scene.antenna,
    )
    if middle_mm is None:
        middle_mm = scene.middle_mm if settings.stage is None else sum(settings.stage.limits_mm) / 2
    frequencies_hz = settings.analyzer.sweep().frequencies_hz
    try:
        collimator.check_suits(min(frequencies_hz))
        collimator.check_suits(max(frequencies_hz))
        collimator.check_holds(
            max(abs(each - middle_mm) for each in settings.swept_mm()), antenna.radius_mm, reach_of(antenna)
        )
    except ConfigError as error:
        raise ConfigError(f"simulation.collimator, whose axis is at {middle_mm:g} mm on the stage: {error}") from None
    return replace(scene, collimator=collimator, middle_mm=middle_mm)


def _in_measured_field(scene: Scene, settings: Settings) -> Scene:
    from catrlab_sim.measured_field import MeasuredScene  # which imports much of SciPy

    field, (low_mm, high_mm) = settings.simulation.stray_field, settings.swept_mm()
    assert field is not None, "with_quiet_zone reads it"
    needed_mm = 2 * max(field.middle_mm - low_mm, high_mm - field.middle_mm)
    if field.length_mm is not None and needed_mm > 1.01 * field.length_mm:
        raise ConfigError(
            f"The scan in {settings.simulation.quiet_zone} is {field.length_mm:.1f} mm long, but for these positions "
            f"a length of {needed_mm:.1f} mm is needed."
        )
    return MeasuredScene(**{**vars(scene), "scatterers": ()}, field=field)


def _planes_and_channels(settings: Settings) -> tuple[float | None, float | None]:
    """The taper in plane 90 and the cross-polar level. Where they are measured, the antenna is by default not ideal."""
    table, parts = settings.simulation, settings.parts
    taper_db = table.edge_taper_db + _OTHER_TAPER_DB if len(planes_of(parts)) > 1 else None
    cross_db = _USUAL_CROSS_DB if "cross" in channels_of(parts) and table.cross_on_axis is None else None
    return (
        taper_db if table.edge_taper_90_db is None else table.edge_taper_90_db,
        cross_db if table.cross_db is None else table.cross_db,
    )


def _path(table: PathTable | None, usual_delay_ns: float) -> Path | None:
    if table is None:
        return None
    return Path(table.level_db, usual_delay_ns if table.delay_ns is None else table.delay_ns, table.phase_deg)


def true_pattern(
    settings: Settings, frequency_hz: float, angles_deg: Reals, plane_deg: float | None = None, channel: Channel = "co"
) -> Complexes:
    """What a perfect range would measure, but for a common phase. The plane is by default the config's first."""
    plane_deg = settings.scan.planes_deg[0] if plane_deg is None else plane_deg
    scene, pointing_deg = scene_of(settings), settings.simulation.pointing_deg
    pattern = scene.true_pattern(frequency_hz, angles_deg - pointing_deg, plane_deg, channel)
    return np.asarray(_level(settings, scene, np.array([frequency_hz])) * pattern)


def true_gain_dbi(settings: Settings, frequencies_hz: Reals) -> Reals:
    """At the co-polar peak of the config's first plane."""
    scene, plane_deg = scene_of(settings), settings.scan.planes_deg[0]
    peaks = []
    for frequency_hz in frequencies_hz:
        step_deg = min(1.0, np.degrees(wavelength_mm(frequency_hz) / scene.antenna.radius_mm) / 100)
        # A difference pattern's lobes lie within a few beamwidths of its null.
        angles_deg = settings.simulation.steer_deg + step_deg * np.arange(-180, 181)
        peaks.append(np.abs(Scene(scene.antenna).true_pattern(frequency_hz, angles_deg, plane_deg)).max())
    return to_db(np.array(peaks) * _amplitude_gain(scene, frequencies_hz))


def _amplitude_gain(scene: Scene, frequencies_hz: Reals) -> Reals:
    return np.sqrt(scene.antenna.unit_gain(2 * np.pi * frequencies_hz / SPEED_OF_LIGHT_MM_PER_S))


def _level(settings: Settings, scene: Scene, frequencies_hz: Reals) -> Reals:
    """What the analyser reads where the pattern's magnitude is 1. The ideal probe has no gain of its own."""
    table = settings.simulation
    if table.isotropic_db is None or settings.probe.mounted:
        return np.full(len(frequencies_hz), 10 ** (table.peak_db / 20))
    return np.asarray(10 ** (table.isotropic_db / 20) * _amplitude_gain(scene, frequencies_hz))


@dataclass(frozen=True, eq=False)
class Sweep:
    """An acquisition: `sweeps` passes over the frequencies, one after the other."""

    frequencies_hz: Reals
    if_bandwidth_hz: float
    sweeps: int
    begins_s: float

    @property
    def ends_s(self) -> float:
        return self.begins_s + self.sweeps * len(self.frequencies_hz) / self.if_bandwidth_hz


class World:
    """The range. Where `is_instant`, whatever takes time moves the clock to its end at once.

    A world with a `start_s` is one that a dry run has resumed: faults due before then are over.
    """

    def __init__(self, settings: Settings, clock: Clock, *, is_instant: bool = False, start_s: float = 0.0) -> None:
        self.settings, self.clock, self.scene = settings, clock, scene_of(settings)
        self._is_instant = is_instant
        self._table = table = settings.simulation
        self._start_s = start_s
        # The phases of the cable error and the drift are the same after a resume; the noise is not.
        self._turns = np.random.default_rng(table.seed).uniform(0, 2 * np.pi, 5)
        session = np.random.default_rng([table.seed, round(start_s * 1e3)])
        self._noise, self._link_faults, *errors = session.spawn(2 + len(settings.axes))
        self.axes = {role: self._mechanism(role, each) for role, each in zip(settings.axes, errors, strict=True)}
        self._by_hand_deg = dict.fromkeys(("roll", "feed"), settings.scan.planes_deg[0])
        self._once_at_s = {fault: self._due(fault) for fault in ("analyzer_error", "nudge", "retune")}

    @property
    def stage(self) -> Mechanism:
        return self.axes["stage"]

    @property
    def rotator(self) -> Mechanism:
        return self.axes["rotator"]

    def _due(self, fault: str) -> float:
        at_s: float | None = getattr(self._table.faults, f"{fault}_at_s")
        over_s = self._start_s or -np.inf
        return at_s if at_s is not None and at_s > over_s else np.inf

    def _mechanism(self, role: str, random: np.random.Generator) -> Mechanism:
        motion = self.settings.motion(role)
        backlash, error = (getattr(self._table, f"{role}_{name}_{motion.unit}", 0.0) for name in ("backlash", "error"))
        faults = {kind: self._due(kind) for kind in get_args(Fault) if motion.role == self._table.faults.axis}
        return Mechanism(
            motion, self.clock, random, self.takes,
            backlash=backlash, error=error, homed=self._table.homed, faults_at_s=faults,
        )  # fmt: skip

    def turn_by_hand(self, angles_deg: Mapping[str, float]) -> None:
        """Set the "roll" or the "feed", where it has no motor, unless the config simulates a forgotten turn."""
        forgotten = self._table.faults.unturned
        self._by_hand_deg.update({role: angle_deg for role, angle_deg in angles_deg.items() if role not in forgotten})

    def takes(self, seconds: float) -> None:
        """Note the start of a move or sweep of this duration. An instant world skips to its end."""
        if self._is_instant:
            self.clock.sleep(seconds + 1e-9)

    def exchange_fault(self) -> ExchangeFault | None:
        """What goes wrong with the next exchange, if anything."""
        faults = self._table.faults
        if faults.exchange_rate and self._link_faults.random() < faults.exchange_rate:
            return faults.exchange_kinds[self._link_faults.integers(len(faults.exchange_kinds))]
        return None

    def analyzer_fails(self) -> bool:
        """True once, when the configured analyser error is due."""
        return self._happens("analyzer_error")

    def retuning(self) -> float:
        """The factor on the analyser's frequencies: 1, except once, when the configured retuning is due."""
        return _RETUNING if self._happens("retune") else 1.0

    def _happens(self, fault: str) -> bool:
        is_due = self.clock.now() >= self._once_at_s[fault]
        if is_due:
            self._once_at_s[fault] = np.inf
        return is_due

    def start_sweep(self, frequencies_hz: Reals, if_bandwidth_hz: float, sweeps: int, delay_s: float = 0.0) -> Sweep:
        if "stage" in self.axes and self._happens("nudge"):
            self.stage.push(self._table.faults.nudge_mm)
        sweep = Sweep(frequencies_hz, if_bandwidth_hz, sweeps, self.clock.now() + delay_s)
        self.takes(sweep.ends_s - self.clock.now())
        return sweep

    def result(self, sweep: Sweep, channel: Channel = "co") -> Complexes:
        """The mean of the passes, each frequency taken wherever the axes were at its moment.

        The "cross" channel is a second receiver, on the feed's other port.
        """
        table, count = self._table, len(sweep.frequencies_hz)
        slots = np.arange(sweep.sweeps * count, dtype=float).reshape(-1, count) + 0.5
        times_s: Reals = sweep.begins_s + slots / sweep.if_bandwidth_hz
        tracks = {role: _track(each, times_s) for role, each in self.axes.items()}
        position_mm = tracks.get("stage", np.full((1, 1), self.settings.scan.positions_mm[0]))
        angle_deg = tracks["rotator"] - table.pointing_deg
        roll_deg, feed_deg = (
            float(tracks[role].mean()) if role in tracks else by_hand for role, by_hand in self._by_hand_deg.items()
        )
        if self.settings.antenna.load:
            received = self.scene.leaked(sweep.frequencies_hz)
        else:
            received = self.scene.received(sweep.frequencies_hz, position_mm, angle_deg, roll_deg, channel, feed_deg)
        signal = np.where(
            times_s < self._due("signal_loss"), np.multiply(received, self._chain(position_mm, times_s)), 0
        )
        noise_power = 10 ** (table.noise_db_per_hz / 10) * sweep.if_bandwidth_hz / sweep.sweeps
        noise = self._noise.normal(0, np.sqrt(noise_power / 2), (count, 2)) @ [1, 1j]
        level = _level(self.settings, self.scene, sweep.frequencies_hz)
        values = level * signal.mean(axis=0) + 10 ** (table.peak_db / 20) * noise
        return np.where(sweep.begins_s >= self._due("not_finite"), np.nan, values)

    def _chain(self, position_mm: Reals, times_s: Reals) -> Complexes:
        """The complex gain of cables and receiver. Its phase varies with the stage, and it drifts with time."""
        table, turns = self._table, self._turns
        cycle = 2 * np.pi * times_s / table.drift_period_s

        def wander(first: float, second: float) -> Reals:
            """Two sinusoids at the golden ratio of frequencies: smooth, aperiodic, and 1 from peak to peak."""
            return np.asarray(0.35 * np.sin(cycle + first) + 0.15 * np.sin(1.618 * cycle + second))

        phase_deg = (
            table.cable_phase_deg * np.sin(2 * np.pi * position_mm / _CABLE_PERIOD_MM + turns[0]) / 2
            + table.drift_phase_deg * wander(turns[1], turns[2])
            + (table.restart_phase_deg * (1 + self._start_s % 1) if self._start_s else 0.0)
        )
        level_db = table.drift_amplitude_db * wander(turns[3], turns[4])
        return np.asarray(10 ** (level_db / 20) * np.exp(1j * np.radians(phase_deg)))


def _track(mechanism: Mechanism, times_s: Reals) -> Reals:
    first, last = (mechanism.true_coordinate(float(t)) for t in (times_s[0, 0], times_s[-1, -1]))
    if first == last:
        return np.full((1, 1), first)
    return np.array([mechanism.true_coordinate(t) for t in times_s.ravel().tolist()]).reshape(times_s.shape)
