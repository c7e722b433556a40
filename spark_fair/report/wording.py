"""Figures in words. What was achieved is rounded against the plan and a bound for it, so each sentence stays true."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any

Summary = Mapping[str, Any]

_UNITS = {"scaled": "scaled units", "metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "US ft"}
_SHOWN_COORDINATES = 4
_SAME = 1e-6  # Figures that differ by less than this share are one number, computed or stored in two ways.

# What a weight counts, by the words for it in a column's name. Any other name is not fit to stand in a sentence.
_COUNTED = dict.fromkeys(("pop", "population", "people", "persons", "residents", "inhabitants"), "population")
_COUNTED |= {word: word for word in ("children", "households", "patients", "pupils", "students", "voters")}
_COUNTED |= {word: word for word in ("calls", "customers", "jobs", "orders", "visits")}
_COUNTED_NAME = re.compile(r"(?:total|tot)?[_ ]?([a-z]+?)[_ ]?(?:total|\d*)")


def weight_noun(summary: Summary) -> str | None:
    """Say what the weights count in a plain word, such as "population" for POP2020, or None if there are none."""
    if not (column := summary["settings"].get("weight")):
        return None
    return plain_noun(column, "weight")


def plain_noun(column: str, otherwise: str) -> str:
    """Say what a column counts in a plain word, or return `otherwise` if its name does not tell."""
    found = _COUNTED_NAME.fullmatch(column.lower())
    return _COUNTED.get(found[1], otherwise) if found else otherwise


def part_of_whole(weight: float, total: float, summary: Summary, *, round_up: bool = False) -> str:
    """Write a weight as a share of the `total`, as in "9.1% of the population (526,143)"."""
    share = small_percent(weight / total, round_up=round_up)
    return f"{share} of the {weight_noun(summary) or 'rows'} ({amount(weight)})"


def percent(share: float, *, round_up: bool = False) -> str:
    """Write a share to a tenth of a per cent. It is rounded down unless asked otherwise, so that 100% means all."""
    thousandths = -(-share * (1 - 1e-13) * 1000 // 1) if round_up else share * (1 + 1e-13) * 1000 // 1
    return f"{thousandths / 10 + 0.0:g}%"


def small_percent(share: float, *, round_up: bool = False) -> str:
    """Write a share as `percent` does, but so that a tiny one reads neither as none nor as more than it is."""
    return "under 0.1%" if 0 < share < 0.001 else percent(share, round_up=round_up)


def amount(value: float) -> str:
    """Write a count or a weight, which is rounded to a whole number only if it is large."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else figure(float(value))


def tenths_up(value: float) -> Decimal:
    """Round a gap up to one decimal place. A negative one, which only rounding can cause, is 0."""
    return Decimal(repr(max(value, 0.0))).quantize(Decimal("0.1"), ROUND_CEILING, Context(prec=400))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def figure(value: float | None, rounding: str = ROUND_HALF_EVEN) -> str:
    """Write a number to four significant digits. None stands for infinity, as in a summary."""
    if value is None:
        return "infinite"
    rounded = Context(prec=4, rounding=rounding).normalize(Decimal(repr(value)))
    return format(rounded, ",f" if -5 <= rounded.adjusted() < 12 else "e")


def length(value: float | None, summary: Summary, rounding: str = ROUND_HALF_EVEN) -> str:
    """Write a distance with the unit of the summary. Rounding up never takes it past a limit that it keeps."""
    if value is None:
        return "infinite"
    settings = summary["settings"]
    limits = [settings.get("distance_limit"), *(settings.get("within") or ())]
    return (_up_within(value, limits) if rounding == ROUND_CEILING else figure(value, rounding)) + unit_suffix(summary)


def ratio(value: float | None, alpha: float | None, *, is_met: bool = True) -> str:
    """Write a fairness or a row's ratio. It is rounded up, but never past an α that it meets."""
    return "infinite" if value is None else _up_within(value, [alpha] if is_met else [])


def is_same(one: float | None, other: float | None) -> bool:
    """Tell whether two figures are one number, so that they must not be rounded apart."""
    return one is not None and other is not None and math.isclose(one, other, rel_tol=_SAME)


def bound_on(value: float | None, bound: float, write: Callable[..., str]) -> str:
    """Write a lower bound: rounded down, or just as the `value` is written if that meets it."""
    return write(value, rounding=ROUND_CEILING) if is_same(value, bound) else write(bound, rounding=ROUND_FLOOR)


def _up_within(value: float, limits: Iterable[float | None]) -> str:
    """Round a figure up, to no more than the least of the `limits` that it keeps."""
    text = figure(value, ROUND_CEILING)
    kept = [limit for limit in limits if limit is not None and (value <= limit or is_same(value, limit))]
    return f"{min(kept):,.15g}" if kept and min(kept) < float(text.replace(",", "")) else text


def given_length(value: float, summary: Summary) -> str:
    """Write a distance that the user gave, unrounded."""
    return f"{value:.15g}{unit_suffix(summary)}"


def unit_suffix(summary: Summary) -> str:
    """The unit of distance after a space, or nothing if it is not known."""
    return f" {_UNITS.get(summary['unit'], summary['unit'])}" if summary["unit"] else ""


def coordinates(point: Sequence[float | None]) -> str:
    """Write the first few coordinates of a point in brackets."""
    shown = ["?" if value is None else f"{value:.10g}" for value in point[:_SHOWN_COORDINATES]]
    if len(point) > _SHOWN_COORDINATES:
        shown.append("...")
    return f"({', '.join(shown)})"


def row_name(row: Mapping[str, Any]) -> str:
    """Name a listed row by its id, its coordinates, or both."""
    point = row["point"]
    place = coordinates(point)
    if row["id"] is None:
        return f"the row at {place}"
    name = " ".join(row["id"].split())[:60]
    return f"{name} at {place}" if point else name


def served_row(summary: Summary) -> str:
    """Say which rows the cost speaks of, to follow the word "every"."""
    words = ["row"]
    if summary["settings"].get("weight"):
        words.append("of positive weight")
    if summary.get("outliers"):
        words.append("but the outliers")
    return " ".join(words)


def rivals(summary: Summary) -> str:
    """Name the plans that a bound speaks of, to follow the word "no"."""
    plans = f"choice of {counted(summary['k'], 'site' if summary.get('sites') else 'center')}"
    plans += with_few_new(summary["settings"].get("max_opened"))
    return f"{plans} that keeps the fixed ones" if summary["fixed_clusters"] else plans


def with_few_new(max_opened: int | None) -> str:
    """Say how many centers may be new, after a space, or nothing if any may."""
    if max_opened is None:
        return ""
    return f" with at most {max_opened:,} new" if max_opened else " with none new"
