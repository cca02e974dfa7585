"""Taking cuts from a far field: the one that the user asked for, or every plane in Ludwig 3."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.far_field.field import SAME_ANGLE_DEG, FarField, at_angle
from catrlab.formats.messages import DEFAULT_CUT, DEFAULT_LABEL, quoted_labels
from catrlab.formats.samples import ImportOptions, Samples, has_zero_phase
from catrlab.formats.table.reader import NO_PHASE
from catrlab.patterns import Reals
from catrlab.wording import listed

# Ratios of peak fields by which the second component must exceed the first to be taken, chosen by judgement. The
# margin for the co-polar one makes every file of a slant or circular polarisation give the same choice.
_STRONGER = 1.001
_CLEARLY_STRONGER = 1.5


def chosen_label(path: Path, name: str, found: Sequence[str], options: ImportOptions) -> tuple[str, list[str]]:
    """The request, polarisation or other label that --where names; else the first, with a warning if there are more."""
    labels, wanted, option = list(dict.fromkeys(found)), options.where.get(name), options.names.where
    if wanted is None:
        warning = DEFAULT_LABEL(path=str(path), name=name, labels=labels, option=option)
        return labels[0], [warning] if len(labels) > 1 else []
    for label in labels:
        if label.casefold() == str(wanted).casefold() or _as_number(label) == wanted:
            return label, []
    raise FileError(f"{path} has no such {name}. Give {option} {name}= one of: {quoted_labels(labels)}.")


def _as_number(label: str) -> float | None:
    try:
        return float(label)
    except ValueError:
        return None


def checked_for_phase(field: FarField, path: Path, *, needs_phase: bool) -> FarField:
    """Refuse or mark a field with no phase. Converters write measured levels into these formats with zero phase."""
    if field.basis != "magnitudes" and not has_zero_phase(field.values):
        return field
    if needs_phase:
        raise FileError(f"{path} holds levels alone. {NO_PHASE} It can still serve as a --reference.")
    return replace(field, basis="magnitudes")


def one_cut(field: FarField, path: Path, options: ImportOptions, labels: Collection[str] = ()) -> Samples:
    """One cut of one component. `labels` are the keys of --where that the reader has already applied."""
    if unknown := [name for name in options.where if name not in (*field.axes, *labels)]:
        known = ", ".join((*field.axes, *labels))
        raise FileError(f"{path} has no '{unknown[0]}'. Give {options.names.where} one of: {known}.")
    cut, angles_deg, place, warnings = _chosen_cut(field, path, options)
    component = _chosen_component(cut, path, options)
    name = cut.components[component - 1]
    if len(cut.components) > 1:
        name = f"component {component} ({name}{'' if options.component else ', the stronger'})"
    return Samples(
        cut.values[:, component - 1],
        frequencies_of(cut, path, options),
        angles_deg=angles_deg,
        understood=[f"{cut.kind} at {place}, {name}"],
        warnings=[*cut.warnings, *warnings],
    )


def every_plane(field: FarField, path: Path, options: ImportOptions, labels: Collection[str] = ()) -> Samples:
    """Every polar cut, as co- and cross-polar channels in Ludwig 3. `labels` is as in `one_cut`."""
    if options.phi_deg is not None or set(options.where) - set(labels):
        raise FileError(f"--all-planes takes every cut of {path}, so choose none with --phi-deg or --where.")
    if len(np.unique(field.theta_deg)) < 2:
        raise FileError(f"{path} holds conical cuts, and a plane is a polar one. Leave out --all-planes.")
    ludwig = field.ludwig_3() if len(field.components) > 1 else None
    if ludwig is None:
        raise FileError(
            f"{path} does not give two components in a known frame, so co- and cross-polar ones cannot be found. "
            "Export E-theta and E-phi, or leave out --all-planes."
        )
    if options.component not in (None, 1, 2):
        raise FileError("With --all-planes, --component names the co-polar one: 1 (along x) or 2 (along y).")
    planes_deg = sorted(field.planes_deg())
    cuts = [ludwig.polar_cut(phi_deg) for phi_deg in planes_deg]
    components = np.concatenate([cut.values[:, :2] for cut in cuts]).T
    along_x, along_y = np.abs(components).max(axis=1)
    co = options.component or (2 if along_y > _CLEARLY_STRONGER * along_x else 1)
    # A file of one channel has zeros for the other.
    channels = [components[co - 1], components[2 - co]] if components[2 - co].any() else [components[co - 1]]
    by_cut = [frequencies_of(cut, path, options) for cut in cuts]
    frequencies_hz = [each for each in by_cut if each is not None]
    if 0 < len(frequencies_hz) < len(cuts):
        raise FileError(f"{path} does not hold every plane at every frequency.")
    return Samples(
        np.concatenate(channels),
        np.tile(np.concatenate(frequencies_hz), len(channels)) if frequencies_hz else None,
        angles_deg=np.tile(np.concatenate([cut.theta_deg for cut in cuts]), len(channels)),
        planes_deg=np.tile(np.repeat(planes_deg, [len(cut.values) for cut in cuts]), len(channels)),
        channels=np.repeat(np.arange(len(channels), dtype=float), components.shape[1]),
        co_component=co,
        understood=[f"{field.kind} at phi = {listed(planes_deg)}°, in Ludwig 3, co-polar along {'xy'[co - 1]}"],
        warnings=list(dict.fromkeys(warning for cut in cuts for warning in cut.warnings)),
    )


def frequencies_of(cut: FarField, path: Path, options: ImportOptions) -> Reals | None:
    """Each row's frequency, from the file or else from `options`; `None` for a single one that neither gives."""
    if cut.frequencies_hz is not None:
        return cut.frequencies_hz[cut.blocks]
    blocks, indices = np.unique(cut.blocks, return_inverse=True)
    if len(blocks) == 1 and not options.frequencies_ghz:
        return None
    if len(options.frequencies_ghz) != len(blocks):
        raise FileError(
            f"{path} holds this cut at {len(blocks)} frequenc{'ies' if len(blocks) > 1 else 'y'}, but states none. "
            f"List {len(blocks)}, in the file's order, with {options.names.frequency}."
        )
    return np.asarray(1e9 * np.array(options.frequencies_ghz)[indices])


