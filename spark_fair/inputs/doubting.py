"""Asking the doubts about rows and about lists of places, from what the first pass has seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import add
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_fair.doubts import coordinates, rows
from spark_fair.doubts.glance import Extent, Glance
from spark_fair.engines.blocks import Blocks
from spark_fair.engines.rows import Block
from spark_fair.errors import InputError
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values.decoding import Decoder, Numbers
from spark_fair.inputs.values.names import axis_of, folded
from spark_fair.inputs.values.tally import Tally
from spark_fair.model import Model
from spark_fair.settings import Columns, Settings

_PLANAR = ("euclidean", "manhattan", "chebyshev")
_LEAST_OTHERS = 10  # Fewer rows than this do not show the range that a code would lie outside.


class Places(NamedTuple):
    """A list of sites or centers, which messages call `what`.

    `are_degrees` is what a CRS or the names of its coordinates say, if anything. A list that `is_array` had no names.
    """

    what: str
    points: np.ndarray
    are_degrees: bool | None = None
    is_array: bool = False


@dataclass(frozen=True)
class Glancing:
    """A decoder whose tallies also hold a `Glance` at the rows."""

    decoder: Decoder

    def __call__(self, batch: pa.RecordBatch) -> Numbers:
        numbers = self.decoder(batch)
        rows = slice(None) if numbers.is_siteless is None else ~numbers.is_siteless
        glance = Glance.of(numbers.points[rows], None if numbers.weights is None else numbers.weights[rows])
        return numbers._replace(tally=replace(numbers.tally, glance=glance))


def coordinate_names(table: Table, columns: Columns) -> tuple[str, ...]:
    """Name the coordinates: by the features or, in a vector, as a VectorAssembler has noted them, if it has."""
    if not table.is_spark or len(columns.features) != 1 or columns.features[0] not in table.columns:
        return columns.features
    noted = table.native().schema[columns.features[0]].metadata.get("ml_attr", {})
    slots = sorted((slot["idx"], slot.get("name", "")) for kind in noted.get("attrs", {}).values() for slot in kind)
    return tuple(name for _, name in slots) if slots and len(slots) == noted.get("num_attrs") else columns.features


def check_names(table: Table, columns: Columns, metric: str, model: Model | None = None) -> None:
    """Refuse coordinates whose names say that they are in another order than the metric or the `model` takes them."""
    if metric == "precomputed":
        return
    names = coordinate_names(table, columns)
    if model is not None and (model.vector_names or names != columns.features):
        check_coordinates(replace(model, features=model.vector_names or model.features), names, may_rename=True)
    if metric == "haversine" and (model is None or names != (model.vector_names or model.features)):
        coordinates.swapped_axes.ask(names, [axis_of(name, loosely=True) for name in names])


def check_coordinates(model: Model, features: tuple[str, ...], *, may_rename: bool = False, remedy: str = "") -> None:
    """Refuse features that are partly the model's, or in another order: coordinates go by position.

    Where naming other columns is the point, as in labelling, the caller `may_rename` any that keep their place.
    """
    theirs = [folded(name) for name in model.features]
    ours = [folded(name) for name in features]
    common = set(theirs) & set(ours) if model.has_coordinates else set()
    axes = [axis_of(name) for name in (*model.features[:2], *features[:2])]
    is_turned = len(theirs) == 2 and axes in (["lat", "lon", "lon", "lat"], ["lon", "lat", "lat", "lon"])
    if (
        is_turned
        or any(theirs.index(name) != ours.index(name) for name in common)
        or (common and theirs != ours and not may_rename)
    ):
        raise InputError(
            f"The earlier centers have the coordinates {', '.join(model.features)}, in that order; "
            f"this run names {', '.join(features)}.{remedy}"
        )


def ask_of_weights(tally: Tally, columns: Columns) -> None:
    """Ask whether one of the rows is their total."""
    if columns.weight is not None and tally.glance is not None:
        rows.total_row.ask(columns.weight, tally.glance, float(tally.siteless_weight))


def ask_of_points(
    glance: Glance, blocks: Blocks, table: Table, columns: Columns, settings: Settings, lists: Sequence[Places]
) -> None:
    """Ask the doubts about the coordinates of the rows, and of each list beside them."""
    names = coordinate_names(table, columns)
    spatial = table.spatial if table.spatial and table.spatial.column == columns.point else None
    has_crs = spatial is not None and spatial.stated is not None
    is_projected = table.plane(columns) is not None
    width = len(glance.extent.low)
    extent = glance.extent + Extent.of(np.zeros((min(glance.zeros, 1), width)))
    lists = [places for places in lists if places.points.shape[1] == width == 2]
    if settings.metric == "haversine":
        if not has_crs:
            coordinates.radians.ask("rows", extent)
        for places in lists:
            _ask_of_degrees(places, glance, extent, is_beside_geometry=has_crs)
    elif settings.metric in _PLANAR:
        if len(names) == width and not is_projected:
            axes = [axis_of(name) for name in names]
            if "lat" not in axes and (has_crs or any(places.are_degrees for places in lists)):
                axes = ["lat", "lon"] if axis_of(names[0], loosely=True) == "lat" else ["lon", "lat"]
            coordinates.degrees_on_plane.ask(names, axes, extent, settings.scale != "none")
        for places in lists:
            _ask_on_plane(places, extent, not is_projected if has_crs else None)
        if not settings.outliers and glance.rows > _LEAST_OTHERS:
            _ask_of_codes(glance, blocks, names)


def _ask_of_degrees(places: Places, glance: Glance, extent: Extent, is_beside_geometry: bool) -> None:
    if not glance.is_zero_a_place:
        coordinates.zero_place.ask(places.what, places.points)
    if not extent.is_near(places.points, True).any():
        coordinates.radians.ask(places.what, Extent.of(places.points))
    coordinates.swapped_places.ask(places.what, places.points, extent, True, places.is_array and is_beside_geometry)


def _ask_on_plane(places: Places, extent: Extent, rows_are_degrees: bool | None) -> None:
    """Check a list against rows on a plane. A mix of degrees and metres that a CRS or a name shows is an error."""
    own = Extent.of(places.points)
    stated = {places.are_degrees, rows_are_degrees}
    may_both_be_degrees = coordinates.may_be_degrees(own.sizes) and coordinates.may_be_degrees(extent.sizes)
    if stated == {True, False} or (stated == {True, None} and not may_both_be_degrees):
        ours, theirs = (places.what, "rows") if places.are_degrees else ("rows", places.what)
        raise InputError(
            f"The coordinates of the {ours} are degrees, and those of the {theirs} are not. "
            "Convert both to one CRS, as with GeoPandas' to_crs."
        )
    if None in stated:
        coordinates.degrees_beside_metres.ask(places.what, own, extent)
    if None in stated and extent.looks_projected:
        coordinates.swapped_places.ask(places.what, places.points, extent, False, False)


def _ask_of_codes(glance: Glance, blocks: Blocks, names: Sequence[str]) -> None:
    """Ask about rows of zeros, and about a column whose least or greatest value is a usual code, which takes a pass."""
    extent = glance.extent
    if glance.zeros and glance.rows - glance.zeros >= _LEAST_OTHERS:
        coordinates.missing_value_code.ask("zeros for all coordinates", np.zeros(len(extent.low)), extent)
    ends = np.array([extent.low, extent.high])
    suspects = np.flatnonzero(np.isin(ends, coordinates.CODES).any(axis=0))
    if not len(suspects):
        return
    others = blocks.fold(partial(_extent_without_codes, suspects), add)
    for at, column in enumerate(suspects.tolist()):
        name = repr(names[column]) if len(names) == len(extent.low) else f"coordinate {column + 1}"
        for code in np.intersect1d(ends[:, column], coordinates.CODES):
            rest = Extent(others.low[[at]], others.high[[at]])
            coordinates.missing_value_code.ask(f"{code:.0f} in {name}", np.array([code]), rest)


def _extent_without_codes(columns: np.ndarray, block: Block) -> Extent:
    values = block.rows.raw[:, columns].astype(np.float64)
    is_value = ~np.isin(values, coordinates.CODES)
    return Extent(values.min(0, initial=np.inf, where=is_value), values.max(0, initial=-np.inf, where=is_value))
