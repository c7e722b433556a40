"""How a CSV text uses quotes. Parsers differ, and lose rows without a word, where quotes are not as RFC 4180 says."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.errors import InputError
from spark_fair.inputs.readers.charsets import line_at

_LONGEST_LINE = 1 << 16


@dataclass(frozen=True)
class Quoting:
    """The rules by which a text uses quotes.

    `is_loose` means that some field begins with a quote and is not one quoted text, such as `"Big" Joe`.
    `is_plain` means that quotes are characters like any other.
    """

    has_backslashes: bool = False
    has_spaces: bool = False
    has_newlines: bool = False
    is_loose: bool = False
    is_plain: bool = False


def are_plain(text: bytes, delimiter: str) -> bool:
    """Tell whether this is tab-separated text whose writer quoted nothing, as that format's definition has it.

    Some field opens a quote and does not close it, and yet that line is as wide as the one before and all after it.
    """
    stop = _stops(delimiter)
    opening = f'(?:^|[{stop}])"(?:[^"{stop}]*"[^"{stop}]*")*[^"{stop}]*'
    opening = f'(?:{opening}[^"{stop}]|(?:^|[{stop}])")(?:[{stop}]|$)'
    if delimiter != "\t" or b'"' not in text:
        return False
    start = pc.find_substring_regex(pa.array([text], pa.large_binary()), opening)[0].as_py()
    if start < 0:
        return False
    characters = np.frombuffer(text + b"\n", np.uint8)
    ends = np.flatnonzero((characters == ord("\n")) | (characters == ord("\r")))
    is_filled = np.diff(ends, prepend=-1) > 1
    tabs = np.diff(np.searchsorted(np.flatnonzero(characters == ord("\t")), ends), prepend=0)[is_filled]
    tabs = tabs[max(np.searchsorted(ends[is_filled], start + 1) - 1, 0) :]
    return len(tabs) > 1 and 0 < tabs.min() == tabs.max()


def check_swallowed(
    text: bytes, delimiter: str, width: int, is_number: Callable[[str], bool], path: str, lines_above: int
) -> None:
    """Refuse a quoted text whose lines are rows: each is as wide as the table, with numbers in the same places."""
    stop = _stops(delimiter)
    mark = rf"\x{ord(delimiter):02x}"
    spanning = rf'"(?<![^{stop}]")(?=(?:[^"{mark}]*{mark}){{{width - 1}}})[^"\r\n]*[\r\n][^"]*"(?![^{stop}])[^\r\n]*'
    for found in re.finditer(spanning.encode(), text) if width > 1 else ():
        start = max(text.rfind(end, max(found.start() - _LONGEST_LINE, 0), found.start()) for end in (b"\n", b"\r"))
        lines = [line.decode().split(delimiter) for line in text[start + 1 : found.end()].splitlines() if line]
        if any(len(fields) != width for fields in lines):
            continue
        numeric = [[is_number(fields[at]) for fields in lines if fields[at]] for at in range(width)]
        if any(column and all(column) for column in numeric) and all(len(set(column)) < 2 for column in numeric):
            raise InputError(
                f"{path}, line {lines_above + line_at(text, found.start()):,}: a quote opens a text that takes in "
                f"{len(lines):,} lines, which look like rows. If the quotes are stray, remove them or add "
                "--option quote= to read them as text. If it is one text, add --option multiLine=true."
            )


def examine(text: bytes, delimiter: str, is_whole: bool) -> Quoting:
    """Find the strictest rules that the whole text follows."""
    if b'"' not in text:
        return Quoting()
    subject = pa.array([text], pa.large_binary())
    stop = _stops(delimiter)
    gap = _gap(delimiter)
    for rules in itertools.starmap(Quoting, itertools.product([False, True], repeat=3)):
        inside = _inside(rules)
        around = gap if rules.has_spaces else ""
        field = f'(?:{around}"{inside}"{around}|{gap}(?:[^ "{stop}][^{stop}]*)?)'
        last = f'(?:{field}|{around}"{inside})' if rules.has_newlines and not is_whole else field
        if pc.match_substring_regex(subject, rf"\A(?:{field}[{stop}])*{last}\z")[0].as_py():
            return rules
    return Quoting(is_loose=True)


def standardise(text: bytes, delimiter: str, rules: Quoting, path: str, lines_above: int) -> bytes:
    """Rewrite the text with its quotes as RFC 4180 has them. A quote that is never closed is an error."""
    if not (rules.has_backslashes or rules.has_spaces or rules.is_loose):
        return text

    def rewrite(field: re.Match[bytes]) -> bytes:
        inside, loose = field.groups()
        if loose is not None and loose.count(b'"') % 2:
            raise InputError(
                f"{path}, line {lines_above + line_at(text, field.start()):,}: the quote that opens a "
                "field is not closed. The file is truncated, or a quote inside a "
                "text is not doubled."
            )
        if loose is not None:
            inside = loose.replace(b'"', b'""')
        elif rules.has_backslashes:
            inside = re.sub(rb'\\(["\\])', lambda pair: b'""' if pair[1] == b'"' else b"\\", inside)
        return b'"' + inside + b'"'

    stop = _stops(delimiter)
    gap = _gap(delimiter)
    inside = _inside(Quoting(rules.has_backslashes, has_newlines=True))
    return re.sub(f'(?<![^{stop}]){gap}(?:"({inside})"{gap}(?![^{stop}])|("[^{stop}]*))'.encode(), rewrite, text)


def _stops(delimiter: str) -> str:
    return rf"\x{ord(delimiter):02x}\r\n"


def _gap(delimiter: str) -> str:
    return "" if delimiter == " " else " *"


def _inside(rules: Quoting) -> str:
    barred = "" if rules.has_newlines else r"\r\n"
    plain, escaped = (rf'[^"\\{barred}]*', r"\\[^\r\n]") if rules.has_backslashes else (f'[^"{barred}]*', '""')
    return f"{plain}(?:{escaped}{plain})*"
