"""Advice about a fit on coordinates that is right, and might be more useful with another setting."""

from functools import partial

import numpy as np

from spark_fair.core.spelling import spelled
from spark_fair.engines.threads import in_threads
from spark_fair.kernels.leaves import leaves_of, only
from spark_fair.kernels.ranks import rank_distances
from spark_fair.kernels.scans import farthest_first
from spark_fair.passes.measures import Solution
from spark_fair.radii.working_set import WorkingSet
from spark_fair.settings import Columns, Settings

_MOST_PROBES = 300  # The usual distance is that of at most this many centers, since each costs a pass.
_FEW = 10
_FAR = 3  # times the k-center cost of the other rows
_UNEVEN = 100


def cautions(working: WorkingSet, solution: Solution, columns: Columns, settings: Settings) -> list[str]:
    found = []
    if not solution.is_settled:
        found.append(
            f"Too many rows are served about equally badly to measure them all. The fairness is from "
            f"{solution.witnessed:.4g} to {solution.fairness:.4g}."
        )
    if not settings.outliers:
        found += _strays(working, solution, settings)
    if settings.scale == "none" and settings.metric in ("euclidean", "manhattan", "chebyshev"):
        found += _uneven_spreads(working.rows.raw, columns)
    return found


def _strays(working: WorkingSet, solution: Solution, settings: Settings) -> list[str]:
    """A stray row either sets the cost or takes a center for itself, so only those rows need a look."""
    suspects = np.union1d(solution.centers[: None if working.sites is None else 0], solution.farthest)
    is_other = np.ones(len(working), bool)
    is_other[suspects] = False
    if is_other.sum() < _FEW:
        return []
    served = np.where(is_other, np.inf, 0.0)
    k = min(settings.k, int(is_other.sum()) // _FEW, _MOST_PROBES)
    everyone = np.ones(len(working))
    others = only(working.leaves, is_other)
    neighbours = np.array([1.0 + min(_FEW, len(working) // 5)])
    places = leaves_of(working.space, working.points[suspects], 1)
    tasks = (
        partial(farthest_first, working.space, others, served, everyone, np.arange(len(working)), k),
        partial(rank_distances, working.space, places, working.leaves, everyone, neighbours),
    )
    _, ranked = in_threads(lambda task: task(), tasks, working.points.shape[1])
    usual = served.max()
    apart = ranked[:, 0]

    count = int(((apart > _FAR * usual) & (usual > 0)).sum())
    if not 0 < count <= 2 * _FEW:
        return []
    return [
        f"A few far outliers set the cost or take centers for themselves: {count:,} of the centers and the farthest "
        "rows lie far from all others. k-center is ruled by its farthest row. To spare them, "
        f"consider {spelled('outliers')}."
    ]


def _uneven_spreads(raw: np.ndarray, columns: Columns) -> list[str]:
    spreads = raw.std(axis=0, dtype=np.float64)
    varying = np.flatnonzero(raw.min(axis=0) < raw.max(axis=0))
    if len(varying) < 2 or spreads[varying].max() < _UNEVEN * spreads[varying].min():
        return []
    names = columns.features
    if len(names) != raw.shape[1]:
        names = tuple(f"{names[0]}[{place}]" for place in range(raw.shape[1]))
    widest = varying[spreads[varying].argmax()]
    narrowest = varying[spreads[varying].argmin()]
    return [
        f"The features differ in spread by orders of magnitude: about {spreads[widest]:.3g} for {names[widest]!r} and "
        f"{spreads[narrowest]:.3g} for {names[narrowest]!r}, which so has almost no say. "
        f"Consider {spelled('scale', 'standard')}."
    ]
