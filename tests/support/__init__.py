"""Building blocks of the tests, which the benchmarks use too: configs, commands and scoring."""

import io
import subprocess
import sys
import time
import tomllib
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tomlkit
from scipy.interpolate import CubicSpline

from catrlab.analysis.accuracy import accuracy
from catrlab.campaign.reader import open_campaign, open_file
from catrlab.cli.main import main
from catrlab.config.reading import load_config, parse_config
from catrlab.correction.options import Recipe
from catrlab.correction.pipeline import apply_steps, correct_cuts
from catrlab.correction.preparation.gridded import Gridded
from catrlab.correction.preparation.prepared import prepare
from catrlab.correction.steps.step import ChannelCuts
from catrlab.correction.stopping_rule import counted_angles
from catrlab.formats.importing import read_inputs
from catrlab.formats.samples import ImportOptions
from catrlab.parts import Plane
from catrlab.patterns import to_db
from catrlab.workflows.results.pattern import load_results
from catrlab_sim.emulators.bench import emulate
from catrlab_sim.physics import Aperture, Scatterer, Scene
from catrlab_sim.world import scene_of, true_pattern

ROOT = Path(__file__).parents[2]
SCENES = ROOT / "tests" / "data" / "scenes"
TARGETS = tomllib.loads((SCENES / "scenes.toml").read_text())
COMMAND = [sys.executable, "-m", "catrlab"]

SEVEN = np.arange(-15.0, 16, 5)
ANGLES = np.linspace(-12, 12, 241)
ZONE = (np.abs(ANGLES) >= 1.8) & (np.abs(ANGLES) <= 9)
STRIPS = Scene(Aperture(76.2), (Scatterer("strip", -4.6, -22, phase_deg=70), Scatterer("strip", 6.2, -26)))

SHORT = {"scan": {"positions_mm": [-12.7, -8.5, 12.7], "start_deg": -8, "stop_deg": 8, "step_deg": 0.2}}
UNIFORM = {"correction": {"method": "uniform"}}  # where the correction is not what is tested
# This span does not hold the scatterers, so auto would search for seconds.
TINY = {"scan": {"positions_mm": [-12.7, -8.5, 12.7], "start_deg": -3, "stop_deg": 3, "step_deg": 0.25}, **UNIFORM}
QUICK_TIMEOUTS = {role: {"timeout_s": 0.3} for role in ("analyzer", "stage", "rotator")}


def write_config(folder, *changes, example="apc7", name="config.toml", **tables):
    """A shipped config, or the one at a path, with changes; a value of None removes its key."""
    source = example if isinstance(example, Path) else ROOT / "configs" / f"{example}.toml"
    data = tomllib.loads(source.read_text(encoding="utf-8"))
    for change in (*changes, tables):
        _merge(data, change)
    path = Path(folder) / name
    path.write_text(tomlkit.dumps(data), encoding="utf-8")
    return path


def _merge(data, change):
    for key, value in change.items():
        if isinstance(value, dict) and key != "frequency_ghz":
            _merge(data.setdefault(key, {}), value)
        elif value is None:
            data.pop(key, None)
        else:
            data[key] = value


@dataclass
class Outcome:
    code: int
    out: str
    err: str


def cli(*arguments):
    """Run a command in this process. A traceback fails the test, as it should."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main([str(each) for each in arguments])
        except SystemExit as end:
            return Outcome(end.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("the command did not exit")


def ok(*arguments):
    outcome = cli(*arguments)
    assert outcome.code == 0, outcome.err
    return outcome


def refused(*arguments):
    """The message of a command that must fail plainly."""
    outcome = cli(*arguments)
    assert outcome.code == 1, outcome
    return outcome.err[outcome.err.index("Error: ") :]


@contextmanager
def served(config, pace=0.0, **options):
    """Emulators in this process, and the path of the config that points at them."""
    with emulate(load_config(config), pace, **options) as emulated:
        copy = config.with_name("emulated.toml")
        copy.write_text(emulated.config_copy(config), encoding="utf-8")
        yield emulated, copy


@contextmanager
def started(*arguments, **options):
    """A command in a process of its own, which does not outlive the block."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, *map(str, arguments)], **{**streams, **options}) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def points_done(path):
    return open_campaign(path).points_done if path.exists() else 0


