"""The time to import a large table, beside numpy's own parser."""

import numpy as np

import bench

from catrlab.formats.samples import ImportOptions
from catrlab.workflows.import_ import import_files


def clean_csv():
    """700,000 rows (7 cuts of 1000 angles at 100 frequencies), from the CSV file to the stored campaign; best of 3"""
    rng = np.random.default_rng(1)
    grids = np.meshgrid(np.linspace(300, 320, 100), np.arange(7) * 4.25, np.linspace(-12, 12, 1000), indexing="ij")
    rows = np.column_stack([*(each.ravel() for each in grids), *rng.uniform([-80, -180], [0, 180], (700_000, 2)).T])
    with bench.scratch_folder() as folder:
        table, header = folder / "cuts.csv", "frequency_ghz,position_mm,angle_deg,amplitude_db,phase_deg"
        np.savetxt(table, rows, "%.6f", delimiter=",", header=header, comments="")
        numpy_s = bench.best_time_s(lambda: np.loadtxt(table, delimiter=",", skiprows=1), 3)
        import_s = bench.best_time_s(lambda: import_files([table], folder / "c.h5", ImportOptions(), force=True), 3)
    print(f"numpy.loadtxt: {numpy_s:.2f} s; import: {import_s:.2f} s")
    bench.figure("import, times as long", import_s / numpy_s, at_most=5)


if __name__ == "__main__":
    bench.run(clean_csv)
