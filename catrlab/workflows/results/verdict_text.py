"""A verdict as text and as JSON, for the terminal and the report."""

import math
from typing import Any

import numpy as np

from catrlab.analysis.bounded import CommonError
from catrlab.analysis.compliance import Cause, LevelAtLimit
from catrlab.parts import Part, planes_of
from catrlab.wording import listed, parts_in_words
from catrlab.workflows.results.antenna_test import how_to_bound
from catrlab.workflows.results.over_frequency import json_number
from catrlab.workflows.verify import Check, Finding, Outcome, Verdict, merged, ranking_margin_db

COLUMNS = ("Pattern", "Limit", "Verdict", "Margin", "At", "Level", "Allowed")

# For the layout, chosen by judgement.
_MOST_SPANS = 6  # named in one sentence
_MOST_PLANES = 4  # with rows and findings of their own; more are summed up by the worst
_JOINED = 0.01  # in a sentence, spans closer than this share of the mask's width are one
_NO_FLOOR_DB = -300.0  # a level below this stands for a field of zero, which `to_db` gives as -400 dB
_SUMMARIES: dict[Outcome, str] = {
    "pass": "The pattern, with its error bound, is inside {mask} at {frequencies}.",
    "fail": "The pattern is outside {mask}, even allowing for its error bound.",
    "undecided": "The measurement cannot show whether the pattern is inside {mask}.",
}
_PROBLEMS: dict[Cause, str] = {
    "outside": "The pattern is outside it",
    "not measured": "Nothing was measured",
    "no bound": "There is no error bound",
    "not correctable": "It lies within the error bound where stray signals cannot be corrected,",
    "bound": "It lies within the error bound",
    "peak": "The uncertainty of the peak, from which it counts, leaves it open",
    "calibration": "The uncertainty of the gain leaves it open",
}
_REMEDIES: dict[Cause, str] = {
    "not correctable": "At a grating lobe of the positions, closer or uneven ones would settle it; at a beam that they "
    "do not resolve, a longer stage travel would. Absorber on the strongest stray source narrows the bound in both.",
    "bound": "A narrower bound would settle it: more positions, a finer angle step, a narrower IF bandwidth, or "
    "absorber on the strongest stray source. On and beside the beam, a longer stage travel helps too.",
    "peak": "A surer peak would settle it: a span that holds the whole beam, a longer stage travel, or absorber on "
    "the strongest stray source.",
    "calibration": "A surer gain would settle it: a standard's table with less uncertainty, more positions and travel "
    "for both campaigns, or a flatter quiet zone. `catrlab gain` shows which part is the largest.",
}
_ONE_CUT_REMEDY = (
    "A narrower bound would settle it: a narrower IF bandwidth, more frequencies over a wider band, absorber against "
    "the earliest echoes, or more positions."
)


def verdict_facts(verdict: Verdict) -> dict[str, Any]:
    """JSON values. The keys are part of the command line's contract."""
    test, count = verdict.test, len(verdict.test.frequencies_ghz)
    frequencies = f"all {count} frequencies" if count > 1 else f"{test.frequencies_ghz[0]:.9g} GHz"
    return {
        "verdict": verdict.outcome,
        "summary": _SUMMARIES[verdict.outcome].format(mask=f"the mask {verdict.mask.name}", frequencies=frequencies),
        "method": test.method,
        "simulated": test.header.simulated,
        "checks": [
            {**_which(each), "verdict": each.outcome, **_point(verdict, *(each.closest or (0, None)))}
            for each in verdict.checks
        ],
        "findings": [_finding(verdict, *each) for each in _findings(verdict)],
        "notes": _notes(verdict),
        "error_bound_note": test.bound_note,
        "warnings": [*verdict.mask.warnings, *test.warnings],
    }


def check_rows(verdict: Verdict) -> list[list[str]]:
    """A row for each check, under `COLUMNS`."""
    return [_row(verdict, each, str(each.part)) for each in verdict.checks]


