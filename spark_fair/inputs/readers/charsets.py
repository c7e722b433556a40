"""From the bytes of a text file to UTF-8."""

import codecs
import re

import chardet
import numpy as np

from spark_fair.core.notes import assume, notes
from spark_fair.errors import InputError

# These are what programs save tables in. Given all that it knows, chardet misreads short lists of names.
_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "utf-32-be", "utf-32-le"),
    *(f"cp{page}" for page in (874, 932, 949, *range(1250, 1258))),
    *("gb18030", "big5hkscs"),
)
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
_START_BYTES = 1024
_STRETCH = 64  # bytes
_MOST_STRETCHES = 3000
_ACCENTS_PER_STRAY = 2  # Text with more sound accents than this for each stray byte is UTF-8.
_RECORDED_FILES = 20  # Beyond so many files, the summary lists only those that are not UTF-8.


def to_utf8(data: bytes, is_whole: bool, given: str | None, path: str) -> tuple[bytes, str]:
    """Return the text as UTF-8 without a byte-order mark, and the encoding it had. A part ends with a whole line."""
    encoding = given if given and not data.startswith(_MARKS) else _detected(data, path)
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data, is_whole).encode().removeprefix(codecs.BOM_UTF8)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        fault = (
            "is truncated" if error.reason.startswith(("truncated", "unexpected end")) else f"is not {encoding} text"
        )
        raise InputError(
            f"{path} {fault}: line {line:,} holds the byte 0x{data[error.start]:02X}. "
            "Correct that line, or name the file's encoding with --encoding."
        ) from error
    except UnicodeError as error:
        raise InputError(f"{path} is not {encoding} text: {error}. Name its encoding with --encoding.") from error
    if encoding != "utf-8" or len(notes().encodings) < _RECORDED_FILES:
        notes().encodings[path] = encoding
    if not given and not encoding.startswith("utf"):
        assume(f"Text that is not UTF-8 is read as {encoding}. If names look wrong, set --encoding.")
    return text if is_whole else text[: max(text.rfind(b"\n"), text.rfind(b"\r")) + 1], encoding


def code_page(encoding: str) -> str | None:
    """Return the character of each byte, or None unless the encoding has one byte each and agrees with ASCII."""
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    try:
        characters = [decoder.decode(bytes([byte])) for byte in range(256)]
    except UnicodeError:
        return None
    is_page = all(len(text) == 1 for text in characters) and characters[:128] == list(map(chr, range(128)))
    return "".join(characters) if is_page else None


def line_at(text: bytes, offset: int) -> int:
    """Return the number of the line that holds this offset, counted from 1."""
    return text.count(b"\n", 0, offset) + text.count(b"\r", 0, offset) - text.count(b"\r\n", 0, offset) + 1


def _detected(data: bytes, path: str) -> str:
    sample = _telling_part(data)
    found = chardet.detect(sample, include_encodings=_ENCODINGS, compat_names=False)["encoding"]
    if found is None:
        raise InputError(f"{path} is not a text file, nor Parquet or ORC. Name its --format, or its --encoding.")
    as_utf8 = sample.decode(errors="replace")
    # One stray byte makes chardet take UTF-8 for a code page, which would garble every other accent in silence.
    is_damaged_utf8 = len(re.findall("[^\0-\x7f\ufffd]", as_utf8)) > _ACCENTS_PER_STRAY * as_utf8.count("\ufffd")
    is_utf8 = found in ("ascii", "utf-8-sig") or (is_damaged_utf8 and not found.startswith("utf"))
    return "utf-8" if is_utf8 else found


def _telling_part(data: bytes) -> bytes:
    """Return the fields that are not ASCII, however late they come. Among all the others, chardet often misses them.

    Where a mark or many zero bytes show that the text is in no code page, its start is what tells.
    """
    start = data[:_START_BYTES]
    if start.startswith(_MARKS) or re.search(rb"\0.?\0", start.rstrip(b"\0"), re.DOTALL):
        return start
    peaks = np.maximum.reduceat(np.frombuffer(data, np.uint8), np.arange(0, len(data), _STRETCH))
    odd = np.flatnonzero(peaks > 127)[:_MOST_STRETCHES]
    near = np.unique([np.maximum(odd - 1, 0), odd, odd + 1]) * _STRETCH  # a field may reach into the next stretch
    fields = re.split(rb"[,;\0-\x1f]", b"".join(data[at : at + _STRETCH] for at in near))
    return b" ".join(field for field in fields if not field.isascii())
