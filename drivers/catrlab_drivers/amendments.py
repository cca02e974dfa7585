"""Corrections to the descriptions of catrlab 0.1, which old campaigns and labs' copies still hold."""

import re
from typing import Any


def amended(keys: dict[str, Any]) -> dict[str, Any]:
    """A parsed description with its known unsafe entries corrected. Its identity stays the same."""
    move, stop = _sent(keys, "move"), _sent(keys, "stop")
    if (found := re.match(r"(AXIS\S*:)?SK ", move)) and stop == f"{found[1] or ''}STOP":
        return _ets_lindgren(keys, found[1] or "")
    if re.search(r"IA\S+M\{target", move) and stop == "K" and _sent(keys, "identify") == "V":
        return _velmex(keys)
    return keys


def _sent(keys: dict[str, Any], name: str) -> str:
    command = keys.get(name)
    return str(command.get("send")) if isinstance(command, dict) else ""


def _ets_lindgren(keys: dict[str, Any], prefix: str) -> dict[str, Any]:
    """Replace STOP, which the controller does not know. Detect failed homing and a turntable that wraps."""
    wraps = {"1": "it is in continuous mode, where it ignores its limits. Send it NCR to leave that mode"}
    added: dict[str, Any] = {}
    if isinstance(setup := keys.get("setup", []), list):
        added["rotary"] = {"setup": [*setup, {"send": f"{prefix}CR?", "reply": "0", "faults": wraps}]}
    if "home" in keys:
        added["homed"] = {"send": f"{prefix}HOME?", "reply": "[01]", "true_if": "1"}
    return {**added, **keys, "stop": {**keys["stop"], "send": f"{prefix}ST"}}


def _velmex(keys: dict[str, Any]) -> dict[str, Any]:
    """Replace K, which halts at once and can lose steps. Detect a restart."""
    mended = {**keys, "stop": {**keys["stop"], "send": "D"}}
    if keys["identify"].get("reply") == "[RB]" and keys.get("setup") == [{"send": "F"}]:
        mended["identify"] = {**keys["identify"], "reply": "[RBJ]"}
        mended.setdefault("restarted", {**mended["identify"], "true_if": "J"})
    return mended
