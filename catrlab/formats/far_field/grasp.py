"""Reading and writing GRASP .cut files.

Each cut has a title line, seven numbers and then its rows. Only our own files state a frequency.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from catrlab.errors import FileError
from catrlab.formats.far_field.cuts import one_cut
from catrlab.formats.far_field.field import THETA_PHI, Basis, Block, FarField
from catrlab.formats.far_field.number_rows import read_whole_lines
from catrlab.formats.messages import DEFAULT_CUT, ImportOptionError
from catrlab.formats.samples import ImportOptions, Samples
from catrlab.formats.table.reader import NO_PHASE
from catrlab.patterns import Complexes, Reals

# By the header's ICOMP.
_COMPONENTS: dict[int, tuple[Basis, tuple[str, ...]]] = {
    1: ("theta-phi", THETA_PHI),
    2: ("circular", ("right-hand", "left-hand")),
    3: ("ludwig-3", ("co-polar", "cross-polar")),
}
_OWN_TITLE = re.compile(r"written by catrlab; (\d+(?:\.\d+)?) GHz;")


@dataclass(frozen=True, eq=False)
class _GraspCut:
    line: int
    frequency_hz: float | None
    angles_deg: Reals
    constant_deg: float
    kind: int
    is_conical: bool
    fields: Complexes

    @property
    def layout(self) -> tuple[int, bool, int]:
        return self.kind, self.is_conical, self.fields.shape[1]


class GraspPlane(NamedTuple):
    """A polar cut to write, on evenly spaced angles. The components are Ludwig 3's, of shape (angle, frequency)."""

    phi_deg: float
    angles_deg: Reals
    co: Complexes
    cross: Complexes


def read_grasp(path: Path, options: ImportOptions, *, needs_phase: bool = True) -> Samples:
    """One plane and one component, at each of the frequencies that `options` lists."""
    cuts = _parse(path)
    constants = list(dict.fromkeys(each.constant_deg for each in cuts))
    wanted = options.phi_deg if options.phi_deg is not None else 0.0 if 0.0 in constants else constants[0]
    chosen = [each for each in cuts if abs(each.constant_deg - wanted) < 1e-4] or cuts[:1]
    field = _far_field(path, cuts, chosen, options, needs_phase=needs_phase)
    if not chosen[0].is_conical:
        return one_cut(field, path, replace(options, where={}))
    samples = one_cut(field, path, replace(options, where={"theta": wanted}, phi_deg=None))
    if options.phi_deg is None and len(constants) > 1:
        samples.warnings.append(
            DEFAULT_CUT(cuts_deg=constants, axis="theta", taken_deg=wanted, option=options.names.phi)
        )
    return samples


def read_grasp_field(path: Path, options: ImportOptions) -> FarField:
    """Every cut, with all its components."""
    cuts = _parse(path)
    if options.all_planes and cuts[0].is_conical:
        raise FileError(f"{path} holds conical cuts, and a plane is a polar one. Leave out --all-planes.")
    return _far_field(path, cuts, cuts, options, needs_phase=True)


def _far_field(
    path: Path, cuts: list[_GraspCut], needed: list[_GraspCut], options: ImportOptions, *, needs_phase: bool
) -> FarField:
    """All cuts with the layout of those `needed`. Each repeat of a cut's constant angle is the next frequency."""
    first = needed[0]
    _check_kinds(needed, f"{path}, line {first.line}", options, needs_phase=needs_phase)
    basis, names = _COMPONENTS.get(abs(first.kind), ("magnitudes", ("magnitude",)))
    if first.fields.shape[1] == 3 and len(names) == 2:
        names += ("radial",)
    blocks, repeats, seen = [], [], Counter[float]()
    for cut in cuts:
        if cut.layout == first.layout:
            swept, constant = cut.angles_deg, np.full(len(cut.angles_deg), cut.constant_deg)
            theta_deg, phi_deg = (constant, swept) if cut.is_conical else (swept, constant)
            blocks.append(Block(None, theta_deg, phi_deg, cut.fields[:, : len(names)]))
            repeats.append(seen[cut.constant_deg])
            seen[cut.constant_deg] += 1
    # A negative ICOMP marks a frame of polarisation that the file does not describe.
    field = FarField.of("GRASP cut", "unstated" if -9 < first.kind < 0 else basis, names, blocks)
    stated_hz = None if options.frequencies_ghz else _stated_hz([c for c in cuts if c.layout == first.layout], repeats)
    return replace(field, blocks=np.array(repeats)[field.blocks], frequencies_hz=stated_hz)


def _stated_hz(cuts: list[_GraspCut], repeats: list[int]) -> Reals | None:
    """The frequency of each repeat, if every title gives one and they agree."""
    stated = {(repeat, cut.frequency_hz) for repeat, cut in zip(repeats, cuts, strict=True)}
    if len(stated) > len(set(repeats)) or not all(cut.frequency_hz for cut in cuts):
        return None
    return np.array([frequency_hz for _, frequency_hz in sorted(stated)])


