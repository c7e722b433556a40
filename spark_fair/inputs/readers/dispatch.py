"""Opening a `Source` as a table: choosing the reader and the engine, and describing the files for a retry."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import re
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np

from spark_fair.core.redaction import redacted, shown_options
from spark_fair.engines.adapter import adapter_of
from spark_fair.engines.spark.session import has_java
from spark_fair.errors import EmptyInputError, InputError, MissingInputError
from spark_fair.inputs.readers import (
    arrow_files,
    columnar,
    containers,
    csv_text,
    file_formats,
    json_files,
    map_files,
    notation,
)
from spark_fair.inputs.readers.csv_text import CsvText
from spark_fair.inputs.readers.listing import InputFile, Listing, list_files
from spark_fair.inputs.readers.source import Source
from spark_fair.inputs.tables.failures import translate_errors
from spark_fair.inputs.tables.local_table import ArrowTable
from spark_fair.inputs.tables.portable import is_foreign
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.tables.wrapping import as_table, on_spark
from spark_fair.inputs.values.numerals import common_durations
from spark_fair.inputs.values.spatial import common_spatial, spatial_of
from spark_fair.storage.locating import literal

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


Session = Callable[[], "SparkSession"]

LOCAL_BYTES = 300 << 20  # "auto" reads up to this much in the driver, once unpacked
SAMPLE_BYTES = 32 << 20  # the driver looks at this much text before Spark reads it
MANY_FILES = 256  # of more CSV files than this, the driver opens only some before Spark reads them
_COLUMNAR_PACKING = 4  # A Parquet or ORC file counts as this many times its size.
_REMOTE_THRIFT = 8  # Of remote text the driver looks at this many times less.
_WHOLE_THRIFT = 8  # Text that is this many times smaller than a sample is looked at whole.
_TABLE_NAME = re.compile(r"(\w+|`[^`/]+`)(\.(\w+|`[^`/]+`)){0,2}")
_LISTED_FILES = 20
_NOTATION_FILES = 8  # whose first rows show the decimal marks
_FOOTERS = 8  # Parquet files, evenly spaced, whose types and CRS the driver looks at


@translate_errors()
def open_table(source: Source, engine: str, session: Session) -> Table:
    """Open the rows of `source`. `session` is called only if Spark is needed.

    Whatever the engine, a filter, a reader option, a remote file or a format of Spark's alone gives a Spark table.
    """
    source, listing = _located(source, engine, session)
    if listing:
        listing.check_finished(source.location)
    format_ = file_formats.detect(listing.files, source.format) if listing else source.format or "table"
    _check_layer(source, format_)
    if format_ == "csv":
        source = source.for_csv()
    if listing is None or format_ not in file_formats.KNOWN:
        from spark_fair.inputs.readers.spark_sources import read_other

        table = as_table(read_other(session(), source, format_))
    else:
        is_for_spark = engine == "spark" or _needs_spark(source, listing, format_, engine)
        table = _open_files(source, listing, format_, session if is_for_spark else None)
        table.is_stored = True
    if not table.columns:
        raise EmptyInputError(f"{source.location} is empty: it has no rows.")
    if (decimal := source.decimal) and table.notation is Table.notation:
        table.notation = lambda _name: decimal
    return _filtered(table, source.where) if source.where else table


def describe_input(source: Source, session: Session) -> dict[str, Any]:
    """Describe an input, without reading rows, so that a retry can tell whether it has changed.

    `digest` covers the path, size and time of every file; it is None for a source without files, whose
    changes cannot be seen. Reader options may hold passwords, so only their names are shown.
    """
    described = dataclasses.asdict(dataclasses.replace(source, options={}))
    described |= {"options": sorted(source.options), "digest": None}
    del described["named"]  # The settings hold those names.
    if source.layer is None:
        del described["layer"]  # as in the summaries of versions that had no layers
    _, listing = _located(source, "auto", session)
    if listing is None:
        return described | _catalog_table(source, session) if source.format in (None, "table") else described
    parts = [part for file in listing.files for part in (file, *map_files.sidecars(file))]
    files = [{"path": file.path, "bytes": file.size, "modified": file.modified} for file in parts]
    digest = _digest(files, source)
    return described | {"digest": digest, "count": len(files), "bytes": listing.size, "files": files[:_LISTED_FILES]}


def _digest(files: list[Any], source: Source) -> str:
    """Digest the files and the reader's options, less any secret, which a plain digest would let someone guess."""
    shown = [redacted(files), sorted(shown_options(source.options).items())]
    return hashlib.sha256(json.dumps(shown).encode()).hexdigest()


