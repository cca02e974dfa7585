"""Whether the data shows that antenna or feed do not stand as a new plane or channel needs."""

from collections.abc import Mapping

import numpy as np

from catrlab.acquisition.forecast import TURN_PROBES
from catrlab.acquisition.plan import Plan
from catrlab.acquisition.revisits import Revisits
from catrlab.acquisition.signal_watch import SignalWatch, level_of
from catrlab.acquisition.tying import usual_shift_deg
from catrlab.parts import Part
from catrlab.patterns import Reals, to_db, wrapped_deg

SWAPPED = 2.0  # a cross-polar level this far above the co-polar peak means that the two are swapped
_ON_AXIS_DB = {"hand": 2.0, "motor": 6.0}  # a feed 45° off costs 3 dB; a motor with the wrong sign costs far more
_LOWEST_PROBE = 0.02  # of the peak
_ALIKE = 0.04  # of a point's level
_ALIKE_GAIN_DB = 1.0


def doubt_about_turn(plan: Plan, signals: Mapping[Part, SignalWatch], revisits: Revisits) -> str | None:
    """Repeat a few angles of the co-polar cuts measured so far, and say in words what is amiss."""
    is_co = plan.part.channel == "co"
    earlier = {
        part: signal
        for part, signal in signals.items()
        if part.channel == "co" and part != plan.part and (is_co or part.plane_deg == plan.part.plane_deg)
        if np.isfinite(signal.levels).all(axis=1).any()
    }
    if not earlier:
        return None
    part, signal = next(iter(earlier.items()))
    cut = int(np.isfinite(signal.levels).all(axis=1).argmax())
    if is_co and (change_db := _on_axis_change_db(plan, signal, revisits, cut)) is not None:
        return (
            f"At 0° the level is {change_db:+.1f} dB from that of {part}, though a roll should not change it. "
            "The feed does not seem to stand at the same angle as the antenna."
        )
    if not plan.by_hand:
        return None
    indices = _probes(signal.levels[cut])[:: -1 if plan.is_reversed(cut) else 1]
    noise = revisits.repeat(cut, signal.angles_deg[cut, indices[0]])[1]
    angles_deg = signal.angles_deg[cut, indices]
    levels = np.array([level_of(revisits.sample(cut, plan.within_span(each)).values) for each in angles_deg])
    if not is_co and levels.max() > SWAPPED * max(each.peak for p, each in signals.items() if p.channel == "co"):
        return f"It is {to_db(levels.max() / signal.peak):.0f} dB stronger than {part}, so the two seem swapped."
    for part, other in earlier.items():
        if _is_alike(plan, other.angles_deg[cut], other.levels[cut], indices, angles_deg, levels, noise):
            return f"The pattern is the same as that of {part}, so it does not seem to have been turned."
    return None


def _on_axis_change_db(plan: Plan, signal: SignalWatch, revisits: Revisits, cut: int) -> float | None:
    """All planes meet on the roll axis. `None` where the level there is as before, or too low to tell."""
    off_axis_deg = np.abs(wrapped_deg(plan.angles_deg))
    index = int(off_axis_deg.argmin())
    before = signal.levels[:, index]
    if off_axis_deg[index] > plan.beamwidth_deg / 4 or before[cut] < signal.peak / 2:
        return None
    level = level_of(revisits.sample(cut, plan.within_span(signal.angles_deg[cut, index])).values)
    change_db, ripple_db = float(to_db(level / before[cut])), float(to_db(np.nanmax(before) / np.nanmin(before)))
    return change_db if abs(change_db) > _ON_AXIS_DB["hand" if plan.by_hand else "motor"] + ripple_db else None


def _probes(levels: Reals) -> list[int]:
    """The peak, and points spread over the rest of what is not too weak."""
    strong = np.flatnonzero(levels > _LOWEST_PROBE * levels.max())
    spread = strong[np.linspace(0, len(strong) - 1, TURN_PROBES - 1).round().astype(int)]
    return sorted({*spread.tolist(), int(levels.argmax())})


def _is_alike(
    plan: Plan, stored_deg: Reals, stored: Reals, indices: list[int], angles_deg: Reals, levels: Reals, noise: float
) -> bool:
    """Whether `levels` are those of a stored cut, but for a small gain and shift. Stray signals count too."""
    if not np.isfinite(stored).all() or stored.max() < 30 * noise or len(indices) < TURN_PROBES // 2:
        return False
    slopes = np.gradient(stored, plan.angles_deg)[indices]
    expected = stored[indices] + slopes * (angles_deg - stored_deg[indices])
    allowed = _ALIKE * stored[indices] + 4 * noise
    model = np.stack([expected, slopes], axis=1) / allowed[:, None]
    gain, shift_deg = fitted = np.linalg.lstsq(model, levels / allowed, rcond=None)[0]
    is_close = abs(to_db(gain)) < _ALIKE_GAIN_DB and abs(shift_deg) < usual_shift_deg(plan)
    return bool(is_close and (np.abs(levels / allowed - model @ fitted) > 1).sum() <= 1)
