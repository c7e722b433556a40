"""Telling the rows of a CSV file or a sheet from the lines around them: titles, the header and footnotes.

The header is where the named columns are. Only where none is found is it guessed.
"""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from spark_fair.core.notes import assume
from spark_fair.doubts.files import no_heading
from spark_fair.inputs.readers.source import Source
from spark_fair.inputs.values import names

JUDGED_LINES = 200  # The header is sought among so many lines, and the footnotes among as many.

_MOST_HEADER_LINES = 6
_TYPICAL_ROWS = 20
_LEAST_ROW_SHARE = 0.1  # Where more lines than this hold numbers, those are the rows.
_NUMBER = re.compile(r"\s*[-+\u2212]?[.,]?[0-9][0-9.,' \u00a0\u202f]*([eE][-+]?[0-9]+)?\s*")
_HEX_WKB = re.compile(r"0[01][0-9eE]{40,}")
_NO_VALUE = re.compile(r"\W*|[xX]|#.*|(?i:n\W?a\W?|nan|null|none|[-+]?inf(inity)?)")
_REMARK = re.compile(r"[*©†¹²³]|#(?!\w)|[-_=`]{3}|[(\[]?\w[)\]] |[^\W\d][\w ]*:( |$)|(\S+\s+){4,}\S+\.$")


class Line(NamedTuple):
    """The fields of a line that is not blank. It takes up the lines of the file from `start` to before `end`."""

    fields: list[str]
    start: int
    end: int

    @property
    def filled(self) -> set[str]:
        return {field.strip() for field in self.fields} - {""}

    def at(self, column: int) -> str:
        return self.fields[column].strip() if column < len(self.fields) else ""


class Header(NamedTuple):
    """The lines of a list from `top` to before `end` are the header, and give each column one of the `headings`.

    A heading may be blank or repeated. `found` counts the named columns that are among them.
    """

    top: int
    end: int
    headings: list[str]
    found: int


