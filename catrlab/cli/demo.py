"""`demo`."""

from pathlib import Path
from typing import Annotated

import typer

from catrlab.cli.terminal import Force, say
from catrlab.errors import FileError

_ZONE_DEG = 1.8, 9.0  # the paper's correctable angles


def demo(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the results.")] = Path(
        "catrlab-demo"
    ),
    force: Force = False,
) -> None:
    """Measure and correct a simulated reflector at 310 GHz."""
    import numpy as np

    from catrlab.analysis.accuracy import accuracy
    from catrlab.campaign.reader import open_file
    from catrlab.cli.progress import progress_listener
    from catrlab.config.reading import examples_folder, load_config
    from catrlab.correction.preparation.interpolation import resample
    from catrlab.files.outputs import check_output
    from catrlab.views.figures import plot_comparison
    from catrlab.views.report import write_report
    from catrlab.workflows.correct.correct import correct_file
    from catrlab.workflows.results.pattern import load_results
    from catrlab.workflows.run import SessionOptions, run_campaign
    from catrlab_sim.world import true_pattern

    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"Cannot make the folder {output}: {error.strerror}. Choose another with -o.") from error
    campaign, picture, report = output / "campaign.h5", output / "patterns.png", output / "report.html"
    for path in (campaign, picture, report):
        check_output(path, force=force, is_campaign=path == campaign)

    config = load_config(examples_folder() / "apc7.toml")
    with progress_listener() as listener:
        run_campaign(config, campaign, SessionOptions([listener], force=force), dry_run=True)
    # auto last, so that it is what `export` and `plot` take by default.
    corrections = {method: correct_file(campaign, {"method": method}) for method in ("uniform", "adaptive", "auto")}
    stored = open_file(campaign)
    results, angles_deg = load_results(stored, stored.first, "auto"), corrections["auto"].angles_deg
    patterns = {
        "uncorrected": resample(*results.curve(results.central_cut, 0), angles_deg),
        **{method: correction.pattern[:, 0] for method, correction in corrections.items()},
    }
    true = true_pattern(config.settings, corrections["auto"].frequencies_hz[0], angles_deg)
    zone = (np.abs(angles_deg) >= _ZONE_DEG[0]) & (np.abs(angles_deg) <= _ZONE_DEG[1])
    scores = {name: accuracy(pattern, true, zone) for name, pattern in patterns.items()}

    say(
        "Simulated: 310 GHz, 7 positions 5 mm apart. Errors against the true pattern, from {}° to {}°:".format(
            *_ZONE_DEG
        )
    )
    say(f"{'':<12}{'peak error':>12}{'rms error':>12}{'level error':>13}")
    for name, score in scores.items():
        say(f"{name:<12}{score.peak_db:>9.1f} dB{score.rms_db:>9.1f} dB{score.level_db:>10.2f} dB")
    say("Peak and rms are from the beam's peak. Level is the largest error where the pattern is above -42 dB.")
    scaled = {name: scores[name].gain * pattern for name, pattern in patterns.items()}
    title = "Simulated range at 310 GHz, 7 positions"
    plot_comparison(picture, title, angles_deg, true / np.abs(true).max(), scaled, force=force)
    write_report(results, report, force=force)
    say(f"Wrote {campaign}, {picture} and {report}.")
