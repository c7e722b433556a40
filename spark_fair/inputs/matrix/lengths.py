"""From the cells of a matrix to lengths: numbers, durations, and the ways in which people say "no route"."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.errors import InputError
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values import numerals, vectors
from spark_fair.inputs.values.decoding import LARGEST, is_text, numbers_in, plain
from spark_fair.inputs.values.tally import AMBIGUOUS, NEGATIVE_LENGTH, Faults

# What r5r, OSRM (in its tenths of a second too) and pandana write where they find no route.
ROUTER_CODES = (2147483647.0, 214748364.7, 4294967.295)
# A reading notes how often it met each router's code, and these two kinds of value above 0.
DURATIONS = "durations"
PLAIN_NUMBERS = "plain numbers"

_NO_ROUTE = ["", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "–", "—"]
_ROUNDING = 1e-6  # A length this little below 0 is 0. In float32, one minus a cosine can be a tenth of that.
_SINGLE_DIGITS = range(6, 10)  # Every decimal of 6 digits survives float32, and 9 tell any two values apart.
_EXACT_POWER = 22  # the greatest power of ten that float64 holds

Notes = Counter[float | str]


@dataclass(frozen=True)
class LengthReader:
    """Reads the first columns of a batch as the distances to `width` sites: a column each, or one vector of them.

    `notations` and `ticks` say by name how a column writes numbers, and how many of its counts make a minute.
    `unreachable` is the user's code for "no route". A code of 0 is left to the caller, who knows the diagonal.
    """

    names: tuple[str, ...]
    width: int
    notations: Mapping[str, str]
    ticks: Mapping[str, int]
    unreachable: float | None

    @staticmethod
    def of(table: Table, names: Sequence[str], width: int, unreachable: float | None) -> "LengthReader":
        """Make the reader for these columns of `table`."""
        notations = {name: table.notation(name) for name in names}
        return LengthReader(tuple(names), width, notations, dict(table.durations), unreachable)

    def column_count(self, batch: pa.RecordBatch) -> int:
        """Return how many of the batch's columns hold distances."""
        return 1 if vectors.is_vector(batch.schema.field(0).type) else len(self.names)

    def __call__(self, batch: pa.RecordBatch, faults: Faults, notes: Notes | None = None) -> np.ndarray:
        """Return shape (rows, width), with infinity where there is no route. A row with a bad cell gets a fault."""
        notes = Counter() if notes is None else notes
        first = batch.column(0)
        if not vectors.is_vector(first.type):
            return np.column_stack([self._read(batch[at], name, faults, notes) for at, name in enumerate(self.names)])
        if (vectors.lengths(first) != self.width).any():
            raise InputError(f"Each row of {self.names[0]!r} must hold a distance to each of the {self.width:,} sites.")
        flat = vectors.flatten(first, self.width)
        cells = Faults(len(flat))
        lengths = self._read(flat, self.names[0], cells, notes).reshape(-1, self.width)
        for at in np.flatnonzero(~cells.valid.reshape(-1, self.width).all(axis=0)):
            self._read(flat[int(at) :: self.width], self.names[at % len(self.names)], faults, Counter())
        return lengths

    def cells(self, batch: pa.RecordBatch) -> np.ndarray:
        """Return the same as a call does, but with NaN in each cell that holds neither a number nor "no route"."""
        if vectors.is_vector(batch.schema.field(0).type):
            return self(batch, Faults(len(batch)))
        columns = []
        for at, name in enumerate(self.names):
            faults = Faults(len(batch))
            lengths = self._read(batch[at], name, faults, Counter())
            columns.append(np.where(faults.valid | (lengths < np.inf), lengths, np.nan))
        return np.column_stack(columns)

    def _read(self, column: pa.Array, name: str, faults: Faults, notes: Notes) -> np.ndarray:
        column = plain(column)
        ticks = numerals.ticks_per_minute(column.type) or self.ticks.get(name)
        if pa.types.is_duration(column.type):
            column = column.cast(pa.int64())
        values = numbers_in(column, self.notations.get(name, numerals.PLAIN)).astype(np.float64)
        is_missing = np.isnan(values)
        if ticks:
            values /= ticks
        if self.unreachable:
            values[_is_code(values, self.unreachable)] = np.inf
        if not ticks and (values >= min(ROUTER_CODES) - 1).any():
            for code in ROUTER_CODES:
                is_code = _is_code(values, code)
                notes[code] += int(is_code.sum())
                values[is_code] = np.inf
        if column.type in (pa.float32(), pa.float16()):
            values = as_shown(values)
        notes[DURATIONS if ticks else PLAIN_NUMBERS] += int(((values > 0) & (values < np.inf)).sum())

        if is_text(column) and is_missing.any():
            self._read_words(column, name, values, faults, notes)
        else:
            values[is_missing] = np.inf
        if len(values) and values.min() < 0:
            values[(values < 0) & (values >= -_ROUNDING)] = 0.0
            faults.add(f"{name!r} is {NEGATIVE_LENGTH}", values < 0, column)
        faults.add(f"{name!r} is above 1e150 in size", (values > LARGEST) & (values < np.inf), column)
        return values + 0.0

    def _read_words(self, text: pa.Array, name: str, values: np.ndarray, faults: Faults, notes: Notes) -> None:
        """Fill in the `values` that are NaN, whose text is no number: it may be a duration, or a word for no route."""
        words = pc.utf8_lower(numerals.tidy(text)).fill_null("")
        values[pc.is_in(words, pa.array(_NO_ROUTE, words.type)).to_numpy(zero_copy_only=False)] = np.inf
        left = np.flatnonzero(np.isnan(values))
        if not len(left):
            return
        values[left] = numerals.parse_minutes(words.take(left))
        notes[DURATIONS] += int((values[left] > 0).sum())
        is_unread = np.isnan(values)
        needs_mark = numerals.needs_mark(text, self.notations.get(name, numerals.PLAIN))
        faults.add(f"{name!r} is {AMBIGUOUS}", is_unread & needs_mark, text)
        faults.add(f"{name!r} is not a number", is_unread, text)
        values[is_unread] = np.inf


def as_shown(values: np.ndarray) -> np.ndarray:
    """Turn values that came from float32 into the shortest decimals that they stand for: 10.100000381 into 10.1."""
    values = values.copy()
    left = np.flatnonzero(np.isfinite(values) & (values != 0))
    exponents = np.floor(np.log10(np.abs(values[left]))).astype(np.int64)
    powers = 10.0 ** np.arange(_EXACT_POWER + 1)
    for digits in _SINGLE_DIGITS:
        decimals = digits - 1 - exponents
        up, down = (powers[np.clip(sign * decimals, 0, _EXACT_POWER)] for sign in (1, -1))
        exact = values[left]
        rounded = np.rint(exact * up / down) * down / up
        with np.errstate(over="ignore"):
            is_found = rounded.astype(np.float32) == exact
        values[left[is_found]] = rounded[is_found]
        left, exponents = left[~is_found], exponents[~is_found]
    return values


def _is_code(values: np.ndarray, code: float) -> np.ndarray:
    """Mark the values that are `code`, or what float32 makes of it."""
    with np.errstate(over="ignore"):
        return (values == code) | (values == float(np.float32(code)))
