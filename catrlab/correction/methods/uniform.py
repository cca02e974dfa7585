"""The conventional antenna pattern comparison (APC): the plain mean of the aligned cuts."""

from catrlab.correction.estimate import Estimate, uniform_weights
from catrlab.correction.options import Options
from catrlab.correction.preparation.prepared import Prepared


def uniform(data: Prepared, options: Options) -> Estimate:
    """Weights of 1/N."""
    return Estimate(data.average, uniform_weights(data))