def summary_rows(verdict: Verdict) -> list[list[str]]:
    """`check_rows`, but with many planes only the worst row of each limit and outcome."""
    if not _has_many_planes(verdict):
        return check_rows(verdict)
    groups: dict[tuple[object, ...], list[Check]] = {}
    for check in verdict.checks:
        groups.setdefault((*_kind_of_limit(check), check.outcome), []).append(check)
    rows = []
    for checks in groups.values():
        worst = min(checks, key=lambda each: ranking_margin_db(each.closest[1]) if each.closest else math.inf)
        name = str(worst.part) if len(checks) == 1 else f"{worst.part} (worst of {len(checks)})"
        rows.append(_row(verdict, worst, name))
    return rows


def finding_lines(verdict: Verdict) -> list[str]:
    """The findings in words, failures first. With many planes, the worst of each limit and cause names the rest."""
    groups: dict[object, list[tuple[Check, Finding]]] = {}
    for number, (check, finding) in enumerate(_findings(verdict)):
        key = (*_kind_of_limit(check), finding.cause) if _has_many_planes(verdict) else number
        groups.setdefault(key, []).append((check, finding))
    lines = []
    for group in groups.values():
        check, finding = min(group, key=lambda each: ranking_margin_db(each[1].worst) if each[1].worst else math.inf)
        line = _finding_text(verdict, check, finding)
        if len(parts := {each.part for each, _ in group}) > 1:
            line += f" This is the worst of the like findings in {parts_in_words(parts, verdict.test.header.parts)}."
        lines.append(line)
    return lines


def _has_many_planes(verdict: Verdict) -> bool:
    return len(planes_of(each.part for each in verdict.checks)) > _MOST_PLANES


def _kind_of_limit(check: Check) -> tuple[str, str, str]:
    return check.part.channel, check.limit.side, check.limit.unit


def _findings(verdict: Verdict) -> list[tuple[Check, Finding]]:
    checks = sorted(verdict.checks, key=lambda each: each.outcome != "fail")
    return [(check, finding) for check in checks for finding in check.findings]


def _row(verdict: Verdict, check: Check, name: str) -> list[str]:
    cells, unit = ["", "", "", ""], check.limit.unit
    if check.closest:
        index, point = check.closest
        cells = [
            f"{point.margin_db:+.2f} dB" if abs(point.margin_db) < -_NO_FLOOR_DB else "unknown",
            f"{verdict.turn.angle(point.angle_deg):z.2f}°, {verdict.test.frequencies_ghz[index]:.9g} GHz",
            *(f"{each:z.2f} {unit}" for each in (point.level_db, point.limit_db)),
        ]
    return [name.capitalize(), f"{check.limit.side}, {unit}", check.outcome, *cells]


def _which(check: Check) -> dict[str, Any]:
    return {**check.part._asdict(), "side": check.limit.side, "unit": check.limit.unit}


def _point(verdict: Verdict, index: int, point: LevelAtLimit | None) -> dict[str, float | None]:
    if point is None:
        return dict.fromkeys(("frequency_ghz", *LevelAtLimit._fields))
    point = point._replace(angle_deg=verdict.turn.angle(point.angle_deg))
    numbers = {name: json_number(value) for name, value in point._asdict().items()}
    return {"frequency_ghz": float(verdict.test.frequencies_ghz[index]), **numbers}


def _finding_text(verdict: Verdict, check: Check, finding: Finding) -> str:
    all_ghz = verdict.test.frequencies_ghz
    some_ghz = all_ghz[finding.indices]
    spans_deg = merged(verdict.turn.spans(finding.spans_deg), _JOINED * np.ptp(check.limit.angles_deg))
    at = "every frequency" if len(some_ghz) == len(all_ghz) > 1 else f"{listed(some_ghz, 5)} GHz"
    text = f"{str(check.part).capitalize()}, {check.limit.side} limit. {_PROBLEMS[finding.cause]} "
    text += f"at {_spans(spans_deg)}, at {at}."
    if finding.worst:
        where = f"{verdict.turn.angle(finding.worst.angle_deg):z.2f}°"
        if len(some_ghz) > 1:
            where += f" and {all_ghz[finding.worst_index]:.9g} GHz"
        text += f" It is worst at {where}: {_reading(finding.worst, check.limit.unit)}."
    return text


def _finding(verdict: Verdict, check: Check, finding: Finding) -> dict[str, Any]:
    return {
        **_which(check),
        "verdict": "fail" if finding.cause == "outside" else "undecided",
        "cause": finding.cause,
        "spans_deg": [[*map(json_number, each)] for each in merged(verdict.turn.spans(finding.spans_deg))],
        "frequencies_ghz": verdict.test.frequencies_ghz[finding.indices].tolist(),
        **_point(verdict, finding.worst_index, finding.worst),
        "text": _finding_text(verdict, check, finding),
        "remedy": _remedy(verdict, check, finding),
    }


