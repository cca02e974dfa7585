"""`init` and `plan`: getting to a config."""

from pathlib import Path
from typing import Annotated

import typer

from catrlab.cli.terminal import Force, numbers, say, warn
from catrlab.errors import ConfigError
from catrlab.input_files import note_input


def init(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="The config to write.")] = Path("catrlab.toml"),
    example: Annotated[str, typer.Option(help="Which shipped config to start from.")] = "apc7",
    force: Force = False,
) -> None:
    """Write a commented config to start from."""
    from catrlab.config.loading import examples_folder
    from catrlab.output_files import new_output

    examples = {each.stem: each for each in examples_folder().glob("*.toml")}
    if example not in examples:
        raise ConfigError(f"There is no example '{example}'. Choose from: {', '.join(sorted(examples))}.")
    note_input(examples[example])
    with new_output(file, force=force) as scratch:
        scratch.write_bytes(examples[example].read_bytes())
    say(f"Wrote {file}. Edit it, then try: catrlab check {file}")


def plan(
    frequency_ghz: Annotated[
        list[str], typer.Option(metavar="GHZ[,GHZ]", help="The frequency, or the ends of the band.")
    ],
    aperture_mm: Annotated[float, typer.Option(help="The antenna's size in the plane of the cut.")],
    travel_mm: Annotated[float, typer.Option(help="The stage travel that may be used, end to end.")],
    span_deg: Annotated[float, typer.Option(help="The largest angle from the beam: 12 means ±12°.")],
    positions: Annotated[int, typer.Option("--positions", "-n", help="How many positions.")] = 7,
) -> None:
    """Advise positions and angle step, as TOML to paste."""
    from catrlab.analysis.planner import advise

    band_hz = [1e9 * each for each in numbers("--frequency-ghz", frequency_ghz)] or [0.0]
    advice = advise(min(band_hz), max(band_hz), aperture_mm, travel_mm, span_deg, positions)
    spans = ", ".join(f"{low:.3g} to {high:.3g}" for low, high in advice.correctable_deg)
    # ASCII, so that it survives any redirection into a file.
    say(f"# The beam is about {advice.beamwidth_deg:.3g} deg wide.")
    say(f"# Correctable on each side of it: {spans} deg." if spans else "# No angle of this span is correctable.")
    say(f"# {'Evenly spaced' if advice.is_even else 'Unevenly spaced, as even positions would be blind in this span'}.")
    say("[scan]")
    say(f"positions_mm = [{', '.join(f'{x:.10g}' for x in advice.positions_mm)}]")
    say(f"start_deg = {-span_deg:g}\nstop_deg = {span_deg:g}\nstep_deg = {advice.step_deg:g}")
    if not spans:
        warn("No angle is correctable. More travel, or a wider span, is needed.")
    elif len(advice.correctable_deg) > 1 or advice.correctable_deg[0][1] < min(span_deg, 90):
        warn("Some directions stay blind. More positions would remove those in front of the antenna.")