def _check_kinds(cuts: list[_GraspCut], where: str, options: ImportOptions, *, needs_phase: bool) -> None:
    first = cuts[0]
    if len({each.layout for each in cuts}) > 1:
        raise FileError(f"{where}: the cuts are of different kinds. Keep one kind in a file.")
    if abs(first.kind) not in _COMPONENTS and (needs_phase or abs(first.kind) != 9):
        raise FileError(
            f"{where}: ICOMP {first.kind} holds magnitudes or ratios, not the field. {NO_PHASE} "
            "Export linear, circular or theta-phi components."
        )
    if first.fields.shape[1] == 3 and not options.near_field_angles:
        raise ImportOptionError(
            f"{where}: three components mean a near-field cut, and the file does not say whether it sweeps an angle "
            "or a length. If it is an angle in degrees, add --near-field-angles."
        )


def _numbers(line: str) -> list[float] | None:
    # Fortran runs a negative number into the one before, and drops the E from a three-digit exponent.
    line = re.sub(r"(?<=\.\d{10})([+-]\d{3})(?![\d.])", r"E\1", line.upper().replace("D", "E"))
    try:
        numbers = [float(word) for word in re.sub(r"(?<=\d)-", " -", line).split()]
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def _header(line: str) -> list[float] | None:
    numbers = _numbers(line) or []
    is_header = (
        len(numbers) == 7 and numbers[2] >= 1 and numbers[2] % 1 == 0 and numbers[5] in (1, 2) and numbers[6] in (2, 3)
    )
    return numbers if is_header else None


def _parse(path: Path) -> list[_GraspCut]:
    lines = [(number, line) for number, line in enumerate(read_whole_lines(path), start=1) if line.strip()]
    cuts: list[_GraspCut] = []
    at = 0
    while at < len(lines):
        # The title is free text, and may be blank: so the header is this line or the next.
        title = _OWN_TITLE.search(lines[at][1])
        if at + 1 < len(lines) and _header(lines[at + 1][1]):
            if cuts and len(_numbers(lines[at][1]) or []) == 2 * cuts[-1].fields.shape[1]:
                raise FileError(
                    f"{path}, line {lines[at][0]}: a title should stand here, but the cut from line {cuts[-1].line} "
                    "has one row more than it states. Delete the stray row, or export the file again."
                )
            at += 1
        line, header = lines[at][0], _header(lines[at][1])
        if header is None:
            raise FileError(
                f"{path}, line {line}: a GRASP cut should begin here, with a title and then seven numbers "
                "(V_INI V_INC V_NUM C ICOMP ICUT NCOMP). Check the row count of the cut before, if there is one."
            )
        start, step, count, constant, kind, sweep, components = header
        rows = []
        for number, row_text in lines[at + 1 : at + 1 + int(count)]:
            row = _numbers(row_text)
            if row is None or len(row) != 2 * components:
                raise FileError(
                    f"{path}, line {number}: {2 * components:.0f} finite numbers should stand here, with no NaN. "
                    "Correct or delete the line, or export the file again."
                )
            rows.append(row)
        if len(rows) < count:
            raise FileError(
                f"{path}, line {line}: the cut should have {count:.0f} rows, but the file ends after {len(rows)}."
            )
        angles_deg = np.round(start + step * np.arange(len(rows), dtype=np.float64), 9) + 0.0
        cuts.append(
            _GraspCut(
                line,
                1e9 * float(title[1]) if title else None,
                angles_deg,
                constant,
                int(kind),
                sweep == 2,
                np.array(rows).view(complex),
            )
        )
        at += 1 + len(rows)
    if not cuts:
        raise FileError(f"{path} is empty.")
    return cuts


def write_grasp(path: Path, frequencies_hz: Reals, planes: Sequence[GraspPlane], remark: str) -> None:
    """Every plane at the first frequency, then every plane at the next, as GRASP orders them."""
    with path.open("x", encoding="ascii", newline="\n") as stream:
        for index, frequency_hz in enumerate(frequencies_hz):
            for phi_deg, angles_deg, co, cross in planes:
                step_deg = (angles_deg[-1] - angles_deg[0]) / max(1, len(angles_deg) - 1)
                # Some readers insist on these first words, and take a title of seven words for the header.
                stream.write(f"Field data in cuts; written by catrlab; {frequency_hz / 1e9:.12g} GHz; {remark}\n")
                stream.write(f" {angles_deg[0]: .12E} {step_deg: .12E} {len(co):4d} {phi_deg: .10E}    3    1    2\n")
                rows = np.column_stack([co[:, index], cross[:, index]]).astype(complex).view(float)
                np.savetxt(stream, rows, " % .10E", delimiter="")
