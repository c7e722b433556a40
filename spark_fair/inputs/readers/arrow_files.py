"""Reading files in the driver, into one table."""

import io
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from spark_fair.errors import InputError
from spark_fair.inputs.readers import columnar, json_files, map_files, workbooks
from spark_fair.inputs.readers.listing import InputFile, readable
from spark_fair.inputs.readers.source import Source
from spark_fair.inputs.tables.failures import first_line
from spark_fair.inputs.tables.local_table import ArrowTable
from spark_fair.inputs.tables.portable import for_spark
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.tables.wrapping import as_table
from spark_fair.inputs.values.numerals import PLAIN, common_durations
from spark_fair.inputs.values.spatial import common_spatial, spatial_of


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
        return map_files.read_geojson(file, source.encoding)
    if format_ == "map":
        return map_files.read(file, source.layer, source.encoding)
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


def read_arrays(files: Sequence[InputFile]) -> Table:
    """Read the rows of the files' NumPy arrays, end to end. Nothing in them is ever unpickled."""
    arrays = [_load_array(file) for file in files]
    if len({array.shape[1:] for array in arrays}) > 1:
        raise InputError(f"The arrays in {files[0].path} and the files beside it differ in width.")
    return as_table(arrays[0] if len(arrays) == 1 else np.concatenate(arrays))


def _load_array(file: InputFile) -> np.ndarray:
    try:
        if file.is_local and not file.codec:
            array = np.asarray(np.load(str(file.place), mmap_mode="r", allow_pickle=False))
        else:
            array = np.lib.format.read_array(io.BytesIO(file.head()[0]), allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise InputError(f"{file.path} is truncated, or is no array of plain numbers: {error}") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2):
        raise InputError(
            f"{file.path} must hold numbers of shape (rows, features); it holds {array.dtype} of shape {array.shape}."
        )
    return array
