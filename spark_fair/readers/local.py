"""Reading files into one Arrow table."""

from collections import Counter
from collections.abc import Sequence

import pyarrow as pa

from spark_fair.errors import InputError
from spark_fair.readers import columnar, geojson, json_files
from spark_fair.readers.files import InputFile, readable
from spark_fair.tables.frames.failures import first_line
from spark_fair.tables.frames.local import ArrowTable
from spark_fair.tables.frames.portable import for_spark
from spark_fair.tables.frames.table import Table
from spark_fair.tables.values.spatial import common_spatial, spatial_of


def read(files: Sequence[InputFile], format_: str, encoding: str | None) -> Table:
    """Read Parquet, ORC, JSON or GeoJSON files, with the types that Spark would give them."""
    parse = {"json": json_files.parse, "geojson": geojson.parse}.get(format_)
    tables = []
    for file in files:
        with readable(file.path):
            try:
                tables.append(parse(file, encoding) if parse else columnar.read(file, format_))
            except (pa.ArrowException, OSError) as error:
                if getattr(error, "errno", None):
                    raise
                raise InputError(f"{file.path} is truncated, or is not valid {format_}: {first_line(error)}") from error
    spatial = common_spatial(
        {file.path: spatial_of(each.schema.metadata) for file, each in zip(files, tables, strict=True)}
    )
    table = ArrowTable(for_spark(combine(files, tables)))
    table.spatial = spatial
    return table


def combine(files: Sequence[InputFile], tables: Sequence[pa.Table]) -> pa.Table:
    """Put the files' tables end to end, matched by name, with the values of `key=value` folders as text columns."""
    parts = []
    for file, table in zip(files, tables, strict=True):
        if twins := [name for name, count in Counter(table.column_names).items() if count > 1]:
            raise InputError(f"{file.path} has more than one column named {twins[0]!r}. Rename all but one of them.")
        for key, value in file.partitions:
            table = table.drop_columns([key] if key in table.column_names else [])
            table = table.append_column(key, pa.repeat(pa.scalar(value, pa.string()), len(table)))
        # Spark and pandas store their own schema here, which would hide the columns that we add.
        parts.append(table.replace_schema_metadata())
    try:
        return pa.concat_tables(parts, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"The input files give one column different types: {first_line(error)}") from error
