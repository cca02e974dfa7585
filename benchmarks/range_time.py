"""How long campaigns take: continuous against stepped, and stepped against what the mechanics allow."""

import json
import time
import warnings
from contextlib import contextmanager

import numpy as np

import bench

from catrlab.acquisition.events import Measured, Started
from catrlab.acquisition.plan.plan import approach, make_plan
from catrlab.campaign.reader import open_campaign
from catrlab.config.reading import load_config
from catrlab.workflows.run import SessionOptions, run_campaign
from support import ROOT, campaign_accuracy, ok, started, wait_until, write_config

# apc7's steps, speeds and settling, over fewer points.
STEPPED = {
    "scan": {"positions_mm": [-5, 0, 5], "start_deg": -1.5, "stop_deg": 1.5},
    "correction": {"method": "uniform"},
}


@contextmanager
def emulators(config, folder, pace=1):
    """In a process of their own, as a user would start them."""
    copy = folder / "emulated.toml"
    copy.unlink(missing_ok=True)
    with started("sim", "serve", config, "--pace", pace, "--write-config", copy):
        wait_until(copy.exists)
        yield copy


def continuous():
    """apc3-continuous against apc7"""
    slow, fast = (ROOT / "configs" / f"{name}.toml" for name in ("apc7", "apc3-continuous"))
    with bench.scratch_folder() as folder:
        runs = {
            "apc7, dry run": slow,
            "apc3-continuous, dry run": fast,
            "apc3-continuous, emulators in real time": fast,
        }
        for number, (name, config) in enumerate(runs.items()):
            path = folder / f"{number}.h5"
            if "dry" in name:
                ok("run", config, "--dry-run", "-o", path)
            else:
                with emulators(config, folder) as copy:
                    ok("run", copy, "-o", path)
            campaign = open_campaign(path)
            forecast_s = json.loads(ok("check", config, "--json").out)["estimated_duration_s"]
            gaps = sum(each.kind == "gap" for each in campaign.events)
            print(f"{name}: {campaign.elapsed_s:.1f} s, forecast {forecast_s:.1f} s, {gaps} gaps")
            bench.figure(
                f"  {name}, forecast off by", 100 * abs(forecast_s / campaign.elapsed_s - 1), at_most=10, unit=" %"
            )
            bench.figure(f"  {name}, level error", campaign_accuracy(path).level_db, at_most=0.4, unit=" dB")
            if config == fast:
                ratio = open_campaign(folder / "0.h5").elapsed_s / campaign.elapsed_s
                bench.figure(f"  {name}, times shorter", ratio, at_least=10)


def _moves(plan):
    """Every move of a stepped plan, as (motion, start, target, whether it is the last of its approach)."""
    here, loaded = {"stage": 0.0, "rotator": 0.0}, {"stage": 0, "rotator": 0}
    for position_mm in plan.positions_mm:
        for motion, target in (
            (plan.motions["stage"], position_mm),
            *((plan.rotator, each) for each in plan.angles_deg),
        ):
            for leg in approach(motion, here[motion.role], loaded[motion.role], target, 1):
                yield motion, here[motion.role], leg, leg == target
                here[motion.role], loaded[motion.role] = leg, 1


def _pymeasure_s(copy, plan):
    """The same moves and sweeps, as a lab would script them. It checks no errors and stores nothing."""
    import serial
    from pymeasure.adapters import SerialAdapter
    from pymeasure.instruments.keysight import KeysightPNA
    from pymeasure.instruments.newport import ESP300

    warnings.simplefilter("ignore", FutureWarning)
    settings, rows = load_config(copy).settings, []
    pna = KeysightPNA(settings.analyzer.resource, visa_library="@py")
    pna.write("CALC1:PAR:MOD:EXT 'S21';:SENS1:SWE:TYPE CW;POIN 1;MODE HOLD;:SENS1:FREQ:CW 310e9;:SENS1:BAND 100")
    with serial.serial_for_url(settings.stage.port, timeout=5) as port:
        esp = ESP300(SerialAdapter(port, write_termination="\r", read_termination="\r\n"))
        begun = time.perf_counter()
        for motion, _, target, is_last_leg in _moves(plan):
            axis = esp.x if motion.role == "stage" else esp.y
            axis.position = target
            axis.wait_for_stop()
            time.sleep(motion.settle_s * is_last_leg)
            if is_last_leg and motion.role == "rotator":
                pna.ch_1.single()
                rows.append((pna.complete, axis.position, pna.ch_1.tr_1.y_data_complex))
        spent_s = time.perf_counter() - begun
    pna.adapter.close()
    assert len(rows) == plan.points_total
    assert np.isclose(max(np.linalg.norm(row[2]) for row in rows), 0.1, rtol=0.05)
    return spent_s


def stepped():
    """183 stepped points over the emulators in real time"""
    with bench.scratch_folder() as folder:
        config = write_config(folder, STEPPED)
        plan = make_plan(load_config(config))
        physical_s = plan.points_total * plan.sweep_s + sum(
            motion.time_s(target - start) + motion.settle_s * is_last_leg
            for motion, start, target, is_last_leg in _moves(plan)
        )
        with emulators(config, folder) as copy:
            ok("run", copy, "-o", folder / "c.h5")
        ours_s = open_campaign(folder / "c.h5").elapsed_s
        with emulators(config, folder) as copy:
            theirs_s = _pymeasure_s(copy, plan)
    print(f"Motion, settling and sweeps {physical_s:.1f} s; catrlab {ours_s:.1f} s; PyMeasure script {theirs_s:.1f} s")
    bench.figure("catrlab over motion, settling and sweeps", ours_s / physical_s, at_most=1.05)
    bench.figure("catrlab over the PyMeasure script", ours_s / theirs_s, at_most=1)


def _acquire(copy, path):
    """The time a point, and the peak memory at the last one."""
    marks = {}

    def listen(update):
        if isinstance(update, Started):
            marks.update(begun=time.perf_counter(), total=update.campaign.points_total)
        elif isinstance(update, Measured) and update.points_done == marks["total"]:
            marks["result"] = (time.perf_counter() - marks["begun"]) / marks["total"], bench.peak_memory_mb()

    run_campaign(load_config(copy), path, SessionOptions([listen]), dry_run=False)
    return marks["result"]


def more_points():
    """apc7 and ten times its points, over emulators that never wait: catrlab's and their own work alone"""
    results = []
    for step_deg in (0.05, 0.005):
        with bench.scratch_folder() as folder:
            changes = {"scan": {"step_deg": step_deg}, "rotator": {"tolerance_deg": 0.002}}
            with emulators(write_config(folder, changes, correction={"method": "uniform"}), folder, pace=0) as copy:
                results.append(bench.in_fresh_process(_acquire, copy, folder / "c.h5"))
        print(f"{step_deg}° steps: {1e3 * results[-1][0]:.2f} ms a point, {results[-1][1]:.0f} MB")
    bench.figure("Growth of the time a point", results[1][0] / results[0][0], at_most=1.1)
    bench.figure("Growth of the peak memory", results[1][1] / results[0][1], at_most=1.1)


if __name__ == "__main__":
    bench.run(continuous, stepped, more_points)
