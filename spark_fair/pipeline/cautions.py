"""Warnings about data that can be fitted but may not be what was meant."""

from functools import partial

import numpy as np

from spark_fair.algorithms.passes.solution import Solution
from spark_fair.algorithms.radii.working_set import WorkingSet
from spark_fair.core.settings import Columns, Settings
from spark_fair.core.spelling import spelled, with_flags
from spark_fair.engines.threads import in_threads
from spark_fair.kernels.leaves import leaves_of, only
from spark_fair.kernels.ranks import rank_distances
from spark_fair.kernels.scans import farthest_first
from spark_fair.tables.values.names import axis_of
from spark_fair.tables.values.spatial import Spatial

_MOST_PROBES = 300  # The usual distance is that of at most this many centers, since each costs a pass.
_FEW = 10
_FAR = 3  # times the k-center cost of the other rows
_UNEVEN = 100
_PLACEHOLDERS = np.array([-99, -999, -9999, -99999, -999999, 999, 9999, 99999, 999999])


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


def doubts(raw: np.ndarray, features: tuple[str, ...], metric: str, plane: Spatial | None) -> list[str]:
    """Coordinates that may not be what the metric takes them for."""
    if raw.shape[1] != 2:
        return []
    sizes = np.abs(raw).max(axis=0)
    pair = f"{spelled('lat')} and {spelled('lon')}"
    if plane is not None:
        return [
            f"{plane.plane} stretches distances away from the equator. Convert the points to degrees."
        ] * plane.is_mercator
    if metric != "haversine":
        is_degrees = {*map(axis_of, features)} == {"lat", "lon"} and sizes.min() <= 90 and sizes.max() <= 360
        return [
            f"The features look like degrees, and are measured as if on a plane. For great-circle km, use {pair}."
        ] * bool(is_degrees)
    found = []
    if 0 < sizes[0] <= np.pi / 2 and sizes[1] <= 2 * np.pi:
        found.append(
            "All rows lie in the sea off West Africa. If the coordinates are radians, convert them to degrees."
        )
    axes = [axis_of(name, loosely=True) for name in features]
    if len(axes) == 2 and (axes[0] == "lon" or axes[1] == "lat"):
        found.append(
            f"{features[0]!r} is read as the latitude and {features[1]!r} as the longitude. "
            f"If they are swapped, set {pair}."
        )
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

    raw = working.rows.raw[suspects]
    is_zero = ~raw.any(axis=1) & (raw.shape[1] > 1)
    is_placeholder = (is_zero | np.isin(raw, _PLACEHOLDERS).any(axis=1)) & (apart > 2 * usual)
    is_outlier = (apart > _FAR * usual) & (usual > 0) & ~is_placeholder
    remedy = "k-center is ruled by its farthest row. If they are mistakes, correct them or leave them out"
    remedy += with_flags(" with --where", "") + f". If they are real, consider {spelled('outliers')}."
    found = []
    if is_placeholder.any():
        rows = _named(working, suspects[is_placeholder], apart[is_placeholder])
        found.append(f"Some rows look like a placeholder for a missing value, far from all others: {rows}. {remedy}")
    if 0 < is_outlier.sum() <= 2 * _FEW:
        rows = _named(working, suspects[is_outlier], apart[is_outlier])
        found.append(f"A few far outliers set the cost or take centers for themselves: {rows}. {remedy}")
    return found


def _named(working: WorkingSet, rows: np.ndarray, apart: np.ndarray) -> str:
    def name(raw: np.ndarray) -> str:
        return "(" + ", ".join([f"{value:.10g}" for value in raw[:6]] + ["..."] * (len(raw) > 6)) + ")"

    names = [name(raw) for raw in working.rows.raw[rows[np.argsort(-apart, kind="stable")[:5]]]]
    return ", ".join(names) + (f" and {len(rows) - 5} more" if len(rows) > 5 else "")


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
