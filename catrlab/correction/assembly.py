"""From each frequency's estimate to one correction."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from catrlab.correction import array_factor, messages
from catrlab.correction.estimate import Estimate
from catrlab.correction.interference import spread_power
from catrlab.correction.options import Options
from catrlab.correction.preparation.handedness import Handedness
from catrlab.correction.preparation.prepared import (
    Layout,
    Prepared,
)
from catrlab.patterns import Complexes, Correction, CutSet, Flags, NamedArray, to_db


@dataclass(frozen=True, eq=False)
class FrequencyResult:
    """One frequency's result: small, since it may cross from another process."""

    estimate: Estimate
    peak: float
    gains: Complexes
    correctable: Flags

    @classmethod
    def of(cls, data: Prepared, estimate: Estimate, options: Options) -> "FrequencyResult":
        """With what every method's result carries."""
        estimate = replace(estimate, fit=None)
        if estimate.error_bound is not None and options.common_error_db is not None:
            estimate = replace(estimate, error_bound=estimate.error_bound + 10 ** (options.common_error_db / 20))
        estimate.curves["interference_db"] = (
            to_db(np.sqrt(spread_power(data.cuts))),
            "Spread of the aligned cuts over the positions, from the peak",
        )
        estimate.figures.update(
            noise_db=10 * np.log10(data.noise_power),
            beam_centre_deg=data.beam.centre_deg,
            beamwidth_deg=data.beam.width_deg,
        )
        flags = array_factor.seen_by_weights(data) if estimate.correctable is None else estimate.correctable
        if estimate.doubtful is not None:
            flags = flags & ~estimate.doubtful
        return cls(estimate, data.peak, data.gains, flags)


def assemble(
    measured: CutSet, layout: Layout, method: str, options: Options, hand: Handedness, columns: list[FrequencyResult]
) -> Correction:
    def stacked(values: list[Any]) -> Any:
        return None if values[0] is None else np.stack(values, axis=-1)

    estimates = [column.estimate for column in columns]
    peaks = np.array([column.peak for column in columns])
    details = {
        "cut_gains": NamedArray(
            ("position", "frequency"), stacked([c.gains for c in columns]), "Each cut was divided by this"
        )
    }
    weights = stacked([each.weights for each in estimates])
    if weights is not None:
        details["weights"] = NamedArray(("angle", "position", "frequency"), weights, "Weights of the cuts")
    for name, (_, description) in estimates[0].curves.items():
        details[name] = NamedArray(("angle", "frequency"), stacked([e.curves[name][0] for e in estimates]), description)
    for name in sorted({name for each in estimates for name in each.figures}):
        details[name] = NamedArray(("frequency",), np.array([e.figures.get(name, np.nan) for e in estimates]))

    bound = stacked([each.error_bound for each in estimates])
    correctable = stacked([column.correctable for column in columns])
    figures = {
        name: round(float(np.nanmedian(array.values)), 4)
        for name, array in details.items()
        if array.dimensions == ("frequency",)
    }
    if layout.beam_slope:
        figures["source_distance_mm"] = round(1 / abs(layout.beam_slope), 1)
    overrides = {name: value for name, value in asdict(options).items() if value is not None}
    if method != "window":
        del overrides["window"]
    return Correction(
        method=method,
        frequencies_hz=measured.frequencies_hz,
        angles_deg=layout.grid_deg,
        positions_mm=measured.positions_mm,
        pattern=stacked([each.pattern for each in estimates]) * peaks,
        correctable=correctable,
        error_bound=None if bound is None else bound * peaks,
        parameters={
            "options": overrides,
            "handedness": hand.sign,
            "handedness_certain": hand.is_certain,
            **figures,
        },
        notes=messages.notes(estimates, method, options, hand, figures),
        warnings=messages.warnings(estimates, measured, layout, method, hand, details, correctable),
        details=details,
    )
