"""The verdict on a whole test: every limit of a mask, in every plane and channel, at every frequency."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from catrlab.analysis.compliance import Cause, Held, LevelAtLimit, Trouble, hold
from catrlab.analysis.turn import Turn
from catrlab.masks import Limit, Mask
from catrlab.parts import Part
from catrlab.patterns import Reals
from catrlab.workflows.results.antenna_test import AntennaTest

Outcome = Literal["pass", "undecided", "fail"]


@dataclass(frozen=True)
class Finding:
    """One reason why a limit is not passed, with all the angles and frequencies (by index) that it concerns."""

    cause: Cause
    spans_deg: list[tuple[float, float]]
    indices: list[int]
    worst_index: int
    worst: LevelAtLimit | None


@dataclass(frozen=True, eq=False)
class Check:
    """One limit in one plane. `held` is by frequency, and empty where the part was not measured."""

    part: Part
    limit: Limit
    held: list[Held]
    findings: list[Finding]

    @property
    def outcome(self) -> Outcome:
        causes = {each.cause for each in self.findings}
        return "fail" if "outside" in causes else "undecided" if causes else "pass"

    @property
    def margins_db(self) -> Reals:
        """The least margin at each frequency, with the error bound included."""
        return np.array([each.closest.margin_db if each.closest else np.nan for each in self.held])

    @property
    def closest(self) -> tuple[int, LevelAtLimit] | None:
        """The frequency and point of the worst failure, or else of the least margin."""
        for each in self.findings:
            if each.cause == "outside" and each.worst:
                return each.worst_index, each.worst
        points = [(index, each.closest) for index, each in enumerate(self.held) if each.closest]
        return min(points, key=lambda item: ranking_margin_db(item[1]), default=None)


@dataclass(frozen=True, eq=False)
class Verdict:
    test: AntennaTest
    mask: Mask
    checks: list[Check]

    @cached_property
    def turn(self) -> Turn:
        """The turn on which angles are shown: the pattern's. The checks hold the mask's angles, which may differ."""
        pattern_deg = next(iter(self.test.results.values())).pattern(0)[0]
        return Turn.showing(pattern_deg, np.concatenate([each.angles_deg for each in self.mask.limits]))

    @property
    def outcome(self) -> Outcome:
        outcomes = {each.outcome for each in self.checks}
        return "fail" if "fail" in outcomes else "undecided" if "undecided" in outcomes else "pass"

    @property
    def deciding(self) -> Check | None:
        """The check that decides the verdict: of those with its outcome, the one with the least margin."""
        found = {
            each: ranking_margin_db(each.closest[1])
            for each in self.checks
            if each.outcome == self.outcome and each.closest
        }
        return min(found, key=lambda each: found[each], default=None)


def verify(test: AntennaTest, mask: Mask) -> Verdict:
    if any(each.is_dbi for each in mask.limits):
        test.require_calibration(f"The mask {mask.name}")
    pairs = [(part, limit) for limit in mask.limits for part in _parts_under(test, limit)]
    pairs.sort(key=lambda pair: pair[0])
    held: list[list[Held]] = [[] for _ in pairs]
    for index in range(len(test.frequencies_ghz)):
        for (part, limit), found in zip(pairs, held, strict=True):
            if part in test.results:
                if limit.is_dbi and (offset := test.offset(index)):
                    found.append(hold(test.cut(part, index), limit, offset))
                else:
                    test.require_plane(part.plane_deg)
                    found.append(hold(test.cut(part, index), limit, test.cut(Part(part.plane_deg), index).peak))
    checks = [
        Check(part, limit, each, _findings(each) if each else [_never_measured(test, limit)])
        for (part, limit), each in zip(pairs, held, strict=True)
    ]
    return Verdict(test, mask, checks)


def _parts_under(test: AntennaTest, limit: Limit) -> list[Part]:
    """The parts that a limit applies to, whether or not they were measured."""
    planned = dict.fromkeys(Part(part.plane_deg, limit.channel) for part in test.header.parts)
    return [*filter(limit.holds_in, planned)] or [Part(limit.plane_deg or 0.0, limit.channel)]


def _never_measured(test: AntennaTest, limit: Limit) -> Finding:
    spans_deg = [(float(angles_deg[0]), float(angles_deg[-1])) for angles_deg, _ in limit.stretches()]
    return Finding("not measured", spans_deg, list(range(len(test.frequencies_ghz))), 0, None)


def _findings(held: list[Held]) -> list[Finding]:
    by_cause: dict[Cause, dict[int, Trouble]] = defaultdict(dict)
    for index, each in enumerate(held):
        for cause, trouble in each.troubles.items():
            by_cause[cause][index] = trouble
    if "outside" in by_cause:  # no narrower bound could save this limit
        by_cause = {cause: by_cause[cause] for cause in ("outside", "not measured") if cause in by_cause}
    findings = []
    for cause, troubles in by_cause.items():
        margins_db = {
            index: each.worst.plain_margin_db if cause == "outside" else ranking_margin_db(each.worst)
            for index, each in troubles.items()
        }
        index = min(margins_db, key=lambda each: margins_db[each])
        spans_deg = merged([span for trouble in troubles.values() for span in trouble.spans_deg])
        worst = None if cause == "not measured" else troubles[index].worst
        findings.append(Finding(cause, spans_deg, list(troubles), index, worst))
    return findings


def ranking_margin_db(point: LevelAtLimit) -> float:
    """The margin in dB that ranks points: with the error bound, or without where there is none."""
    return point.plain_margin_db if math.isnan(point.margin_db) else point.margin_db


def merged(spans_deg: list[tuple[float, float]], gap_deg: float = 0.0) -> list[tuple[float, float]]:
    """The spans in ascending order, joined where they are at most `gap_deg` apart."""
    joined: list[tuple[float, float]] = []
    for first, last in sorted(spans_deg):
        if joined and first <= joined[-1][1] + gap_deg:
            joined[-1] = joined[-1][0], max(last, joined[-1][1])
        else:
            joined.append((first, last))
    return joined
