"""A command's `--output`: checked before the work, skipped on a retry, and published whole."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from spark_fair.context import Context
from spark_fair.core.redaction import redacted
from spark_fair.core.spelling import spelled
from spark_fair.doubts.files import unfilled_placeholder
from spark_fair.engines.adapter import adapter_of
from spark_fair.errors import InputError, OutputError
from spark_fair.request import Output
from spark_fair.settings import DECLARED
from spark_fair.storage.dated import LATEST, Series
from spark_fair.storage.dated_table import is_in_catalog
from spark_fair.storage.locating import literal, overlap
from spark_fair.storage.location import Location, to_json
from spark_fair.storage.publishing import SUCCESS, SUMMARY, Publication, is_finished

Settle = Callable[[], Mapping[str, Any]]
FRAME = "python frame"  # The format of an input that a program holds, and that so has no path.


@dataclass(frozen=True)
class Published:
    """A result's summary, its folder, and a closing line that says what became of it.

    `was_done` says that an earlier try had published it.
    """

    summary: dict[str, Any]
    place: Location
    line: str
    was_done: bool = False


@dataclass(frozen=True)
class Destination:
    """A locked output folder. Write files into `draft`, then call `publish` or `reject`.

    `finished` is set if an earlier run of this date did the same thing, and then nothing is left to do.
    """

    series: Series | None
    finished: Published | None
    _publication: Publication

    @property
    def folder(self) -> Location:
        return self._publication.folder

    @property
    def draft(self) -> Location:
        return self._publication.draft

    def bulk_folder(self, name: str) -> Location:
        return self._publication.bulk_folder(name)

    def check_shared(self, is_on_spark: bool, context: Context) -> None:
        """Refuse now an output that a Spark Connect server would write to a disk of its own."""
        if is_on_spark and not (spark := adapter_of(context.session())).has_jvm:
            probe = self.draft / "probe"
            probe.write_text(self.draft.name)
            is_seen = spark.sees(literal(probe.uri), len(self.draft.name))
            probe.delete()
            if not is_seen:
                raise OutputError(
                    "The Spark Connect server cannot see the output folder. Name one that both it and this machine "
                    "reach, such as a bucket or a common mount, or use --engine local."
                )

    def expect_files(self) -> None:
        self._publication.expect_files()

    def publish(self, summary: dict[str, Any]) -> Published:
        (self.draft / SUMMARY).write_text(to_json(summary))
        self._publication.publish()
        if self.series:
            self.series.update_pointer()
        return Published(summary, self.folder, f"Results: {self.folder}")

    def reject(self, summary: dict[str, Any]) -> Published:
        """Keep the draft as evidence of a failed gate."""
        (self.draft / SUMMARY).write_text(to_json(summary))
        place = self._publication.reject()
        return Published(summary, place, f"Evidence, with no {SUCCESS}: {place}")


@contextmanager
def open_destination(
    run: Context,
    output: Output,
    record: dict[str, Any],
    read_paths: Sequence[str | None],
    settle: Settle,
) -> Iterator[Destination]:
    """Lock the output folder, which must lie apart from the input and from the other `read_paths`.

    `record` and `settle` are as for `differences`.
    """
    unfilled_placeholder.ask(spelled("output"), output.dated_folder)
    unfilled_placeholder.ask(spelled("table"), output.table or "")
    folder = run.locate(output.dated_folder)
    series = Series.of_output(output.folder, run.locate)
    written = [folder, series.root / LATEST] if series else [folder]
    if table := output.table:
        if is_in_catalog(table) and table.lower() == str(record["input"]["location"]).lower():
            raise OutputError(f"The table {table} is this run's input. Name another one.")
        if files := _files_of_table(run, table) if is_in_catalog(table) else table:
            if overlap(run.locate(files), folder):
                raise OutputError(f"The table {table} and the output {folder} overlap. Give each a folder of its own.")
            written.append(run.locate(files))
    for path in filter(None, [_stored_at(run, record["input"]), *read_paths]):
        _check_apart(run, path, written)
    if series:
        series.check_pointer()

    with Publication(folder, overwrite=output.overwrite) as publication:
        finished = None
        if (series or output.has_run_date) and not output.overwrite and is_finished(folder):
            finished = _same_run(folder, record, settle)
            if series:
                series.update_pointer()  # the first try may have been killed just before this
        else:
            publication.check_replaceable()
        yield Destination(series, finished, publication)


def _stored_at(run: Context, source: dict[str, Any]) -> str | None:
    """The path of the input's files. For a catalog table, the catalog knows it."""
    if source["format"] == FRAME:
        return None
    return _files_of_table(run, source["location"]) if source.get("in_catalog") else source["location"]


def _files_of_table(run: Context, name: str) -> str | None:
    """Return the folder of a catalog table, or None if there is no such table or it has no files."""
    from pyspark.errors import PySparkException

    try:
        facts = run.session().sql("DESCRIBE TABLE EXTENDED IDENTIFIER(:name)", {"name": name}).collect()
    except PySparkException:  # opening the table will say what is wrong with it
        return None
    return {fact[0]: fact[1] for fact in facts}.get("Location")


def _check_apart(run: Context, path: str, written: Sequence[Location]) -> None:
    try:
        source = run.locate(path)
    except InputError:  # not a path, but an address that some Spark source knows
        return
    for place in written:
        if overlap(source, place):
            raise OutputError(
                f"The output {place} overlaps {path}, which this run reads. "
                "Write to a place that is neither inside it nor around it."
            )


def _same_run(folder: Location, record: dict[str, Any], settle: Settle) -> Published:
    summary = (folder / SUMMARY).read_json()
    if differing := differences(summary, record, settle):
        raise OutputError(
            f"{folder} holds a finished result that differs from this run in: {', '.join(differing)}. "
            "Add --overwrite to replace it, or choose another --output."
        )
    line = f"Already done, with the same settings and input: {folder}"
    if record["input"]["digest"] is None:
        line = f"Already done, with the source as it was then ({spelled('overwrite')} reads it anew): {folder}"
    return Published(summary, folder, line, was_done=True)


# A night that was let through this gate by hand is done, also when its scheduler tries it again.
_FREE = {"max_weight_change", *(name for name, setting in DECLARED.items() if not setting.affects_result)}


def differences(summary: Mapping[str, Any], record: Mapping[str, Any], settle: Settle) -> list[str]:
    """Name what differs between the `summary` of a finished run and the `record` of this one.

    `settle` opens the input, and returns the settings with what that decides. It is called only where this run leaves
    a setting to the input, and the finished one did not.
    """
    asked = redacted(json.loads(to_json(record)))
    stored = summary.get("settings", {})
    free = _FREE | set(asked["left_open"]).intersection(summary.get("left_open", ()))

    differing = [name for name in ("command", "run_date", "input") if summary.get(name) != asked[name]]
    differing += [name for name, value in asked["settings"].items() if name not in free and stored.get(name) != value]
    if differing and set(differing) <= set(asked["left_open"]):
        settled = settle()
        return [name for name in differing if stored.get(name) != settled[name]]
    return differing
