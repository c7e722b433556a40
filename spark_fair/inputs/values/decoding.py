"""From a batch of rows to checked numbers. This runs on the executors, and does not import Spark."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.engines.matrix_rows import MatrixRows
from spark_fair.errors import InputError
from spark_fair.inputs.values import crs, numerals, vectors
from spark_fair.inputs.values.points import is_empty, read_angles, read_points
from spark_fair.inputs.values.spatial import CENTROID, Spatial
from spark_fair.inputs.values.tally import AMBIGUOUS, Faults, Tally
from spark_fair.settings import MAX_DIMENSIONS, Columns

LARGEST = 1e150  # sums of squares stay finite

_FEATURE = (-LARGEST, LARGEST, "above 1e150 in size")
_WEIGHT = (0.0, LARGEST, "negative")
_DEGREES = [(-90.0, 90.0, "not a latitude from -90 to 90"), (-180.0, 360.0, "not a longitude from -180 to 360")]
_ZERO_ZERO = "the place is (0, 0), a placeholder for a failed geocode,"
_Range = tuple[float, float, str]


class Numbers(NamedTuple):
    """A decoded batch. `points`, (m, d), and `weights`, (m,), hold the valid rows, which `valid` marks in the batch.

    The points are float32 if every feature is, and otherwise float64. Under a matrix, `is_siteless`, (m,), marks the
    valid rows that reach no site. `demands`, (m,), is None unless a column holds them.
    """

    points: np.ndarray
    weights: np.ndarray | None
    valid: np.ndarray
    tally: Tally
    matrix: MatrixRows | None = None
    is_siteless: np.ndarray | None = None
    demands: np.ndarray | None = None


@dataclass(frozen=True)
class Decoder:
    """Reads a projected batch by position: the features, or one vector of them, and then the weight and the demand.

    `notations` says how the numbers of a text column are written, by the column's name: see `numerals`. `spatial`
    describes the column of points, if that is a geometry. A decoder that `refuses_zero` takes the point (0, 0) for a
    failed geocode.
    """

    columns: Columns
    metric: str = "euclidean"
    notations: Mapping[str, str] = field(default_factory=dict)
    spatial: Spatial | None = None
    refuses_zero: bool = False

    def __call__(self, batch: pa.RecordBatch) -> Numbers:
        faults = Faults(batch.num_rows)
        is_packed = self.columns.point is not None or vectors.is_vector(batch.schema.field(0).type)
        read = self._locate if self.columns.point is not None else self._unpack
        points, widths = read(batch.column(0), faults) if is_packed else self._stack(batch, faults)
        if self.metric == "angular" and points.shape[1]:
            faults.add(
                f"{_listed(self.columns.features)} is all zeros, with no direction", (points != 0).sum(axis=1) == 0
            )

        if self.refuses_zero and points.shape[1] == 2:
            faults.add(_ZERO_ZERO, (points[:, 0] == 0) & (points[:, 1] == 0))
        weights, demands = self._amounts(batch, 1 if is_packed else len(self.columns.features), faults)
        points = points if faults.valid.all() else points[faults.valid]
        tally = faults.tally(points, weights, widths, demands)
        if self.metric == "euclidean" and points.size:
            tally = replace(tally, magnitude=float(max(points.max(), -points.min())))
        return Numbers(points, weights, faults.valid, tally, demands=demands)

    @property
    def scalars(self) -> list[str]:
        """These are the columns that hold one number a row, if the table is text."""
        names = numeric_names(self.columns)
        return names if self.columns.point is None else names[1:]

    @property
    def angles(self) -> tuple[str, ...]:
        """These are the columns of the latitude and the longitude, whose text may have minutes and seconds."""
        return self.columns.features if self.metric == "haversine" and len(self.columns.features) == 2 else ()

    def read_scalars(self, batch: pa.RecordBatch, numbers: Numbers) -> dict[str, np.ndarray]:
        """Return the values of `scalars` for all rows, valid or not, with NaN where there is no number."""
        if numbers.valid.all() and self.columns.point is None:
            amounts = [each for each in (numbers.weights, numbers.demands) if each is not None]
            return dict(zip(self.scalars, [*numbers.points.T, *amounts], strict=False))
        first = 0 if self.columns.point is None else 1
        return {name: self.numbers(batch[at], name) for at, name in enumerate(self.scalars, first)}

    def _amounts(self, batch: pa.RecordBatch, first: int, faults: Faults) -> list[np.ndarray | None]:
        """Check the weights and the demands, and return those of the rows that are still valid."""
        names = self.columns.weight, self.columns.demand
        places = first, first + len(self.columns.amounts) - 1
        weights, demands = (
            None if name is None else np.asarray(self._read(batch.column(place), name, _WEIGHT, faults), np.float64)
            for name, place in zip(names, places, strict=True)
        )
        if weights is not None and demands is not None:
            faults.add(f"{names[1]!r} is above 0 while the weight {names[0]!r} is 0", (demands > 0) & (weights == 0))
        return [None if each is None else each[faults.valid] for each in (weights, demands)]

    def amounts_or_blanks(self, column: pa.Array, name: str, faults: Faults) -> np.ndarray:
        """Check a column of amounts that may have blanks, and return it with NaN for those."""
        values = self.numbers(column, name).astype(np.float64)
        column = plain(column)
        is_filled = ~_is_blank(column) if is_text(column) else ~np.isnan(values)
        for fault, is_hit in self._diagnose(column, name, values, _WEIGHT):
            faults.add(f"{name!r} is {fault}", is_hit & is_filled, column)
        return values

    def numbers(self, column: pa.Array, name: str) -> np.ndarray:
        """Return the values of a column, unchecked, with NaN where there is no number."""
        values = numbers_in(column, self.notations.get(name, numerals.PLAIN))
        if name in self.angles and is_text(column := plain(column)) and np.isnan(values).any():
            return np.where(np.isnan(values), read_angles(column, ("NS", "EW")[self.angles.index(name)]), values)
        return values

    def _stack(self, batch: pa.RecordBatch, faults: Faults) -> tuple[np.ndarray, frozenset[int]]:
        names = self.columns.features
        points = np.empty((batch.num_rows, len(names)), _precision(batch.schema.types[: len(names)]))
        for index, (name, allowed) in enumerate(zip(names, self._ranges(len(names)), strict=True)):
            points[:, index] = self._read(batch.column(index), name, allowed, faults)
        return points, frozenset([len(names)])

    def _locate(self, column: pa.Array, faults: Faults) -> tuple[np.ndarray, frozenset[int]]:
        name = str(self.columns.point)
        column = plain(column)
        takes_centroids = name != CENTROID and self.columns.features[0].rpartition(".")[0] == CENTROID
        points = np.ascontiguousarray(self._points(column, name, takes_centroids))
        if (is_missing := np.isnan(points).any(axis=1)).any():
            faults.add(f"{name!r} is null or empty", _is_blank(column) | is_empty(column))
            faults.add(f"{name!r} is not a point", is_missing, None if "binary" in str(column.type) else column)
        for axis, allowed, values in zip(self.columns.features, self._ranges(2), points.T, strict=True):
            self._read(pa.array(values), axis, allowed, faults)
        return points, frozenset([2])

    def _points(self, column: pa.Array, name: str, takes_centroids: bool) -> np.ndarray:
        """Read a column of points, and convert them if the rows are measured in another CRS than their own."""
        wants_degrees = self.metric == "haversine"
        if self.spatial is None or self.spatial.target is None:
            return read_points(column, name, wants_degrees, takes_centroids)
        has_degrees = crs.plane_of(self.spatial.stated) is None
        points = read_points(column, name, has_degrees, takes_centroids)
        points = crs.converted(points[:, ::-1] if has_degrees else points, self.spatial.stated, self.spatial.target)
        return points[:, ::-1] if wants_degrees else points

    def _unpack(self, column: pa.Array, faults: Faults) -> tuple[np.ndarray, frozenset[int]]:
        names = self.columns.features
        lengths = vectors.lengths(column)
        is_filled = lengths > 0
        faults.add(f"{names[0]!r} is null or empty", ~is_filled)
        if not is_filled.any():
            return np.empty((len(column), 0)), frozenset()
        shortest = int(lengths[is_filled].min())
        width = int(lengths.max())
        check_width(width)  # before a sparse vector is spread out
        if shortest != width:
            faults.add(f"{names[0]!r} differs in length", is_filled)
            return np.empty((len(column), width)), frozenset([shortest, width])

        rows = slice(None) if is_filled.all() else is_filled
        flat = vectors.flatten(column if is_filled.all() else pc.filter(column, is_filled), width)
        points: np.ndarray = np.zeros((len(column), width), _precision([flat.type]))
        points[rows] = self.numbers(flat, names[0]).reshape(-1, width)
        ranges = self._ranges(width)
        if self.metric == "haversine" or not _all_within(points, _FEATURE):
            for index, allowed in enumerate(ranges):
                values = pa.array(points[:, index]) if len(names) == 1 or not is_filled.all() else flat[index::width]
                self._read(values, names[index if len(names) > 1 else 0], allowed, faults)
        return points, frozenset([width])

    def _ranges(self, width: int) -> list[_Range]:
        if self.metric == "haversine" and width != 2:
            raise InputError(f"Great-circle distances need a latitude and a longitude; got {width} coordinates.")
        return _DEGREES if self.metric == "haversine" else [_FEATURE] * width

    def _read(self, column: pa.Array, name: str, allowed: _Range, faults: Faults) -> np.ndarray:
        values = self.numbers(column, name)
        if not _all_within(values, allowed):
            column = plain(column)
            faults.add(f"{name!r} is null or empty", _is_blank(column))
            for fault, is_hit in self._diagnose(column, name, values.astype(np.float64), allowed):
                faults.add(f"{name!r} is {fault}", is_hit, column)
        return values

    def _diagnose(
        self, column: pa.Array, name: str, values: np.ndarray, allowed: _Range
    ) -> Iterator[tuple[str, np.ndarray]]:
        low, high, outside = allowed
        is_nan = np.isnan(values)
        if is_text(column):
            yield AMBIGUOUS, is_nan & numerals.needs_mark(column, self.notations.get(name, numerals.PLAIN))
        yield "not a number", is_nan
        yield "infinite", np.isinf(values)
        yield _FEATURE[2], np.abs(values) > LARGEST
        yield outside, (values < low) | (values > high)


def numbers_in(column: pa.Array, notation: str) -> np.ndarray:
    """Return the values of a column, with NaN where there is no number. Text is read in `notation`."""
    column = plain(column)
    if is_text(column):
        return numerals.parse(column, notation)
    if not pa.types.is_floating(column.type):
        column = column.cast(pa.float64(), safe=False)
    return column.to_numpy(zero_copy_only=False)


def _precision(kinds: list[pa.DataType]) -> type:
    return np.float32 if all(kind in (pa.float32(), pa.float16()) for kind in kinds) else np.float64


def _all_within(values: np.ndarray, allowed: _Range) -> bool:
    return not values.size or (allowed[0] <= float(values.min()) and float(values.max()) <= allowed[1])


def plain(column: pa.Array) -> pa.Array:
    """Decode a dictionary, and turn decimals into text, since Arrow's own cast can miss the nearest float."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    return column.cast(pa.string()) if str(column.type).startswith(("decimal", "string_view")) else column


def is_text(column: pa.Array) -> bool:
    """Tell whether a column that is `plain` holds text."""
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def _is_blank(column: pa.Array) -> np.ndarray:
    is_blank = pc.equal(numerals.tidy(column), "").fill_null(True) if is_text(column) else column.is_null()
    return is_blank.to_numpy(zero_copy_only=False)


def numeric_names(columns: Columns) -> list[str]:
    """List the columns that are read as numbers, in the order of a projection."""
    sources = columns.features if columns.point is None else (columns.point,)
    return [*sources, *columns.amounts]


def _listed(names: tuple[str, ...]) -> str:
    return ", ".join(map(repr, names[:3])) + (", ..." if len(names) > 3 else "")


def check_width(width: int) -> None:
    """Refuse rows of more coordinates than the limit."""
    if width > MAX_DIMENSIONS:
        raise InputError(
            f"The rows have {width:,} dimensions, and the limit is {MAX_DIMENSIONS:,}. Reduce them first, as with PCA."
        )
