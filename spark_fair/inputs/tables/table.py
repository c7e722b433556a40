"""The interface of a table, whether its rows are in this process or in Spark."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from operator import add
from types import MappingProxyType
from typing import Any, TypeVar

import pyarrow as pa

from spark_fair.errors import InputError
from spark_fair.inputs.values import ids, names
from spark_fair.inputs.values.decoding import Decoder, numeric_names
from spark_fair.inputs.values.numerals import PLAIN
from spark_fair.inputs.values.spatial import CENTROID, Spatial
from spark_fair.reading import Reading
from spark_fair.settings import Columns

T = TypeVar("T")
Compute = Callable[[pa.RecordBatch], Sequence[pa.Array]]

AXES = {"haversine": ("lat", "lon"), "plane": ("x", "y")}
# What a column can serve as. Text may hold numbers, and bytes or a record a point.
SCALAR = "scalar"
VECTOR = "vector"
LABEL = "label"
SHAPE = "shape"
OTHER = "other"


class Table(ABC):
    """Rows with named columns. A table never changes; `with_columns` makes a new one.

    `is_text` says that the columns have no types of their own, as in a CSV file. `notation` tells, from a column's
    name, how numbers are written in it. `is_array` says that the columns have no names of their own. `spatial`
    describes the geometry columns of a map file. `durations` holds, for each column that is the bare count of a
    duration, how many make a minute. `blank_headings` are the made-up names of columns that had none.

    `is_stored` says that the rows come straight from files.

    Wherever a column is named, so may a field of a record be, as in location.lat.
    """

    is_spark = False
    is_stored = False
    is_text = False
    is_array = False
    spatial: Spatial | None = None
    durations: Mapping[str, int] = MappingProxyType({})
    blank_headings: frozenset[str] = frozenset()
    notation: Callable[[str], str] = staticmethod(lambda _name: PLAIN)

    @property
    @abstractmethod
    def columns(self) -> list[str]: ...

    @abstractmethod
    def count(self) -> int: ...

    @abstractmethod
    def project(self, columns: Columns, extra: Sequence[str] = ()) -> Any:
        """Select the features, the weight, the demand and then the `extra` columns, as `decoder` reads them.

        Returns a list of Arrow batches, or a Spark DataFrame for `mapInArrow`.
        """

    @abstractmethod
    def fold(
        self,
        columns: Columns,
        function: Callable[[pa.RecordBatch], T],
        merge: Callable[[T, T], T],
        zero: T,
        extra: Sequence[str] = (),
    ) -> T:
        """One pass: `merge` the values of `function` over the batches of `project`. Neither may change its input."""

    @abstractmethod
    def with_columns(self, columns: Columns, function: Compute, schema: pa.Schema, extra: Sequence[str] = ()) -> Table:
        """Add the columns of `schema`, which `function` computes from each batch of `project`.

        One that has the name of a present column takes its place.
        """

    @abstractmethod
    def numbered(self, name: str) -> Table:
        """Add a column that counts the rows from 0."""

    @abstractmethod
    def without(self, names: Sequence[str]) -> Table: ...

    @abstractmethod
    def write_parquet(self, uri: str) -> None:
        """Write Parquet files into a new folder or, on an object store, beside those that it has."""

    @abstractmethod
    def native(self) -> Any:
        """Return the rows as a Spark DataFrame, or as a pandas frame."""

    @abstractmethod
    def _kind(self, name: str) -> tuple[str, str]:
        """Return what the column can serve as, and the name of its type."""

    @abstractmethod
    def _fields(self, path: tuple[str, ...]) -> list[str]:
        """Return the names of the fields at `path`, or an empty list if no record is there."""

    @contextmanager
    def cached(self) -> Iterator[Table]:
        """Yield this table, which is computed only once however many passes the block makes."""
        yield self

    def shared(self, value: T) -> AbstractContextManager[Callable[[], T]]:
        """Provide a small function by which a function over the batches can fetch a large value."""
        return nullcontext(lambda: value)

    def is_cheap_to_reread(self) -> bool:
        """Tell whether a second look at the rows repeats no costly work."""
        return self.is_stored

    def check_writable(self) -> None:  # noqa: B027
        """Raise now what `write_parquet` would raise after the work is done."""

    def collected(self) -> Table:
        """Bring this table into this process, where its rows keep their order. It must be small."""
        return self

    def texts(self, name: str, as_text: Callable[[pa.Array], pa.Array] = ids.as_text) -> pa.Array:
        """Return a column of a small table as text, which by default is spelled as ids are."""
        parts: list[pa.Array] = self.fold(Columns((name,)), lambda batch: [as_text(batch[0])], add, [])
        return pa.chunked_array(parts, pa.string()).combine_chunks()

    def find(self, name: str) -> str:
        """Return the real name of a column, which may differ from `name` in case."""
        return ".".join(self.path(str(name)))

    def has(self, name: str) -> bool:
        """Tell whether `find` would find this column."""
        try:
            return bool(self.path(name))
        except InputError:
            return False

    def path(self, name: str, above: tuple[str, ...] = ()) -> tuple[str, ...]:
        """Split a name into the column and the fields within it, each under its real name."""
        present = self._fields(above) if above else self.columns
        try:
            return *above, names.find(name, present)
        except InputError:
            for cut in (at for at, character in enumerate(name) if character == "."):
                parents = [(*above, each) for each in present if names.folded(each) == names.folded(name[:cut])]
                if len(parents) == 1 and self._fields(parents[0]):
                    return self.path(name[cut + 1 :], parents[0])
            raise

    def is_vector(self, name: str) -> bool:
        """Tell whether the column holds all of a row's coordinates."""
        return self._kind(name)[0] == VECTOR

    def plain_columns(self) -> list[str]:
        """List the columns that hold one number, text or date a row, and that their name alone picks out."""
        counts = Counter(map(names.folded, self.columns))
        shapes = [each.column for each in self.shape_columns()]
        single = (name for name in self.columns if counts[names.folded(name)] == 1 and name not in shapes)
        return [name for name in single if self._kind(name)[0] in (SCALAR, LABEL)]

    def shape_columns(self) -> list[Spatial]:
        """List the geometry columns that the table still has."""
        return [each for each in self.spatial.every if each.column in self.columns] if self.spatial else []

    def wkb_columns(self) -> list[Spatial]:
        """List the geometry columns that Parquet will hold as WKB."""
        is_wkb = re.compile("binary|^geometry|^geography").search
        return [each for each in self.shape_columns() if is_wkb(self._kind(each.column)[1])]

    def resolve(self, columns: Columns) -> Columns:
        """Check the types of the columns, and return the columns under their real names. Reads no rows."""
        counts = Counter(self.columns)
        point = self._point_column(columns.features)
        features = tuple(name if counts[name] == 1 or point else self.find(name) for name in columns.features)
        weight = None if columns.weight is None else self.find(columns.weight)
        demand = None if columns.demand is None else self.find(columns.demand)
        for name, count in Counter(features if point is None else ()).items():
            if count > 1:
                raise InputError(f"Column {name!r} is given as a feature {count} times. Name each feature once.")
            if len(features) == 1:
                self._require(name, (SCALAR, VECTOR), "A feature must hold numbers, or a vector of numbers")
            else:
                self._require(name, (SCALAR,), "Each of several features must hold one number a row")
        if weight is not None:
            self._require(weight, (SCALAR,), "The weight must hold one number a row")
        if demand is not None:
            self._require(demand, (SCALAR,), "The demand must hold one number a row")
        id_name = None if columns.id is None else self.label_column(columns.id, "id")
        return Columns(features, weight, id_name, point, None if demand == weight else demand)

    def label_column(self, name: str, role: str) -> str:
        """Check and return the real name of a column whose values name rows or groups."""
        self._require(name := self.find(name), (SCALAR, LABEL), f"The {role} must hold text, a number or a date")
        return name

    def decoder(self, columns: Columns, metric: str = "euclidean") -> Decoder:
        """Make the function that turns each batch of `project` into checked numbers."""
        notations = {name: self.notation(name) for name in numeric_names(columns)}
        spatial = self.spatial if self.spatial and self.spatial.column == columns.point else None
        return Decoder(columns, metric, {name: value for name, value in notations.items() if value != PLAIN}, spatial)

    def stores_numbers(self, name: str) -> bool:
        """Tell whether the column has a numeric type, as opposed to text that may hold numbers."""
        kind, type_name = self._kind(name)
        return kind == SCALAR and not type_name.startswith(("str", "large_str", "char", "varchar"))

    def stores_durations(self, name: str) -> bool:
        """Tell whether the column has a type for spans of days or less."""
        type_name = self._kind(name)[1]
        return type_name.startswith(("duration", "interval day", "interval hour", "interval minute", "interval second"))

    def like(self, other: Table) -> Table:
        """Give this new table what `other` knows of how its values are written, and return it."""
        self.is_stored = other.is_stored
        self.is_text = other.is_text
        self.is_array = other.is_array
        self.notation = other.notation
        self.spatial = other.spatial
        self.durations = dict(other.durations)
        self.blank_headings = other.blank_headings
        return self

    def plane(self, columns: Columns) -> Spatial | None:
        """Return the projection of these coordinates, if one is stated."""
        return self.spatial if self.spatial and self.spatial.column == columns.point and self.spatial.plane else None

    def unit(self, columns: Columns) -> str | None:
        """Return the unit of the distances, if the table states one."""
        plane = self.plane(columns)
        return plane.unit if plane else None

    def _point_column(self, features: Sequence[str]) -> str | None:
        """Return the column `c` if the features are c.lat and c.lon, or c.x and c.y, and no such columns exist."""
        if len(features) != 2:
            return None
        name, _, first = features[0].rpartition(".")
        other, _, second = features[1].rpartition(".")
        if name != other or (first, second) not in AXES.values():
            return None
        if not self.has(name):
            is_centroid = name == CENTROID and not all(map(self.has, features))
            return self.spatial.column if is_centroid and self.spatial else None
        if all(map(self.has, features)) and not (self.spatial and self.spatial.column == name):
            return None
        kind, type_name = self._kind(name := self.find(name))
        if kind not in (SCALAR, SHAPE) or self.stores_numbers(name):
            raise InputError(f"A point must be text, WKB or a record; column {name!r} is of type {type_name}.")
        return name

    def _require(self, name: str, kinds: tuple[str, ...], rule: str) -> None:
        kind, type_name = self._kind(name)
        if kind not in kinds:
            raise InputError(f"{rule}; column {name!r} is of type {type_name}.")


def other_columns(table: Table, reading: Reading, others: Sequence[str | None]) -> list[str]:
    """Return the column "features", or else all columns that have no other use."""
    named = reading.weight, reading.demand, reading.id, *reading.places, *others
    taken = {table.find(name) for name in named if name is not None}
    return ["features"] if "features" in table.columns else [name for name in table.columns if name not in taken]
