"""From a table to blocks of distinct rows, on the engine that suits it."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from operator import add

from spark_fair.core.geometry import Geometry
from spark_fair.core.notes import notes
from spark_fair.core.stages import Stages
from spark_fair.doubts.coordinates import zero_place
from spark_fair.engines import build_note
from spark_fair.engines.adapter import BlockSource, adapter_of
from spark_fair.engines.blocks import Blocks
from spark_fair.engines.local import LocalBlocks
from spark_fair.errors import InputError
from spark_fair.inputs.doubting import Glancing, Places, ask_of_points, ask_of_weights
from spark_fair.inputs.load_limits import LoadLimits
from spark_fair.inputs.matrix.matrix_table import MatrixTable
from spark_fair.inputs.tables.failures import translate_errors
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values.decoding import Decoder, check_width
from spark_fair.inputs.values.tally import Tally
from spark_fair.passes.counts import Counts, count_rows, moments
from spark_fair.settings import Columns, Settings

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Loaded:
    """A table that has been read: its blocks, and what the first pass learnt of its rows.

    `limits` holds the loads that columns state for single sites.
    """

    blocks: Blocks
    counts: Counts
    geometry: Geometry
    tally: Tally
    table: Table
    columns: Columns
    limits: LoadLimits = field(default_factory=LoadLimits)


@contextmanager
def load(
    table: Table, columns: Columns, settings: Settings, stages: Stages, lists: Sequence[Places] = ()
) -> Iterator[Loaded]:
    """Read the table, and ask the doubts about its rows and about the `lists` of places beside them.

    Whatever Spark holds for the table is released on the way out.
    """
    has_points = not isinstance(table, MatrixTable)
    if has_points:
        check_width(len(columns.features))
    if difference := build_note.mismatch():
        log.warning("%s", build_note.mismatch_warning("the steps on the driver", difference))
    with ExitStack() as held, translate_errors():

        def read(decoder: Decoder) -> tuple[Blocks, Counts, Tally]:
            held.close()
            blocks = held.enter_context(closing(_blocks(table, columns, settings, stages)))
            counts, tally = count_rows(blocks, Glancing(decoder))
            return blocks, counts, tally or Tally()

        with stages.stage("read"):
            decoder = table.decoder(columns, settings.metric)
            blocks, counts, tally = read(decoder)
            is_on_globe = settings.metric == "haversine" and tally.width == 2
            zero_is_a_place = False
            if is_on_globe and tally.glance:
                zero_is_a_place = tally.glance.is_zero_a_place or zero_place.name in notes().accept
                if tally.glance.zeros and not zero_is_a_place:  # which only all the other rows could show
                    blocks, counts, tally = read(replace(decoder, refuses_zero=True))
            ask_of_weights(tally, columns)
            tally.check(settings.on_invalid)
            if not counts.rows:
                raise InputError(f"Every row has weight 0 in column {columns.weight!r}, so there is nothing to fit.")
            if has_points and tally.glance:
                ask_of_points(tally.glance, blocks, table, columns, settings, lists)
            mean, spread = moments(blocks, counts) if settings.scale == "standard" else (None, None)
        yield Loaded(blocks, counts, Geometry(settings.metric, mean, spread, zero_is_a_place), tally, table, columns)


def _blocks(table: Table, columns: Columns, settings: Settings, stages: Stages) -> Blocks:
    if not table.is_spark:
        return LocalBlocks(table.project(columns), stages)
    if settings.engine == "local":
        return LocalBlocks(table.fold(columns, lambda batch: [batch], add, []), stages)
    frame = table.project(columns)
    width = table.width if isinstance(table, MatrixTable) else None
    rows = table.rows if isinstance(table, MatrixTable) else table
    source = BlockSource(frame, width, is_costly=not rows.is_cheap_to_reread())
    return adapter_of(frame.sparkSession).blocks(source, stages, settings.scratch)
