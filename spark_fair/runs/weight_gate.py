"""The gate on the total weight, which a night must pass even if no gate was set."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.runs.context import Context
from spark_fair.runs.earlier import OtherRun, night_before, total_weight_of
from spark_fair.runs.values import Values, dated
from spark_fair.storage.date_layout import PLACEHOLDER
from spark_fair.storage.dated_table import MARK, is_in_catalog, newest_partition
from spark_fair.storage.location import Location
from spark_fair.storage.publishing import SUMMARY, is_finished

_FLAG = "max_weight_change"
_USUAL_FACTOR = 2  # Unless a share is given, the total weight may shrink or grow by this factor.
_ROUNDING = 1e-9  # Two sums of the same weights may differ by this share.


@dataclass(frozen=True)
class WeightGate:
    """Compares a total weight with that `before`, of the run at `place`. `share` is the user's limit, if any."""

    before: float
    place: Location
    share: float | None

    def failures(self, total: float) -> list[str]:
        """Return a sentence if the total weight has changed too much, and otherwise nothing."""
        change = abs(total - self.before) / self.before
        if self.share is None:
            if self.before / _USUAL_FACTOR <= total <= self.before * _USUAL_FACTOR:
                return []
            fault = f"the total weight is {'under half' if total < self.before else 'over twice'} the last good one"
        elif change <= self.share + _ROUNDING:
            return []
        else:
            fault = f"relative change in total weight {change:.10g} is above {spelled(_FLAG)} {self.share:.10g}"
        return [
            f"{fault} (it went from {self.before:,.10g} in {self.place} to {total:,.10g}; "
            f"if that is right, run this date with {spelled(_FLAG, math.inf)})"
        ]


def weight_gate(run: Context, values: Values, previous: OtherRun | None = None) -> WeightGate | None:
    """Return the gate against the last good run, or None on a first night or if the gate is switched off."""
    share = values[_FLAG]
    if share == math.inf:
        return None
    for place, before in _earlier_totals(run, values, previous):
        if before:
            return WeightGate(before, place, share)
    if share is not None and previous is not None:
        raise InputError(
            f"{spelled(_FLAG)} needs the total weight of the previous run, and {previous.place} is a model alone. "
            "Name the output folder of a fit."
        )
    if share is not None and not (values.get("previous") or _is_night(values)):
        other = f", or {spelled('previous')}" if "previous" in values else ""
        raise InputError(
            f"{spelled(_FLAG)} compares with an earlier run, so it needs {{date}} in {spelled('output')}{other}."
        )
    return None


def _is_night(values: Values) -> bool:
    return bool(values["has_run_date"] or values["table"] or PLACEHOLDER.search(values["output"]))


def _earlier_totals(run: Context, values: Values, previous: OtherRun | None) -> Iterator[tuple[Location, float | None]]:
    """Give the runs that may be the last good one, each with its total weight, the most fitting first."""
    day = values["run_date"]
    if place := night_before(run, values):
        yield place, total_weight_of(place)
    table = dated(values, "table")
    if table and not is_in_catalog(table) and (partition := newest_partition(run.locate(table), before=day)):
        yield partition, (partition / MARK).read_json().get("total_weight")
    output = run.locate(str(dated(values, "output")))
    if _is_night(values) and is_finished(output) and (output / SUMMARY).read_json().get("run_date", "") < str(day):
        yield output, total_weight_of(output)
    if previous is not None:
        # A single fit may start from a plan for other rows, such as a sample, unless it replaces that plan.
        is_chosen = previous.folder.uri != output.uri and run.locate(values["previous"]).uri == previous.place.uri
        if values[_FLAG] is not None or _is_night(values) or not is_chosen:
            yield previous.place, total_weight_of(previous.folder) if previous.summary else None
