"""Reading files into one Arrow table."""

from collections import Counter
from collections.abc import Sequence

import pyarrow as pa

from spark_fair.errors import InputError
from spark_fair.inputs.readers import columnar, json_files
from spark_fair.inputs.readers.containers import maps, workbooks
from spark_fair.inputs.readers.files import InputFile, readable
from spark_fair.inputs.readers.spec import Source
from spark_fair.inputs.tables.frames.failures import first_line
from spark_fair.inputs.tables.frames.local import ArrowTable
from spark_fair.inputs.tables.frames.portable import for_spark
from spark_fair.inputs.tables.frames.table import Table
from spark_fair.inputs.tables.values.durations import common_durations
from spark_fair.inputs.tables.values.numerals import PLAIN
from spark_fair.inputs.tables.values.spatial import common_spatial, spatial_of


def read(files: Sequence[InputFile], format_: str, source: Source) -> Table:
    """Read files of any format but CSV and NumPy's, with the types that Spark would give them."""
    tables = []
    for file in files:
        with readable(file.path):
            try:
                tables.append(_parse(file, format_, source))
            except (pa.ArrowException, OSError) as error:
                if getattr(error, "errno", None):
                    raise
                raise InputError(f"{file.path} is truncated, or is not valid {format_}: {first_line(error)}") from error
    spatial = common_spatial({file.path: spatial_of(each.schema) for file, each in zip(files, tables, strict=True)})
    combined = combine(files, tables)
    table = ArrowTable(for_spark(combined))
    table.spatial = spatial
    table.durations = common_durations([combined.schema])
    if format_ == "workbook":
        notations = {field.name: workbooks.notation_of(field) for field in tables[0].schema}
        table.notation = lambda name: notations.get(name, PLAIN)
        table.blank_headings = frozenset(field.name for field in tables[0].schema if workbooks.has_blank_heading(field))
    return table


def _parse(file: InputFile, format_: str, source: Source) -> pa.Table:
    if format_ == "json":
        return json_files.parse(file, source.encoding)
    if format_ == "geojson":
        return maps.read_geojson(file, source.encoding)
    if format_ == "map":
        return maps.read(file, source.layer, source.encoding)
    if format_ == "workbook":
        return workbooks.read(file, source)
    return columnar.read(file, format_)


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
