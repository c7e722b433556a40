"""Centers that meet a hard limit on the distance, or an error that says what would.

An infinite limit still asks that every row reaches some center, which a matrix with gaps does not grant for nothing.
"""

import math
from decimal import ROUND_CEILING, Context, Decimal
from functools import partial

import numpy as np

from spark_fair.core.spelling import spelled
from spark_fair.data.net import NOTHING
from spark_fair.data.problem import Problem
from spark_fair.engines.rows import Block
from spark_fair.errors import InfeasibleError, LimitError, NotReachedError
from spark_fair.passes.measures import Charge, Goal
from spark_fair.passes.outliers import Serve, cut_over
from spark_fair.settings import MAX_K, edge
from spark_fair.solver.keeping import centers_at, under_rule
from spark_fair.solver.rules import Rules
from spark_fair.solver.total.totals import totals
from spark_fair.solver.worst.limit.fewest import fewest_centers, proves_too_few
from spark_fair.solver.worst.limit.greedy import greedy_cover
from spark_fair.solver.worst.repair import cover_all_rows
from spark_fair.solver.worst.workspace import Workspace

_QUICK_FEWEST = 100  # Among up to this many centers, a search for the fewest takes no longer than a fit.

_QUICK_COVER = 5000  # A greedy cover of up to this many centers takes no longer than a fit.


def centers_within(
    problem: Problem, rules: Rules, limit: float, start: np.ndarray, effort: int, salt: int
) -> np.ndarray:
    """Move the centers `start` until they meet `limit`, whatever becomes of α. Raises InfeasibleError if that fails."""
    goal = Goal(math.inf, edge(limit))
    workspace = Workspace(problem, rules.at(goal), salt)
    solution = cover_all_rows(workspace, start, workspace.work)
    if solution is not None:
        return solution.centers
    fewest = fewest_centers(problem, goal.cost, max(effort, 1), salt, enough=problem.free)
    if fewest is None:
        raise no_cover(problem, limit, salt)
    if len(fewest.centers) <= problem.free:
        return centers_at(problem, problem.places(fewest.centers), goal)[0]
    raise _too_few_centers(problem, limit, fewest.centers, is_proven=fewest.bound > problem.free)


def refuse_far_too_short(problem: Problem, limit: float, salt: int) -> None:
    """Raise LimitError if `limit` takes far more than k centers and prices quickly prove that k are too few.

    This spares a limit in the wrong unit the search. The error names a k that works, if one is as quickly found.
    """
    random = np.random.default_rng(salt)
    far_more = 2 * problem.free
    centers = greedy_cover(problem, edge(limit), NOTHING, random, most=max(far_more, _QUICK_COVER))
    if (centers is not None and len(centers) <= far_more) or not proves_too_few(problem, edge(limit), salt):
        return
    if centers is None or problem.fixed_count + len(centers) > MAX_K:
        raise LimitError(
            f"No {problem.k:,} sites {_task(limit, problem.allowance is not None)}, and it seems to take thousands. "
            "Check that the limit is in the unit of the distances.",
            is_proven=True,
        )
    if len(centers) <= _QUICK_FEWEST:
        fewest = fewest_centers(problem, edge(limit), 1, salt, enough=problem.free)
        centers = centers if fewest is None else fewest.centers
    raise _too_few_centers(problem, limit, centers, is_proven=True)


def check_sites(problem: Problem, limit: float) -> None:
    """Raise LimitError if more than the outliers have no site within `limit`, so that no k can meet it."""
    serve = problem.site_distances()
    weight, farthest = _beyond(problem, serve, limit)
    if weight <= (problem.allowance.weight if problem.allowance else 0):
        return
    if problem.allowance is not None:
        farthest = cut_over(problem.blocks, serve, problem.allowance)
    share = problem.counts.outlier_share(weight)
    remedies = []
    if farthest < math.inf:
        remedies.append(spelled("distance_limit", _rounded_up(farthest, 6)))
    if _rounded_up(share, 2) < 1:
        remedies.append(spelled("outliers", _rounded_up(share, 2)))
    raise LimitError(
        f"No number of centers can meet {spelled('distance_limit', limit)}: {100 * share:.3g}% of the weight has no "
        f"site that near. With enough centers, {' or '.join(remedies) or 'only further sites'} would do.",
        is_proven=True,
    )


