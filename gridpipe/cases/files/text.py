"""The one place where files are opened and decoded."""

import codecs
import gzip
import os
import re
import stat
import unicodedata
import zlib
from pathlib import Path

from gridpipe.cases import limits
from gridpipe.cases.findings import Findings, nearest
from gridpipe.errors import GridpipeError, InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")


def read_bytes(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is a folder or a device. Name a file.")
        if status.st_size > limit:
            raise InputError(
                f"{path}: the file has {status.st_size / 2**20:,.0f} MiB, over the limit of "
                f"{limit // 2**20} MiB. Check that it is the right file, or cut it down."
            )
        if path.suffix.lower() != ".gz":
            return path.read_bytes()
        with gzip.open(path) as file:
            if len(data := file.read(limit + 1)) > limit:
                raise InputError(f"{path}: unpacks to over {limit // 2**20} MiB, the limit. Cut it down.")
        return data
    except FileNotFoundError:
        siblings = (sibling.name for sibling in path.parent.glob("*"))
        remedy = nearest(path.name, siblings, "Check the path.")
        raise InputError(f"{path}: there is no such file. {remedy}") from None
    except (OSError, ValueError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Check the path and its permissions.") from None


def read_text(
    path: Path, findings: Findings, encoding: str | None = None, limit: int = limits.FILE_BYTES
) -> str:
    """The file's text with plain line ends. `encoding` applies if it is not Unicode."""
    text = _decode(read_bytes(path, limit), path, findings, encoding)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Check that it is the right file and format.")
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).replace("\xa0", " ")
    return re.sub("\r+\n|\r", "\n", text).rstrip("\x1a") if "\r" in text else text.rstrip("\x1a")


def _decode(data: bytes, path: Path, findings: Findings, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    # A code page hardly ever makes valid UTF-8 of Western letters, so such a file is UTF-8 with a flaw.
    if not encoding and re.search(rb"\xc3[\x80-\xbf]", data):
        marked = marked or "utf-8"
    try:
        text = data.decode(marked or encoding or "cp1252")
    except (UnicodeError, LookupError):
        raise InputError(
            f"{path}, line {line}: this is not valid {marked or encoding or 'UTF-8 or Windows-1252'} text. "
            "Save the file as UTF-8."
        ) from None
    if encoding is None:
        findings.guess(
            f"{path}, line {line}",
            "not UTF-8, so the file was read as Windows-1252. If names look wrong, save it as UTF-8, or "
            "set encoding in the case file.",
        )
    return text


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly Latin text in UTF-16 has a zero in every other byte."""
    head = data[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else None


def write_bytes(path: Path, data: bytes) -> None:
    """Write all of the file or none of it, for its owner's eyes only."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(data)
        partial.replace(path)
    except OSError as error:
        raise GridpipeError(
            f"{path}: cannot be written ({error.strerror}). Make room or choose another folder."
        ) from None
