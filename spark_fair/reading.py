"""The ways to say what a run reads. Imports nothing heavy, so a command can check its flags at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError

ALIASES = {"cosine": "angular"}


@dataclass(frozen=True)
class Reading:
    """Columns as the caller spelled them. `features` and `metric` are None if they were left open.

    Under a table of distances, `places` are the latitude and longitude, which only draw the map. `unreachable`
    is the code for no route; infinity is the text "inf", which a summary can record.
    """

    features: tuple[str, ...] | None = None
    metric: str | None = None
    weight: str | None = None
    id: str | None = None
    point: str | None = None
    places: tuple[str, ...] = ()
    pair_columns: Sequence[str] | None = None
    unreachable: float | str | None = None
    site_coordinates: tuple[str, ...] | None = None
    demand: str | None = None


def reading_of(
    features: Sequence[str] | str | None = None,
    lat: str | None = None,
    lon: str | None = None,
    point: str | None = None,
    metric: str | None = None,
    *,
    weight: str | None = None,
    demand: str | None = None,
    id: str | None = None,
    has_distances: bool = False,
    has_roads: bool = False,
    pair_columns: Sequence[str] | None = None,
    unreachable: float | None = None,
    site_coordinates: Sequence[str] | str | None = None,
) -> Reading:
    """Refuse ways of naming the coordinates that contradict each other, and return the one that was meant."""
    names = None
    if features is not None:
        names = (features,) if isinstance(features, str) else tuple(map(str, features))
    pair = f"{spelled('lat')} and {spelled('lon')}"
    metric = ALIASES.get(metric or "", metric)
    if (lat is None) != (lon is None):
        raise InputError(f"{pair} go together; {spelled('lat' if lat is None else 'lon')} is missing.")
    places = () if lat is None else (str(lat), str(lon))
    if has_roads:
        if has_distances or metric not in (None, "haversine"):
            raise InputError(
                f"{spelled('roads')} finds the distances from latitudes and longitudes, and so takes the place of "
                f"{spelled('distances' if has_distances else 'metric')}. Leave one out."
            )
        metric = "haversine"
    if pair_columns is not None and not has_distances:
        raise InputError(f"{spelled('pair_columns')} names the columns of {spelled('distances')}, which is missing.")
    if has_distances and (names or metric not in (None, "precomputed")):
        raise InputError(
            f"{spelled('distances')} takes the place of {spelled('features' if names else 'metric')}. Leave one out."
        )
    if unreachable is not None and (not isinstance(unreachable, Real) or math.isnan(unreachable)):
        raise InputError(f"{spelled('unreachable')} must be a number, such as -1 or 9999; got {unreachable!r}.")
    if isinstance(site_coordinates, str):
        site_coordinates = site_coordinates.split(",")
    for_both: dict[str, Any] = {
        "weight": weight,
        "demand": demand,
        "id": id,
        "unreachable": None if unreachable is None else _recordable(float(unreachable)),
        "site_coordinates": tuple(map(str, site_coordinates)) if site_coordinates else None,
    }
    if has_distances or metric == "precomputed":
        if point is not None:
            raise InputError(f"With a table of distances, coordinates only draw the map, and come from {pair}.")
        return Reading(
            features=() if has_distances else names,
            metric="precomputed",
            places=places,
            pair_columns=pair_columns,
            **for_both,
        )

    ways = [
        way
        for way, given in ((spelled("features"), names), (pair, places or None), (spelled("point"), point))
        if given is not None
    ]
    if len(ways) > 1:
        raise InputError(f"Give either {ways[0]} or {ways[1]}, not both.")
    if metric == "haversine" and names and len(names) > 2:
        raise InputError(f"{spelled('metric', metric)} needs a latitude and a longitude; got {len(names)} features.")
    if places and metric not in (None, "haversine"):
        raise InputError(
            f"{pair} mean great-circle distances. For {spelled('metric', metric)}, use {spelled('features')}."
        )
    return Reading(features=places or names, metric="haversine" if places else metric, point=point, **for_both)


def _recordable(code: float) -> float | str:
    return code if math.isfinite(code) else str(code)
