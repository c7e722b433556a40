"""A folder of Parquet files with one partition for each run date, which SQL readers take as one table.

Each partition holds a mark that lists the files which we wrote there. SQL readers pass over it, by its name.
"""

from collections.abc import Callable
from datetime import date
from typing import Any

from spark_fair.errors import OutputError
from spark_fair.storage.location import Location, to_json

DATE_COLUMN = "run_date"
MARK = "_spark_fair.json"

_PREFIX = f"{DATE_COLUMN}="


def is_in_catalog(name: str) -> bool:
    """Tell whether `--table` names a table of the catalog, and not a folder."""
    return "/" not in name and "\\" not in name


def check_table_folder(table: Location, day: date, has_labels: Callable[[Location], bool]) -> None:
    """Refuse a folder that holds anything but partitions, or whose newest one or that of `day` is not ours.

    In a partition without a mark, `has_labels` tells our files by their content.
    """
    if table.exists() and not table.is_folder():
        raise OutputError(f"The table {table} is a file. Name a new or empty folder.")
    strangers = [table / name for name in data_in(table) if not name.startswith(_PREFIX)]
    strangers += [table / name for name in ("_delta_log", ".hoodie", "_spark_metadata") if (table / name).exists()]
    for partition in filter(None, [_partition(table, day), newest_partition(table)]):
        strangers += _strangers_in(partition, has_labels)
    if strangers:
        raise OutputError(
            f"The table {table} holds {strangers[0]}, which spark-fair did not write, or wrote with other names for "
            "the cluster and the distance. Name a new folder."
        )


def newest_partition(table: Location, before: date | None = None) -> Location | None:
    """Return the last partition that holds files, among all or among those `before` a day."""
    names = [name for name in data_in(table) if name.startswith(_PREFIX)]
    earlier = [name for name in names if before is None or name < _partition(table, before).name]
    return next(filter(data_in, (table / name for name in reversed(earlier))), None)


def replace_partition(table: Location, day: date, fill: Callable[[Location], None], facts: dict[str, Any]) -> None:
    """Have `fill` write the day's files into a hidden folder, and then put that in the place of the day's partition.

    Its mark holds the `facts` too. A kill may leave the partition missing, or on an object store incomplete, but never
    with a row twice.
    """
    work = table / f".spark-fair-{day.isoformat()}"
    partition = _partition(table, day)
    work.delete()
    fill(work / "new")
    (work / "new" / MARK).write_text(to_json({"written_by": "spark-fair", **facts, "files": data_in(work / "new")}))
    if partition.exists() and not partition.renames_by_copy:
        partition.rename(work / "old")  # so that no reader sees it half deleted
    partition.delete()
    (work / "new").rename(partition)
    work.delete()


def data_in(folder: Location) -> list[str]:
    """List the names that SQL readers do not pass over."""
    return [name for name in folder.names() if not name.startswith(("_", "."))]


def _partition(table: Location, day: date) -> Location:
    return table / f"{_PREFIX}{day.isoformat()}"


def _strangers_in(partition: Location, has_labels: Callable[[Location], bool]) -> list[Location]:
    if partition.exists() and not partition.is_folder():
        return [partition]
    listed = (partition / MARK).read_json().get("files")
    names = [name for name in partition.names() if not name.startswith(".") and name not in (MARK, "_SUCCESS")]
    if isinstance(listed, list):
        return [partition / name for name in names if name not in listed]
    return [partition / name for name in names if not has_labels(partition / name)]
