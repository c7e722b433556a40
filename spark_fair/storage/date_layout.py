"""Dates within text: `{date}` stands for 2026-03-01, and `{date:%Y/%m/%d}` for any layout of `strftime`."""

import re
from contextlib import suppress
from datetime import date, datetime

PLACEHOLDER = re.compile(r"\{date(?::([^{}]*%[^{}]*))?\}")

_ISO = "%Y-%m-%d"
_DIRECTIVE = re.compile(r"(%-?.)")
_DIGITS = {"%Y": 4, "%G": 4, "%j": 3, "%y": 2, "%m": 2, "%d": 2, "%V": 2}


def fill(template: str, day: date) -> str:
    """Put `day` in place of each placeholder."""
    return PLACEHOLDER.sub(lambda found: day.strftime(found[1] or _ISO), template)


def dated_parts(template: str) -> list[str]:
    """Split a path into its folders, up to the last one that holds a piece of the date, each in `strftime`'s form."""
    pieces = PLACEHOLDER.split(template)  # text and layouts take turns
    texts = [text.replace("%", "%%") for text in pieces[::2]]
    layouts = [(layout or _ISO).replace("%F", _ISO) for layout in pieces[1::2]]
    whole = "".join(text + layout for text, layout in zip(texts, layouts, strict=False)) + texts[-1].partition("/")[0]
    return whole.split("/")


def shape_of(layout: str) -> re.Pattern[str]:
    """Return a pattern for the text that a layout gives, with one group for each directive."""

    def pattern(piece: str) -> str:
        if piece in _DIGITS:
            return rf"(\d{{{_DIGITS[piece]}}})"
        return "([^/]+?)" if _DIRECTIVE.fullmatch(piece) else re.escape(piece)

    return re.compile("".join(map(pattern, _DIRECTIVE.split(layout))))


def day_in(text: str, layout: str) -> date | None:
    """Return the day for which a layout gives exactly `text`, or None. A directive may occur twice."""
    if found := shape_of(layout).fullmatch(text):
        directives = [directive.replace("-", "") for directive in _DIRECTIVE.findall(layout)]
        values = dict(zip(directives, found.groups(), strict=True))
        with suppress(ValueError):
            day = datetime.strptime("/".join(values.values()), "/".join(values)).date()
            if day.strftime(layout) == text:
                return day
    return None
