"""`centers.geojson` and `plan.gpkg`, and what makes `assignments/` of a map file a map file again."""

import json
import uuid
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.inputs.job import Job
from spark_fair.inputs.roads.road_table import RoadTable
from spark_fair.inputs.tables.local_table import ArrowTable
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values import crs
from spark_fair.inputs.values.decoding import numeric_names, plain
from spark_fair.inputs.values.points import as_wkb, point_shapes, shapes_in
from spark_fair.inputs.values.spatial import GEO_HEADER, Spatial, geoparquet_metadata, in_degrees
from spark_fair.model import Model
from spark_fair.publish.exports.tables import Tables
from spark_fair.settings import Columns
from spark_fair.storage.centers_file import free_name
from spark_fair.storage.location import Location
from spark_fair.storage.parquet_files import schema_in, write_empty
from spark_fair.storage.summary_format import as_json

LINES = "lines"

_DEGREES = "EPSG:4326"
_WHOLE_DIGITS = 18  # SQLite holds any whole number of this many digits exactly,
_FLOAT_DIGITS = 15  # and any other of this many.


def write_geojson(centers: pd.DataFrame, places: np.ndarray, model: Model, folder: Location) -> None:
    """Write the centers in degrees, as RFC 7946 asks. One whose place is not known has no geometry."""
    records = as_json(centers.astype(object).where(centers.notna(), None).to_dict("records"))
    features = [
        {"type": "Feature", "geometry": _point(x, y), "properties": record}
        for record, (x, y) in zip(records, _east_and_north(in_degrees(places, model.crs)).tolist(), strict=True)
    ]
    content = {"type": "FeatureCollection", "features": features}
    (folder / "centers.geojson").write_text(json.dumps(content, ensure_ascii=False, allow_nan=False) + "\n")


def with_wkb(table: Table) -> Table:
    """Return the table with each geometry column as WKB, the form that map programs expect in Parquet."""
    ready = {each.column for each in table.wkb_columns()}
    for name in (each.column for each in table.shape_columns() if each.column not in ready):
        table = table.with_columns(Columns((name,)), partial(_wkb_of, name), pa.schema([(name, pa.binary())]))
    return table


def _wkb_of(name: str, batch: pa.RecordBatch) -> list[pa.Array]:
    return [as_wkb(shapes_in(batch[0], name))]


def add_geo_header(folder: Location, parts: Sequence[Location], shapes: Sequence[Spatial]) -> None:
    """Give Parquet files without GeoParquet's metadata, which Spark cannot write, an empty file that holds it."""
    schema = schema_in(parts[0])
    if b"geo" not in (schema.metadata or {}):
        described = schema.with_metadata({**(schema.metadata or {}), **geoparquet_metadata(shapes)})
        write_empty(folder / f"{GEO_HEADER}{uuid.uuid4().hex}.parquet", described)


def check_places(job: Job, kept: Table) -> None:
    """Refuse a map file of rows that are no places, or whose places are not among the columns `kept`."""
    if not job.has_places:
        raise InputError(
            f"The rows are no places. Give {spelled('lat')} and {spelled('lon')}, or a map file with a CRS."
        )
    if not kept.shape_columns() and not all(map(kept.has, needed := numeric_names(_place_columns(job)))):
        raise InputError(f"It needs the places of the rows. Add {', '.join(needed)} to {spelled('keep_columns')}.")


def write_geopackage(tables: Tables, path: Path) -> None:
    """Write the layers `centers`, `rows` and `lines`. A row keeps any shape of its own, and is else a point."""
    measured_in = tables.model.crs or _DEGREES
    places = tables.center_places if tables.model.crs else _east_and_north(tables.center_places)
    stated = tables.shapes[0].stated if tables.shapes else measured_in
    stated = _DEGREES if stated == crs.DEGREES else stated
    drawn_in = stated or measured_in
    centers = {name: _from_pandas(values) for name, values in tables.centers.items()}
    points = point_shapes(crs.converted(places, measured_in, drawn_in))
    _write_layer(path, "centers", [(centers, points)], drawn_in, "Point")
    rows = (_row_features(tables, batch) for batch in tables.batches())
    _write_layer(path, "rows", rows, stated, "Unknown" if tables.shapes else "Point")
    lines = (_line_features(tables, batch, places, drawn_in) for batch in tables.batches())
    _write_layer(path, LINES, lines, drawn_in, "MultiLineString")


# Some features of a layer: their columns by name, and their Shapely geometries.
_Features = tuple[dict[str, pa.Array], np.ndarray]


def _row_features(tables: Tables, batch: pa.RecordBatch) -> _Features:
    columns = tables.with_wkt(batch)
    if not tables.shapes:
        return columns, point_shapes(_row_places(tables, batch))
    name = tables.shapes[0].column
    del columns[name]
    return columns, shapes_in(batch[name], name)


def _row_places(tables: Tables, batch: pa.RecordBatch) -> np.ndarray:
    """Return the x and y of each row as the run measures them, or NaN. A shape stands at its centroid."""
    import shapely

    table = ArrowTable(pa.Table.from_batches([batch])).like(tables.job.inputs.table)
    columns = _place_columns(tables.job)
    points = np.full((len(batch), 2), np.nan)
    needed = numeric_names(columns)
    if tables.shapes and (not all(map(table.has, needed)) or any(each.column in needed for each in tables.shapes)):
        own = next((each for each in tables.shapes if each.column in needed), tables.shapes[0])
        middles, rows = shapely.get_coordinates(
            shapely.centroid(shapes_in(batch[own.column], own.column)), return_index=True
        )
        measured_in = tables.model.crs or _DEGREES
        points[rows] = crs.converted(middles, own.stated or measured_in, measured_in)
        return points
    decoder = table.decoder(columns, "euclidean" if tables.model.crs else "haversine")
    found = [decoder(part) for part in table.project(columns)]
    points[np.concatenate([each.valid for each in found])] = np.vstack([each.points.reshape(-1, 2) for each in found])
    return points if tables.model.crs else _east_and_north(points)


