"""The features that must work together, each as a change to one small simulated campaign.

To add a feature, give it an entry in `FEATURES`. It should bring an error that only the feature removes, so that a
pair in which it is lost comes out wrong. `tests/scenarios/test_feature_pairs.py` then tries it with every other.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import catrlab
from catrlab.config.reading import load_config
from catrlab.instruments import MotionFault
from catrlab.workflows.check import check_config
from catrlab_sim.world import true_gain_dbi
from support import write_config

POSITIONS_MM = [-100, -62, -9, 33, 100]
QUICK_AXIS = {"driver": "newport-esp", "speed_deg_per_s": 20, "acceleration_deg_per_s2": 80, "settle_s": 0.1}
BASE = {
    "antenna": {"aperture_mm": 300},
    "scan": {"positions_mm": POSITIONS_MM, "start_deg": -40, "stop_deg": 40, "step_deg": 2},
    "analyzer": {"frequency_ghz": 10},
    "stage": {"limits_mm": [-120, 120], "speed_mm_per_s": 50, "acceleration_mm_per_s2": 200},
    "rotator": {"limits_deg": [-60, 380], **QUICK_AXIS},
    "simulation": {
        "isotropic_db": -50,
        "drift_phase_deg": 0,
        "edge_taper_90_db": -15,
        "scatterers": [
            {"kind": "plane-wave", "angle_deg": -21, "level_db": -20, "phase_deg": 40, "tilt_deg": 20, "across_db": -6},
            {"kind": "plane-wave", "angle_deg": 27, "level_db": -24, "phase_deg": 110},
        ],
    },
}
ROLL = {"roll": {**QUICK_AXIS, "port": "ROLL_PORT", "limits_deg": [-5, 95]}}
FEED = {"feed": {**QUICK_AXIS, "port": "FEED_PORT", "limits_deg": [-5, 185]}}
COLLIMATOR = {"width_mm": 1600, "distance_mm": 3200, "surface_rms_mm": 0.03}


@dataclass
class Trial:
    """One campaign on its way from the config to the result."""

    config: Path
    path: Path = Path("c.h5")
    choices: dict = field(default_factory=dict)
    gain: dict | None = None

    @property
    def settings(self):
        return load_config(self.config).settings


@dataclass(frozen=True)
class Feature:
    """Its changes to the config, its arguments to `correct`, and what it does before and after that."""

    config: dict = field(default_factory=dict)
    choices: dict = field(default_factory=dict)
    before: Callable[[Trial], None] = lambda trial: None
    after: Callable[[Trial], None] = lambda trial: None


def _measure_load(trial):
    catrlab.run(trial.config, "load.h5", dry_run=True, load=True)


def _break_halfway(trial):
    seconds = check_config(load_config(trial.config))["estimated_duration_s"]
    write_config(".", example=trial.config, simulation={"faults": {"stall_at_s": 0.47 * seconds}})


def _redo(trial):
    Path("load.h5").unlink(missing_ok=True)  # the correction has kept it
    catrlab.resume(trial.path, redo_mm=POSITIONS_MM[0])


def _calibrate(trial):
    """The standard is a smaller antenna on the axis of the same range, treated as a lab would treat it."""
    horn = {"aperture_ahead_mm": 0, "aperture_aside_mm": 0, "faults": None, "seed": 99}
    scan = {"planes_deg": None, "channels": None, "goal_db": None, "start_deg": -40, "stop_deg": 40, "step_deg": 2}
    tables = {"antenna": {"aperture_mm": 200}, "scan": scan, "simulation": horn}
    config = write_config(".", example=trial.config, name="standard.toml", **tables)
    if "leakage" in trial.choices:  # the simulator counts it from each antenna's own peak
        catrlab.run(config, "load.h5", dry_run=True, load=True, force=True)
    _measure(config, Path("standard.h5"), trial.choices)
    frequencies_hz = catrlab.open_campaign("standard.h5").frequencies_hz
    rows = zip(frequencies_hz, true_gain_dbi(load_config(config).settings, frequencies_hz), strict=True)
    Path("standard.csv").write_text("frequency_ghz,gain_dbi\n" + "".join(f"{f / 1e9},{g}\n" for f, g in rows))
    trial.gain = catrlab.gain(trial.path, "standard.h5", "standard.csv")


# In the order in which their `before` and `after` are done.
FEATURES = {
    "gate": Feature(
        {
            "analyzer": {"frequency_ghz": {"start": 9.4, "stop": 10.6, "points": 21}, "if_bandwidth_hz": 300},
            "simulation": {"standing_wave": {"level_db": -22, "delay_ns": 5.5}},
        },
        {"gate": "auto"},
    ),
    "leakage": Feature({"simulation": {"leakage": {"level_db": -28}}}, {"leakage": "load.h5"}, before=_measure_load),
    "drift": Feature({"drift": {"interval_s": 6}, "simulation": {"drift_phase_deg": 60, "drift_period_s": 150}}),
    "finite distance": Feature({"simulation": {"source_distance_mm": 12_000}}),
    "collimator": Feature({"simulation": {"collimator": COLLIMATOR}}),
    "back and forth": Feature({"scan": {"back_and_forth": True}, "simulation": {"rotator_backlash_deg": 0.15}}),
    "continuous": Feature({"scan": {"mode": "continuous"}}),
    "planes": Feature({"scan": {"planes_deg": [0, 90]}, **ROLL, **FEED}),
    "cross-polar in one sweep": Feature({"analyzer": {"cross_parameter": "S31"}}),
    "cross-polar cuts": Feature({"scan": {"channels": ["co", "cross"]}, **FEED}),
    "goal": Feature({"scan": {"goal_db": -45}}),
    "exclude": Feature(choices={"exclude_mm": [POSITIONS_MM[2]]}),
    "off the axis": Feature({"simulation": {"aperture_aside_mm": 260, "aperture_ahead_mm": 40}}),
    "0 to 360": Feature({"scan": {"start_deg": 0, "stop_deg": 360}}),
    "resume": Feature({"simulation": {"restart_phase_deg": 70}}, before=_break_halfway),
    "redo": Feature({"simulation": {"restart_phase_deg": 70}}, after=_redo),
    "gain": Feature(after=_calibrate),
}


def carry_out(names, seed, *changes):
    """Measure and correct a campaign with these features, in the current folder. Returns its `Trial`."""
    features = [feature for name, feature in FEATURES.items() if name in names]
    tables = BASE, *(each.config for each in features), {"simulation": {"seed": seed}}, *changes
    trial = Trial(write_config(".", *tables), choices={k: v for each in features for k, v in each.choices.items()})
    for each in features:
        each.before(trial)
    was_resumed = _measure(trial.config, trial.path, trial.choices)
    assert was_resumed == ("resume" in names)
    for each in features:
        each.after(trial)
    return trial


def _measure(config, path, choices):
    """Returns whether the run broke off and was resumed."""
    try:
        catrlab.run(config, path, dry_run=True)
        was_resumed = False
    except MotionFault:
        catrlab.resume(path)
        was_resumed = True
    if choices:
        catrlab.correct(path, None, **choices)
    return was_resumed
