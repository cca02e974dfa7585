"""Figures and their uncertainties as JSON values. The keys are part of the command line's contract."""

import math
from collections.abc import Mapping
from typing import Any

from catrlab.analysis.beam import NAMES, BeamFigures
from catrlab.analysis.bounded import Bounded, uncertainty_name


def figure_facts(figures: Mapping[str, Bounded]) -> dict[str, Any]:
    """Each figure with its uncertainty beside it, and under `limits` its two sides. What is not known is `None`."""
    facts: dict[str, Any] = {}
    for name, figure in figures.items():
        facts |= {name: _finite(figure.value), uncertainty_name(name): _finite(figure.uncertainty)}
    limits = {name: [_finite(x.low), _finite(x.high)] for name, x in figures.items() if not math.isnan(x.uncertainty)}
    return {**facts, "limits": limits}


def beam_facts(beam: BeamFigures) -> dict[str, Any]:
    figures = {name: beam.bounded.get(name, Bounded(math.nan)) for name in NAMES}
    return {**figure_facts(figures), "shape": beam.shape, "doubts": beam.doubts}


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
