"""The gain by substitution against the truth, through the commands."""

import json

import numpy as np

import bench

from support import ok, write_config

SEEDS = (1, 2, 3)
RANGE = {"analyzer": {"frequency_ghz": [300, 320]}, "rotator": {"limits_deg": [-90, 90]}, "drift": {"interval_s": 60}}


def _dry_run(folder, name, seed, **tables):
    """The campaign, and the table of its true gain."""
    config = write_config(folder, RANGE, name=f"{name}.toml", simulation={"isotropic_db": -67, "seed": seed}, **tables)
    ok("run", config, "--dry-run", "-o", folder / f"{name}.h5", "--force")
    ok("sim", "gain", config, "-o", folder / f"{name}.csv", "--force")
    return folder / f"{name}.h5", folder / f"{name}.csv"


def _worst_errors_db(standards):
    """Each standard is its size in mm, and half of its span in degrees."""
    rows, errors_db = [], []
    with bench.scratch_folder() as folder:
        antenna, truth = _dry_run(folder, "antenna", 0, scan={"step_deg": 0.1})
        true_dbi = np.loadtxt(truth, delimiter=",", skiprows=1)[:, 1]
        for size_mm, span_deg in standards:
            scan, found = {"start_deg": -span_deg, "stop_deg": span_deg, "step_deg": span_deg / 50}, []
            for seed in SEEDS:
                horn, table = _dry_run(folder, "horn", seed, antenna={"aperture_mm": size_mm}, scan=scan)
                found.append(
                    json.loads(ok("gain", antenna, "--standard", horn, "--standard-gain", table, "--json").out)
                )
            errors_db.append(max(np.abs(each["gain_dbi"] - true_dbi).max() for each in found))
            stated_db = np.mean([each["gain_uncertainty_db"] for each in found])
            rows.append([f"{size_mm} mm", f"±{span_deg}°", f"{errors_db[-1]:.3f} dB", f"{stated_db:.2f} dB"])
    bench.table(["Standard", "Span", "Worst error", "Stated uncertainty"], rows)
    return errors_db


def wide_spans():
    """The paper's antenna and strips, with standards measured to over two beamwidths on either side"""
    bench.figure("Worst error", max(_worst_errors_db([(3, 60), (6, 28), (10, 20)])), at_most=0.1, unit=" dB")


def narrow_spans():
    """The same, with spans that `gain` warns of"""
    _worst_errors_db([(3, 12), (6, 15)])


if __name__ == "__main__":
    bench.run(wide_spans, narrow_spans)
