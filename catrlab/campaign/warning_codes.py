"""The codes and fields of stored warnings. They have an attribute beside the sentences, which old releases ignore."""

import json
from collections.abc import Iterable

import h5py

from catrlab.messages import Message, code_of, fields_of

_ATTRIBUTE = "warning_codes"
# Releases 0.1 and 0.2 stored no codes. These are their sentences, never to be reworded, whose codes are acted on.
_UNCODED_WARNINGS = {
    "The data cannot decide the handedness, and with the wrong one the nulls land on the mirror side. Give "
    "--handedness as found in another campaign on this range.": "handedness-undecided"
}


def write_warning_codes(group: h5py.Group, warnings: Iterable[str]) -> None:
    group.attrs[_ATTRIBUTE] = json.dumps([(code_of(each), fields_of(each)) for each in warnings])


def read_warnings(group: h5py.Group) -> tuple[Message, ...]:
    """The warnings of a correction or a calibration."""
    sentences = json.loads(group.attrs["warnings"])
    if _ATTRIBUTE in group.attrs:
        pairs = zip(sentences, json.loads(group.attrs[_ATTRIBUTE]), strict=True)
        return tuple(Message(sentence, code, fields) for sentence, (code, fields) in pairs)
    return tuple(Message(each, _UNCODED_WARNINGS.get(each, "")) for each in sentences)
