"""A fit's summary in plain words. Costs and fairness are rounded up and bounds down, so each sentence stays true."""

from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any

Summary = Mapping[str, Any]

_UNITS = {"scaled": "scaled units", "metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "US ft"}


def fit_verdict(summary: Summary) -> list[str]:
    """One line for each thing that a reader of the result needs to know."""
    fixed = len(summary["fixed_clusters"])
    lines = [
        f"{counted(summary['centers'], 'center')}{f' ({fixed:,} fixed)' if fixed else ''} "
        f"for {counted(summary['rows'], 'row')}, by the {summary['algorithm']} algorithm.",
        *dropped_lines(summary),
        _cost(summary),
        *outlier_lines(summary),
        *_fairness(summary),
        *_bound(summary),
        *within_lines(summary),
        *_alternative(summary),
    ]
    return lines + ([_changes(summary)] if summary["changes"] else [])


def dropped_lines(summary: Summary) -> list[str]:
    reasons = "; ".join(f"{reason} in {count:,}" for reason, count in summary["dropped"].items())
    return [f"Left without a cluster: {counted(sum(summary['dropped'].values()), 'row')} ({reasons})."] * bool(reasons)


def outlier_lines(summary: Summary) -> list[str]:
    if not (found := summary.get("outliers")):
        return []
    weight = summary["settings"].get("weight")
    farthest = found["max_distance"]
    line = f"Outliers: {counted(found['rows'], 'row')}" + f", with {found['weight']:,.10g} of {weight}" * bool(weight)
    reach = (
        "Some reach no center."
        if farthest is None
        else f"The farthest is {length(farthest, summary, ROUND_CEILING)} from a center."
    )
    return [f"{line}. {reach}" if found["weight"] else f"{line}."]


def within_lines(summary: Summary) -> list[str]:
    shares = [
        f"{percent(share)} within {limit}{_unit(summary)}"
        for limit, share in summary.get("within_distance", {}).items()
    ]
    return [f"Share of {summary['settings'].get('weight') or 'rows'} near a center: {', '.join(shares)}."] * bool(
        shares
    )


def served_row(summary: Summary) -> str:
    """Which rows the cost speaks of."""
    return (
        "row"
        + " of positive weight" * bool(summary["settings"].get("weight"))
        + " but the outliers" * bool(summary.get("outliers"))
    )


def percent(share: float) -> str:
    """Rounded down, so that 100% means all."""
    return f"{share * (1 + 1e-13) * 1000 // 1 / 10:g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def figure(value: float | None, rounding: str = ROUND_HALF_EVEN) -> str:
    """Four significant digits. None stands for infinity, as in a summary."""
    if value is None:
        return "infinite"
    rounded = Context(prec=4, rounding=rounding).normalize(Decimal(repr(value)))
    return format(rounded, ",f" if -5 <= rounded.adjusted() < 12 else "e")


def length(value: float | None, summary: Summary, rounding: str = ROUND_HALF_EVEN) -> str:
    return figure(value, rounding) + _unit(summary) * (value is not None)


def _unit(summary: Summary) -> str:
    return f" {_UNITS.get(summary['unit'], summary['unit'])}" if summary["unit"] else ""


def row_name(row: Mapping[str, Any]) -> str:
    point = row["point"]
    place = (
        "("
        + ", ".join(["?" if value is None else f"{value:.10g}" for value in point[:4]] + ["..."] * (len(point) > 4))
        + ")"
    )
    return (
        f"the row at {place}"
        if row["id"] is None
        else f"{' '.join(row['id'].split())[:60]}" + f" at {place}" * bool(point)
    )


def _cost(summary: Summary) -> str:
    line = f"Cost: every {served_row(summary)} is within {length(summary['cost'], summary, ROUND_CEILING)} of a center."
    if summary["cost"] and summary["farthest_rows"]:
        line += f" The farthest is {row_name(summary['farthest_rows'][0])}."
    return line


def _fairness(summary: Summary) -> list[str]:
    fairness = figure(summary["fairness"], ROUND_CEILING)
    if summary["alpha"] is None:
        return [f"Fairness: {fairness}; no limit was asked for."]
    alpha = f"alpha = {summary['alpha']:.15g}"
    if summary["alpha_met"]:
        chosen = " It was chosen as the one at which alpha times cost is least." * (
            summary["settings"].get("alpha") == "auto"
        )
        return [f"Fairness: {fairness}, so {alpha} is met.{chosen}"]

    outlook = {
        False: "That is proven impossible.",
        None: "It is not proven impossible; a higher --effort may reach it or rule it out.",
        True: "It can be met; a higher --effort may reach it.",
    }[summary["alpha_feasible"]]
    lines = [f"Fairness: {fairness} is the best found, so {alpha} is not met. {outlook}"]
    if floor := summary["min_alpha_lower_bound"]:
        lines[0] += f" No {_rivals(summary)} can be fairer than {figure(floor, ROUND_FLOOR)}."
    for row in summary["worst_rows"][:1]:
        lines.append(
            f"Served worst: {row_name(row)} is {length(row['distance'], summary)} from its center, "
            f"and its fair radius is {length(row['fair_radius'], summary)}."
        )
    return lines


def _bound(summary: Summary) -> list[str]:
    cost = summary["cost"]
    bound = summary["cost_lower_bound"]
    if bound is None or cost == 0:
        return []
    fair = "" if summary["alpha"] is None else " and meet alpha"
    line = f"Bound: no {_rivals(summary)} can cost less than {length(bound, summary, ROUND_FLOOR)}{fair}"
    if not summary["alpha_met"] or bound == 0:
        return [f"{line}."]
    if summary.get("optimal"):
        return [f"{line}, so this cost is optimal."]
    excess = Decimal(repr(100 * max(cost / bound - 1, 0.0))).quantize(Decimal("0.1"), ROUND_CEILING)
    return [f"{line}, so this cost is {f'at most {excess}% above ' if excess else ''}the least possible."]


def _alternative(summary: Summary) -> list[str]:
    if not (other := summary.get("alternative")):
        return []
    cost = length(other["cost"], summary, ROUND_CEILING)
    return [f"Hint: alpha = {other['alpha']:.15g} can be met at a cost of {cost}. --alpha auto weighs the two."]


def _rivals(summary: Summary) -> str:
    noun = "site" if summary.get("sites") else "center"
    return f"choice of {counted(summary['k'], noun)}" + " that keeps the fixed ones" * bool(summary["fixed_clusters"])


def _changes(summary: Summary) -> str:
    changes = summary["changes"]
    parts = [f"{counted(len(changes['kept']), 'center')} kept", f"{len(changes['moved']):,} moved"]
    if changes["moved"] and changes["moved"][0]["distance"] is not None:
        far = max(changes["moved"], key=lambda move: move["distance"])
        parts[-1] += f" (cluster {far['cluster']} the most, by {length(far['distance'], summary)})"
    parts += [f"{len(changes[kind]):,} {kind}" for kind in ("added", "removed") if changes[kind]]
    return f"Since {changes['previous']}: {', '.join(parts)}."
