"""A reference pattern from a file, laid over a campaign's."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from catrlab.analysis.beam import in_one_piece
from catrlab.correction.preparation.angles import resample, unwrapped
from catrlab.errors import FileError
from catrlab.formats.importing import read_file
from catrlab.formats.samples import ImportOptions, as_cuts, listed
from catrlab.patterns import Complexes, CutSet, Reals

_SAME_FREQUENCY = 1e-3


@dataclass(frozen=True, eq=False)
class ReferencePattern:
    """One cut, at the frequencies that the file or the user gave."""

    name: str
    measured: CutSet
    warnings: list[str]

    def matched(self, frequency_hz: float, angles_deg: Reals, pattern: Complexes) -> Reals | None:
        """Its magnitude at these angles, scaled to `pattern` on the main beam; NaN beyond its own angles.

        `None` if it does not hold this frequency. Phase is left out, as the two rarely share a phase centre.
        """
        index = int(np.abs(self.measured.frequencies_hz - frequency_hz).argmin())
        if abs(self.measured.frequencies_hz[index] / frequency_hz - 1) > _SAME_FREQUENCY:
            return None
        cut = self.measured.cuts[0]
        own_deg, values = in_one_piece(cut.angles_at(index), cut.values[:, index])
        turned_deg = unwrapped(angles_deg, own_deg[0] - 1e-6)
        inside = turned_deg <= own_deg[-1] + 1e-6
        level = np.full(len(angles_deg), np.nan)
        if values.imag.any() or (values.real < 0).any():
            level[inside] = np.abs(resample(own_deg, values, turned_deg[inside]))
        else:  # a magnitude has a corner in each null, where a spline would ring
            level[inside] = np.interp(turned_deg[inside], own_deg, values.real)
        beam = inside & (np.abs(pattern) > 0.7 * np.abs(pattern).max())
        if not beam.any() or level[beam].max() < 0.3 * np.abs(values).max():
            raise FileError(f"The main beam of {self.name} is not where the campaign's is. Check its angles.")
        return level * float(level[beam] @ np.abs(pattern[beam]) / (level[beam] @ level[beam]))


def read_reference(path: Path, options: ImportOptions, campaign_hz: Reals) -> ReferencePattern:
    """From a .cut file or a table; it needs no phase. A file with no frequency takes a campaign's only one."""
    try:
        samples = read_file(path, options, needs_phase=False)
    except FileError as error:
        message = (
            str(error)
            .replace("--frequency-ghz", "--reference-frequency-ghz")
            .replace("--phi-deg", "--reference-phi-deg")
        )
        if any(option in message for option in ("--column", "--unit", "--decimal", "--near")):
            message += (
                " (Those are options of `catrlab import`. Give a reference the titles angle_deg and amplitude_db.)"
            )
        raise FileError(message) from None
    if samples.angles_deg is None or (samples.positions_mm is not None and np.ptp(samples.positions_mm)):
        raise FileError(f"{path} should hold one cut, with a column of angles, to serve as a reference.")
    frequencies_hz = samples.frequencies_hz
    if frequencies_hz is None:
        given_hz = 1e9 * np.array(options.frequencies_ghz) if options.frequencies_ghz else campaign_hz
        if len(given_hz) != 1:
            raise FileError(f"{path} does not give its frequency. Add --reference-frequency-ghz with one value.")
        frequencies_hz = np.full(len(samples.values), given_hz[0])
    measured, warnings = as_cuts(frequencies_hz, np.zeros(len(samples.values)), samples.angles_deg, samples.values)
    if np.abs(measured.frequencies_hz[:, None] / campaign_hz - 1).min() > _SAME_FREQUENCY:
        raise FileError(
            f"{path} is at {listed(measured.frequencies_hz / 1e9)} GHz, and the campaign at "
            f"{listed(campaign_hz / 1e9)} GHz. A reference must share a frequency with it."
        )
    return ReferencePattern(path.name, measured, samples.warnings + warnings)
