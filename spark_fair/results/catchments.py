"""The warning of a plan that nobody could run, because a few of its centers serve almost nobody."""

import numpy as np

from spark_fair.core.spelling import spelled
from spark_fair.report.scene import idle_centers
from spark_fair.results.result import FitResult


def catchment_warning(result: FitResult) -> str | None:
    """Say how little the emptiest centers serve and which settings help, or return None if they serve enough.

    Fixed centers are left out, since no setting moves them.
    """
    weights = result.center_weights
    idle = idle_centers(weights, result.fixed_clusters)
    if not len(idle):
        return None
    share = np.format_float_positional(100 * weights[idle].sum() / weights.sum(), 2, fractional=False, trim="-")
    return (
        f"{len(idle):,} of the {len(weights):,} centers serve almost nobody: {share}% of the weight between them. "
        f"Catchments range from {_amount(weights.min())} to {_amount(weights.max())}. {_remedy(result)}"
    )


def _amount(weight: float) -> str:
    return f"{weight:,.0f}" if 100 <= weight < 1e15 else f"{weight:.3g}"


def _remedy(result: FitResult) -> str:
    settings = result.settings
    if settings.has_capacities:
        return f"{spelled('min_load')} sets a load that each center must reach."
    leave_out = f"{spelled('outliers')} leaves the remotest rows out"
    if settings.objective == "worst":
        return (
            f"To put centers where the weight is, {leave_out}, {spelled('slack')} trades a longer worst trip for a "
            f"shorter mean, and {spelled('objective', 'mean')} looks at the mean alone."
        )
    if settings.distance_limit is not None:
        return f"A larger {spelled('distance_limit')} frees such centers, and {leave_out}."
    if settings.objective != "mean":
        return f"{spelled('objective', 'mean')} gives remote rows less say, and {leave_out}."
    return f"A smaller {spelled('k')} may serve nearly as well."