def no_cover(problem: Problem, limit: float, salt: int) -> InfeasibleError:
    """Make the error for a limit that was not met with the largest k that is allowed, or with so few new centers."""
    kept = problem.kept
    random = np.random.default_rng(salt)
    if kept.is_firm and (centers := greedy_cover(problem, edge(limit), kept.sites, random)) is not None:
        return _too_few_opened(problem, limit, centers, salt)
    return LimitError(
        f"No {MAX_K:,} centers, the most that k can be, were found that {_task(limit)}. "
        f"Raise {spelled('distance_limit')} or {spelled('outliers')}."
    )


def _too_few_opened(problem: Problem, limit: float, centers: np.ndarray, salt: int) -> InfeasibleError:
    """Name the number of new ones among `centers`, which meet the limit and have every kept site."""
    kept = problem.kept
    assert problem.max_opened is not None
    is_proven = not kept.most_outside or proves_too_few(problem, edge(limit), salt, kept.most_centers)
    task = _task(limit, has_outliers=problem.allowance is not None)
    message = (
        f"No plan {'can' if is_proven else 'was found to'} {task}{under_rule(problem)}, even with all of today's "
        f"centers open. {spelled('max_opened', problem.max_opened - kept.room(centers))} with "
        f"k={problem.fixed_count + len(centers)} would."
    )
    if limit < math.inf:
        return LimitError(message, is_proven=is_proven)
    return InfeasibleError(message, math.nan) if is_proven else NotReachedError(message, math.nan)


def _too_few_centers(problem: Problem, limit: float, centers: np.ndarray, is_proven: bool) -> InfeasibleError:
    """Name the k of `centers`, which meet the limit, and a share of outliers with which this k does."""
    k = problem.k
    workable_k = problem.fixed_count + len(centers)
    task = _task(limit, has_outliers=problem.allowance is not None) + under_rule(problem)
    if not is_proven:
        more = spelled("time_limit" if problem.clock.was_cut_short else "effort")
        fault = (
            f"No {k:,} sites were found that {task}. "
            f"It is not proven that there are none, and a higher {more} may find some."
        )
    elif limit == math.inf:
        fault = f"No {k:,} sites {task}: the table lacks the pairs."
    else:
        fault = f"No {k:,} sites {task}."

    weights = totals(problem, centers, Charge()).center_weights[problem.fixed_count :]
    busiest = centers[np.argsort(-weights, kind="stable")[: problem.free]]
    share = _rounded_up(problem.counts.outlier_share(_beyond(problem, problem.distances(busiest), limit)[0]), 2)
    other = f", and so would k={k:,} with {spelled('outliers', share)}" if share < 1 else ""
    message = f"{fault} k={workable_k} would{other}."
    if limit < math.inf:
        return LimitError(message, workable_k, is_proven)
    return InfeasibleError(message, math.nan) if is_proven else NotReachedError(message, math.nan)


def _task(limit: float, has_outliers: bool = False) -> str:
    rows = "every row but the outliers" if has_outliers else "every row"
    return f"reach {rows}" if limit == math.inf else f"bring {rows} within {spelled('distance_limit', limit)}"


def _beyond(problem: Problem, serve: Serve, limit: float) -> tuple[float, float]:
    """Return the weight of the rows that are farther than `limit` or reach nothing, and the longest distance."""
    return problem.blocks.fold(partial(_block_beyond, serve, edge(limit)), _merge)


def _block_beyond(serve: Serve, limit: float, block: Block) -> tuple[float, float]:
    served = serve(block)
    return float(block.rows.weight[(served > limit) | (served == np.inf)].sum()), float(served.max())


def _merge(left: tuple[float, float], right: tuple[float, float]) -> tuple[float, float]:
    return left[0] + right[0], max(left[1], right[1])


def _rounded_up(value: float, digits: int) -> float:
    return float(Context(prec=digits, rounding=ROUND_CEILING).normalize(Decimal(repr(value))))