def _located(source: Source, engine: str, session: Session) -> tuple[Source, Listing | None]:
    """Return the source and its `_listing`. If nothing has the location's name, it is read as `FILE#LAYER`."""
    cuts = [at for at, character in enumerate(source.location) if character == "#" and at]
    if cuts and source.format in (None, *file_formats.KNOWN) and list_files(source.location, session) is None:
        at = next((at for at in reversed(cuts) if list_files(source.location[:at], session) is not None), None)
        if at is not None:
            if source.layer is not None:
                raise InputError(f"{source.location} names a layer after its #, and so does --layer. Leave one out.")
            source = dataclasses.replace(source, location=source.location[:at], layer=source.location[at + 1 :] or None)
    return source, _listing(source, engine, session)


def _check_layer(source: Source, format_: str) -> None:
    if source.layer is not None and format_ not in file_formats.CONTAINERS:
        raise InputError(
            f"{source.location} is read as {format_}, which has no sheets, layers or members, so none is "
            f"{source.layer!r}. Leave that name out."
        )


def _listing(source: Source, engine: str, session: Session) -> Listing | None:
    """List the source's files, or return None if Spark is to look it up by name."""
    if source.format is not None and source.format not in file_formats.KNOWN:
        return None
    listing = list_files(source.location, session)
    if listing is not None:
        if source.where:
            from spark_fair.inputs.readers.where import pruned

            listing = pruned(listing, source, session)
        wanted = set(file_formats.without_sidecars([file.path for file in listing.files]))
        return dataclasses.replace(listing, files=[file for file in listing.files if file.path in wanted])
    is_file_name = file_formats.is_file_name(source.location)
    if source.format is None and engine != "local" and not is_file_name and _TABLE_NAME.fullmatch(source.location):
        return None
    is_glob = re.search(r"[*?\[{]", source.location)
    raise MissingInputError(f"No file matches {source.location}." if is_glob else f"{source.location} does not exist.")


def _catalog_table(source: Source, session: Session) -> dict[str, Any]:
    """Describe a catalog table by the files that its filter leaves, if it has any."""
    from spark_fair.inputs.readers.where import catalog_files

    with translate_errors():
        files = catalog_files(source, session())
    digest = _digest(files, source)
    return {
        "in_catalog": True,
        "digest": digest if files else None,
        "count": len(files),
        "files": files[:_LISTED_FILES],
    }


def _needs_spark(source: Source, listing: Listing, format_: str, engine: str) -> bool:
    """Tell whether files go to Spark although the user has not asked for it."""
    if source.where or source.options or not listing.files[0].is_local:
        return True
    if format_ == "orc" and has_java() and columnar.is_orc_for_spark(listing.files[0]):
        return True
    limit = LOCAL_BYTES // _COLUMNAR_PACKING if format_ in ("parquet", "orc") else LOCAL_BYTES
    return engine == "auto" and format_ not in file_formats.ON_DRIVER and not listing.fits(limit)


