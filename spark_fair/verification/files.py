"""The verdict on each file of a result. A table is made again by the code that wrote it, and the two are compared."""

import json
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_fair.inputs.tables.local_table import ArrowTable
from spark_fair.inputs.tables.portable import for_spark
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.tables.wrapping import as_table
from spark_fair.inputs.values.spatial import GEO_HEADER
from spark_fair.publish.exports.formats import FILES
from spark_fair.publish.exports.maps import with_wkb, write_geojson
from spark_fair.publish.exports.tables import Tables
from spark_fair.results.labels import labelled, with_center_ids
from spark_fair.storage.centers_file import headings_of, read_csv
from spark_fair.storage.locating import literal, locate
from spark_fair.storage.location import Location
from spark_fair.storage.parquet_files import batches_in, schema_in
from spark_fair.storage.publishing import ASSIGNMENTS, DIGESTED, MANIFEST, SUCCESS, digest_of
from spark_fair.verification.claims import Finding, Stated, Unchecked, Verdict, unless
from spark_fair.verification.differences import (
    BATCH_ROWS,
    differences,
    fault_in_batches,
    fault_on_spark,
    is_same_cell,
    table_fault,
)
from spark_fair.verification.exports import export_fault
from spark_fair.verification.figures import Recount

_LATER_COLUMNS = ("fixed", "cluster_mean_distance")  # of `centers.csv`, which early releases did not write


def folder_findings(folder: Location, stated: Stated) -> Iterator[Verdict]:
    """Check that the folder is whole, and that the files of prose are those that the run wrote."""
    manifest = (folder / MANIFEST).read_json()
    listed: Any = manifest.get("files")
    is_listed = isinstance(listed, list) and all(isinstance(name, str) for name in listed)
    lost = {name for name in listed if not name.endswith(".crc")}.difference(folder.files()) if is_listed else set()
    faults = {
        "it is missing or damaged": not is_listed,
        f"{min(lost, default=None)} is missing": lost,
        f"{SUCCESS} is missing, or is there though a gate failed": (folder / SUCCESS).exists()
        == bool(stated.figures.get("failed_gates")),
    }
    yield unless(MANIFEST, faults, "each file that it lists is there")
    digests = manifest.get("sha256")
    for name in (name for name in DIGESTED if (folder / name).exists()):
        if digests is None and stated.is_before_doubts:
            yield Unchecked(name, "its words, since the release that wrote it kept no digest.")
        else:
            is_kept = isinstance(digests, dict) and digests.get(name) == digest_of(folder / name)
            yield unless(f"{name} digest", {"it is not the one in the manifest": not is_kept}, "as in the manifest")


def file_findings(recount: Recount) -> Iterator[Verdict]:
    """Check the tables in the folder of one plan."""
    stated = recount.stated
    job = recount.job
    model = stated.model
    is_fit = stated.figures["command"] == "fit"
    described = recount.described
    naming = recount.naming
    loads = recount.figures.loads
    totals = recount.figures.by_cluster if is_fit else loads.by_cluster if loads else {}
    centers = naming.centers(model, recount.fixed_clusters, totals, job.request.keep_columns)
    places = naming.places(model)
    changes = recount.comparison and recount.comparison.changes
    if stated.is_before_doubts:
        centers = _as_released(stated, centers, [*job.siting.columns, *described])
    yield from _table(stated, "centers.csv", centers)
    yield from _table(stated, "changes.csv", changes)
    yield from _table(stated, "groups.csv", recount.figures.groups)
    is_due = job.has_places and not stated.is_early
    yield from _file(stated, "centers.geojson", is_due, partial(_geojson_fault, recount, centers, places))
    if not is_fit:
        return

    assert stated.folder is not None
    today = recount.comparison.today.model if recount.comparison else None
    has_ids = stated.settings.get("export") and not stated.is_before_doubts
    id_columns = naming.id_columns(model, recount.comparison) if has_ids else []
    rows = with_wkb(with_center_ids(job, labelled(job, model, today), id_columns).without(job.unwanted_columns))
    parts = _parts(stated.folder / ASSIGNMENTS)
    may_lack_key = stated.is_before_doubts and job.inputs.table.spatial is not None  # of a GeoPackage, then not read
    optional = rows.columns[:1] if may_lack_key else []
    (assignments,) = _file(stated, ASSIGNMENTS, True, lambda _: _rows_fault(parts, rows, optional))
    yield assignments
    tables = Tables(
        job, model, centers, places, changes, recount.figures.groups, parts, rows.shape_columns(), stated.figures
    )
    for kind, name in FILES.items():
        is_due = kind in (stated.settings.get("export") or ())
        if assignments.holds:
            yield from _file(stated, name, is_due, partial(export_fault, kind, tables, stated.is_before_doubts))
        elif is_due:
            yield Unchecked(name, f"its rows are compared with {ASSIGNMENTS}/, which is false.")


