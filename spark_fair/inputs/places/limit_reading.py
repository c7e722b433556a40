"""Reading the most and the least load of each site from a column: of a list, or of the rows where those are sites."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import add

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_fair.assignment import keys_of
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.inputs.earlier import EarlierFit
from spark_fair.inputs.job import Job
from spark_fair.inputs.load_limits import LoadLimits
from spark_fair.inputs.matrix.matrix_table import MatrixTable
from spark_fair.inputs.places.lists import Listed
from spark_fair.inputs.places.row_sites import site_keys
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.tables.wrapping import as_table
from spark_fair.inputs.values import names
from spark_fair.inputs.values.decoding import Decoder
from spark_fair.inputs.values.tally import Faults, Tally, examples
from spark_fair.passes.shortlist import add_each
from spark_fair.settings import MAX_SITES, Columns, Settings

_LIMITS = ["most", "least"]
_COLUMN_SETTINGS = "capacity_column", "min_load_column"
_FILLERS = "capacity", "min_load"


@dataclass(frozen=True)
class _Reader:
    """Reads the `columns` of the most and the least load. One that a table lacks is None."""

    columns: tuple[str | None, ...]
    decoder: Decoder

    @staticmethod
    def of(table: Table, settings: Settings) -> "_Reader":
        found = [name and table.has(name) and table.find(name) for name in settings.limit_columns]
        columns = tuple(name or None for name in found)
        for name in filter(None, columns):
            if name not in table.plain_columns() and name in table.columns:
                raise InputError(f"A limit on the load must be one number a row, and column {name!r} holds none.")
        notations = {name: table.notation(name) for name in filter(None, columns)}
        return _Reader(columns, Decoder(Columns(()), notations=notations))

    @property
    def names(self) -> list[str]:
        return [name for name in self.columns if name is not None]

    def __call__(self, columns: Sequence[pa.Array]) -> tuple[np.ndarray, Tally]:
        """Return the limits in the columns of `names`, (n, 2) with NaN for a blank, and a tally of the bad ones."""
        faults = Faults(len(columns[0]))
        limits = np.full((len(columns[0]), 2), np.nan)
        places = [at for at, name in enumerate(self.columns) if name is not None]
        for at, name, column in zip(places, self.names, columns, strict=True):
            limits[:, at] = self.decoder.amounts_or_blanks(column, name, faults)
        return limits, Tally(len(limits), faults.counts, faults.examples)


def with_limits(listed: Listed, source: Table | EarlierFit, settings: Settings) -> Listed:
    """Return a list with the limits that its `source` states. A fit states them in its `centers.csv`."""
    if not any(settings.limit_columns):
        return listed
    if isinstance(source, EarlierFit):
        if listed.others is None:
            return listed
        source = as_table(listed.others.texts)
    reader = _Reader.of(source, settings)
    if source.is_array or not reader.names:
        return listed
    parts: list[tuple[np.ndarray, Tally]] = source.collected().fold(
        Columns((reader.names[0],)), lambda batch: [reader(batch.columns)], add, [], reader.names[1:]
    )
    sum((tally for _, tally in parts), Tally()).check_rows(None)
    has_limits = tuple(name is not None for name in reader.columns)
    return replace(listed, limits=np.vstack([limits for limits, _ in parts]), has_limits=has_limits)


def limits_of(job: Job) -> LoadLimits:
    """Gather what columns state for each place, and refuse a site or a center whose limits are missing or crossed.

    A fixed center's own value comes first, then that of the site at its place, and then that of today's center or of
    the row there. Fixed centers at one place count as one, and add up. Of other entries at one place, the largest
    counts.
    """
    settings = job.settings
    siting = job.siting
    if not any(settings.limit_columns):
        return LoadLimits()
    rows, row_sites = _of_rows(job)
    found = _largest(rows)
    for listed in siting.lists:
        if listed.limits is not None:
            entries = _entries(keys_of(listed.points), listed.limits)
            is_summed = listed is siting.fixed and not siting.is_audit
            found = (_summed(entries, listed) if is_summed else _largest(entries)).combine_first(found)
    found = found.sort_index()
    limits = LoadLimits(found.index.to_numpy(np.uint64), found[_LIMITS].to_numpy(np.float64))

    table = job.inputs.table
    sites = table.matrix.sites if isinstance(table, MatrixTable) else None
    fixed_keys = keys_of(siting.fixed.points) if siting.fixed else np.empty(0, np.uint64)

    def check(keys: np.ndarray, what: str, ids: pa.Array | None, own: np.ndarray | None = None) -> None:
        _check(limits.stated(keys, own), settings, what, ids)

    if siting.fixed is not None:
        own = siting.fixed.limits if siting.is_audit else None
        check(fixed_keys, "centers" if siting.is_audit else "fixed centers", _ids(siting.fixed, sites), own)
    if siting.is_audit:
        return limits
    if siting.sites is not None:
        check(keys_of(siting.sites.points), "sites", _ids(siting.sites, sites))
    elif sites is not None:
        check(keys_of(np.arange(len(sites))[:, None]), "sites of the distances", sites)
    else:
        check(row_sites, "rows, each of which is a site", None)
    return limits


def _ids(listed: Listed, sites: pa.Array | None) -> pa.Array | None:
    return listed.with_usual_ids().ids if sites is None else sites.take(listed.points[:, 0].astype(np.int64))


def _entries(keys: np.ndarray, limits: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(limits, pd.Index(keys, np.uint64), _LIMITS)


def _largest(entries: pd.DataFrame) -> pd.DataFrame:
    ranked = entries.sort_values(_LIMITS, ascending=[False, True])
    return ranked[~ranked.index.duplicated()]


def _summed(entries: pd.DataFrame, listed: Listed) -> pd.DataFrame:
    """Add up the limits at each place. An entry that repeats an id, or a site of a table, counts once."""
    if listed.ids is not None:
        entries = entries[~pd.MultiIndex.from_arrays([entries.index, listed.ids.to_pylist()]).duplicated()]
    elif listed.id_name is not None:
        return _largest(entries)
    return entries.groupby(level=0).sum(min_count=1)


def _of_rows(job: Job) -> tuple[pd.DataFrame, np.ndarray]:
    """Read the limits in the input, in one pass, if rows are sites or no list has them. Also returns those sites."""
    table, columns, siting = job.inputs.table, job.inputs.columns, job.siting
    are_sites = siting.sites is None and not siting.is_audit
    reader = _Reader.of(table, job.settings)
    is_listed = [any(listed.has_limits[at] for listed in (siting.sites, siting.fixed) if listed) for at in (0, 1)]
    for setting, name, own, is_found in zip(
        _COLUMN_SETTINGS, job.settings.limit_columns, reader.columns, is_listed, strict=True
    ):
        if name is not None and own is None and not is_found:
            present = list(dict.fromkeys([*siting.columns, *(table.columns if siting.sites is None else ())]))
            raise InputError(
                f"{spelled(setting)} names {name!r}, and neither the sites, the centers nor the input have that "
                f"column.{f' The columns are {names.listed(present)}.' if present else ''}"
            )
    if not are_sites:
        kept = (None if is_found else name for name, is_found in zip(reader.columns, is_listed, strict=True))
        reader = replace(reader, columns=tuple(kept))
    elif not isinstance(table, MatrixTable):
        _check_filled(reader, job.settings)
    none = np.empty(0, np.uint64)
    if not reader.names:
        return _entries(none, np.empty((0, 2))), none
    if are_sites and (count := table.count()) > MAX_SITES:
        raise InputError(
            f"With limits of their own, the rows are a list of sites, of which there may be {MAX_SITES:,}. "
            f"There are {count:,}: list fewer with {spelled('sites')}."
        )
    wanted = None if are_sites else keys_of(np.vstack([listed.points for listed in siting.lists]))
    decoder = table.decoder(columns, job.inputs.metric)
    extra = [*reader.names, *filter(None, [columns.id])]

    def read(batch: pa.RecordBatch) -> tuple[list[tuple[np.ndarray, ...]], Tally]:
        numbers = decoder(batch)
        if not len(numbers.points):
            return [], Tally()
        keys = site_keys(decoder, batch, numbers)
        rows = np.arange(len(keys)) if wanted is None else np.flatnonzero(np.isin(keys, wanted))
        positions = np.flatnonzero(numbers.valid)[rows]
        limits, tally = reader([column.take(positions) for column in batch.columns[-len(extra) :][: len(reader.names)]])
        has_weight = np.ones(len(rows), bool) if numbers.weights is None else numbers.weights[rows] > 0
        return [(keys[rows], limits, keys[rows][has_weight])], tally

    zero: tuple = [(none, np.empty((0, 2)), none)], Tally()
    with job.context.stage("sites"):
        parts, tally = table.fold(columns, read, add_each, zero, extra)
        job.context.stages.count_pass()
    tally.check_rows(None)
    keys, limits, sites = map(np.concatenate, zip(*parts, strict=True))
    return _entries(keys, limits), sites


def _check_filled(reader: _Reader, settings: Settings) -> None:
    """Refuse rows that are sites, if only the fixed centers have a column of limits and no setting fills it."""
    for name, own, filler in zip(settings.limit_columns, reader.columns, _FILLERS, strict=True):
        if name is not None and own is None and getattr(settings, filler) is None:
            raise InputError(
                f"Each row is a site here, and the input has no column {name!r}. "
                f"Give {spelled(filler)} for the new centers, or list the sites with {spelled('sites')}."
            )


def _check(limits: np.ndarray, settings: Settings, what: str, ids: pa.Array | None) -> None:
    """Refuse blanks that no setting fills, and a least load above the most. Rows have no `ids` to show."""

    def counted(is_bad: np.ndarray) -> str:
        shown = "" if ids is None else f", such as {examples(ids.filter(is_bad))}"
        return f"{is_bad.sum():,} of the {len(is_bad):,} {what}{shown}"

    filled = []
    for values, name, filler in zip(limits.T, settings.limit_columns, _FILLERS, strict=True):
        usual = getattr(settings, filler)
        if name is not None and usual is None and np.isnan(values).any():
            raise InputError(
                f"There is no {name!r} for {counted(np.isnan(values))}. "
                f"Fill it in, or give {spelled(filler)} for the blanks."
            )
        filled.append(values if usual is None else np.where(np.isnan(values), usual, values))
    most, least = filled
    if (is_crossed := least > most).any():
        first = is_crossed.argmax()
        raise InputError(
            f"The least load is above the most for {counted(is_crossed)}: "
            f"{least[first]:,.10g} against {most[first]:,.10g}. Correct one of the two."
        )
