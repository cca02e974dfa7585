"""What the solver needs of a model of the range."""

from dataclasses import dataclass
from typing import Protocol, Self

from catrlab.patterns import Complexes, Reals


@dataclass(frozen=True, eq=False)
class Columns:
    """The derivatives of the transfer H_n(ω) by some unknowns: by_cut[n, p] · by_mode[n, ω, p].

    Where `by_mode` is the same for every cut its first axis has length 1, which saves most of the work.
    """

    by_cut: Complexes
    by_mode: Complexes


class FieldModel(Protocol):
    """The stray field's unknowns: complex amplitudes, and real ones for its geometry. All have Gaussian priors."""

    @property
    def name(self) -> str:
        """How a note calls the model."""

    @property
    def amplitudes(self) -> Complexes: ...

    @property
    def variances(self) -> Reals:
        """Of the amplitudes' prior."""

    @property
    def geometry(self) -> Reals:
        """From the middle of its prior."""

    @property
    def geometry_variances(self) -> Reals: ...

    def transfer(self) -> tuple[Complexes, Complexes, Complexes]:
        """H of the wanted wave, H of the stray ones, and its derivative by the stage's phase k x; by cut and mode."""

    def columns(self) -> Columns:
        """For the amplitudes, then for the geometry."""

    def longest_step(self, geometry_change: Reals) -> float:
        """The share of a change, at most 1, over which the model is still nearly linear."""

    def moved(self, amplitude_change: Complexes, geometry_change: Reals) -> Self: ...

    def relearnt(self, determined: Reals) -> Self:
        """With priors that suit the amplitudes found, given the share of each that the data determined."""

    def learning_cost(self, determined: Reals) -> float:
        """What learning its own priors has added to the log evidence, undeservedly."""

    def waves(self, stage_phases: Reals) -> tuple[Reals, Complexes]:
        """The directions of the stray waves in radians, and their fields on the axis, by stage phase and wave."""
