"""`sim serve` and `sim gain`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from catrlab.cli.terminal import ConfigFile, Force, Output, say, say_rows, tell, warn

app = typer.Typer(help="Emulated instruments, and the simulated antenna.", no_args_is_help=True, rich_markup_mode=None)


@app.command()
def serve(
    config: ConfigFile,
    write_config: Annotated[
        Path, typer.Option(metavar="COPY", help="Where to write the config that points at the emulators.")
    ],
    pace: Annotated[float, typer.Option(help="1 is real time, 0.1 is ten times faster, and 0 never waits.")] = 1.0,
    load: Annotated[bool, typer.Option("--load", help="Put a load in the antenna's place, for `run --load`.")] = False,
    probe: Annotated[bool, typer.Option("--probe", help="Put a probe in the antenna's place, for `probe`.")] = False,
    force: Force = False,
) -> None:
    """Serve an emulator of each instrument on loopback, until Ctrl-C."""
    from catrlab.acquisition.hardware.connect import check_pace, real_bench
    from catrlab.acquisition.interrupts import StopRequest
    from catrlab.config.reading import load_config
    from catrlab.config.variants import for_load, for_probe
    from catrlab.files.outputs import check_output, new_output
    from catrlab.workflows.simulated_field import with_quiet_zone
    from catrlab_sim.emulators.bench import emulate

    loaded, stop = for_load(load_config(config)) if load else load_config(config), StopRequest()
    check_output(write_config, force=force)
    check_pace(pace)
    real_bench(loaded)  # checks the options that the emulators read too
    loaded = with_quiet_zone(for_probe(loaded) if probe else loaded)
    for warning in loaded.warnings:
        warn(warning)
    with stop.listening(), emulate(loaded, pace) as emulated:
        with new_output(write_config, force=force) as scratch:
            scratch.write_text(emulated.config_copy(config), encoding="utf-8")
        say_rows({role.capitalize(): address for role, address in emulated.addresses.items()})
        command = "probe" if probe else "run"
        say(f"Wrote {write_config}. In another terminal: catrlab {command} {write_config} -o emulated.h5")
        tell("Serving until Ctrl-C.")
        while not stop.is_set:
            time.sleep(0.1)


@app.command()
def gain(config: ConfigFile, output: Output, force: Force = False) -> None:
    """Write the simulated antenna's true gain, as the table that `catrlab gain` takes."""
    import numpy as np

    from catrlab.acquisition.plan.plan import make_plan
    from catrlab.config.reading import load_config
    from catrlab.files.outputs import new_output
    from catrlab.formats.csv_output import write_figures_csv
    from catrlab.workflows.simulated_field import with_quiet_zone
    from catrlab_sim.world import true_gain_dbi

    loaded = with_quiet_zone(load_config(config))
    frequencies_hz = np.array(make_plan(loaded).sweep.frequencies_hz)
    columns = {
        "frequency_ghz": frequencies_hz / 1e9,
        "gain_dbi": true_gain_dbi(loaded.settings, frequencies_hz).round(3),
    }
    with new_output(output, force=force) as scratch:
        write_figures_csv(scratch, list(columns), [(0.0, columns)], has_planes=False)
    say(f"Wrote {output} (simulated).")
