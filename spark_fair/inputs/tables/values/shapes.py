"""Geometry columns in the forms that other programs read: WKB and WKT."""

import numpy as np
import pyarrow as pa

from spark_fair.inputs.tables.values.points import read_points


def shapes_in(column: pa.Array, name: str) -> np.ndarray:
    """Return Shapely's geometries, or None, for a geometry column of a map file: WKB, GeoJSON, or point records."""
    import shapely

    if "binary" in str(column.type):
        return shapely.from_wkb(column.to_numpy(zero_copy_only=False), "ignore")
    if pa.types.is_struct(column.type):
        return point_shapes(read_points(column, name, is_degrees=False))
    return shapely.from_geojson(column.to_numpy(zero_copy_only=False), "ignore")


def point_shapes(points: np.ndarray) -> np.ndarray:
    """Return a point for each x and y, (n, 2), or None where either is missing."""
    import shapely

    shapes = shapely.points(points)
    shapes[~np.isfinite(points).all(axis=1)] = None
    return shapes


def as_wkb(shapes: np.ndarray) -> pa.Array:
    import shapely

    return pa.array(shapely.to_wkb(shapes), pa.binary())


def as_wkt(shapes: np.ndarray) -> pa.Array:
    import shapely

    return pa.array(shapely.to_wkt(shapes, rounding_precision=-1), pa.string())