def _asked_deg(field: FarField, path: Path, options: ImportOptions) -> tuple[float | None, float | None]:
    """The theta of a conical cut, or the phi of a polar one, if either was asked for."""
    theta, phi = (options.where.get(name) for name in field.axes)
    if options.phi_deg is not None and field.axes[1] != "phi":
        (first, second), where = field.axes, options.names.where
        raise FileError(f"{path} has {first} and {second}, and no phi. Give {where} {second}=0 or {where} {first}=0.")
    phis = {phi, options.phi_deg} - {None}
    phi = next(iter(phis), None)
    if isinstance(theta, str) or isinstance(phi, str) or len(phis) + (theta is not None) > 1:
        raise FileError(f"Choose one cut of {path} by a number: either its {field.axes[1]} or its {field.axes[0]}.")
    return theta, phi


def _chosen_cut(field: FarField, path: Path, options: ImportOptions) -> tuple[FarField, Reals, str, list[str]]:
    """The cut, its angles, its place in words, and warnings."""
    theta_deg, phi_deg = _asked_deg(field, path, options)
    (theta, phi), thetas_deg, phis_deg = field.axes, np.unique(field.theta_deg), np.unique(field.phi_deg)
    is_ring = len(thetas_deg) == 1 < len(phis_deg)
    if is_ring and phi_deg is not None:
        raise FileError(f"{path} sweeps {phi} at {theta} = {thetas_deg[0]:g}°, so no {phi} can be chosen in it.")
    if is_ring or theta_deg is not None:
        theta_deg = float(thetas_deg[0]) if theta_deg is None else theta_deg
        cut = field.conical_cut(theta_deg)
        if not len(cut.values):
            raise FileError(f"{path} has no cut at {theta} = {theta_deg:g}°, only at {listed(thetas_deg)}°.")
        return cut, cut.phi_deg, f"{theta} = {theta_deg:g}°", []

    option = options.names.phi if phi == "phi" else f"{options.names.where} {phi}="
    planes_deg, warnings = field.planes_deg(), list[str]()
    if phi_deg is None:
        phi_deg = 0.0 if abs(planes_deg[0]) < SAME_ANGLE_DEG else float(field.phi_deg[0])
        if len(planes_deg) > 1:
            warnings.append(DEFAULT_CUT(cuts_deg=sorted(planes_deg), axis=phi, taken_deg=phi_deg, option=option))
    cut = field.polar_cut(phi_deg)
    if not len(cut.values):
        raise FileError(f"{path} has no cut at {phi_deg:g}°. Give {option} one of: {listed(phis_deg)}.")
    is_joined = len(cut.values) > at_angle(field.phi_deg, phi_deg).sum()
    joined = f", joined to its negative half at {(phi_deg + 180) % 360:g}°" if is_joined else ""
    return cut, cut.theta_deg, f"{phi} = {phi_deg:g}°{joined}", warnings


def _chosen_component(cut: FarField, path: Path, options: ImportOptions) -> int:
    peaks = np.abs(cut.values[:, :2]).max(axis=0)
    component = options.component or (2 if peaks[-1] > _STRONGER * peaks[0] else 1)
    if not 1 <= component <= len(cut.components):
        names = ", ".join(f"{number} ({name})" for number, name in enumerate(cut.components, start=1))
        raise FileError(f"{path} has no component {component}. Give --component one of: {names}.")
    return component
