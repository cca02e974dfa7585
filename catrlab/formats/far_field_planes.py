"""From a far field to all its planes, as co- and cross-polar channels after Ludwig 3."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.far_field import FarField
from catrlab.formats.far_field_cut import frequencies_of
from catrlab.formats.samples import ImportOptions, Samples
from catrlab.wording import listed

# So that a slant or circular polarisation, whose components are alike, is read the same way in every file.
_CLEARLY_STRONGER = 1.5


def every_plane(field: FarField, path: Path, options: ImportOptions, labels: Collection[str] = ()) -> Samples:
    """`labels` are the keys of --where that the reader has already applied."""
    if options.phi_deg is not None or set(options.where) - set(labels):
        raise FileError(f"--all-planes takes every cut of {path}, so choose none with --phi-deg or --where.")
    if len(np.unique(field.theta_deg)) < 2:
        raise FileError(f"{path} holds conical cuts, and a plane is a polar one. Leave out --all-planes.")
    ludwig = field.ludwig_3() if len(field.components) > 1 else None
    if ludwig is None:
        raise FileError(
            f"{path} does not give two components in a known frame, so co- and cross-polar ones cannot be found. "
            "Export E-theta and E-phi, or leave out --all-planes."
        )
    if options.component not in (None, 1, 2):
        raise FileError("With --all-planes, --component names the co-polar one: 1 (along x) or 2 (along y).")
    planes_deg = sorted(field.planes_deg())
    cuts = [ludwig.polar_cut(phi_deg) for phi_deg in planes_deg]
    components = np.concatenate([cut.values[:, :2] for cut in cuts]).T
    along_x, along_y = np.abs(components).max(axis=1)
    co = options.component or (2 if along_y > _CLEARLY_STRONGER * along_x else 1)
    # A file of one channel has zeros for the other.
    channels = [components[co - 1], *[components[2 - co]] * bool(components[2 - co].any())]
    by_cut = [frequencies_of(cut, path, options) for cut in cuts]
    frequencies_hz = [each for each in by_cut if each is not None]
    if 0 < len(frequencies_hz) < len(cuts):
        raise FileError(f"{path} does not hold every plane at every frequency.")
    return Samples(
        np.concatenate(channels),
        np.tile(np.concatenate(frequencies_hz), len(channels)) if frequencies_hz else None,
        angles_deg=np.tile(np.concatenate([cut.theta_deg for cut in cuts]), len(channels)),
        planes_deg=np.tile(np.repeat(planes_deg, [len(cut.values) for cut in cuts]), len(channels)),
        channels=np.repeat(np.arange(len(channels), dtype=float), components.shape[1]),
        co_component=co,
        understood=[f"{field.kind} at phi = {listed(planes_deg)}°, in Ludwig 3, co-polar along {'xy'[co - 1]}"],
        warnings=list(dict.fromkeys(warning for cut in cuts for warning in cut.warnings)),
    )
