"""A field over directions, as simulators and GRASP list it, and the geometry of cuts through it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from catrlab.formats.messages import HALF_CUT_LEFT_OUT, HALF_CUTS_DISAGREE
from catrlab.patterns import Complexes, Flags, Reals

Basis = Literal["theta-phi", "ludwig-3", "circular", "magnitudes", "unstated", "positioner"]
THETA_PHI = ("E-theta", "E-phi")
SAME_ANGLE_DEG = 2e-3  # listings round their angles to three decimals

# The negative half of a cut lies at phi + 180°. The unit vectors of theta and phi point the other way there;
# those of Ludwig 3, and GRASP's circular ones that are made from them, do not.
_FAR_HALF_SIGNS: dict[Basis, float] = {"theta-phi": -1, "ludwig-3": 1, "circular": 1, "magnitudes": 1}


class Block(NamedTuple):
    """The rows of one frequency. `values` has the shape (row, component)."""

    frequency_hz: float | None
    theta_deg: Reals
    phi_deg: Reals
    values: Complexes


@dataclass(frozen=True, eq=False)
class FarField:
    """A row for each direction and frequency.

    Attributes
    ----------
    kind
        The format, as the user knows it.
    basis
        What the components are. "circular" is right- and left-hand, made from Ludwig 3. "positioner" means that the
        angles are not those of a sphere, or not known to be, so that no halves are joined.
    values
        Linear and unscaled, shape (row, component).
    blocks
        Each row's index into `frequencies_hz`, which is `None` where the file does not state them.
    axes
        The file's names for what `theta_deg` and `phi_deg` hold.
    """

    kind: str
    basis: Basis
    components: tuple[str, ...]
    theta_deg: Reals
    phi_deg: Reals
    values: Complexes
    blocks: NDArray[np.intp]
    frequencies_hz: Reals | None
    axes: tuple[str, str] = ("theta", "phi")
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, kind: str, basis: Basis, components: Sequence[str], blocks: Sequence[Block]) -> Self:
        frequencies_hz, theta_deg, phi_deg, values = zip(*blocks, strict=True)
        return cls(
            kind,
            basis,
            tuple(components),
            np.concatenate(theta_deg) + 0.0,
            np.concatenate(phi_deg) + 0.0,
            np.concatenate(values),
            np.repeat(np.arange(len(blocks)), [len(each) for each in values]),
            None if None in frequencies_hz else np.array(frequencies_hz),
        )

    def rows(self, chosen: Flags) -> Self:
        return replace(
            self,
            theta_deg=self.theta_deg[chosen],
            phi_deg=self.phi_deg[chosen],
            values=self.values[chosen],
            blocks=self.blocks[chosen],
        )

    def planes_deg(self) -> list[float]:
        """The phi of each polar cut, with 0 first. A cut's far half, and 360° beside 0°, do not count again."""
        period_deg = 180 if self.basis != "positioner" else 360
        planes: list[float] = []
        for phi_deg in sorted(np.unique(self.phi_deg).tolist(), key=lambda each: (each < 0, abs(each))):
            if not at_angle(np.array(planes), phi_deg, period_deg).any():
                planes.append(phi_deg)
        return planes

    def conical_cut(self, theta_deg: float) -> Self:
        """The rows at this theta; none if the file has none."""
        return self.rows(at_angle(self.theta_deg, theta_deg))

    def polar_cut(self, phi_deg: float) -> Self:
        """The rows at this phi. Where they begin at the pole, those at phi + 180° are added at negative theta."""
        near = self.rows(at_angle(self.phi_deg, phi_deg))
        far = self.rows(at_angle(self.phi_deg, phi_deg + 180))
        beyond = far.rows(far.theta_deg > SAME_ANGLE_DEG)
        if self.basis == "positioner" or not (near._is_half() and far._is_half()):
            return near

        at_pole = _sign_at_pole(near, far)
        sign, warnings = _FAR_HALF_SIGNS.get(self.basis, at_pole), self.warnings
        if sign is None:
            return replace(near, warnings=(*warnings, HALF_CUT_LEFT_OUT()))
        if at_pole not in (None, sign):
            warnings += (HALF_CUTS_DISAGREE(phi_deg=float(phi_deg), components=list(self.components[:2])),)
        signs = np.array([sign, sign, 1])[: len(self.components)]  # a third component is radial
        return replace(
            near,
            theta_deg=np.concatenate([-beyond.theta_deg, near.theta_deg]),
            phi_deg=np.full(len(beyond.values) + len(near.values), near.phi_deg[0]),
            values=np.concatenate([signs * beyond.values, near.values]),
            blocks=np.concatenate([beyond.blocks, near.blocks]),
            warnings=warnings,
        )

    def _is_half(self) -> bool:
        """Whether theta runs from the pole, or within a step of it, to 180° at most."""
        theta_deg = np.unique(self.theta_deg)
        return (
            len(theta_deg) > 1
            and -SAME_ANGLE_DEG < theta_deg[0] < theta_deg[1] - theta_deg[0] + SAME_ANGLE_DEG
            and theta_deg[-1] < 180 + SAME_ANGLE_DEG
        )

    def ludwig_3(self) -> Self | None:
        """The same field in Ludwig 3; `None` if its basis is not known well enough.

        Component 1 lies along x on the axis and component 2 along y, unless the file has co- and cross-polar ones.

            E_x = E_theta cos(phi) - E_phi sin(phi) = (E_right + E_left) / √2
            E_y = E_theta sin(phi) + E_phi cos(phi) = -j (E_right - E_left) / √2

        A. C. Ludwig, "The definition of cross polarization", IEEE Trans. Antennas Propag. 21(1), 116-119, 1973.
        """
        if self.basis == "ludwig-3":
            return self
        if self.basis == "theta-phi":
            (first, second), turn = self.values.T[:2], np.radians(self.phi_deg)
            values = first * np.cos(turn) - second * np.sin(turn), first * np.sin(turn) + second * np.cos(turn)
        elif self.basis == "circular":
            right, left = self.values.T[:2] / np.sqrt(2)
            values = right + left, -1j * (right - left)
        else:
            return None
        return replace(self, basis="ludwig-3", components=("Ludwig 3 x", "Ludwig 3 y"), values=np.column_stack(values))


def at_angle(angles_deg: Reals, wanted_deg: float, period_deg: float = 360) -> Flags:
    """Flags for the angles equal to the wanted one, modulo the period. Of 0° and 360°, only the nearer counts."""
    off_deg = angles_deg - wanted_deg
    is_same = np.abs((off_deg + period_deg / 2) % period_deg - period_deg / 2) < SAME_ANGLE_DEG
    if is_same.any():
        is_same &= np.abs(off_deg - min(np.unique(off_deg[is_same]), key=abs)) < 2 * SAME_ANGLE_DEG
    return is_same


def _sign_at_pole(near: FarField, far: FarField) -> float | None:
    """+1 or -1, as the two half cuts are equal or opposite at theta = 0; `None` if that is a null or is missing."""
    ours, theirs = (half.values[np.abs(half.theta_deg) < SAME_ANGLE_DEG, :2] for half in (near, far))
    if ours.shape != theirs.shape or not ours.size or np.abs(ours).max() <= 1e-3 * np.abs(near.values).max():
        return None
    return next((sign for sign in (1, -1) if np.abs(ours - sign * theirs).max() < 0.5 * np.abs(ours).max()), None)