def _reading(point: LevelAtLimit, unit: str) -> str:
    level, against = f"{point.level_db:z.2f} {unit}", f"against {point.limit_db:z.2f} {unit}"
    if math.isnan(point.margin_db):
        return (
            f"{level} {against}, which taken as exact would be {'inside' if point.plain_margin_db >= 0 else 'outside'}"
        )
    if not math.isfinite(point.high_db):
        return f"{level} {against}"
    allowed = f"{point.low_db:z.2f} to" if point.low_db > _NO_FLOOR_DB else "up to"
    return f"{level} ({allowed} {point.high_db:z.2f} with the bound) {against}"


def _spans(spans_deg: list[tuple[float, float]]) -> str:
    words = [" to ".join(dict.fromkeys(f"{round(each, 2):zg}°" for each in span)) for span in spans_deg]
    named, more = ", ".join(words[:_MOST_SPANS]), len(words) - _MOST_SPANS
    return f"{named} and {more} more" if more > 0 else named


def _remedy(verdict: Verdict, check: Check, finding: Finding) -> str | None:
    test = verdict.test
    if finding.cause == "not measured":
        if check.part in test.stored.parts and not test.stored.parts[check.part].is_complete:
            return "Finishing the campaign would settle it: `catrlab resume` continues it."
        missing = "these angles" if check.held else "this plane and channel"
        return f"Measuring {missing} would settle it, or a mask that leaves them out."
    results = test.results[check.part]
    if finding.cause in ("bound", "peak") and len(results.campaign.header.positions_mm) == 1:
        is_cut_off = finding.cause == "peak" and test.cut(Part(check.part.plane_deg), finding.worst_index).is_cut_off
        return "A span that holds the whole beam would settle it." if is_cut_off else _ONE_CUT_REMEDY
    if finding.cause != "no bound":
        return _REMEDIES.get(finding.cause)
    if results.correction is not None and results.correction.error_bound is not None:
        standard = "The standard has no error bound. Giving it one, and then calibrating again, would settle it."
        return f"{standard} Use auto on several positions, or with a time gate."
    return f"A correction with an error bound would settle it. {how_to_bound(results.campaign)}"


def _notes(verdict: Verdict) -> list[str]:
    test, notes = verdict.test, ["A margin is that of the level with its 95 % error bound. It is negative outside."]
    limited = [(float(a[0]), float(a[-1])) for limit in verdict.mask.limits for a, _ in limit.stretches()]
    notes.append(f"The mask sets no limit outside {_spans(merged(verdict.turn.spans(limited)))}.")
    if free := [part for part in test.results if not verdict.mask.limits_in(part)]:
        notes.append(f"It sets none for {parts_in_words(free, test.header.parts)}.")
    if any(each.held and each.outcome == "pass" and not each.closest for each in verdict.checks):
        notes.append(
            "An upper limit of 0 dB or more has no margin, since no pattern is above its own peak. If it is meant in "
            "dBi, name its column upper_dbi."
        )
    if any(each.rests_on_uncorrectable for check in verdict.checks for each in check.held):
        notes.append(
            "Some of those angles are not correctable. The bound there allows for a stray signal that remains."
        )
    if any(each.is_dbi for each in verdict.mask.limits):
        notes.append(
            "In dBi, the bound includes the calibration's uncertainty and that of the pattern's common level, but not "
            "mismatch."
        )
    if pointing_deg := _pointing_uncertainty_deg(verdict):
        notes.append(
            f"The whole pattern may be turned by up to {pointing_deg:.2g}°, which a stage cannot see. The margins "
            "leave that out, so allow for it where a limit lies on a steep flank."
        )
    return notes


def _pointing_uncertainty_deg(verdict: Verdict) -> float:
    """The largest of the patterns that were checked."""
    corrections = (verdict.test.results[each.part].correction for each in verdict.checks if each.held)
    indices = range(len(verdict.test.frequencies_ghz))
    return max((CommonError.of(x, index).pointing_deg for x in corrections if x for index in indices), default=0.0)
