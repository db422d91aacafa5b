"""From a file on disk to UTF-8 with plain line ends: the one place that reads."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from mne.utils import logger, warn

MAX_BYTES = 4 * 2**30
MAX_LINE = 2**20
_PIECE = 2**24

_MARKS = {  # UTF-32 first: its mark begins like that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WESTERN = bytes(range(256)).decode("cp1252", errors="replace")
_NOT_TEXT = (
    "This is a binary or damaged file. Export the samples as text with the tracker's "
    "software."
)
_BINARY = {
    b"SR_RESEARCH": "an EyeLink EDF file. Convert it with SR Research's edf2asc",
    b"PK\x03\x04": "a ZIP archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
}


def read_text(path: Path, encoding: str | None = None) -> bytes:
    """Return a text file's content, gzipped or not, ending in a line feed."""
    data = _read_bytes(path)
    for start, what in _BINARY.items():
        if data.startswith(start):
            raise ValueError(f"This is {what}.")
    data = _to_utf8(data, encoding).rstrip(b"\0\x1a")
    if b"\0" in data:  # fixed-width exports leave one after a text
        data = re.sub(rb"\0(?=[\t\r\n;,\"])", b"", data)
    if b"\0" in data:
        raise ValueError(_NOT_TEXT)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n")
        data = data.replace(b"\r", b"\n")
    if not re.search(rb"\S", data):
        raise ValueError("The file is empty.")
    _check_lines(data)
    return data if data.endswith(b"\n") else data + b"\n"


def _read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    size, pieces = path.stat().st_size, []
    if not zipped and size <= MAX_BYTES:
        return path.read_bytes()
    if size <= MAX_BYTES:
        size = 0
        try:
            with gzip.open(path) as archive:
                while size <= MAX_BYTES and (piece := archive.read(_PIECE)):
                    _check_lines(piece)
                    pieces.append(piece)
                    size += len(piece)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"The gzip archive is damaged ({error}).") from None
    if size > MAX_BYTES:
        raise ValueError(
            f"It holds more than the limit of {MAX_BYTES / 2**30:g} GiB. Export one "
            "recording a file, or fewer columns."
        )
    return b"".join(pieces)


def _check_lines(data: bytes) -> None:
    for start in range(0, len(data) - MAX_LINE + 1, MAX_LINE):
        if all(data.find(end, start, start + MAX_LINE) < 0 for end in b"\n\r"):
            raise ValueError("A line is longer than the limit of 1 MiB.")


def _to_utf8(data: bytes, encoding: str | None) -> bytes:
    marked = (name for mark, name in _MARKS.items() if data.startswith(mark))
    encoding = next(marked, encoding)
    head = data[:200]
    if encoding is None and head.count(0) > len(head) / 3:
        little = head[1::2].count(0) > head[::2].count(0)
        encoding = "utf-16-le" if little else "utf-16-be"
    if encoding is None and data.isascii():
        return data
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(
                f"This is a binary file, or not {encoding} text (byte {error.start})."
            ) from None
        text = _as_western(data)
    return text.lstrip("\ufeff").encode()


def _as_western(data: bytes) -> str:
    """Read what is not UTF-8 as Windows-1252; numbers are alike in every code page."""
    if re.search(rb'\0[^\0\t\r\n;,"]', data):
        raise ValueError(_NOT_TEXT)
    text = data.decode(errors="surrogateescape")
    # Western words have single accents, and other scripts whole runs of high bytes.
    runs = re.findall("[^\0-\x7f]{3,}", text)
    foreign = re.search("[\udc80-\udcff]", "".join(runs))
    (warn if foreign else logger.info)(
        "The file is not UTF-8, so its text is read as Windows-1252. If messages look "
        "wrong, pass encoding=, such as 'cp1251' or 'gbk'."
    )
    return re.sub("[\udc80-\udcff]", lambda match: _WESTERN[ord(match[0]) & 255], text)
