"""The places to which the rows are routed: the listed sites and centers, and without a list of sites the rows too."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import add

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_fair.inputs.places.lists import Listed, Siting
from spark_fair.inputs.roads.road_table import sites_at
from spark_fair.inputs.rows import Inputs
from spark_fair.inputs.values import ids


@dataclass(frozen=True, eq=False)
class Destinations:
    """Distinct `ids` with their `places`, (n, 2). Those that are `from_rows` are in no list of sites or centers."""

    ids: pa.Array
    places: np.ndarray
    from_rows: np.ndarray

    def where(self, is_kept: np.ndarray) -> "Destinations":
        """Return those that are marked."""
        return Destinations(self.ids.filter(is_kept), self.places[is_kept], self.from_rows[is_kept])

    def numbered(self, siting: Siting) -> Siting:
        """Return the lists with each place as the number of its site, as under any table of distances."""

        def of(listed: Listed | None) -> Listed | None:
            if listed is None:
                return None
            numbers = sites_at(_places(listed), listed.ids, self.places, self.ids)
            return replace(listed, points=numbers[:, None].astype(np.float64), places=_places(listed))

        fixed = of(siting.fixed)
        today = fixed if siting.today is siting.fixed else of(siting.today)
        return replace(siting, sites=of(siting.sites), fixed=fixed, today=today)


def destinations_of(sites: Listed, centers: Sequence[Listed], *, are_rows: bool, are_named: bool) -> Destinations:
    """Join the `sites` with those `centers` that stand elsewhere, in an order that no file's order affects.

    A site without an id is called by its coordinates, and one whose id is used at another place too by both. The
    sites may be rows, and unless they `are_named`, their ids are the rows' numbers.
    """
    found = _frame(sites).assign(is_row=are_rows, from_rows=are_rows)
    found = found.drop_duplicates(["id", "lat", "lon"] if are_named else ["lat", "lon"])
    for listed in centers:
        at = sites_at(_places(listed), listed.ids, found[["lat", "lon"]].to_numpy(), pa.array(found["id"], pa.string()))
        found = found.assign(from_rows=found["from_rows"] & ~np.isin(np.arange(len(found)), at))
        further = _frame(listed)[at < 0].drop_duplicates().assign(is_row=False, from_rows=False)
        found = pd.concat([found, further], ignore_index=True)

    place = (found["lat"].map(repr) + "," + found["lon"].map(repr)).astype(object)
    keys = ids.key_of(pa.array(found["id"], pa.string()), False).to_numpy(zero_copy_only=False)
    is_shared = pd.Series(keys, found.index).duplicated(keep=False) & ~found["is_row"]
    found = found.assign(
        id=found["id"].mask(is_shared, found["id"] + " (" + place + ")").mask(found["id"] == "", place)
    )
    found = found.sort_values(["id"] if are_named else ["lat", "lon", "id"])
    places = np.ascontiguousarray(found[["lat", "lon"]].to_numpy(np.float64))
    return Destinations(pa.array(found["id"], pa.string()), places, found["from_rows"].to_numpy(bool))


def rows_as_sites(inputs: Inputs, id_name: str) -> Listed:
    """Bring the places of the usable rows to the driver, with their ids. The limit on pairs keeps them few."""
    decoder = inputs.table.decoder(inputs.columns, inputs.metric)

    def usable(batch: pa.RecordBatch) -> list[tuple[np.ndarray, pa.Array]]:
        numbers = decoder(batch)
        text = ids.as_text(batch.columns[-1]).filter(numbers.valid)
        has_id = ~ids.is_blank(text)
        return [(numbers.points.reshape(-1, 2)[has_id], text.filter(has_id))]

    parts = inputs.table.fold(inputs.columns, usable, add, [(np.empty((0, 2)), pa.array([], pa.string()))], [id_name])
    return Listed(np.vstack([places for places, _ in parts]), pa.concat_arrays([text for _, text in parts]))


def _places(listed: Listed) -> np.ndarray:
    return listed.points.astype(np.float64) + 0.0


def _texts(listed: Listed) -> np.ndarray:
    """Return the ids of a list, with an empty text for each that it lacks."""
    if listed.ids is None:
        return np.full(len(listed.points), "", object)
    return listed.ids.fill_null("").to_numpy(zero_copy_only=False)


def _frame(listed: Listed) -> pd.DataFrame:
    latitudes, longitudes = _places(listed).T
    return pd.DataFrame({"id": pd.Series(_texts(listed), dtype=object), "lat": latitudes, "lon": longitudes})
