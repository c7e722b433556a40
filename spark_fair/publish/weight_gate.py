"""The gate on the total weight, which a night must pass even if no gate was set."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from spark_fair.context import Context
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.inputs.earlier import EarlierFit, night_before, total_weight_of
from spark_fair.request import Output, Request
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


def weight_gate(request: Request, context: Context, previous: EarlierFit | None = None) -> WeightGate | None:
    """Return the gate against the last good run, or None on a first night or if the gate is switched off."""
    output = request.output
    assert output is not None
    share = output.gates[_FLAG]
    if share == math.inf:
        return None
    for place, before in _earlier_totals(context, output, previous, request.data.previous):
        if before:
            return WeightGate(before, place, share)
    if share is not None and previous is not None:
        raise InputError(
            f"{spelled(_FLAG)} needs the total weight of the previous run, and {previous.place} is a model alone. "
            "Name the output folder of a fit."
        )
    if share is not None and not (request.data.previous or _is_night(output)):
        other = f", or {spelled('previous')}" if request.command == "fit" else ""
        raise InputError(
            f"{spelled(_FLAG)} compares with an earlier run, so it needs {{date}} in {spelled('output')}{other}."
        )
    return None


def _is_night(output: Output) -> bool:
    return bool(output.has_run_date or output.table or PLACEHOLDER.search(output.folder))


def _earlier_totals(
    context: Context, output: Output, previous: EarlierFit | None, asked: str
) -> Iterator[tuple[Location, float | None]]:
    """Give the runs that may be the last good one, each with its total weight, the most fitting first."""
    day = output.run_date
    if place := night_before(context, output):
        yield place, total_weight_of(place)
    table = output.table
    if table and not is_in_catalog(table) and (partition := newest_partition(context.locate(table), before=day)):
        yield partition, (partition / MARK).read_json().get("total_weight")
    folder = context.locate(output.dated_folder)
    if _is_night(output) and is_finished(folder) and (folder / SUMMARY).read_json().get("run_date", "") < str(day):
        yield folder, total_weight_of(folder)
    if previous and previous.place and previous.folder:
        # A single fit may start from a plan for other rows, such as a sample, unless it replaces that plan.
        is_chosen = previous.folder.uri != folder.uri and context.locate(asked).uri == previous.place.uri
        if output.gates[_FLAG] is not None or _is_night(output) or not is_chosen:
            yield previous.place, total_weight_of(previous.folder) if previous.summary else None
