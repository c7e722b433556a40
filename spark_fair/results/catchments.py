"""The warning of a plan that nobody could run, because a few of its centers serve almost nobody."""

import numpy as np

from spark_fair.core.spelling import spelled
from spark_fair.results.result import FitResult

# A center serves almost nobody below this part of an even share, 1/k of the weight. A higher value would also warn of
# ordinary rural centers, and a lower one would miss clinics that serve a few hundred people in a city of millions.
_ALMOST_NOBODY = 0.05
_FEW = 2  # a single such center, as on an island, is common and rarely a surprise


def catchment_warning(result: FitResult) -> str | None:
    """Say how little the emptiest centers serve and which settings help, or return None if they serve enough.

    Fixed centers are left out, since no setting moves them.
    """
    weights = result.center_weights
    is_idle = weights < _ALMOST_NOBODY * weights.mean()
    is_idle[list(result.fixed_clusters)] = False
    if is_idle.sum() < _FEW:
        return None
    share = np.format_float_positional(100 * weights[is_idle].sum() / weights.sum(), 2, fractional=False, trim="-")
    return (
        f"{is_idle.sum():,} of the {len(weights):,} centers serve almost nobody: {share}% of the weight between them. "
        f"Catchments range from {_amount(weights.min())} to {_amount(weights.max())}. {_remedy(result)}"
    )


def _amount(weight: float) -> str:
    return f"{weight:,.0f}" if 100 <= weight < 1e15 else f"{weight:.3g}"


def _remedy(result: FitResult) -> str:
    settings = result.settings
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
