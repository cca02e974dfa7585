"""A reference pattern from a file or another campaign, laid over a campaign's."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from catrlab.analysis.beam import in_one_piece
from catrlab.campaign.reader import open_file
from catrlab.correction.preparation.angles import unwrapped
from catrlab.correction.preparation.interpolation import resample
from catrlab.errors import FileError
from catrlab.formats.importing import read_file
from catrlab.formats.messages import ImportOptionError, OptionNames, advises_import_option
from catrlab.formats.recognition import recognise
from catrlab.formats.samples import ImportOptions, as_cuts, rows_by_part
from catrlab.messages import Template, reworded
from catrlab.parts import Part, planes_of
from catrlab.patterns import Complexes, Cut, CutSet, Reals, middle_of
from catrlab.tolerances import SAME_PLANE_DEG, SAME_REFERENCE_FREQUENCY
from catrlab.wording import listed
from catrlab.workflows.results.pattern import load_results

UNCORRECTED_REFERENCE = Template("uncorrected-reference", "The reference {path} is not corrected. {reason}")
SEVERAL_REFERENCE_CUTS = Template(
    "several-reference-cuts", "{path} holds {count} cuts. That at {position_mm:g} mm is the reference."
)

_NAMES = OptionNames("--reference-frequency-ghz", "--reference-phi-deg", "--reference-where")
_IMPORT_ONLY = "(Those are options of `catrlab import`. Give a reference the titles angle_deg and amplitude_db.)"
# Shares of the peak field, chosen by judgement.
_MAIN_BEAM = 0.7  # about -3 dB: the two patterns are matched above this
_LEAST_IN_BEAM = 0.3  # about -10 dB: a reference that is weaker in the campaign's main beam points elsewhere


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
        if abs(self.measured.frequencies_hz[index] / frequency_hz - 1) > SAME_REFERENCE_FREQUENCY:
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
        beam = inside & (np.abs(pattern) > _MAIN_BEAM * np.abs(pattern).max())
        if not beam.any() or level[beam].max() < _LEAST_IN_BEAM * np.abs(values).max():
            raise FileError(f"The main beam of {self.name} is not where the campaign's is. Check its angles.")
        return np.asarray(level * float(level[beam] @ np.abs(pattern[beam]) / (level[beam] @ level[beam])))


def read_reference(path: Path, options: ImportOptions, campaign_hz: Reals) -> ReferencePattern:
    """From another campaign, or from any file that `import` reads; it needs no phase."""
    is_campaign = recognise(path) == "hdf5"
    try:
        if is_campaign:
            reference = _from_campaign(path, options.phi_deg)
        else:
            reference = _from_file(path, replace(options, names=_NAMES), campaign_hz)
    except ImportOptionError as error:
        raise FileError(f"{error} {_IMPORT_ONLY}") from None
    own_hz = reference.measured.frequencies_hz
    if np.abs(own_hz[:, None] / campaign_hz - 1).min() > SAME_REFERENCE_FREQUENCY:
        raise FileError(
            f"{path} is at {listed(own_hz / 1e9)} GHz, and the campaign at "
            f"{listed(campaign_hz / 1e9)} GHz. A reference must share a frequency with it."
        )
    return reference


def _from_campaign(path: Path, plane_deg: float | None) -> ReferencePattern:
    """A campaign's corrected pattern, or else its central cut, as `plot` shows it."""
    stored = open_file(path)
    results = load_results(stored, stored.select(plane_deg), None)
    header, correction = results.campaign.header, results.correction
    if correction is None:
        cut, warnings = results.central_cut, [UNCORRECTED_REFERENCE(path=str(path), reason=results.reason)]
    else:
        cut = Cut(0.0, correction.angles_deg, correction.pattern)
        warnings = [reworded(warning, f"The reference {path}: {warning}") for warning in correction.warnings]
    parts = path.name, results.campaign.part_label, "simulated" if header.simulated else ""
    return ReferencePattern(", ".join(filter(None, parts)), CutSet(header.frequencies_hz, (cut,)), [*warnings])


def _from_file(path: Path, options: ImportOptions, campaign_hz: Reals) -> ReferencePattern:
    """The file's cut nearest the middle of the travel. With no frequency, it takes the campaign's only one."""
    samples = read_file(path, options, needs_phase=False)
    if len(by_part := rows_by_part(samples)) > 1:
        samples = samples.rows(by_part[_co_polar_part(path, list(by_part), options.phi_deg)])
    if samples.angles_deg is None:
        raise FileError(f"{path} should hold a cut, with a column of angles, to serve as a reference.")
    frequencies_hz = samples.frequencies_hz
    if frequencies_hz is None:
        given_hz = 1e9 * np.array(options.frequencies_ghz) if options.frequencies_ghz else campaign_hz
        if len(given_hz) != 1:
            raise FileError(f"{path} does not give its frequency. Add {_NAMES.frequency} with one value.")
        frequencies_hz = np.full(len(samples.values), given_hz[0])
    positions_mm = np.zeros(len(samples.values)) if samples.positions_mm is None else samples.positions_mm
    measured, warnings = as_cuts(frequencies_hz, positions_mm, samples.angles_deg, samples.values, _NAMES)
    middle_mm = middle_of(positions_mm)
    cut = min(measured.cuts, key=lambda each: (each.track_mm is not None, abs(each.position_mm - middle_mm)))
    if len(measured.cuts) > 1:
        warnings.append(SEVERAL_REFERENCE_CUTS(path=str(path), count=len(measured.cuts), position_mm=cut.position_mm))
    own = [
        reworded(each, f"{each} {_IMPORT_ONLY}") if advises_import_option(each) else each for each in samples.warnings
    ]
    return ReferencePattern(path.name, CutSet(measured.frequencies_hz, (cut,)), [*own, *warnings])


def _co_polar_part(path: Path, parts: list[Part], plane_deg: float | None) -> Part:
    co_polar = [part for part in parts if part.channel == "co"]
    for part in co_polar:
        if abs(part.plane_deg - (plane_deg or 0.0)) < SAME_PLANE_DEG:
            return part
    raise FileError(
        f"{path} has no co-polar cut in plane {plane_deg or 0:g}°. "
        f"Give {_NAMES.phi} one of: {listed(planes_of(co_polar))}."
    )
