"""A folder of Parquet files with one partition for each run date, which SQL readers take as one table."""

from collections.abc import Callable
from datetime import date

from spark_fair.errors import OutputError
from spark_fair.storage.location import Location

DATE_COLUMN = "run_date"


def is_in_catalog(name: str) -> bool:
    """Tell whether `--table` names a table of the catalog, and not a folder."""
    return "/" not in name and "\\" not in name


def check_table_folder(table: Location, day: date) -> None:
    """Refuse a folder that holds anything but such partitions, or a partition whose files another program wrote."""
    if table.exists() and not table.is_folder():
        raise OutputError(f"The table {table} is a file. Name a new or empty folder.")
    partition = _partition(table, day)
    strangers = [table / name for name in _data_in(table) if not name.startswith(f"{DATE_COLUMN}=")]
    strangers += [partition / name for name in _data_in(partition) if not name.startswith("part-")]
    strangers += [table / name for name in ("_delta_log", ".hoodie") if (table / name).exists()]
    if strangers:
        raise OutputError(
            f"The table {table} holds {strangers[0]}, which spark-fair did not write. "
            f"Name a new folder, or one that holds only {DATE_COLUMN}= folders."
        )


def replace_partition(table: Location, day: date, fill: Callable[[Location], None]) -> None:
    """Have `fill` write the day's files into a hidden folder, and then put that in the place of the day's partition.

    A kill may leave the partition missing, or on an object store incomplete, but never with a row twice.
    """
    work = table / f".spark-fair-{day.isoformat()}"
    partition = _partition(table, day)
    work.delete()
    fill(work / "new")
    if partition.exists() and not partition.renames_by_copy:
        partition.rename(work / "old")  # so that no reader sees it half deleted
    partition.delete()
    (work / "new").rename(partition)
    work.delete()


def _partition(table: Location, day: date) -> Location:
    return table / f"{DATE_COLUMN}={day.isoformat()}"


def _data_in(folder: Location) -> list[str]:
    """List the names that SQL readers do not pass over."""
    return [name for name in folder.names() if not name.startswith(("_", "."))]
