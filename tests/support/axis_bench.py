"""Emulated axes for tests: configs for the shipped descriptions, and a power cut."""

import sys
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

from catrlab.acquisition.hardware.connect import real_bench
from catrlab.config.reading import load_config
from support import ROOT, UNIFORM, served, write_config

RELEASED = ROOT / "tests" / "data" / "descriptions-0.1"
FEW = {"scan": {"positions_mm": [-20, 10, 40], "start_deg": -6, "stop_deg": 6, "step_deg": 1}, **UNIFORM}
QUICK = {role: {"timeout_s": 0.15} for role in ("stage", "rotator")}


def described(name, role="rotator", **options):
    """Changes to the example `described` that give an axis this description."""
    scale = {"counts_per_mm": 0.1} if role == "stage" else {"counts_per_deg": 1}
    return {role: {"description": str(name), "options": scale | options}}


@contextmanager
def emulated_range(folder, *changes, example="described", pace=0.0):
    """On ptys, where there are any."""
    config = write_config(folder, *changes, example=example)
    with served(config, pace, use_ptys=sys.platform != "win32") as (emulated, copy):
        bench = real_bench(load_config(copy))
        try:
            yield SimpleNamespace(copy=copy, world=emulated.server.world, devices=emulated.devices, axes=bench.axes)
        finally:
            for axis in bench.axes.values():
                axis.close()


def count_from_here(mechanism):
    """As after a power cut: the antenna stays where it is, and the count there is zero."""
    leg, here = mechanism._legs[-1], mechanism.position
    mechanism._legs.append(replace(leg, origin=0.0, distance=0.0, load_before=0.0, error=leg.error + here))


def sent(transcript):
    return [line.split(" > ")[1] for line in transcript.read_text().splitlines() if " > " in line]
