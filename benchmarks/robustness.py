"""Whether a campaign survives kills, a faulty link and drift."""

import numpy as np
from catrlab.workflows.correct.conditioning import drift_runs

import bench

from catrlab.campaign.reader import open_campaign
from support import QUICK_TIMEOUTS, campaign_accuracy, ok, served, worst_raw_error, write_config
from support.kills import kill_and_resume, kill_while_storing

SEEDS = range(1, 11)


def _dry_run(folder, name, *changes, **tables):
    ok("run", write_config(folder, *changes, **tables), "--dry-run", "-o", folder / name, "--force")
    return folder / name


def kills():
    """Ten dry runs of apc7, each killed at ten random moments and resumed, with a new phase after each"""
    hits, broken_db, unbroken_db = 0, [], []
    with bench.scratch_folder() as folder:
        for seed in SEEDS:
            simulation = {"seed": seed, "restart_phase_deg": 77}
            unbroken_db.append(campaign_accuracy(_dry_run(folder, "unbroken.h5", simulation=simulation)).peak_db)
            path = folder / f"{seed}.h5"
            hits += kill_and_resume(folder / "config.toml", path, kills=10, seed=seed)
            broken_db.append(campaign_accuracy(path).peak_db)
        while_storing = sum(kill_while_storing(path) for _ in range(10))
    print("No point was lost, doubled or wrong.")
    bench.figure("Kills of a run", hits, at_least=100)
    bench.figure("Kills while a correction was being stored", while_storing, at_least=1)
    bench.figure("Mean peak error, unbroken", np.mean(unbroken_db), unit=" dB")
    bench.figure("Mean peak error, resumed", np.mean(broken_db), at_most=round(np.mean(unbroken_db) + 1, 1), unit=" dB")


def faulty_link():
    """apc7 over the emulators, with 1 % of the replies silent, late, garbled, cut off or dropped"""
    with bench.scratch_folder() as folder:
        with served(write_config(folder, QUICK_TIMEOUTS, simulation={"faults": {"exchange_rate": 0.01}})) as (_, copy):
            ok("run", copy, "-o", folder / "c.h5")
        bench.figure("Retries", sum(each.kind == "retry" for each in open_campaign(folder / "c.h5").events))
        worst_db = 20 * np.log10(worst_raw_error(folder / "c.h5"))
        bench.figure("Largest error of a stored value, with noise at -80 dB", worst_db, at_most=-66, unit=" dB")
        bench.figure("Peak error", campaign_accuracy(folder / "c.h5").peak_db, unit=" dB")


def drift():
    """Dry runs of apc7 with smooth phase drift and a reference every 20 s, over ten seeds"""
    rows = []
    with bench.scratch_folder() as folder:
        for seed in SEEDS:
            still = _dry_run(folder, "still.h5", simulation={"seed": seed, "drift_phase_deg": 0})
            simulation = {"seed": seed, "drift_phase_deg": 60, "drift_period_s": 400}
            path = _dry_run(folder, "drift.h5", simulation=simulation, drift={"interval_s": 20})
            tracked_db = campaign_accuracy(path).peak_db
            ok("correct", path, "--keep-drift")
            rows.append([
                np.mean([np.ptp(each.phase_deg) for each in drift_runs(open_campaign(path))]),
                campaign_accuracy(still).peak_db, tracked_db, campaign_accuracy(path).peak_db,
                open_campaign(path).elapsed_s / open_campaign(still).elapsed_s,
            ])  # fmt: skip
    drift_deg, still_db, tracked_db, kept_db, cost = np.array(rows).T
    bench.figure("Mean drift within a cut", drift_deg.mean(), at_least=30, unit="°")
    for name, errors_db in (("with no drift", still_db), ("untracked", kept_db), ("tracked", tracked_db)):
        bench.figure(f"Mean peak error, {name}", errors_db.mean(), unit=" dB")
    bench.figure("Tracked less drift-free, mean", (tracked_db - still_db).mean(), at_most=3, unit=" dB")
    bench.figure("Tracked less drift-free, worst seed", (tracked_db - still_db).max(), at_most=3, unit=" dB")
    bench.figure("Range time, times that with no tracking", cost.mean())


if __name__ == "__main__":
    bench.run(kills, faulty_link, drift)
