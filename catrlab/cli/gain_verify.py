"""`gain` and `verify`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from catrlab.cli.terminal import AsJson, CampaignFile, Decimal, say, say_table, warn_of

Method = Annotated[str | None, typer.Option(help="Which correction; by default the newest.")]

_EXIT_STATUS = {"pass": 0, "fail": 3, "undecided": 4}  # 1 is an error, and 2 wrong usage
_MOST_ROWS = 21  # frequencies in the table of gains. Chosen by judgement
_GAIN_COLUMNS = {
    "gain_dbi": ("Gain", "{:.2f} dBi"),
    "gain_uncertainty_db": ("Uncertainty", "±{} dB"),
    "antenna_bound_db": ("from antenna", "{:.2f} dB"),
    "standard_bound_db": ("standard", "{:.2f} dB"),
    "table_uncertainty_db": ("table", "{:.2f} dB"),
}


def gain(
    file: CampaignFile,
    standard: Annotated[
        Path, typer.Option(metavar="STANDARD.h5", help="A campaign of the standard antenna.", show_default=False)
    ],
    standard_gain: Annotated[
        Path,
        typer.Option(
            metavar="TABLE.csv",
            help="The standard's frequency_ghz, gain_dbi and, if known, uncertainty_db.",
            show_default=False,
        ),
    ],
    method: Method = None,
    decimal: Decimal = None,
    as_json: AsJson = False,
) -> None:
    """Calibrate a campaign to dBi, by substitution."""
    from catrlab.cli.progress import shown_effort
    from catrlab.wording import simulated_suffix
    from catrlab.workflows.gain import calibrate, gain_facts

    with shown_effort() as effort:
        facts = gain_facts(calibrate(file, standard, standard_gain, method, effort, decimal))
    if as_json:
        say(json.dumps(facts, indent=2))
    else:
        say(f"{file}: calibrated ({facts['method']}{simulated_suffix(facts['simulated'])}).")
        count = len(facts["frequencies_ghz"])
        shown = sorted({round(row * (count - 1) / (_MOST_ROWS - 1)) for row in range(_MOST_ROWS)})
        rows = [_gain_row(facts, index) for index in shown]
        say_table(list(rows[0]), [list(row.values()) for row in rows])
        if len(facts["planes"]) > 1:
            say("Each row is that of the plane with the highest peak. `--json` gives every plane.")
        if len(shown) < count:
            say(f"These are {len(shown)} of {count} frequencies. `catrlab export --over-frequency` gives them all.")
    _end(facts, as_json=as_json)


def _gain_row(facts: dict[str, Any], index: int) -> dict[str, str]:
    """The cells at one frequency, by the title of their column."""
    from catrlab.analysis.beam_rows import uncertainty_text

    row = {"Frequency": f"{facts['frequencies_ghz'][index]:.9g} GHz"}
    if len(facts["planes"]) > 1:
        row["Plane"] = f"{facts['plane_deg'][index]:zg}°"
    for name, (title, form) in _GAIN_COLUMNS.items():
        if (value := facts[name][index]) is None:
            row[title] = "unknown"
        else:
            row[title] = form.format(uncertainty_text(value, 2) if name == "gain_uncertainty_db" else value)
    return row


def verify(
    file: CampaignFile,
    mask: Annotated[
        Path,
        typer.Option(
            metavar="MASK.csv",
            help="angle_deg, and upper_db or lower_db (from the peak) or upper_dbi or lower_dbi; optionally channel "
            "and plane_deg.",
            show_default=False,
        ),
    ],
    method: Method = None,
    decimal: Decimal = None,
    as_json: AsJson = False,
) -> None:
    """Check every plane, channel and frequency against a mask.

    The exit code is 0 for pass, 3 for fail and 4 for undecided.
    """
    from catrlab.campaign.reader import open_file
    from catrlab.cli.progress import shown_effort
    from catrlab.formats.table.mask_table import read_mask
    from catrlab.wording import simulated_suffix
    from catrlab.workflows import verify
    from catrlab.workflows.results.antenna_test import load_antenna_test
    from catrlab.workflows.results.verdict_text import COLUMNS, finding_lines, summary_rows, verdict_facts

    limits = read_mask(mask, decimal)
    with shown_effort() as effort:
        verdict = verify.verify(load_antenna_test(open_file(file), method, effort), limits)
    facts = verdict_facts(verdict)
    if as_json:
        say(json.dumps(facts, indent=2))
    else:
        origin = facts["method"] + simulated_suffix(facts["simulated"])
        say(f"Verdict: {facts['verdict']} ({origin}). {facts['summary']}")
        say_table(COLUMNS, summary_rows(verdict))
        for line in finding_lines(verdict):
            say(line)
        for remedy in dict.fromkeys(filter(None, (each["remedy"] for each in facts["findings"]))):
            say(remedy)
    _end(facts, as_json=as_json)
    raise typer.Exit(_EXIT_STATUS[verdict.outcome])


def _end(facts: dict[str, Any], *, as_json: bool) -> None:
    for note in () if as_json else filter(None, (*facts["notes"], facts["error_bound_note"])):
        say(note)
    warn_of(facts["warnings"])
