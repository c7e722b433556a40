"""From the bytes of a text file to UTF-8."""

import codecs
import re

import pyarrow as pa

from spark_fair.errors import InputError

GUESS = "cp1252"
GUESS_NOTE = f"is not UTF-8, and is read as {GUESS}. If its names look wrong, set --encoding."

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_EXAMINED = 1 << 20


def to_utf8(data: bytes, is_whole: bool, given: str | None, path: str) -> tuple[bytes, str]:
    """Return the text as UTF-8 without a byte-order mark, and the encoding it had. A part ends with a whole line."""
    mark = next((mark for mark in _MARKS if data.startswith(mark)), b"")
    data = data[len(mark) :]
    encoding = _MARKS.get(mark) or given or _wide_encoding(data[:200])
    if encoding in (None, "utf-8"):
        data = data if is_whole else _whole_lines(data)
        if _is_utf8(data):
            return data, "utf-8"
    encoding = encoding or _legacy_encoding(data, path)
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data, is_whole).encode()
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
    return text if is_whole else _whole_lines(text), encoding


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
    return text.count(b"\n", 0, offset) + text.count(b"\r", 0, offset) - text.count(b"\r\n", 0, offset) + 1


def _whole_lines(text: bytes) -> bytes:
    return text[: max(text.rfind(b"\n"), text.rfind(b"\r")) + 1]


def _is_utf8(data: bytes) -> bool:
    try:
        pa.array([data], pa.large_binary()).cast(pa.large_string())
    except pa.ArrowInvalid:
        return False
    return True


def _wide_encoding(start: bytes) -> str | None:
    """Recognise UTF-16 without a byte-order mark, by the zero in every other byte."""
    even, odd = (4 * start[offset::2].count(0) > len(start) for offset in (0, 1))
    return None if even == odd else "utf-16-be" if even else "utf-16-le"


def _legacy_encoding(data: bytes, path: str) -> str:
    """Choose an encoding for text that is not UTF-8. Only Western text, whose accents come singly, is guessed at."""
    first = re.search(rb"[\x80-\xff]", data)
    sample = data[first.start() if first else 0 :][:_EXAMINED]
    if b"\0\0" in data[:1000] and re.search(rb"[\x01-\x08]", data[:1000]):
        raise InputError(f"{path} is not a text file, nor Parquet or ORC. Name its format with --format.")
    as_utf8 = sample.decode(errors="replace")
    if len(re.findall("[^\0-\x7f\ufffd]", as_utf8)) >= as_utf8.count("\ufffd"):
        return "utf-8"  # with a stray byte, which the caller reports
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample)]
    if 2 * sum(length for length in runs if length > 2) > sum(runs):
        raise InputError(
            f"{path} is neither UTF-8 nor Western European text. "
            "Name its encoding with --encoding, such as cp1251, gbk or shift_jis."
        )
    return GUESS