def _line_features(tables: Tables, batch: pa.RecordBatch, centers: np.ndarray, drawn_in: str) -> _Features:
    """Draw a line from each row to its center, unless it is an outlier, has no center, or either has no place."""
    import shapely

    labels = tables.job.new_columns
    starts = _row_places(tables, batch)
    ends = np.vstack([centers, [np.nan, np.nan]])[batch[labels["cluster_column"]].fill_null(-1).to_numpy()]
    is_drawn = np.isfinite(starts + ends).all(axis=1)
    if tables.model.has_outliers:
        is_drawn &= ~batch[labels["outlier_column"]].fill_null(False).to_numpy(zero_copy_only=False)
    pieces = np.stack([starts, ends], axis=1)[is_drawn]
    owners = np.arange(len(pieces))
    if not tables.model.crs:
        pieces, owners = _cut_at_antimeridian(pieces)
    pieces = crs.converted(pieces.reshape(-1, 2), tables.model.crs or _DEGREES, drawn_in).reshape(-1, 2, 2)
    lines = (
        shapely.multilinestrings(shapely.linestrings(pieces), indices=owners) if len(pieces) else np.empty(0, object)
    )
    return {name: batch[name].filter(is_drawn) for name in tables.brief_columns(batch.schema.names)}, lines


def _cut_at_antimeridian(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut in two each line whose short way crosses 180 degrees, since a map would draw it the long way round.

    `lines` is (n, 2, 2): a longitude and a latitude for each end. Returns the pieces, and the line of each.
    """
    crosses = np.abs(lines[:, 1, 0] - lines[:, 0, 0]) > 180
    (x, y), (end_x, end_y) = lines[crosses].transpose(1, 2, 0)
    edge = np.copysign(180.0, x)
    span = end_x + 2 * edge - x
    at = y + (end_y - y) * np.divide(edge - x, span, out=np.zeros(len(x)), where=span != 0)
    owners = np.repeat(np.arange(len(lines)), 1 + crosses)
    pieces = lines[owners]
    firsts = np.searchsorted(owners, np.flatnonzero(crosses))
    pieces[firsts, 1] = np.column_stack([edge, at])
    pieces[firsts + 1, 0] = np.column_stack([-edge, at])
    return pieces, owners


def _write_layer(path: Path, layer: str, parts: Iterable[_Features], stated: str | None, kind: str) -> None:
    """Write one layer as a stream. Its own two columns take names that the user's columns leave free."""
    from pyogrio.raw import write_arrow

    parts = iter(parts)
    first = next(parts)
    shape_name = free_name("geom", first[0])
    batches = (
        pa.RecordBatch.from_pydict(
            {name: _storable(each) for name, each in columns.items()} | {shape_name: as_wkb(shapes)}
        )
        for columns, shapes in chain([first], parts)
    )
    head = next(batches)
    write_arrow(
        pa.RecordBatchReader.from_batches(head.schema, chain([head], batches)),
        str(path),
        layer=layer,
        driver="GPKG",
        geometry_name=shape_name,
        geometry_type=kind,
        crs=stated,
        layer_options={"FID": free_name("fid", first[0]), "GEOMETRY_NAME": shape_name},
    )


def _from_pandas(values: pd.Series) -> pa.Array:
    if values.dtype.kind == "O":
        return pa.array(
            values.astype(object).map(str, na_action="ignore").to_numpy(object), pa.string(), from_pandas=True
        )
    return pa.array(values, from_pandas=True)


def _storable(column: pa.Array) -> pa.Array:
    """Return a column in a type that a GeoPackage holds exactly. GDAL would round a long number, or refuse it."""
    kind = column.type
    if pa.types.is_decimal(kind) and kind.scale == 0 and kind.precision <= _WHOLE_DIGITS:
        return column.cast(pa.int64())
    if pa.types.is_decimal(kind) and kind.precision <= _FLOAT_DIGITS:
        return plain(column).cast(pa.float64())
    if pa.types.is_duration(kind):
        return column.cast(pa.int64())
    return column.cast(pa.string()) if kind in (pa.uint64(), pa.null()) else plain(column)


def _place_columns(job: Job) -> Columns:
    if isinstance(table := job.inputs.table, RoadTable):
        return table.matrix.located.columns
    places = job.request.reading.places
    columns = job.inputs.columns
    return (
        Columns(tuple(map(job.inputs.table.find, places))) if places else Columns(columns.features, point=columns.point)
    )


def _east_and_north(degrees: np.ndarray) -> np.ndarray:
    """Turn latitudes and longitudes round, and bring the longitudes within 180 degrees of Greenwich."""
    return np.column_stack([np.where(degrees[:, 1] > 180, degrees[:, 1] - 360, degrees[:, 1]), degrees[:, 0]])


def _point(x: float, y: float) -> dict[str, object] | None:
    return {"type": "Point", "coordinates": [x, y]} if np.isfinite(x + y) else None
