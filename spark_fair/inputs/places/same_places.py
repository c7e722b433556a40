"""Bringing places into the coordinates of the rows, where one that only rounding has moved is still the same place."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from spark_fair.errors import InputError
from spark_fair.inputs.places.lists import Listed, Siting
from spark_fair.inputs.rows import Inputs, note_conversion
from spark_fair.inputs.values import crs
from spark_fair.inputs.values.decoding import Decoder

_ROUNDING = 1e-14  # the share by which a number changes when a spreadsheet keeps 15 of its digits
# What a place may lose on the way into another CRS and back: about a centimetre.
_DRIFT_IN_DEGREES = 1e-7
_DRIFT_ON_A_PLANE = 0.01


def in_crs_of(inputs: Inputs, points: np.ndarray, stated: str, what: str) -> np.ndarray:
    """Convert x and y, (n, 2), from the CRS `stated` to the coordinates in which the rows are measured."""
    target = str(inputs.crs)
    if points.shape[1] != 2:
        raise InputError(f"{what} have {points.shape[1]} coordinates, and the rows have 2.")
    found = crs.converted(points, stated, target)
    if np.isnan(found).any():
        raise InputError(f"{what} cannot all be converted from {crs.name_of(stated)} to {crs.name_of(target)}.")
    note_conversion(what, stated, target)
    return np.ascontiguousarray(found[:, ::-1] if inputs.metric == "haversine" else found)


def with_same_places(siting: Siting, inputs: Inputs) -> Siting:
    """Give each fixed center and each of today's the very coordinates of the site or row at its place, if any."""
    if inputs.metric == "precomputed":
        return siting

    def settled(listed: Listed | None, *others: Listed | None) -> Listed | None:
        return listed and replace(listed, points=at_same_places(listed.points, inputs, siting.sites, *others))

    fixed = settled(siting.fixed)
    return replace(siting, fixed=fixed, today=settled(siting.today, fixed))


def at_same_places(points: np.ndarray, inputs: Inputs, sites: Listed | None, fixed: Listed | None = None) -> np.ndarray:
    """Replace each point by a site or a fixed center at its place. Without `sites`, a pass looks among the rows."""
    drift = 0.0 if inputs.crs is None else _DRIFT_IN_DEGREES if inputs.crs == crs.DEGREES else _DRIFT_ON_A_PLANE
    matches = partial(_matches, points, drift)
    found = matches(points[:0] if fixed is None else fixed.points)
    if sites is not None:
        found = _closest(found, matches(sites.points))
    else:
        decoder = inputs.table.decoder(inputs.columns, inputs.metric)
        found = inputs.table.fold(inputs.columns, partial(_matches_in, decoder, points, drift), _closest, found)
    settled = points.astype(np.float64)
    settled[found[:, 0].astype(np.int64)] = found[:, 2:]
    return settled


def _matches_in(decoder: Decoder, points: np.ndarray, drift: float, batch: pa.RecordBatch) -> np.ndarray:
    return _matches(points, drift, decoder(batch).points)


def _matches(points: np.ndarray, drift: float, places: np.ndarray) -> np.ndarray:
    """Return a line for each of `points` with one of the `places` at it: its number, the gap, and that place."""
    from scipy.spatial import KDTree

    if not len(places) or places.shape[1] != points.shape[1]:  # the fit will say what is wrong
        return np.empty((0, points.shape[1] + 2))
    # A tree over the places costs more than this filter, which nearly all of them fail.
    reach = drift + _ROUNDING * np.abs(points).max()
    firsts = np.sort(points[:, 0]).astype(np.float64)
    first = places[:, 0].astype(np.float64)
    is_near = np.searchsorted(firsts, first - reach) < np.searchsorted(firsts, first + reach, "right")
    places = np.unique(places[is_near].astype(np.float64), axis=0)
    gaps, nearest = KDTree(places).query(points, p=np.inf)
    numbers = np.flatnonzero(gaps <= reach)
    lines = np.column_stack([numbers, gaps[numbers], places[nearest[numbers]]])
    return lines[np.isclose(lines[:, 2:], points[numbers], _ROUNDING, drift).all(axis=1)]


def _closest(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Merge lines of `_matches`, keeping the closest place for each point."""
    lines = np.unique(np.vstack([one, other]), axis=0)
    return lines[np.unique(lines[:, 0], return_index=True)[1]]
