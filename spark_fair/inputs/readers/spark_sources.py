"""Reading with Spark's own sources."""

from collections.abc import Mapping, Sequence

import pyarrow as pa
from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F

from spark_fair.engines.adapter import adapter_of
from spark_fair.engines.spark.session import configured
from spark_fair.errors import InputError, MissingInputError
from spark_fair.inputs.readers import columnar, json_files
from spark_fair.inputs.readers.listing import InputFile, Listing
from spark_fair.inputs.readers.source import Source
from spark_fair.inputs.tables.failures import first_line, is_from_spark, translate_errors
from spark_fair.inputs.tables.portable import for_spark, is_nanoseconds
from spark_fair.inputs.values.names import check_table_name, name_sql, quoted
from spark_fair.storage.locating import literal

_NANOS_AS_NUMBERS = "spark.sql.legacy.parquet.nanosAsLong"
_TYPED_PARTITIONS = "spark.sql.sources.partitionColumnTypeInference.enabled"


def read_files(session: SparkSession, listing: Listing, format_: str, source: Source) -> DataFrame:
    """Read Parquet, ORC or JSON files with Spark."""
    options = {"mergeSchema": "true"}
    order = None
    if format_ == "json":
        _, is_array, order = json_files.layout_of(listing.files[0], source.encoding)
        # With multiLine, Spark reads the first value of each file and passes over the rest.
        if is_array and not all(json_files.layout_of(file, source.encoding).is_array for file in listing.files):
            raise InputError(f"Some files of {source.location} hold a JSON array and some do not. Give only one kind.")
        options = {"mode": "FAILFAST", "multiLine": str(is_array), "encoding": source.encoding or ""}
    reader = session.read.format(format_).options(**{key: value for key, value in options.items() if value})
    frame = load(session, reader, listing, listing.files, source.options)
    if not order:
        return frame
    place = {name: index for index, name in enumerate(order)}  # Spark sorts the fields of JSON
    return frame.select([quoted(name) for name in sorted(frame.columns, key=lambda name: place.get(name, len(place)))])


def read_parquet(session: SparkSession, listing: Listing, source: Source, stored: Sequence[pa.Field]) -> DataFrame:
    """Read Parquet files. Columns `stored` in nanoseconds come out as `for_spark` has them, which takes one pass."""
    zones = {field.name: field.type.tz for field in stored if is_nanoseconds(field.type)}
    if zones:
        session.conf.set(_NANOS_AS_NUMBERS, "true")  # and stays so, since the files are read later
    try:
        frame = read_files(session, listing, "parquet", source)
    except Exception as error:
        if "CANNOT_MERGE" in str(error) and (clash := _type_clash(listing.files)):
            raise InputError(clash) from error
        raise
    names = [name for name, kind in frame.dtypes if name in zones and kind == "bigint"]
    if not names:
        return frame
    rests = frame.selectExpr(*(f"max({name_sql(name)} % 1000 != 0)" for name in names)).collect()[0]
    forms = "timestamp_ntz'1970-01-01' + ({} div 1000) * interval '0.000001' second", "timestamp_micros({} div 1000)"
    times = {name: forms[bool(zones[name])] for name, rest in zip(names, rests, strict=True) if not rest}
    return frame.withColumns({name: F.expr(form.format(name_sql(name))) for name, form in times.items()})


def _type_clash(files: Sequence[InputFile]) -> str | None:
    """Describe the first column to which two Parquet files give types that Spark tells apart, or return None."""
    seen: dict[str, tuple[pa.DataType, InputFile]] = {}
    for file in files:
        if (schema := columnar.footer(file)) is None:
            continue
        for field in for_spark(schema.empty_table()).schema:
            kind, first = seen.setdefault(field.name, (field.type, file))
            if kind != field.type:
                return (
                    f"The input files give column {field.name!r} different types: {kind} in {first.path}, and "
                    f"{field.type} in {file.path}. Write it with one type, or choose the files with a glob or --where."
                )
    return None


def load(
    session: SparkSession,
    reader: DataFrameReader,
    listing: Listing,
    files: Sequence[InputFile],
    options: Mapping[str, str],
) -> DataFrame:
    """Load some of a listing's files. The values of `key=value` folders stay text."""
    scheme = "file://" if files[0].is_local else ""
    is_all = listing.is_whole and len(files) == len(listing.files)
    paths = [listing.folder] if listing.folder and is_all else [file.path for file in files]
    if listing.folder and files[0].partitions:
        reader = reader.option("basePath", scheme + listing.folder)
    with configured(session, _TYPED_PARTITIONS, "false"):
        return adapter_of(session).load(reader.options(**options), [scheme + literal(path) for path in paths])


def read_other(session: SparkSession, source: Source, format_: str) -> DataFrame:
    """Read a catalog table, or any source that Spark can find by name. The location `-` stands for none."""
    if format_ == "table":
        check_table_name(source.location)
    reader = session.read.options(**source.options)
    try:
        with translate_errors():
            path = None if source.location == "-" else source.location
            frame = reader.table(source.location) if format_ == "table" else reader.format(format_).load(path)
            frame.schema  # noqa: B018  # Spark Connect looks for the source only now
            return frame
    except Exception as error:
        if not isinstance(error, InputError) and not is_from_spark(error):
            raise
        said = first_line(error.__cause__ or error)
        if format_ == "table" and "cannot be found" in said:
            sought = "table" if source.format else "file, folder or table"
            raise MissingInputError(f"There is no {sought} named {source.location}.") from error
        kind = MissingInputError if "Path does not exist" in said else InputError
        raise kind(f"Spark cannot read {source.location} as {format_}: {said}") from error
