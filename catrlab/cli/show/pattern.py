"""An antenna pattern, from fixed positions or a two-cut array, in the terminal, as a figure and as a report."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from catrlab.cli.show.corrections import say_figures
from catrlab.cli.show.request import Request
from catrlab.cli.terminal import conditions, numbers, say, warn_of
from catrlab.errors import CatrlabError, FileError
from catrlab.messages import Template

if TYPE_CHECKING:
    from catrlab.workflows.results.antenna_test import AntennaTest
    from catrlab.workflows.results.pattern import Results
    from catrlab.workflows.results.reference_pattern import ReferencePattern

NO_LIMIT = Template("mask-sets-no-limit", "{mask} sets no limit for {part}.")


def check(request: Request) -> None:
    if request.limit:
        path = request.stored.path
        raise CatrlabError(f"--limit is for a probe scan, and {path} holds a pattern. That takes a --mask.")


def diagnosis(request: Request) -> dict[str, Any]:
    results = _diagnosed(request)
    return results.summary(results.frequency_index(request.frequency_ghz))


def summary(request: Request) -> None:
    """With `--diagnose`, all that is known of one plane: beam figures, notes, echoes, stray sources and warnings."""
    if not request.diagnose:
        return
    results = _diagnosed(request)
    plane, index = results.plane, results.frequency_index(request.frequency_ghz)
    if len(request.stored.planes) > 1:
        say(f"Plane {results.campaign.part.plane_deg:zg}° (--plane-deg chooses another):")
    say_figures([plane], index, with_cross_notes=True)
    if plane.delay_map and plane.delay_map.echoes:
        say("Echoes in the sweep, by angle, level, delay and extra path:")
        for echo in plane.delay_map.echoes:
            say("  {:>9}  {:>9}  {:>10}  {:>8}".format(*echo.words()).rstrip())
    if plane.has_diagnosis:
        found = plane.diagnosis(index)
        heading = "Stray sources, at the angle where the antenna looks at them:"
        say(heading if found.sources else f"{heading} none above the noise")
        for source in found.sources:
            say(f"  {source.angle_deg:8.2f}°  {source.level_db:6.1f} dB")
        if found.ripple_db is not None:
            about = " about the taper and curvature" if found.has_trend else ""
            say(f"Quiet-zone ripple{about}: {found.ripple_db:.2f} dB and {found.ripple_deg:.1f}° peak to peak.")
    else:
        say(f"No diagnosis of the range. {plane.why_no_diagnosis}")
    for each in plane.channels:
        warn_of(map(each.campaign.labelled, each.correction.warnings if each.correction else ()))


def plot(request: Request, output: Path) -> None:
    from catrlab.formats.table.mask_table import read_mask
    from catrlab.views.band_figures import plot_over_frequency
    from catrlab.views.figures import plot_pattern
    from catrlab.views.plane_figures import plot_polarisation

    part, force = request.part.part, request.force
    mask, overlay = read_mask(request.mask, request.decimal) if request.mask else None, _reference(request)
    test, results = _load(request, is_whole=request.over_frequency and request.plane_deg is None)
    drawn = mask.limits_in(part) if mask else []
    if request.dbi or any(each.is_dbi for each in drawn):
        test.require_calibration("--dbi" if request.dbi else f"The mask {request.mask}", part)
    index = results.frequency_index(request.frequency_ghz)
    if request.over_frequency:
        warnings = plot_over_frequency(test, output, force=force)
    elif request.polarisation:
        warnings = plot_polarisation(test, part.plane_deg, index, output, force=force)
    else:
        offset = test.offset(index)
        warnings = plot_pattern(
            results, output, frequency_ghz=request.frequency_ghz, polar=request.polar, reference=overlay,
            floor_db=request.floor_db, limits=drawn, offset_db=offset.db if offset else None, in_dbi=request.dbi,
            force=force,
        )  # fmt: skip
    if mask:
        warnings += mask.warnings
        if not drawn:
            warnings.append(NO_LIMIT(mask=str(request.mask), part=str(part)))
    _say_written(output, results, is_one_part=not (request.over_frequency or request.polarisation))
    warn_of([*_warnings(request, test, overlay), *warnings])


def report(request: Request, output: Path) -> None:
    from catrlab.formats.table.mask_table import read_mask
    from catrlab.views.report import write_report
    from catrlab.views.summary import summarise
    from catrlab.workflows.verify import verify

    is_chosen = request.plane_deg is not None or request.channel is not None
    mask, overlay = read_mask(request.mask, request.decimal) if request.mask else None, _reference(request)
    test, results = _load(request, is_whole=mask is not None or not is_chosen)
    verdict = verify(test, mask) if mask else None
    overview = summarise(test, verdict, is_part_chosen=is_chosen or overlay is not None)
    write_report(results, output, overlay, overview, force=request.force)
    if verdict:
        say(f"Verdict: {verdict.outcome}.")
    _say_written(output, results, is_one_part=not overview.leads)
    warn_of([*_warnings(request, test, overlay), *(mask.warnings if mask else ())])


def _diagnosed(request: Request) -> "Results":
    """The plane's co-polar channel, together with the cross-polar one if that has the same correction."""
    from catrlab.cli.progress import shown_effort
    from catrlab.workflows.results.pattern import load_results

    co, cross = request.part, request.stored.plane(request.part.part.plane_deg).cross
    if cross is not None and co.methods and co.methods[-1] in cross.methods:
        return load_results(request.stored, cross, co.methods[-1]).plane.channels.co
    with shown_effort() as effort:
        return load_results(request.stored, co, None, effort)


def _reference(request: Request) -> "ReferencePattern | None":
    from catrlab.formats.samples import ImportOptions
    from catrlab.workflows.results.reference_pattern import read_reference

    if request.reference is None:
        return None
    campaign, phi_deg = request.part, request.reference_phi_deg
    if campaign.part.channel == "cross" and len(campaign.header.plane_of(campaign.part)) > 1:
        raise FileError("A reference is matched on the main beam, so it can only be laid over --channel co.")
    if phi_deg is None and not request.reference_where:
        phi_deg = campaign.part.plane_deg or None  # the same plane as the one that is shown
    options = ImportOptions(
        frequencies_ghz=numbers("--reference-frequency-ghz", request.reference_frequency_ghz),
        phi_deg=phi_deg,
        where=conditions("--reference-where", request.reference_where),
    )
    return read_reference(request.reference, options, campaign.header.frequencies_hz)


def _load(request: Request, *, is_whole: bool) -> tuple["AntennaTest", "Results"]:
    """The results of every plane or of the chosen one, and those of the chosen part."""
    from catrlab.cli.progress import shown_effort
    from catrlab.workflows.results.antenna_test import load_antenna_test
    from catrlab.workflows.results.pattern import load_results

    stored, campaign, method = request.stored, request.part, request.method
    with shown_effort() as effort:
        test = load_antenna_test(stored, method, effort, None if is_whole else campaign.part.plane_deg)
        return test, test.results.get(campaign.part) or load_results(stored, campaign, method, effort)


def _warnings(request: Request, test: "AntennaTest", overlay: "ReferencePattern | None") -> list[str]:
    return [*(overlay.warnings if overlay else ()), *(test.stale if request.method == "raw" else test.warnings)]


def _say_written(output: Path, results: "Results", *, is_one_part: bool) -> None:
    from catrlab.workflows.results.provenance import which_correction

    campaign = results.campaign
    if is_one_part and campaign.part_label:
        say(f"Wrote {output} ({campaign.part_label}; --plane-deg and --channel choose another).")
    else:
        say(f"Wrote {output}.")
    say(which_correction(campaign, results.correction))
