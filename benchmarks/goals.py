"""Campaigns that are planned to an error goal, and runs that stop once they meet one."""

import time

import numpy as np

import bench

from catrlab.acquisition.plan.position_order import useful_order
from catrlab.analysis.accuracy import accuracy
from catrlab.campaign.reader import open_campaign
from catrlab.correction.options import Recipe
from catrlab.correction.stopping_rule import FEWEST_CUTS, assess_goal, counted_angles
from catrlab.errors import CorrectionError
from catrlab.patterns import CutSet
from catrlab_sim.trials import random_trial
from range_time import emulators
from support import ROOT, after_steps, correctable_error_db, ok, started, write_config

APC7 = ROOT / "configs" / "apc7.toml"
GOAL_DB = -65
SEEDS = range(20_000, 20_025)
# Random ranges with lower seeds were looked at while the correction and the stopping rule were written.
RANGE_SEEDS = range(50_000, 50_100)
GOALS_DB = (-45, -50, -55, -60, -65)


def _dry_run(config, path):
    ok("run", config, "--dry-run", "-o", path, "--force")
    return open_campaign(path)


def _other_range(seed):
    """Two to five strips anywhere in apc7's span, beyond the angles next to the beam."""
    random = np.random.default_rng(seed)
    strips = [
        {
            "angle_deg": float(random.choice([-1, 1]) * random.uniform(3, 11)),
            "level_db": random.uniform(-35, -20),
            "phase_deg": random.uniform(0, 360),
        }
        for _ in range(random.integers(2, 6))
    ]
    return {"simulation": {"seed": seed, "scatterers": strips}}


def planned():
    """apc7 planned for -65 dB, and that plan on other seeds and other scatterers"""
    with bench.scratch_folder() as folder:
        new, path, began_s = folder / "planned.toml", folder / "c.h5", time.perf_counter()
        with started("plan", "--config", APC7, "--goal-db", GOAL_DB, "-o", new) as process:
            print(process.communicate(timeout=600)[0])
        bench.figure("Planning", time.perf_counter() - began_s, at_most=60, unit=" s")
        slow = _dry_run(APC7, folder / "apc7.h5")
        quick = _dry_run(new, path)
        bench.figure("Times shorter than apc7", slow.elapsed_s / quick.elapsed_s, at_least=30)
        shares = [counted_angles(each.correction()).mean() for each in (quick, slow)]
        bench.figure("Correctable angles, times apc7's", shares[0] / shares[1], at_least=0.95)
        for name, change in (("seeds", lambda seed: {"simulation": {"seed": seed}}), ("scatterers", _other_range)):
            configs = (write_config(folder, change(seed), example=new) for seed in SEEDS[:20])
            errors_db = [correctable_error_db(_dry_run(each, path)) for each in configs]
            bench.figure(f"Peak error with 20 other {name}, median", np.median(errors_db), unit=" dB")
            bench.figure(f"Peak error with 20 other {name}, worst", max(errors_db), at_most=GOAL_DB, unit=" dB")


def planned_for_other_ranges():
    """apc7 with other scatterers, each planned anew for -65 dB and then run with a seed that the planner did not use"""
    with bench.scratch_folder() as folder:
        new, slow_s = folder / "planned.toml", _dry_run(APC7, folder / "apc7.h5").elapsed_s
        for seed in SEEDS[20:25]:
            ok("plan", "--config", write_config(folder, _other_range(seed)), "--goal-db", GOAL_DB, "-o", new, "--force")
            campaign = _dry_run(write_config(folder, example=new, simulation={"seed": seed + 1000}), folder / "c.h5")
            name = f"Range {seed}, {slow_s / campaign.elapsed_s:.1f} times shorter, peak error"
            bench.figure(name, correctable_error_db(campaign), at_most=GOAL_DB, unit=" dB")


def in_real_time():
    """Over the emulators: apc7 planned for -65 dB, and seven continuous cuts that stop at -65 dB"""
    with bench.scratch_folder() as folder:
        new, slow_s = folder / "planned.toml", _dry_run(APC7, folder / "apc7.h5").elapsed_s
        ok("plan", "--config", APC7, "--goal-db", GOAL_DB, "-o", new)
        stopping = write_config(folder, scan={"mode": "continuous", "step_deg": 0.1, "goal_db": GOAL_DB})
        for name, config in (("Planned", new), ("Stopping", stopping)):
            with emulators(config, folder) as copy:
                ok("run", copy, "-o", folder / f"{name}.h5")
            campaign = open_campaign(folder / f"{name}.h5")
            gaps, cuts = sum(each.kind == "gap" for each in campaign.events), len(campaign.cuts().cuts)
            print(f"{name}: {cuts} cuts in {campaign.elapsed_s:.1f} s, with {gaps} gaps")
            bench.figure(f"  {name}, peak error", correctable_error_db(campaign), at_most=GOAL_DB, unit=" dB")
            if config == new:
                bench.figure(f"  {name}, times shorter than apc7", slow_s / campaign.elapsed_s, at_least=30)
            else:
                late_s = campaign.elapsed_s - _dry_run(config, folder / "dry.h5").elapsed_s
                bench.figure(f"  {name}, longer than its dry run by", late_s, unit=" s")


def _run_until_met(seed):
    """The goal, the number of cuts, and the true peak error if the run stopped early."""
    trial, goal_db = random_trial(seed, 7), GOALS_DB[seed % len(GOALS_DB)]
    frequencies_hz, planned_mm = trial.measured.frequencies_hz, trial.measured.positions_mm
    at = {cut.position_mm: cut for cut in trial.measured.cuts}
    cuts = tuple(at[each] for each in useful_order(list(at), frequencies_hz, trial.measured.cuts[0].angles_deg))
    for count in range(FEWEST_CUTS, len(cuts)):
        try:
            verdict = assess_goal(after_steps(CutSet(frequencies_hz, cuts[:count])), Recipe(), planned_mm, goal_db)
        except CorrectionError:  # as in a run, which then goes on
            continue
        if verdict.is_met:
            (correction,) = verdict.corrections
            true = trial.scene.true_pattern(frequencies_hz[0], correction.angles_deg)
            return goal_db, count, accuracy(correction.pattern[:, 0], true, counted_angles(correction)[:, 0]).peak_db
    return goal_db, len(cuts), np.nan


def stopping():
    """100 random ranges with seven positions each: runs that stop by themselves"""
    goals_db, cuts, errors_db = np.array([_run_until_met(seed) for seed in RANGE_SEEDS]).T
    stopped, met = cuts < 7, errors_db <= goals_db
    groups = [*((f"{each} dB", goals_db == each) for each in GOALS_DB), ("All", goals_db < 0)]
    bench.table(
        ["Goal", "Ranges", "Stopped early", "Of those, met in truth", "Mean cuts", "Time saved"],
        [
            [name, some.sum(), stopped[some].sum(), met[some].sum(), f"{cuts[some].mean():.1f}",
             f"{1 - cuts[some].mean() / 7:.0%}"]
            for name, some in groups
        ],
    )  # fmt: skip
    bench.figure("Early stops that met their goal", 100 * met.sum() / stopped.sum(), at_least=95, unit=" %")
    bench.figure("Time saved by the runs that stopped early", 100 * (1 - cuts[stopped].mean() / 7), unit=" %")
    bench.figure("True peak error less the goal, median", np.nanmedian(errors_db - goals_db), unit=" dB")
    bench.figure("True peak error less the goal, worst", np.nanmax(errors_db - goals_db), unit=" dB")


if __name__ == "__main__":
    bench.run(planned, planned_for_other_ranges, in_real_time, stopping)
