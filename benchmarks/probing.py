"""Probe scans of simulated ranges: are their sources found, and does a rehearsal match the range? About a minute."""

from functools import wraps
from itertools import product

import numpy as np

import bench

from catrlab.campaign.reader import open_campaign
from catrlab.config.reading import load_config
from catrlab.patterns import to_db, wavelength_mm
from catrlab.workflows.results.probe_scan import load_scan
from catrlab.workflows.simulated_field import with_quiet_zone
from catrlab_sim.world import scene_of
from support import campaign_accuracy, ok, write_config

PROBED = {"simulation": {"quiet_zone": "zone.h5", "scatterers": None}}
# GHz, aperture, half the travel, half the stage, the widest source's angle
BANDS = [(310, 76.2, 15, 55, 15), (94, 150, 40, 120, 30), (10, 400, 200, 410, 60)]


def probed(folder, *changes):
    ok("probe", write_config(folder, *changes), "--dry-run", "-o", folder / "zone.h5", "--force")
    return load_scan(open_campaign(folder / "zone.h5")).zones[0].fit.sources


def worst_miss(sources, scatterers):
    """In degrees and dB."""
    if not sources:
        return np.inf, np.inf
    nearest = [min(sources, key=lambda found: abs(found.angle_deg - each["angle_deg"])) for each in scatterers]
    pairs = zip(nearest, scatterers, strict=True)
    return np.abs([(a.angle_deg - b["angle_deg"], a.level_db - b["level_db"]) for a, b in pairs]).max(axis=0)


def dry_run(folder, *changes):
    ok("run", write_config(folder, *changes), "--dry-run", "-o", folder / "run.h5", "--force")
    return open_campaign(folder / "run.h5")


def in_scratch_folder(part):
    @wraps(part)
    def run():
        with bench.scratch_folder() as folder:
            part(folder)

    return run


@in_scratch_folder
def shipped(folder):
    """The range of configs/apc7.toml"""
    strips = load_config(write_config(folder)).settings.simulation.model_dump()["scatterers"]
    miss_deg, miss_db = worst_miss(probed(folder), strips)
    bench.figure("Largest miss in direction", miss_deg, at_most=0.3, unit="°")
    bench.figure("Largest miss in level", miss_db, at_most=1, unit=" dB")
    original = dry_run(folder).raw
    (folder / "run.h5").replace(folder / "zone.h5")
    for name in ("its corrected campaign", "a probe scan of ±55 mm"):
        difference = np.abs(dry_run(folder, PROBED).raw - original).max() / np.abs(original).max()
        bench.figure(f"Dry run in the field of {name}, from the original", to_db(difference), at_most=-50, unit=" dB")
        probed(folder, {"stage": {"limits_mm": [-55, 55]}})


@in_scratch_folder
def virtual_array(folder):
    """The virtual array in the range of configs/apc7.toml"""
    rows = []
    for name, scan, method in (
        ("Two cuts, the second following the angle", {"positions_mm": [-12, 12], "virtual_array": True}, "auto"),
        ("Two fixed positions", {"positions_mm": [-12, 12]}, "uniform"),
        ("Seven fixed positions", {}, "auto"),
    ):
        campaign = dry_run(folder, {"scan": scan, "correction": {"method": method}})
        rows.append([name, f"{campaign.elapsed_s / 60:.1f}", f"{campaign_accuracy(campaign.path).peak_db:.1f}"])
    bench.table(["Campaign", "Minutes", "Peak error from 1.8° to 9° (dB)"], rows)


def random_range(folder, random, kinds, ghz, aperture_mm, travel_mm, stage_mm, widest_deg):
    """Whether every source is found, how many are invented, and the mismatch of a rehearsal."""
    cell_deg, count = np.degrees(wavelength_mm(ghz * 1e9) / (2 * stage_mm)), random.integers(1, 5)
    while True:
        angles = np.sort(random.uniform(3 * cell_deg, widest_deg, count) * random.choice([-1, 1], count))
        if np.diff(angles).min(initial=90) > 2 * cell_deg:
            break
    scatterers = [
        {"kind": str(random.choice(kinds)), "angle_deg": angle,
         "level_db": random.uniform(-40, -18), "distance_mm": random.uniform(1200, 5000),
         "phase_deg": random.uniform(0, 360)}
        for angle in angles.tolist()
    ]  # fmt: skip
    change = {
        "antenna": {"aperture_mm": aperture_mm},
        "analyzer": {"frequency_ghz": ghz},
        "scan": {"positions_mm": [-travel_mm, 0, travel_mm]},
        "stage": {"limits_mm": [-stage_mm, stage_mm]},
        "simulation": {"scatterers": scatterers, "seed": int(random.integers(1e6)), "noise_db_per_hz": -80},
    }
    sources = probed(folder, change)
    miss_deg, miss_db = worst_miss(sources, scatterers)
    places = ghz * 1e9, np.array([[-travel_mm], [0], [travel_mm]]), np.linspace(-widest_deg, widest_deg, 201)
    original, rehearsed = (
        scene_of(with_quiet_zone(load_config(write_config(folder, change, more))).settings).received(*places)
        for more in ({}, PROBED)
    )
    invented = sum(each.level_db > -45 for each in sources) > count
    return miss_deg < 0.3 and miss_db < 1, invented, to_db(rehearsed - original).max()


@in_scratch_folder
def random_ranges(folder):
    """10 random ranges in each row, with the probe's noise at -60 dB"""
    random, rows = np.random.default_rng(14), []
    for kinds, band in product((["strip", "plane-wave"], ["point"]), BANDS):
        found, invented, mismatch_db = np.array([random_range(folder, random, kinds, *band) for _ in range(10)]).T
        figures = int(found.sum()), int(invented.sum()), f"{np.median(mismatch_db):.0f}", f"{mismatch_db.max():.0f}"
        rows.append([", ".join(kinds), band[0], *figures])
    bench.table(["Sources", "GHz", "All found", "With a false source", "Median match (dB)", "Worst (dB)"], rows)


if __name__ == "__main__":
    bench.run(shipped, random_ranges, virtual_array)
