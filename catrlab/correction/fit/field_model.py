"""The interface between the solver and a model of the stray field."""

from dataclasses import dataclass
from typing import Protocol, Self

from catrlab.patterns import Complexes, Reals


@dataclass(frozen=True, eq=False)
class Columns:
    """The Jacobian of the transfer function, in factors: ∂H_n(ω) / ∂p = by_cut[n, p] · by_mode[n, ω, p].

    Where `by_mode` is the same for every cut its first axis has length 1, which saves most of the work.
    """

    by_cut: Complexes
    by_mode: Complexes


class FieldModel(Protocol):
    """The stray field's unknowns: complex amplitudes, and real ones for its geometry. All have Gaussian priors."""

    @property
    def name(self) -> str:
        """The model's name in notes to the user."""

    @property
    def amplitudes(self) -> Complexes: ...

    @property
    def variances(self) -> Reals:
        """The prior variances of the amplitudes."""

    @property
    def geometry(self) -> Reals:
        """The real parameters, less their prior means."""

    @property
    def geometry_variances(self) -> Reals: ...

    def transfer(self) -> tuple[Complexes, Complexes, Complexes]:
        """H of the wanted wave, H of the stray waves, and the latter's derivative by k x; each (position, mode)."""

    def columns(self) -> Columns:
        """The derivatives of H by the amplitudes, then by the geometry."""

    def longest_step(self, geometry_change: Reals) -> float:
        """The share of a change, at most 1, over which the model is still nearly linear."""

    def moved(self, amplitude_change: Complexes, geometry_change: Reals) -> Self: ...

    def relearnt(self, determined: Reals) -> Self:
        """With the prior variances re-estimated. `determined` is MacKay's γ for each amplitude (see `solver.py`)."""

    def learning_cost(self, determined: Reals) -> float:
        """The penalty on the log evidence for prior variances estimated from the data."""

    def waves(self, stage_phases: Reals) -> tuple[Reals, Complexes]:
        """The directions of the stray waves in radians, and their fields on the axis, by stage phase and wave."""