def _open_files(source: Source, listing: Listing, format_: str, spark: Session | None) -> Table:
    """Read with Arrow if `spark` is None. Files that Spark would miss or misread are read with Arrow and sent to it."""
    is_hidden = (
        spark is not None
        and format_ not in file_formats.ON_DRIVER
        and (_is_hidden(listing, source) or _is_unseen(listing, source, spark()))
    )
    if spark is None or is_hidden or format_ in file_formats.ON_DRIVER:
        _check_unpacked(source, listing)
    if format_ == "csv":
        return _open_csv(source, listing, spark, is_hidden)
    if format_ == "parquet" and (empty := next((file for file in listing.files if not file.size), None)):
        raise InputError(f"{empty.path} is truncated: it has no bytes.")
    is_odd = spark is not None and format_ == "json" and not source.options and _is_odd_json(listing, source)
    if spark is None or is_hidden or is_odd or format_ in file_formats.ON_DRIVER:
        return _sent(_on_driver(source, listing, format_), spark)
    if format_ == "parquet":
        return _open_parquet(source, listing, spark)
    from spark_fair.inputs.readers.spark_sources import read_files

    return as_table(read_files(spark(), listing, format_, source))


def _open_parquet(source: Source, listing: Listing, spark: Session) -> Table:
    """Read Parquet with Spark, unless some files show a type that only Arrow reads."""
    from spark_fair.inputs.readers.spark_sources import read_parquet

    probed = [listing.files[at] for at in np.unique(np.linspace(0, len(listing.files) - 1, _FOOTERS, dtype=int))]
    footers = {file.path: schema for file in probed if (schema := columnar.footer(file)) is not None}
    fields = [field for schema in footers.values() for field in schema]
    if foreign := next((field for field in fields if is_foreign(field) or columnar.is_foreign_geometry(field)), None):
        if listing.size > LOCAL_BYTES or source.options:
            kind = "geometry, in a CRS" if columnar.is_foreign_geometry(foreign) else foreign.type
            raise InputError(
                f"Column {foreign.name!r} is of type {kind}, which Spark cannot read. "
                "Convert it or leave it out, or use --engine local."
            )
        return _sent(_on_driver(source, listing, "parquet"), spark)
    table = as_table(read_parquet(spark(), listing, source, fields))
    if footers:
        table.spatial = common_spatial({path: spatial_of(schema) for path, schema in footers.items()}) or table.spatial
        table.durations = common_durations(footers.values())
    return table


def _check_unpacked(source: Source, listing: Listing) -> None:
    """Refuse packed files that hold more than the driver should read."""
    if not Listing([file for file in listing.files if file.is_packed()]).fits(containers.MAX_UNPACKED_BYTES):
        raise _too_large(source, "Unpack it first or, if it is CSV or JSON, leave --engine at auto.")


def _too_large(source: Source, remedy: str) -> InputError:
    most = containers.MAX_UNPACKED_BYTES >> 30
    return InputError(f"{source.location} unpacks to over {most} GB, which is the limit without Spark. {remedy}")


def _on_driver(source: Source, listing: Listing, format_: str) -> Table:
    if format_ == "archive":
        return _open_archives(source, listing)
    if format_ == "npy":
        return arrow_files.read_arrays(listing.files)
    return arrow_files.read(listing.files, format_, source)


def _open_archives(source: Source, listing: Listing) -> Table:
    """Read the chosen member of each zip file, as if those were the files of the input."""
    with ExitStack() as folders:
        members = []
        for file in listing.files:
            member, layer = folders.enter_context(containers.unpacked(file, source.layer))
            members.append(dataclasses.replace(member, partitions=file.partitions))
            if Listing(members).size > containers.MAX_UNPACKED_BYTES:
                raise _too_large(source, "Unpack it first.")
        format_ = file_formats.detect(members, None if source.format == "archive" else source.format)
        if format_ == "archive":
            raise InputError(f"{members[0].path} is an archive within an archive. Unpack the outer one.")
        source = dataclasses.replace(source, location=members[0].path, layer=layer)
        _check_layer(source, format_)
        source = source.for_csv()
        if source.options:
            raise InputError(f"--option is for Spark's readers, which cannot read {members[0].path}. Unpack it first.")
        return _open_files(source, Listing(members), format_, None)