def _file(stated: Stated, name: str, is_due: bool, fault_in: Callable[[Location], str | None]) -> Iterator[Finding]:
    """Give the verdict on a file, unless it is neither there nor due."""
    assert stated.folder is not None
    file = stated.folder / name
    if file.exists() or is_due:
        fault = fault_in(file) if file.exists() else "it is missing"
        yield unless(name, {str(fault): fault}, "it holds what the input gives")


def _table(stated: Stated, name: str, found: pd.DataFrame | None) -> Iterator[Finding]:
    def fault_in(file: Location) -> str | None:
        if found is None:
            return "the settings ask for no such table"
        return table_fault(file.read_bytes(), found)

    return _file(stated, name, found is not None, fault_in)


def _as_released(stated: Stated, centers: pd.DataFrame, further: list[str]) -> pd.DataFrame:
    """Leave out those `further` columns, and any later ones of ours, that an earlier release did not write."""
    assert stated.folder is not None
    file = stated.folder / "centers.csv"
    stored = set(read_csv(file.read_bytes())) if file.exists() else set()
    optional = {*further, *(_LATER_COLUMNS if stated.is_early else ())}
    return centers.drop(columns=[name for name in centers if name in optional and stored.isdisjoint(headings_of(name))])


def _geojson_fault(recount: Recount, centers: pd.DataFrame, places: np.ndarray, file: Location) -> str | None:
    if not recount.job.has_places:
        return "the centers are no places"
    with tempfile.TemporaryDirectory(prefix="spark-fair-") as scratch:
        write_geojson(centers, places, recount.stated.model, locate(scratch))
        found = json.loads((locate(scratch) / file.name).read_bytes())
    wrong = next(differences(file.read_json(), found, "", is_same_cell), None)
    return wrong and f"the input gives another {wrong.lstrip('.')}"


def _parts(folder: Location) -> list[Location]:
    """List the files that a reader of the folder takes for rows."""
    paths = [path for path in folder.files() if not any(name.startswith(("_", ".")) for name in path.split("/"))]
    return [folder / path for path in paths]


def _rows_fault(parts: list[Location], rows: Table, optional: list[str]) -> str | None:
    """Say how the rows in the files differ from the labelled `rows`, if they do. They may lack `optional` columns."""
    try:
        schemas = [schema_in(part) for part in parts]
        if not schemas or any(schema.names != schemas[0].names for schema in schemas):
            return "it has no files, or they differ in their columns"
        rows = rows.without([name for name in optional if name not in schemas[0].names])
        if isinstance(rows, ArrowTable):
            found = for_spark(rows.to_arrow()).to_batches(BATCH_ROWS)
            return fault_in_batches(chain.from_iterable(map(batches_in, parts)), found)
    except pa.ArrowException:
        return "it holds a file that cannot be read as Parquet"
    # The empty header of a map comes last, since Spark takes the types from the first file.
    paths = [literal(part.uri) for part in sorted(parts, key=lambda part: part.name.startswith(GEO_HEADER))]
    return fault_on_spark(as_table(rows.native().sparkSession.read.parquet(*paths)), rows)
