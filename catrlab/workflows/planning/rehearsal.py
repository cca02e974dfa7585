"""One dry run of a candidate, compared with the simulator's true pattern."""

import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from catrlab.acquisition.interrupts import Interrupted
from catrlab.analysis.accuracy import accuracy, pointing_shift_deg
from catrlab.campaign.reader import open_file
from catrlab.clocks import VirtualClock
from catrlab.config.reading import Config, parse_config
from catrlab.correction.stopping_rule import counted_angles, near_beam
from catrlab.errors import AcquisitionError, CatrlabError, CorrectionError
from catrlab.instruments import find_plugin
from catrlab.patterns import Correction, Flags, to_db
from catrlab.workflows.planning.candidates import Candidate, Changes
from catrlab.workflows.planning.positions import correctable_with, near_beam_with
from catrlab.workflows.planning.rewriting import rewritten
from catrlab.workflows.run import SessionOptions, run_campaign

# Each dry run's frequency, as a fraction of the band. Chosen by judgement.
_ALONG_THE_BAND = (0.0, 1.0, 0.5, 0.25, 0.75)
DRY_RUNS = len(_ALONG_THE_BAND)


@dataclass(frozen=True)
class Outcome:
    """The largest error and bound over the angles that count, in dB from the co-polar peak, or the `failure`.

    Those near the main beam are also given apart, whether they count or not.
    """

    error_db: float = math.inf
    bound_db: float | None = None
    failure: str = ""
    beam_error_db: float | None = None
    beam_bound_db: float | None = None


def rehearse(config: Config, candidate: Candidate, index: int, simulation: dict[str, Any] | None = None) -> Outcome:
    """Dry run `index` of `DRY_RUNS`, each of which has its own seed, frequency and plane.

    `simulation` changes keys of that table.
    """
    changes = _changes_for(config, candidate, index)
    changes["simulation"] |= simulation or {}
    trial = parse_config(rewritten(config.text, changes), config.source, config.descriptions)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rehearsal.h5"
        try:
            run_campaign(trial, path, SessionOptions(), dry_run=True)
        except Interrupted:
            raise Interrupted("Stopped. No plan was written.") from None
        except (AcquisitionError, CorrectionError) as error:
            return Outcome(failure=_reason(error))
        return _scored(trial, candidate, path)


def _reason(error: CatrlabError) -> str:
    """The first line of the original error. Those raised in its place add the name of a file that is only temporary."""
    cause = error.__cause__ or error
    while isinstance(cause.__context__, CorrectionError):
        cause = cause.__context__
    return str(cause).partition("\n")[0]


def _changes_for(config: Config, candidate: Candidate, index: int) -> Changes:
    """One frequency stands for the sweep: it takes as long as the whole sweep, with the noise of one of its points."""
    plan, table = candidate.plan, config.settings.simulation
    frequencies_hz, planes_deg = plan.sweep.frequencies_hz, config.settings.scan.planes_deg
    simulation: dict[str, Any] = {
        "seed": table.seed + index,
        "noise_db_per_hz": table.noise_db_per_hz + 10 * math.log10(len(frequencies_hz)),
        "faults": None,
        "homed": None,
    }
    if index and table.scatterers:  # their phases are unknown, so a plan must hold for random ones
        phases_deg = np.random.default_rng([table.seed, index]).uniform(0, 360, len(table.scatterers)).tolist()
        simulation["scatterers"] = [
            each.model_dump(exclude_unset=True) | {"phase_deg": phase_deg}
            for each, phase_deg in zip(table.scatterers, phases_deg, strict=True)
        ]
    speed = plan.scan_speed_deg_per_s
    return {
        "scan": {
            **candidate.changes["scan"],
            "speed_deg_per_s": speed and speed * (1 - 1e-9),
            "planes_deg": [planes_deg[index % len(planes_deg)]],
        },
        "analyzer": {
            **candidate.changes["analyzer"],
            "frequency_ghz": frequencies_hz[round(_ALONG_THE_BAND[index] * (len(frequencies_hz) - 1))] / 1e9,
            "if_bandwidth_hz": plan.sweep.if_bandwidth_hz / len(frequencies_hz),
        },
        "correction": {"gate": None},
        "simulation": simulation,
    }


def _scored(trial: Config, candidate: Candidate, path: Path) -> Outcome:
    bench = find_plugin("simulators", "range")(trial.settings, VirtualClock())
    corrections = {part: each.correction() for part, each in sorted(open_file(path).parts.items())}
    (co_part, co), plan = next(iter(corrections.items())), candidate.plan
    frequency_hz, angles_deg = co.frequencies_hz[0], co.angles_deg
    # The angles that were promised count too, so that a plan gains nothing where the correction gives up.
    zone = counted_angles(co)[:, 0] | correctable_with(plan, plan.positions_mm, angles_deg)
    beam = near_beam(co)[:, 0] if near_beam(co).any() else near_beam_with(plan, angles_deg)

    def largest(shift_deg: float, erring: Flags, bounded: Callable[[Correction], Flags]) -> tuple[float, float | None]:
        """The error and the bound in any channel, in dB."""
        true = {part: bench.true_pattern(frequency_hz, angles_deg + shift_deg, *part) for part in corrections}
        gain, peak = accuracy(co.pattern[:, 0], true[co_part], erring).gain, np.abs(true[co_part]).max()
        errors, bounds = [], []
        for part, correction in corrections.items():
            found = gain * correction.pattern[:, 0]
            if part.channel == "cross" and not trial.settings.same_sweep:  # separate sweeps share no phase reference
                found *= np.exp(1j * np.angle(np.vdot(found, true[part])))
            errors.append(np.abs(found - true[part] / peak)[erring].max())
            if correction.error_bound is not None:
                bounds.append(abs(gain) * correction.error_bound[bounded(correction), 0].max(initial=0))
        return float(to_db(max(errors))), float(to_db(max(bounds))) if bounds else None

    shift_deg = pointing_shift_deg(
        co.pattern[:, 0], angles_deg, lambda each: bench.true_pattern(frequency_hz, each, *co_part)
    )
    if trial.settings.scan.goal_includes_beam:
        counted = largest(shift_deg, zone | beam, lambda each: counted_angles(each)[:, 0] | beam)
    else:
        counted = largest(0.0, zone, lambda each: counted_angles(each)[:, 0])
    if not beam.any():
        return Outcome(*counted)
    return Outcome(*counted, "", *largest(shift_deg, beam, lambda _: beam))
