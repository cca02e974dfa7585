"""What the methods that compare fixed positions share: alignment, handedness and the cross-polar channel."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from catrlab.correction import array_factor, messages
from catrlab.correction.cross_polar import correct_cross
from catrlab.correction.engine import Task
from catrlab.correction.estimate import Estimate
from catrlab.correction.interference import spread_power
from catrlab.correction.methods.joint import FITTING_METHODS, handedness_by_fit
from catrlab.correction.options import Options
from catrlab.correction.preparation.beam_shifts import BeamShifts
from catrlab.correction.preparation.gridded import Gridded, OneFrequency, checked_and_sorted
from catrlab.correction.preparation.handedness import Handedness, detect_handedness
from catrlab.correction.preparation.prepared import Prepared, prepare, prepare_cross
from catrlab.correction.record import Record
from catrlab.correction.steps.step import ChannelCuts, on_one_grid
from catrlab.errors import CorrectionError
from catrlab.parts import Plane
from catrlab.patterns import Correction, CutSet, to_db, wavelength_mm
from catrlab.tolerances import SAME_PLACE_WAVELENGTHS

Estimator = Callable[[Prepared, Options], Estimate]


@dataclass(frozen=True, eq=False)
class FixedPositions:
    """`samples` are the frequencies that were prepared to find the handedness, by index, with any fits made then."""

    name: str
    estimator: Estimator
    reads_handedness: bool
    plane: Plane[Gridded]
    options: Options
    hand: Handedness
    samples: dict[int, Prepared]

    @classmethod
    def set_up(
        cls,
        name: str,
        estimator: Estimator,
        reads_handedness: bool,
        cuts: Plane[ChannelCuts],
        options: Options,
        steps: Record,
    ) -> Self:
        if cuts.cross is not None:
            _require_same_places(cuts.co.gridded.measured, checked_and_sorted(cuts.cross.measured))
        plane = on_one_grid(cuts)
        samples = {index: prepare(each, 1, options.noise_db) for index, each in plane.co.samples.items()}
        if options.handedness is not None:
            hand = Handedness(options.handedness, is_certain=True)
        else:
            hand = detect_handedness(samples.values())
            if name in FITTING_METHODS:
                middle = list(samples)[len(samples) // 2]
                hand, samples[middle] = handedness_by_fit(samples[middle], options, hand)
        samples = {index: replace(each, handedness=hand.sign) for index, each in samples.items()}
        return cls(name, estimator, reads_handedness, plane, options, hand, samples)

    def tasks(self) -> Iterator[Task]:
        for index in range(len(self.plane.co.measured.frequencies_hz)):
            cuts = self.plane.map(partial(Gridded.at, index=index))
            yield partial(
                _estimates, self.name, self.estimator, self.options, self.hand.sign, cuts, self.samples.get(index)
            )

    def described(self, correction: Correction, cuts: Gridded) -> Correction:
        hand = self.hand if self.reads_handedness else None
        return replace(
            correction,
            parameters={
                "handedness": self.hand.sign,
                "handedness_certain": self.hand.is_certain,
                **correction.parameters,
            },
            notes=(*correction.notes, *messages.band_notes(correction, cuts, self.options, hand)),
            warnings=(*correction.warnings, *messages.band_warnings(correction, cuts, hand)),
        )


def _require_same_places(co: CutSet, cross: CutSet) -> None:
    allowed_mm = SAME_PLACE_WAVELENGTHS * wavelength_mm(co.frequencies_hz.max()) + 0.01 * np.ptp(co.positions_mm)
    if len(co.cuts) != len(cross.cuts) or np.abs(co.positions_mm - cross.positions_mm).max() > allowed_mm:
        co_mm, cross_mm = (", ".join(f"{x:.4g}" for x in each.positions_mm) for each in (co, cross))
        raise CorrectionError(
            f"The co-polar cuts are at {co_mm} mm, but the cross-polar ones at {cross_mm} mm. The two are corrected "
            "together, so leave out the positions that they do not share with --exclude."
        )


def _estimates(
    name: str, estimator: Estimator, options: Options, sign: int, cuts: Plane[OneFrequency], co: Prepared | None
) -> Plane[Estimate]:
    """One frequency. `co` is given where it has been prepared already."""
    co = co or prepare(cuts.co, sign, options.noise_db)
    estimate = estimator(co, options)
    estimate.warnings.extend(messages.about_cuts(co, estimate))
    estimate.figures["beam_spread_deg"] = BeamShifts.of(co.cuts, co.angles_deg, co.beam).spread_deg
    if cuts.cross is None:
        return Plane(_finished(co, estimate))
    unaligned = prepare_cross(cuts.cross, co, options.noise_db)
    cross = correct_cross(Plane(co, unaligned, cuts.same_sweep), estimate, name, options)
    return Plane(_finished(co, estimate), _finished(*cross))


def _finished(data: Prepared, estimate: Estimate) -> Estimate:
    """On the measured scale, with what every such method reports, and without the fit, which is too large to send."""
    correctable = array_factor.seen_by_weights(data) if estimate.correctable is None else estimate.correctable
    interference = (
        to_db(np.sqrt(spread_power(data.cuts))),
        "Spread of the aligned cuts over the positions, from the peak",
    )
    return replace(
        estimate,
        pattern=estimate.pattern * data.peak,
        error_bound=None if estimate.error_bound is None else estimate.error_bound * data.peak,
        correctable=correctable if estimate.doubtful is None else correctable & ~estimate.doubtful,
        gains=data.gains,
        curves={**estimate.curves, "interference_db": interference},
        figures={
            **estimate.figures,
            "noise_db": 10 * np.log10(data.noise_power),
            "beam_centre_deg": data.beam.centre_deg,
            "beamwidth_deg": data.beam.width_deg,
        },
        fit=None,
    )
