"""Normalising the cuts to a common complex gain, and refusing those with no signal or no rotation."""

import numpy as np

from catrlab.correction.preparation.main_beam import Beam
from catrlab.errors import CorrectionError
from catrlab.patterns import Complexes, Flags, Reals, middle_of, to_db

# Chosen by judgement, unless a comment derives them.
_MAX_GAIN_STEP_DB = 10.0  # between a cut's main beam and the median of the cuts
_MIN_CORRELATION = 0.9  # magnitude of the correlation coefficient at which two cuts show the same pattern
# Largest over mean power of noise. Derived: a sample exceeds it with probability exp(−20), so a million stay below it.
_NOISE_PEAK = 20.0
_LEAST_VARIATION = 0.01  # rms over mean amplitude below which a cut is constant: a ripple of 0.25 dB peak to peak
_NOISE_MARGIN = 1.5  # noise powers allowed on top of that variation
_MAX_DRIFT_RAD = np.pi / 2  # change of phase along a constant cut that may be drift
_DIRECTIVE_VARIATION = 0.2  # the cuts' median rms over mean amplitude, above which a constant one is a fault


def require_turning_signal(cuts: Complexes, positions_mm: Reals, noise_powers: Reals) -> None:
    """Refuse cuts, shape (position, angle), that hold only noise or in which the antenna stood still."""
    sizes = np.maximum(np.linalg.norm(cuts, axis=1), 1e-300)
    correlation = np.abs(cuts @ cuts.conj().T) / np.maximum(np.outer(sizes, sizes), 1e-300) - np.eye(len(cuts))
    # With a coarse step a pattern looks like noise, but unlike noise it is the same in the next cut.
    is_noise = (np.abs(cuts).max(axis=1) ** 2 <= _NOISE_PEAK * noise_powers) & (
        correlation.max(axis=1) < _MIN_CORRELATION
    )
    if is_noise.any():
        raise CorrectionError(
            f"{_which(is_noise, positions_mm, 'hold')} only noise. Check the source and the cables, that the "
            "span contains the antenna's beam, and that the step is fine enough to show it."
        )
    is_still = np.array([_is_steady(cut, noise) for cut, noise in zip(cuts, noise_powers, strict=True)])
    # A cut of an omnidirectional antenna may be as flat by chance, but then its neighbours are nearly so.
    if is_still.all() or (
        is_still.any() and np.median(np.abs(cuts).std(axis=1) / np.abs(cuts).mean(axis=1)) > _DIRECTIVE_VARIATION
    ):
        raise CorrectionError(
            f"{_which(is_still, positions_mm, 'show')} the same signal at every angle, so the antenna never turned, "
            "or leakage swamps it. Check the rotator and the angle column. A truly round pattern looks the same, and "
            "needs no correction."
        )


def _which(is_bad: Flags, positions_mm: Reals, verb: str) -> str:
    return f"The cuts {verb}" if is_bad.all() else f"The cut at {positions_mm[is_bad][0]:g} mm {verb}s"


def _is_steady(cut: Complexes, noise_power: float) -> bool:
    """Whether nothing changes along a cut but for noise and a slow drift of the phase."""
    allowed = _NOISE_MARGIN * noise_power + _LEAST_VARIATION**2 * np.mean(np.abs(cut) ** 2)
    if np.abs(cut).var() > allowed:
        return False
    along = np.linspace(-1, 1, len(cut))
    drift = np.polyval(np.polyfit(along, np.unwrap(np.angle(cut)), 2), along)
    return bool(np.ptp(drift) < _MAX_DRIFT_RAD and (cut * np.exp(-1j * drift)).var() < allowed)


def cut_gains(cuts: Complexes, positions_mm: Reals, beam: Beam) -> Complexes:
    """Each cut's complex gain: its projection onto the leading singular vector of the cuts' main beams.

    The gains' mean magnitude is 1, and the middle cut keeps its phase.
    """
    on_beam = cuts[:, beam.samples]
    sizes = np.linalg.norm(on_beam, axis=1)
    shape = np.linalg.svd(on_beam / np.maximum(sizes, 1e-300)[:, None], full_matrices=False)[2][0]
    gains = on_beam @ shape.conj()
    steps_db = to_db(gains) - np.median(to_db(gains))
    if len(cuts) == 2:
        steps_db = to_db(gains) - to_db(gains).max()
    for position_mm, gain, size, step_db in zip(positions_mm, gains, sizes, steps_db, strict=True):
        if abs(step_db) > _MAX_GAIN_STEP_DB or abs(gain) < _MIN_CORRELATION * size:
            found = (
                f"it is {abs(step_db):.0f} dB {'weaker' if step_db < 0 else 'stronger'}"
                if abs(step_db) > _MAX_GAIN_STEP_DB
                else "its shape differs"
            )
            advice = (
                "The level is highest at an end of the span, so measure one that contains the antenna's beam."
                if beam.is_cut_off
                else "Measure it again, or leave it out with --exclude."
            )
            raise CorrectionError(
                f"The cut at {position_mm:g} mm has no main beam like the others at {beam.centre_deg:.4g}°: "
                f"{found}. {advice}"
            )
    from_middle_mm = np.abs(positions_mm - middle_of(positions_mm))
    middle = gains[from_middle_mm <= from_middle_mm.min() + 1e-9]
    return np.asarray(gains / np.abs(gains).mean() * np.exp(-1j * np.angle(middle.sum())))