def _open_csv(source: Source, listing: Listing, spark: Session | None, is_hidden: bool) -> Table:
    """Read CSV files with Spark or with Arrow, and work out how each column writes its numbers."""
    budget = SAMPLE_BYTES if listing.files[0].is_local else SAMPLE_BYTES // _REMOTE_THRIFT
    if spark is not None and not is_hidden and len(listing.files) > MANY_FILES:
        from spark_fair.inputs.readers import csv_spark

        found = csv_spark.lay_out_many(spark(), listing, source, budget)
    else:
        is_whole = spark is None or is_hidden or listing.fits(SAMPLE_BYTES // _WHOLE_THRIFT)
        found = csv_text.lay_out(listing.files, source, None if is_whole else budget)
    texts = [text for _, text in found]
    if spark is None or is_hidden or (not source.options and _is_for_arrow(texts)):
        parsed = arrow_files.combine([file for file, _ in found], list(map(csv_text.parse, texts)))
        table = _sent(ArrowTable(parsed), spark)
    else:
        from spark_fair.inputs.readers import csv_spark

        table = as_table(csv_spark.read(spark(), listing, found, source))
    table.is_text = True
    samples = [csv_text.parse_sample(text) for text in texts[:_NOTATION_FILES]]
    has_semicolons = any(text.layout.delimiter == ";" for text in texts)
    table.notation = notation.detect(samples, source, source.location, has_semicolons=has_semicolons)
    layout = texts[0].layout
    table.blank_headings = frozenset(
        name for name, field in zip(layout.names, layout.header, strict=False) if not field
    )
    return table


def _is_for_arrow(texts: list[CsvText]) -> bool:
    """Tell whether the driver holds all the text already, and Spark could not split it or would read it otherwise."""
    layouts = {text.layout for text in texts}
    is_odd = any(
        layout.above
        or layout.below
        or len(layout.header_lines) > 1
        or layout.encoding != "utf-8"
        or layout.quoting.has_newlines
        or layout.quoting.is_loose
        for layout in layouts
    )
    return is_odd and all(text.is_whole for text in texts)


def _is_odd_json(listing: Listing, source: Source) -> bool:
    """Tell whether the JSON is small, and in an encoding or a layout that Spark would misread."""
    layout = json_files.layout_of(listing.files[0], source.encoding)
    return (layout.encoding != "utf-8" or (layout.keys is None and not layout.is_array)) and listing.fits(SAMPLE_BYTES)


def _is_hidden(listing: Listing, source: Source) -> bool:
    """Tell whether Spark would miss some file because of its name. The first file's compression stands for all."""
    suspects: list[InputFile] = [listing.files[0], *(file for file in listing.files[1:] if ":" in file.name)]
    hidden = next((file for file in suspects if file.is_hidden_from_spark()), None)
    if hidden and (source.options or listing.size > LOCAL_BYTES):
        raise InputError(
            f"Spark cannot read {hidden.path} under that name. Rename it: no _ or . first, no colon, "
            "and .gz at the end if it is gzipped."
        )
    return hidden is not None


def _is_unseen(listing: Listing, source: Source, session: SparkSession) -> bool:
    """Tell whether the files are on a client's own disk, which its Spark Connect server does not share."""
    first = listing.files[0]
    if not first.is_local or adapter_of(session).sees("file://" + literal(first.path), first.size):
        return False
    if source.options or listing.size > LOCAL_BYTES:
        raise InputError(
            f"The Spark Connect server cannot see {first.path}, and the client sends only up to {LOCAL_BYTES >> 20} MB "
            "that need no --option. Put the input on a file system that both reach."
        )
    return True


def _sent(table: Table, spark: Session | None) -> Table:
    """Send a table to Spark, unless `spark` is None."""
    return table if spark is None or not table.columns else on_spark(table, spark)


def _filtered(table: Table, condition: str) -> Table:
    from spark_fair.inputs.readers import where

    frame = table.native()
    frame = where.apply_to_text(frame, condition, table.notation) if table.is_text else where.apply(frame, condition)
    return as_table(frame).like(table)
