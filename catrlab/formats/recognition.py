"""Telling a file's format from how it begins, or else from its suffix."""

import re
from pathlib import Path
from typing import Literal

from catrlab.errors import FileError
from catrlab.formats.far_field.nsi import TITLES as NSI_TITLES
from catrlab.formats.table.vocabulary import VALUE_ROLES, meaning
from catrlab.formats.touchstone import is_touchstone

Format = Literal[
    "table", "touchstone", "grasp", "cst-source", "cst-listing", "hfss", "feko", "nsi", "mdif", "matlab", "hdf5"
]

_HEAD_BYTES = 32_768
_SUFFIXES: dict[str, Format] = {
    ".cut": "grasp", ".ffs": "cst-source", ".ffd": "hfss", ".ffe": "feko", ".mdif": "mdif", ".mdf": "mdif",
}  # fmt: skip
_SIGNATURES: dict[Format, str] = {
    "cst-source": r"\A\s*//\s*CST Farfield Source File",
    "cst-listing": r"\A\W*(?:[a-z.]+\s*\[deg\.?\s*\]\W*){2}Abs\(.*Phase\(.*Phase\(",
    "nsi": r"\A\s*Far-field amplitude(?s:.*)^NSI2000 V",
    "feko": r"^##File Type:\s*Far ?field",
    "hfss": r"\A\s*(?:[-+\d.e]+[ \t,;]+[-+\d.e]+[ \t,;]+\d+[ \t]*[\r\n]+){2}Frequencies\b",
    "mdif": r"^VAR .*=(?s:.*)^BEGIN ",
}

_AS_TABLE = "Export the cuts as text, with angle, amplitude and phase."
_SPREADSHEET = "a spreadsheet", "Save its sheet as CSV, and import that."
_UNREAD_MAGIC = {
    b"MATLAB 7.3": ("a MATLAB file of version 7.3", "Save it with -v7 if catrlab wrote it, and else as CSV."),
    b"PK\x03\x04": ("a ZIP archive", "Unpack it, and name the files in it."),
    b"\x1f\x8b": ("a gzip archive", "Unpack it first."),
    b"%PDF-": ("a PDF document", _AS_TABLE),
    b"\x89PNG": ("a picture", _AS_TABLE),
    b"\xff\xd8\xff": ("a picture", _AS_TABLE),
    b"\x93NUMPY": ("a NumPy array", _AS_TABLE),
    b"\x80\x04\x95": ("a Python pickle", _AS_TABLE),
    b"\x80\x05\x95": ("a Python pickle", _AS_TABLE),
}
_UNREAD_TEXT = {
    r"\A\s*TRXV\d": ("a Satimo (MVG) .trx file", _AS_TABLE),
    r"^##File Type:(?!\s*Far ?field)": ("a Feko result other than a far field", "Export the far field as .ffe."),
    r"\A\s*Near-field amplitude(?s:.*)^NSI2000 V": ("an NSI2000 near-field listing", "Export the far field's listing."),
    r"\A\s*CITIFILE\b": ("a CITIfile", "Save the sweeps as Touchstone files."),
    r"NUMERICAL ELECTROMAGNETICS? CODE": ("the output of NEC", _AS_TABLE),
    r"^HORIZONTAL\s+360\b": ("an MSI Planet pattern", "It has no phase; as a table it can serve as a reference."),
    r"^\+\+\+\+\s+1\s+(?:-?\d+\s+){4}": ("a GRASP grid", "Export polar cuts as .cut."),
}
_UNREAD_SUFFIXES = {
    **dict.fromkeys((".xls", ".xlsx", ".xlsm", ".ods"), _SPREADSHEET),
    ".npz": ("a NumPy archive", _AS_TABLE),
    ".grd": ("a GRASP grid", "Export polar cuts as .cut."),
    ".sph": ("a file of spherical-wave coefficients", "Export polar cuts as .cut."),
    ".nsi": ("an NSI2000 scan", "Export the far field's listing as text."),
    ".trx": ("a Satimo (MVG) .trx file", _AS_TABLE),
    ".cst": ("a CST project", "Export the far field as a source (.ffs), or as text."),
    **dict.fromkeys((".aedt", ".aedtz", ".hfss"), ("an HFSS project", "Export the far field as .ffd.")),
    **dict.fromkeys((".cfx", ".fek", ".bof"), ("a Feko model or result", "Export the far field as .ffe.")),
}


def recognise(path: Path, *, has_named_columns: bool = False) -> Format:
    """A format that is known but not read is refused by name. Text whose columns the user names is a table."""
    suffix, head = path.suffix.lower(), _head(path)
    if head.startswith(b"MATLAB 5.0"):
        return "matlab"
    if head.startswith(b"\x89HDF"):
        return "hdf5"
    unread = next((each for magic, each in _UNREAD_MAGIC.items() if head.startswith(magic)), None)
    if unread is None and _UNREAD_SUFFIXES.get(suffix) != _SPREADSHEET:
        if is_touchstone(path):
            return "touchstone"
        if suffix == ".cut" or has_named_columns:
            return "grasp" if suffix == ".cut" else "table"
        # The signatures are ASCII, so dropping NULs and other bytes finds them in any encoding.
        text = head.replace(b"\0", b"").decode("ascii", errors="ignore").replace("\r", "\n")
        unread = next((each for signature, each in _UNREAD_TEXT.items() if _has(signature, text)), None)
        if unread is None and (found := _text_format(text)):
            return found
        if unread is None and suffix in {*_SUFFIXES, *_UNREAD_SUFFIXES} and _is_titled_table(text):
            return "table"  # labs choose suffixes of their own
        if unread is None and suffix in _SUFFIXES:
            return _SUFFIXES[suffix]
    if unread := _UNREAD_SUFFIXES.get(suffix, unread):
        raise FileError(f"{path} is {unread[0]}, which catrlab does not read. {unread[1]}")
    return "table"


def _text_format(text: str) -> Format | None:
    if _has("NSI2000|-pol Data", text) and any(NSI_TITLES.match(line.strip()) for line in text.split("\n")):
        return "nsi"
    return next((name for name, signature in _SIGNATURES.items() if _has(signature, text)), None)


def _is_titled_table(text: str) -> bool:
    """Whether a line names an angle or a frequency beside a value. CST's titles, after //, do not count."""
    for line in text.split("\n"):
        for parting in () if line.lstrip().startswith("//") else (r"[,;|\t]", r"\s+(?![\s\[(])"):
            roles = {meaning(each).role for each in re.split(parting, line[:1000]) if re.search("[A-Za-z]", each)}
            if roles & {"angle", "frequency"} and roles & set(VALUE_ROLES):
                return True
    return False


def _has(signature: str, text: str) -> bool:
    return re.search(signature, text, re.IGNORECASE | re.MULTILINE) is not None


def _head(path: Path) -> bytes:
    if not path.is_file():
        return b""  # the reader says what is wrong with it
    try:
        with path.open("rb") as stream:
            return stream.read(_HEAD_BYTES)
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error
