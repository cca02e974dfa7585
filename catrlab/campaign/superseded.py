"""Keeping the values of withdrawn points, before new ones take their places."""

from posixpath import join

import numpy as np

from catrlab.campaign import schema
from catrlab.campaign.in_place import InPlaceFile


def keep_withdrawn(file: InPlaceFile, group: str) -> None:
    """Copy to the log `superseded` every point of a part that was written, is not done, and is not there yet.

    It works from the file alone, so that the next session finishes what a kill or a full disk cut short.
    """
    log = join(group, "superseded")
    done, sessions, times_s = (file.get(join(group, name)) for name in ("done", "session", "time_s"))
    pending = (done != 1) & (np.isfinite(times_s) | (sessions != -1))
    first_row = file.length(join(log, "row")) if join(log, "row") in file else 0
    if first_row:
        cuts, indices, kept_s = (file.get(join(log, name)) for name in ("position_index", "angle_index", "time_s"))
        is_kept = np.isclose(times_s[cuts, indices], kept_s, rtol=0, atol=0, equal_nan=True)
        pending[cuts[is_kept], indices[is_kept]] = False
    if not pending.any():
        return
    cuts, indices = np.nonzero(pending)
    columns = {
        "position_index": cuts,
        "angle_index": indices,
        "value": np.concatenate([file.get(join(group, "raw"), (cut,))[pending[cut]] for cut in np.unique(cuts)]),
        **{name: file.get(join(group, name))[pending] for name in schema.POINT_FIELDS if name != "done"},
    }
    with file.restructuring() as copy:
        schema.add_log(copy[group], "superseded", first_row + len(cuts))
        for name, values in columns.items():
            copy[log][name][first_row:] = values
