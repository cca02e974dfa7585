"""The receiver's gain in each session of a campaign, from the tie points that its resumes repeated."""

from collections import defaultdict
from pathlib import Path

import h5py
import numpy as np

from catrlab.campaign.opening import reading
from catrlab.campaign.schema import Header
from catrlab.patterns import Complexes


def session_gains(path: Path, header: Header) -> dict[int, Complexes]:
    """By frequency, relative to the first session, by least squares. A session with no tie to that one is missing."""
    ties: dict[int, list[tuple[int, Complexes, Complexes]]] = defaultdict(list)
    with reading(path) as file:
        for part in header.parts:
            group = file[header.group_of(part)]
            log = {
                name: group["references"][name][()] for name in ("time_s", "session", "position_index", "angle_index")
            }
            for row in np.flatnonzero(np.isfinite(log["time_s"]) & (log["angle_index"] >= 0)).tolist():
                session, cut, index = (int(log[name][row]) for name in ("session", "position_index", "angle_index"))
                if earlier := _as_stored_before(group, cut, index, session):
                    ties[session].append((*earlier, group["references/value"][row]))
    gains = {0: np.ones(len(header.frequencies_hz), dtype=complex)}
    for session in sorted(ties):
        pairs = [(stored / gains[then], repeated) for then, stored, repeated in ties[session] if then in gains]
        if pairs := [each for each in pairs if np.isfinite(each).all()]:
            stored, repeated = np.swapaxes(pairs, 0, 1)
            gains[session] = (repeated * stored.conj()).sum(axis=0) / (np.abs(stored) ** 2).sum(axis=0)
    return gains


def _as_stored_before(group: h5py.Group, cut: int, index: int, session: int) -> tuple[int, Complexes] | None:
    """The session and the values that a point had when `session` began. It may have been measured again since."""
    if 0 <= (then := int(group["session"][cut, index])) < session:
        return then, group["raw"][cut, index]
    if (log := group.get("superseded")) is None:
        return None
    sessions = log["session"][()]
    is_point = (log["position_index"][()] == cut) & (log["angle_index"][()] == index)
    rows = np.flatnonzero(is_point & (sessions >= 0) & (sessions < session))
    return (int(sessions[rows[-1]]), log["value"][rows[-1]]) if len(rows) else None
