"""The one place where users' text files are read and decoded."""

import codecs
from pathlib import Path

from catrlab.errors import FileError
from catrlab.files.inputs import note_input

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PLAIN = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None})


def read_text(path: Path, *, limit_bytes: int) -> tuple[str, str]:
    """The file's text, with LF line ends, and the name of its encoding."""
    note_input(path)
    try:
        if path.is_dir():
            raise FileError(f"{path} is a folder. Name a file.")
        too_large = path.stat().st_size > limit_bytes
        with path.open("rb") as stream:
            data = b"" if too_large else stream.read(limit_bytes + 1)
    except FileNotFoundError:
        raise FileError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error
    if too_large or len(data) > limit_bytes:
        raise FileError(f"{path} is larger than the limit of {limit_bytes / 1e6:g} MB for such a file.")

    for encoding in _candidate_encodings(data):
        try:
            # The last resort never fails: the numbers are right in any code page, and the caller can warn.
            text = data.decode(encoding, errors="replace" if encoding == "cp1252" else "strict")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            # DOS programs end a file with Ctrl-Z, and joined files carry marks in the middle.
            text = text.rstrip("\x1a").replace("\ufeff", "")
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), encoding
    raise FileError(f"{path} is not a text file in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8 text.")


def plain_lines(text: str) -> list[str]:
    """The lines, with ASCII minus signs and spaces in place of a word processor's."""
    return (text if text.isascii() else text.translate(_PLAIN)).split("\n")


def _candidate_encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    head = data[:4096]
    # Mostly-ASCII text in UTF-16 has a zero in every other byte.
    if head[1::2].count(0) > len(head) / 4:
        return ("utf-16-le",)
    if head[::2].count(0) > len(head) / 4:
        return ("utf-16-be",)
    return ("utf-8", "cp1252")
