"""`init` and `plan`: getting to a config."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from catrlab.cli.terminal import Force, numbers, one_of, say, warn
from catrlab.errors import ConfigError
from catrlab.files.inputs import note_input


def init(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="The config to write.")] = Path("catrlab.toml"),
    example: Annotated[str, typer.Option(help="Which shipped config to start from.")] = "apc7",
    force: Force = False,
) -> None:
    """Write a commented config to start from."""
    from catrlab.config.reading import examples_folder
    from catrlab.files.outputs import new_output

    examples = {each.stem: each for each in examples_folder().glob("*.toml")}
    if example not in examples:
        raise ConfigError(f"There is no example '{example}'. Choose from: {', '.join(sorted(examples))}.")
    note_input(examples[example])
    with new_output(file, force=force) as scratch:
        scratch.write_bytes(examples[example].read_bytes())
    say(f"Wrote {file}. Edit it, then try: catrlab check {file}")


def plan(
    config: Annotated[Path | None, typer.Option(help="Plan to a goal, on the equipment of this config.")] = None,
    goal_db: Annotated[
        float | None, typer.Option(help="With --config: the largest error allowed, in dB from the peak, such as -65.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="With --config: the config to write.")] = None,
    include_beam: Annotated[
        bool, typer.Option("--include-beam", help="With --config: the goal holds on the main beam too.")
    ] = False,
    force: Force = False,
    frequency_ghz: Annotated[
        list[str] | None, typer.Option(metavar="GHZ[,GHZ]", help="The frequency, or the ends of the band.")
    ] = None,
    aperture_mm: Annotated[float | None, typer.Option(help="The antenna's size in the plane of the cut.")] = None,
    span_deg: Annotated[float | None, typer.Option(help="The largest angle from the beam: 12 means ±12°.")] = None,
    travel_mm: Annotated[
        float | None,
        typer.Option(help="The stage travel that may be used, end to end. Leave it out if there is no stage."),
    ] = None,
    offset_mm: Annotated[
        float | None, typer.Option(help="For the modal filter: how far ahead of the axis the antenna can be mounted.")
    ] = None,
    positions: Annotated[
        int | None, typer.Option("--positions", "-n", help="How many positions; 7 if not given.")
    ] = None,
) -> None:
    """Plan to an error goal, or advise positions and angle step.

    To write the quickest config that meets a goal, give --config, --goal-db and -o. For advice as TOML to paste, give
    --frequency-ghz, --aperture-mm and --span-deg, with --travel-mm if there is a stage.
    """
    to_goal = {"--config": config, "--goal-db": goal_db, "--output": output}
    for_advice = {"--frequency-ghz": frequency_ghz, "--aperture-mm": aperture_mm, "--span-deg": span_deg}
    given = [name for name, value in to_goal.items() if value is not None] + ["--include-beam"] * include_beam
    if goal_option := next(iter(given), None):
        others = {**for_advice, "--travel-mm": travel_mm, "--offset-mm": offset_mm, "--positions": positions}
        for name, value in others.items():
            one_of({goal_option: True, name: value})
    if config is not None and goal_db is not None and output is not None:
        from catrlab.cli.plan_goal import write_plan

        write_plan(config, goal_db, output, force=force, include_beam=include_beam)
    elif frequency_ghz is not None and aperture_mm is not None and span_deg is not None:
        _advise(frequency_ghz, aperture_mm, span_deg, travel_mm, offset_mm, 7 if positions is None else positions)
    else:
        missing = [name for name, value in (to_goal if goal_option else for_advice).items() if value is None]
        other_way = "" if goal_option else " Or plan to a goal, with --config, --goal-db and -o."
        raise typer.BadParameter(f"Give {' and '.join(missing)}.{other_way}")


def _advise(
    frequency_ghz: list[str], aperture_mm: float, span_deg: float, travel_mm: float | None, offset_mm: float | None,
    positions: int,
) -> None:  # fmt: skip
    from catrlab.analysis.planner import advise

    band_hz = [1e9 * each for each in numbers("--frequency-ghz", frequency_ghz)] or [0.0]
    if not travel_mm:
        _plan_one_cut(min(band_hz), max(band_hz), aperture_mm, span_deg, offset_mm)
        return
    advice = advise(min(band_hz), max(band_hz), aperture_mm, travel_mm, span_deg, positions)
    spans = ", ".join(f"{low:.3g} to {high:.3g}" for low, high in advice.correctable_deg)
    # ASCII, so that it survives any redirection into a file.
    say(f"# The beam is about {advice.beamwidth_deg:.3g} deg wide.")
    say(f"# Correctable on each side of it: {spans} deg." if spans else "# No angle of this span is correctable.")
    say(f"# {'Evenly spaced' if advice.is_even else 'Unevenly spaced, as even positions would be blind in this span'}.")
    if offset_mm is not None:
        step_deg = _say_offset(min(band_hz), max(band_hz), aperture_mm, span_deg, offset_mm)
        advice = replace(advice, step_deg=min(advice.step_deg, step_deg))
    say("[scan]")
    say(f"positions_mm = [{', '.join(f'{x:.10g}' for x in advice.positions_mm)}]")
    say(f"start_deg = {-span_deg:g}\nstop_deg = {span_deg:g}\nstep_deg = {advice.step_deg:g}")
    if not spans:
        warn("No angle is correctable. More travel, or a wider span, is needed.")
    elif len(advice.correctable_deg) > 1 or advice.correctable_deg[0][1] < min(span_deg, 90):
        warn("Some directions stay blind. More positions would remove those in front of the antenna.")


def _say_offset(low_hz: float, high_hz: float, aperture_mm: float, span_deg: float, offset_mm: float | None) -> float:
    """Print the advice, and return the angle step that goes with it."""
    from catrlab.analysis.one_cut_planner import advise_one_cut

    advice = advise_one_cut(low_hz, high_hz, aperture_mm, span_deg, offset_mm)
    say(f"# For the modal filter, mount the antenna with an offset of {advice.offset_mm:g} mm ahead of the axis.")
    if advice.clear_from_deg is None or advice.clear_from_deg > span_deg:
        warn("With this offset the modal filter removes only noise in this span. A larger one is needed.")
    else:
        say(f"# It then removes echoes from more than {advice.clear_from_deg:.0f} deg off the line of sight.")
    return advice.step_deg


def _plan_one_cut(low_hz: float, high_hz: float, aperture_mm: float, span_deg: float, offset_mm: float | None) -> None:
    from catrlab.patterns import wavelength_mm

    step_deg = _say_offset(low_hz, high_hz, aperture_mm, span_deg, offset_mm)
    if high_hz > low_hz:
        cell_m = wavelength_mm(high_hz - low_hz) / 1e3
        say(f"# A time gate needs no offset, and here removes echoes with {4 * cell_m:.2g} m of extra path or more.")
        say(f"# Sweep {10 / cell_m:.0f} frequencies for each 10 m of the longest echo's extra path, and at least 41.")
    say(f"[scan]\nstart_deg = {-span_deg:g}\nstop_deg = {span_deg:g}\nstep_deg = {step_deg:g}")
    say('[correction]\ngate = "auto"' if high_hz > low_hz else '[correction]\nmethod = "modal"')
