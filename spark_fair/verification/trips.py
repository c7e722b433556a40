"""Verifying a run on roads: from the trips that its folder holds or, given the extract, by routing again."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from spark_fair.context import Context
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.inputs.opening import open_job
from spark_fair.request import Request, StoredTrips, travel_in
from spark_fair.results.summary import reading_figures
from spark_fair.storage.location import Location
from spark_fair.storage.publishing import TRIPS
from spark_fair.verification.claims import Finding, Unchecked, Verdict, unless


def on_same_roads(
    request: Request, folder: Location | None, summary: dict[str, Any], given: Mapping[str, Any]
) -> Request:
    """Give a request that was rebuilt from the summary in `folder` the roads of its run, if it had any."""
    settings = summary["settings"]
    roads = given.get("roads")
    if settings.get("roads") is None:
        if roads is not None or travel_in(given, has_roads=True):
            raise InputError(f"This result was not made on roads. Leave out {spelled('roads')} and its settings.")
        return request
    if roads is not None:
        roads = os.fspath(roads)
    elif request.data.distances is not None:
        roads = _stored(os.fspath(request.data.distances), summary)
    else:
        roads = settings["roads"] if folder is None else _stored(str(folder / TRIPS), summary)
    previous = (summary.get("changes") or {}).get("previous")
    features = tuple(settings["features"]) if settings.get("features") else None
    return replace(
        request,
        data=replace(request.data, roads=roads, distances=None, previous=previous),
        reading=replace(request.reading, metric="haversine", features=features, places=()),
        travel_given=travel_in(settings, has_roads=True) | travel_in(given, has_roads=True),
        previous_as_sites=bool(settings.get("previous_as_sites")),
    )


def trips_verdict(request: Request, folder: Location, summary: dict[str, Any], context: Context) -> Verdict:
    """Give the verdict on `trips/`. Where the request routes again, the figure `roads` ties the extract to it."""
    if not (folder / TRIPS).exists() or not (folder / TRIPS).files():
        return Finding(TRIPS, False, "it is missing.")
    if isinstance(request.data.roads, StoredTrips):
        return Unchecked(TRIPS, f"whether its times are those of the extract. To check that, give {spelled('roads')}.")
    from_folder = replace(request, data=replace(request.data, roads=_stored(str(folder / TRIPS), summary)))
    with open_job(from_folder, context) as job:
        is_same = reading_figures(job)["roads"] == summary["roads"]
    return unless(TRIPS, {"it holds other times than the run had": not is_same}, "it holds the times that the run had")


def _stored(folder: str, summary: dict[str, Any]) -> StoredTrips:
    return StoredTrips(folder, str(summary["roads"]["digest"]), float(summary["roads"]["longest_snap_km"]))
