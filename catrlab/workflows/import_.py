"""Importing cuts into a campaign."""

from collections.abc import Sequence
from pathlib import Path

from catrlab.campaign.additions import store_imported
from catrlab.files.outputs import check_output
from catrlab.formats.importing import Imported, read_inputs
from catrlab.formats.samples import ImportOptions


def import_files(inputs: Sequence[Path], path: Path, options: ImportOptions, *, force: bool) -> Imported:
    """Store the files as a campaign, whose notes record how they were read."""
    check_output(path, force=force, is_campaign=True)
    imported = read_inputs(inputs, options)
    names = ", ".join(each.name for each in inputs[:20]) + (" ..." if len(inputs) > 20 else "")
    notes = "\n".join([f"Imported from {names}.", *imported.understood])
    store_imported(
        path,
        imported.parts,
        notes,
        force=force,
        same_sweep=imported.same_sweep,
        kind=imported.kind,
    )
    return imported