class _Rows:
    """What the rows among some lines look like: how many fields they have, and in which columns numbers stand."""

    def __init__(self, lines: Sequence[Line]) -> None:
        with_numbers = [line for line in lines if len(line.filled) > 1 and any(map(is_number, line.fields))]
        if len(with_numbers) > max(1, len(lines) * _LEAST_ROW_SHARE):
            lines = with_numbers
        self.width = usual_width(lines)
        alike = [line for line in lines if len(line.fields) == self.width]
        self.typical = alike[len(alike) // 2 :][-_TYPICAL_ROWS:]
        counts = (sum(is_number(line.fields[at]) for line in self.typical) for at in range(self.width))
        self.numeric = [at for at, count in enumerate(counts) if 2 * count >= len(self.typical)]

    def include(self, line: Line) -> bool:
        """Tell whether a line looks like a row."""
        if not self.numeric:
            return len(line.filled) >= min(len(row.filled) for row in self.typical)
        return len(line.fields) == self.width and 2 * self.numbers_in(line) > len(self.numeric)

    def numbers_in(self, line: Line) -> int:
        return sum(is_number(line.at(column)) for column in self.numeric)


def is_number(field: str) -> bool:
    """Tell whether a field looks like a number in any notation. Hexadecimal WKB may have only digits, and does not."""
    return _NUMBER.fullmatch(field) is not None and _HEX_WKB.fullmatch(field) is None


def usual_width(lines: Sequence[Line]) -> int:
    """Return the commonest number of fields; among equals, that of the later line."""
    return Counter(len(line.fields) for line in reversed(lines)).most_common(1)[0][0]


def find(lines: Sequence[Line], source: Source) -> Header:
    """Find the header among the first lines of a table, which begin below those that `--skip-rows` skips."""
    if not source.header:
        return Header(0, 0, [""] * len(lines[0].fields), 0)
    rows = _Rows(lines)
    wanted = {names.bare(name) for name in source.named.columns}
    is_first = source.skip_rows is not None
    top, named_end, found = _naming_lines(lines, wanted, rows, is_first)
    if not found:
        top = 0 if is_first else _guessed(lines, rows)
        named_end = top + 1
    end = named_end
    while end < min(len(lines) - 1, top + _MOST_HEADER_LINES) and _goes_on(*lines[end - 1 : end + 2], rows=rows):
        end += 1
    return Header(top, end, _fitted(_headings(lines[top:end], named_end - top, wanted), lines[end:]), found)


def footnotes(lines: Sequence[Line], width: int) -> int:
    """Count the footnotes among the last lines below a header of this `width`.

    No row comes after a footnote. The first one follows a blank line, or is worded as a remark.
    """
    if not lines:
        return 0
    rows = _Rows(lines)
    first = len(lines)
    for at in range(len(lines) - 1, 0, -1):
        line = lines[at]
        is_lone = len(line.filled) == 1
        has_values = len(line.filled) > 2 or (rows.numbers_in(line) if rows.numeric else len(line.filled) == width)
        is_remark = _REMARK.match(next(field for field in line.fields if field.strip()).strip()) is not None
        if len(line.fields) == width and has_values and not (is_lone and is_remark):
            break
        is_apart = _follows_gap(lines, at) and not _follows_gap(lines, at - 1) and not is_number(line.at(0))
        if is_remark or (is_apart and (is_lone or len(line.fields) != width)):
            first = at
    return len(lines) - first


def note(header: Header, count_of_footnotes: int, source: Source) -> None:
    """Put into the run's notes what was passed over, and doubt a header that may be a row."""
    start = names.listed(names.from_header(header.headings)[:3])
    if header.top:
        assume(f"The lines above the header that begins with {start} are taken for titles, and left out.")
    if header.end - header.top > 1:
        assume(f"The header that begins with {start} is taken to have {header.end - header.top} lines.")
    if count_of_footnotes:
        assume(f"The notes below the table that begins with {start} are left out.")
    if not header.found and source.named.is_list:
        no_heading.ask(source.location, [is_number(heading) for heading in header.headings])


def _naming_lines(lines: Sequence[Line], wanted: set[str], rows: _Rows, is_first: bool) -> tuple[int, int, int]:
    """Find the fewest adjacent lines that hold the most of the names. Return their bounds, and how many they hold."""
    # Among the rows a value may equal a name by chance, so there it takes two words to make a header.
    pairs = enumerate(itertools.pairwise(lines))
    first_row = next((at for at, pair in pairs if all(map(rows.include, pair))), len(lines))
    best: tuple[tuple[int, ...], tuple[int, int, int]] = (0,), (0, 0, 0)
    for top in range(1 if is_first else len(lines)) if wanted else ():
        if top > first_row and (best[0][0] or rows.include(lines[top])):
            continue
        for end in range(top + 1, min(top + _MOST_HEADER_LINES, len(lines)) + 1):
            block = lines[top:end]
            if len(block) > 1 and not _may_join(block, wanted):
                break
            found = {names.bare(name) for parts in _columns(block) for name in _spellings(parts)} & wanted
            is_placed = top <= first_row and (
                top == 0 or found == wanted or not (rows.numeric and rows.include(lines[top]))
            )
            is_sure = is_placed or sum(not is_number(name) for name in found) > 1
            merit = len(found), -len(block), len(block[0].filled) > 1, not rows.include(block[0]), len(block[0].filled)
            if found and is_sure and merit > best[0]:
                best = merit, (top, end, len(found))
            if found == wanted or top > first_row:
                break
    return best[1]


def _may_join(block: Sequence[Line], wanted: set[str]) -> bool:
    """Tell whether the last line may be of one header with those above it. A title or a row may not."""
    upper, lower = block[-2:]
    is_title = len(upper.filled) == 1 and upper.at(0) and lower.at(0) not in ("", upper.at(0))
    has_room = len(upper.filled) < len(lower.fields)  # a heading spans columns, or is left to the next line
    numbers = (at for at, field in enumerate(lower.fields) if is_number(field) and field.strip() != upper.at(at))
    has_values = any(names.bare(upper.at(at)) in wanted for at in numbers)
    is_continued = has_room or not lower.at(0) or lower.at(0) == upper.at(0)
    return upper.end == lower.start and is_continued and not is_title and not has_values


def _goes_on(upper: Line, line: Line, lower: Line, *, rows: _Rows) -> bool:
    """Tell whether the line below a header still belongs to it: it has lower headings, units or columns' numbers."""
    cells = [line.at(column) for column in range(rows.width)]
    if line.fields == upper.fields or len(line.fields) != rows.width:
        return False
    lacks_name = not cells[0] and bool(upper.at(0)) and all(row.at(0) for row in rows.typical)
    numbered = [at for at, cell in enumerate(cells) if cell.isdecimal()]
    if len(numbered) > 2 and [cells[at] for at in numbered] == [str(n + 1) for n in range(len(numbered))]:
        never_whole = [at for at in numbered if not any(row.at(at).isdecimal() for row in rows.typical)]
        is_over_fractions = 1 < len(never_whole) < len(numbered) and cells[0] == "1" and lower.at(0) != "2"
        return lacks_name or is_over_fractions or any(at not in rows.numeric for at in never_whole)
    is_rule = rows.width > 1 and all(re.fullmatch("[-=:]+", field) for field in line.filled)
    if is_rule or (lacks_name and any(cell and not upper.at(at) for at, cell in enumerate(cells))):
        return True
    words = [at for at in rows.numeric if not _NO_VALUE.fullmatch(cells[at]) and not is_number(cells[at])]
    if any(cells[at] == upper.at(at) for at in words):  # a heading that is merged over both lines
        return True
    labels = {cells[at] for at in words if not any(row.at(at) == cells[at] for row in rows.typical)}
    is_unlike_row = cells[0] in ("", upper.at(0)) or sum(not re.search(r"\d", label) for label in labels) > 1
    return bool(labels) and is_unlike_row and not rows.numbers_in(line)


def _columns(block: Sequence[Line]) -> list[list[str]]:
    """List the distinct headings over each column, from the top down."""
    width = max(len(line.fields) for line in block)
    grid = [[line.at(column) for column in range(width)] for line in block]
    for at, (upper, lower) in enumerate(itertools.pairwise(grid)):
        for column in range(1, width):  # CSV keeps the text of a merged cell only in its first column
            is_below_one_heading = all(cells[column] == cells[column - 1] for cells in grid[:at])
            if not upper[column] and lower[column] and lower[column - 1] and is_below_one_heading:
                upper[column] = upper[column - 1]
    return [list(dict.fromkeys(filter(None, cells))) for cells in zip(*grid, strict=True)]


def _spellings(parts: list[str]) -> list[str]:
    """List what a column may be called: any of its headings, or adjacent ones together. The lowest comes first."""
    return [" ".join(parts[top:end]) for end in range(len(parts), 0, -1) for top in range(end - 1, -1, -1)]


def _headings(block: Sequence[Line], naming: int, wanted: set[str]) -> list[str]:
    """Give each column the name that the user knows it by, or else its lowest heading that no other column has.

    The first `naming` lines are tried before those below, which may hold units.
    """
    if len(block) == 1:
        return [field.strip() for field in block[0].fields]
    columns = _columns(block)
    uses = Counter(key for parts in columns for key in set(map(names.bare, _spellings(parts))))
    headings = []
    uppers = _columns(block[:naming]) + [[]] * len(columns)
    for parts, upper in zip(columns, uppers, strict=False):
        # Where the user's name stands over several columns, they keep their whole names for the error to suggest.
        choices = [name for name in _spellings(parts) if names.bare(name) in wanted]
        choices = choices or _spellings(upper) + _spellings(parts)
        headings.append(next((name for name in choices if uses[names.bare(name)] == 1), " ".join(parts)))
    return headings


def _guessed(lines: Sequence[Line], rows: _Rows) -> int:
    """Guess the header: of the lines down to the first row of numbers, the one with the most words."""

    def merit(at: int) -> tuple[int, ...]:
        line = lines[at]
        words = sum(not is_number(field) for field in line.filled)
        if not line.at(0) and words == rows.width - 1:
            words += 1  # pandas and R leave the heading of their row numbers blank
        follows_gap = _follows_gap(lines, at)
        return words, len(line.filled), not line.at(0).startswith("#"), follows_gap, at if follows_gap else -at

    end = next((at for at, line in enumerate(lines) if rows.numeric and rows.include(line)), len(lines))
    fitting = [at for at in range(end) if len(_fitted(lines[at].fields, lines[at + 1 :])) == rows.width]
    if not rows.numeric:
        return next((at for at in fitting if len(lines[at].filled) > 1 or rows.width < 3), 0)
    best = max(fitting, key=merit, default=0)
    is_title = len(lines[best].filled) == 1 and rows.width > 2
    # Below a mere title, a line of numbers that begins with no number is the header of a matrix with numeric ids.
    return end if is_title and end < len(lines) - 1 and not is_number(lines[end].at(0)) else best


def _fitted(headings: list[str], below: Sequence[Line]) -> list[str]:
    """Give the header as many fields as the rows, where the two differ only by separators at the end."""
    width = usual_width(below) if below else len(headings)
    spare = headings[width:] + [field for line in below for field in line.fields[len(headings) :]]
    return headings if "".join(spare).strip() else (headings + [""] * width)[:width]


def _follows_gap(lines: Sequence[Line], at: int) -> bool:
    return at > 0 and lines[at - 1].end < lines[at].start