def settings_of(campaign):
    return parse_config(campaign.header.config_text, "stored").settings


def campaign_accuracy(path, zone_deg=(1.8, 9), method=None):
    """The stored correction of a simulated campaign against its truth, at the middle frequency."""
    campaign = open_campaign(path)
    correction = campaign.correction(method)
    middle, angles = len(correction.frequencies_hz) // 2, correction.angles_deg
    true = true_pattern(settings_of(campaign), correction.frequencies_hz[middle], angles)
    return accuracy(correction.pattern[:, middle], true, (abs(angles) >= zone_deg[0]) & (abs(angles) <= zone_deg[1]))


def correctable_error_db(campaign):
    """The true peak error of a simulated campaign's stored correction, over its correctable side lobes."""
    correction, settings, plane_deg = campaign.correction(), settings_of(campaign), campaign.part.plane_deg
    return max(
        accuracy(found, true_pattern(settings, frequency_hz, correction.angles_deg, plane_deg), zone).peak_db
        for frequency_hz, found, zone in zip(
            correction.frequencies_hz, correction.pattern.T, counted_angles(correction).T, strict=True
        )
    )


def worst_raw_error(path):
    """The largest error of any done point's magnitude, from the peak: a check of each value and its place."""
    campaign = open_campaign(path)
    settings, done = settings_of(campaign), campaign.done
    positions, angles = (
        campaign.points[name][done][:, None] for name in ("position_readback_mm", "angle_readback_deg")
    )
    planned = np.broadcast_arrays(campaign.header.positions_mm[:, None], campaign.header.angles_deg)
    assert np.allclose(positions[:, 0], planned[0][done], atol=settings.stage.tolerance_mm if settings.stage else 0)
    assert np.allclose(angles[:, 0], planned[1][done], atol=1.1 * settings.scan.step_deg)
    expected = scene_of(settings).received(campaign.header.frequencies_hz, positions, angles)
    return np.abs(abs(campaign.raw[done]) / 10 ** (settings.simulation.peak_db / 20) - abs(expected)).max(initial=0)


def results_of(path, plane_deg=None, channel=None):
    stored = open_file(Path(path))
    return load_results(stored, stored.select(plane_deg, channel), None)


def plane_of(co, cross=None, same_sweep=False):
    """Bare cuts, as the correction's steps take them."""
    return Plane(co, cross, same_sweep).map(ChannelCuts.of)


def after_steps(measured, **choices):
    return apply_steps(plane_of(measured), Recipe.of(choices))


def prepared(measured):
    """The first frequency, with a handedness of +1."""
    return prepare(Gridded.of(measured).at(0), 1, None)


def scene_cuts(name):
    return read_inputs([SCENES / name / "cuts.csv"], ImportOptions()).measured


def scene_accuracy(name, correction):
    """The accuracy on a reference scene, and its scored angles."""
    table = np.loadtxt(SCENES / name / "truth.csv", delimiter=",", skiprows=1)
    true = CubicSpline(table[:, 1], 10 ** (table[:, 2] / 20) * np.exp(1j * np.radians(table[:, 3])))
    (low, high), angles = TARGETS[name]["zone_deg"], correction.angles_deg
    zone = (abs(angles) >= low) & (abs(angles) <= high)
    return accuracy(correction.pattern[:, 0], true(angles), zone), zone


def score_trial(trial):
    """Peak errors by method over auto's correctable side lobes in a random range; where it is bounded; those angles."""
    corrections = {method: correct_cuts(trial.measured, method) for method in ("uniform", "mvdr", "auto")}
    auto = corrections["auto"]
    true = trial.scene.true_pattern(auto.frequencies_hz[0], auto.angles_deg)
    correctable = counted_angles(auto)[:, 0]
    zone = correctable if correctable.any() else ~correctable
    scores = {method: accuracy(each.pattern[:, 0], true, zone) for method, each in corrections.items()}
    return (
        {method: score.peak_db for method, score in scores.items()},
        is_within_bound(auto, scores["auto"]),
        correctable,
    )


def slack_db(correction, score, zone):
    return np.median(to_db(correction.error_bound[zone] * score.gain)) - score.rms_db


def is_within_bound(correction, score):
    return score.error <= correction.error_bound[:, 0] * abs(score.gain)
