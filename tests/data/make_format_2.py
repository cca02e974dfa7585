"""Makes the samples of campaign format 2; see README.md."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

import catrlab
from catrlab.formats.csv_output import write_cuts_csv
from catrlab.parts import Part
from catrlab.patterns import Cut, CutSet
from catrlab_sim.physics import Aperture, Scatterer, Scene

POSITIONS_MM, ANGLES_DEG, BAND_HZ = (-12.7, -8.5, 12.7), np.linspace(-6, 6, 49), np.array([310e9])


def cuts(plane_deg, channel):
    """The cross-polar channel is made up: an odd pattern, plus the co-polar one's stray signal."""
    scene = Scene(Aperture(76.2 if plane_deg == 0 else 60), (Scatterer("strip", -4.2, -22),))
    true, made = scene.true_pattern(BAND_HZ[0], ANGLES_DEG)[:, None], []
    for position_mm in POSITIONS_MM:
        co = scene.received(BAND_HZ, position_mm, ANGLES_DEG[:, None])
        cross = 0.05 * np.gradient(true, axis=0) + 0.02 * (co - true)
        made.append(Cut(position_mm, ANGLES_DEG, co if channel == "co" else cross))
    return CutSet(BAND_HZ, tuple(made))


if __name__ == "__main__":
    os.chdir(Path(__file__).parent)  # a stored warning names its file, which should be without a folder
    with tempfile.TemporaryDirectory() as folder:
        parts = [Part(plane_deg, channel) for plane_deg in (0, 90) for channel in ("co", "cross")]
        write_cuts_csv(Path(folder, "cuts.csv"), {part: cuts(*part) for part in parts})
        catrlab.correct(catrlab.import_cuts(Path(folder, "cuts.csv"), "format-2-planes.h5"))
    with suppress(catrlab.CatrlabError):  # the config has the stage nudged, and then the rotator stall
        catrlab.run("format-2.toml", "format-2.h5", dry_run=True)
    catrlab.correct("format-2.h5")
