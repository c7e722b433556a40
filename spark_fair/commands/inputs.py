"""Opening what a command reads: the input, its distances, and lists of sites."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from spark_fair.api.inputs import Inputs, inputs_of
from spark_fair.api.sites import Listed, Siting, read_centers, read_sites
from spark_fair.commands.options import reading_from, source_from
from spark_fair.core.model import Model
from spark_fair.errors import InputError
from spark_fair.pipeline.labelling import check_free
from spark_fair.pipeline.shares import limits_of
from spark_fair.readers.source import Source, describe_input, open_table
from spark_fair.runs.run import Run
from spark_fair.runs.values import Values, dated
from spark_fair.tables.frames.failures import translate_errors
from spark_fair.tables.frames.table import Table

_READING_FLAGS = "format", "option", "no-header", "delimiter", "encoding", "decimal", "skip-rows", "where"


def new_columns(values: Values, has_outliers: bool) -> dict[str, str]:
    names = sorted(name for name in values if name.endswith("_column") and (has_outliers or name != "outlier_column"))
    return {name: values[name] for name in names}


def described_reading(run: Run, values: Values) -> dict[str, Any]:
    """For the request: the columns, the further files, and the shares that are wanted."""
    asked = {name: value for name, value in vars(reading_from(values)).items() if name != "metric"}
    asked |= {"within": limits_of(values["within"]), "group": values.get("group"), "site_id": values.get("site_id")}
    for name in ("sites", "distances"):
        path = dated(values, name)
        asked |= {name: path, f"{name}_digest": path and describe_input(Source(path), run.session)["digest"]}
    return asked


def other_paths(values: Values) -> list[str | None]:
    return [dated(values, name) for name in ("sites", "distances", "fixed_centers")]


@contextmanager
def open_inputs(
    run: Run, values: Values, engine: str, has_outliers: bool, model: Model | None = None
) -> Iterator[Inputs]:
    """Within this, a failure that the input causes is an InputError."""
    source, path = source_from(values), dated(values, "distances")
    with translate_errors():
        with run.stage("open"):
            table = open_table(source, engine, run.session)
            check_free(table.columns, **new_columns(values, has_outliers))
            if "cluster_column" in values:
                table.check_writable()
            with _naming("distances", path):
                distances = (
                    open_table(Source(path), "spark" if table.is_spark else engine, run.session) if path else None
                )
            inputs = inputs_of(
                table, reading_from(values), distances, model=model, others=[values.get("group")], may_guess=False
            )
            if values.get("group"):
                inputs.table.label_column(values["group"], "group")
        # Plain files are cheaper to read twice than to keep. A filter or another source may not answer the same twice.
        is_read_again = "cluster_column" in values and bool(source.where or source.format)
        with inputs.table.cached() if is_read_again else nullcontext(), inputs.held():
            yield inputs


def open_siting(run: Run, values: Values, inputs: Inputs, centers: str | None) -> Siting:
    """`centers` is the path of those that are fixed, or audited."""

    def listed(path: str | None, read: Callable[[Table], Listed]) -> Listed | None:
        with _naming("sites", path):
            return read(open_table(Source(path), "auto", run.session)) if path else None

    with run.stage("open"):
        sites = listed(dated(values, "sites"), lambda table: read_sites(table, inputs, values["site_id"]))
        return Siting(sites, listed(centers, lambda table: read_centers(table, inputs, sites, values["site_id"])))


@contextmanager
def _naming(what: str, path: str | None) -> Iterator[None]:
    try:
        with translate_errors():
            yield
    except InputError as error:
        is_about_reading = any(f" --{flag}" in str(error) for flag in _READING_FLAGS)
        scope = " (Flags for reading the input do not apply to this file.)" * is_about_reading
        raise InputError(f"The {what} in {path} cannot be used. {error}{scope}") from error
