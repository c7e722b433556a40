"""The count of the rows that a pass saw, and of those that cannot be used."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from spark_fair.core.spelling import spelled, with_flags
from spark_fair.errors import EmptyInputError, InputError
from spark_fair.kernels.hashing import row_hashes

AMBIGUOUS = "ambiguous"


@dataclass(frozen=True)
class Tally:
    """What a pass saw. Tallies add up to the same total in any order.

    `invalid` counts each bad row once, under its first fault. `examples` holds one value for each reason.
    `fingerprint` is the sum of the valid rows' hashes, modulo 2**64.
    """

    rows: int = 0
    invalid: dict[str, int] = field(default_factory=dict)
    examples: dict[str, str] = field(default_factory=dict)
    fingerprint: int = 0
    widths: frozenset[int] = frozenset()

    @property
    def width(self) -> int:
        """This is the number of coordinates, or 0 if no row has shown it."""
        return max(self.widths, default=0)

    @property
    def usable(self) -> int:
        return self.rows - sum(self.invalid.values())

    def __add__(self, other: Tally) -> Tally:
        examples = sorted([*self.examples.items(), *other.examples.items()], reverse=True)
        return Tally(
            self.rows + other.rows,
            dict(sorted((Counter(self.invalid) + Counter(other.invalid)).items())),
            dict(examples),
            (self.fingerprint + other.fingerprint) % 2**64,
            frozenset(sorted(self.widths | other.widths)[:8]),
        )

    def check(self, on_invalid: str) -> None:
        """Raise InputError unless a run may go on with these rows."""
        self.check_rows(on_invalid)
        if not self.rows:
            raise EmptyInputError(
                "The input has no rows." + with_flags(" If there is a --where filter, no row passes it.")
            )
        if not self.usable:
            raise InputError(f"None of the {self.rows:,} rows can be used: {self._faults()}.")

    def check_rows(self, on_invalid: str | None, scope: str = "") -> None:
        """Raise InputError for the bad rows of a part of the input, which may be empty. `scope` names the part.

        `on_invalid` is None for rows that no setting can leave out.
        """
        if len(self.widths) > 1:
            low = min(self.widths)
            high = max(self.widths)
            raise InputError(f"The feature vectors differ in length: some have {low} values and some have {high}.")
        for reason, count in self.invalid.items():
            if reason.endswith(AMBIGUOUS):
                raise InputError(
                    f"Column {self._fault(reason, count)}: the input does not show which mark is the decimal one and "
                    "which groups thousands. "
                    + with_flags("Say so with --decimal . or --decimal ,", "Make it numeric first.")
                )
        if self.invalid and on_invalid != "drop":
            if on_invalid is None:
                remedy = "Correct them."
            elif self.usable:
                remedy = f"Correct them, or leave them out with {spelled('on_invalid', 'drop')}."
            else:
                remedy = "Check the columns."
            raise InputError(
                f"{self.rows - self.usable:,} of {self.rows:,} rows{scope} cannot be used: {self._faults()}. {remedy}"
            )

    def _faults(self, shown: int = 4) -> str:
        ranked = sorted(self.invalid.items(), key=lambda item: (-item[1], item[0]))
        more = [f"and {len(ranked) - shown} more kinds of fault"] if len(ranked) > shown else []
        return "; ".join([self._fault(*item) for item in ranked[:shown]] + more)

    def _fault(self, reason: str, count: int) -> str:
        example = f", such as {self.examples[reason]}" if reason in self.examples else ""
        rows = "1 row" if count == 1 else f"{count:,} rows"
        return f"{reason} in {rows}{example}"


class Faults:
    """The bad rows of one batch."""

    def __init__(self, rows: int) -> None:
        self.valid = np.ones(rows, bool)
        self.counts: dict[str, int] = {}
        self.examples: dict[str, str] = {}

    def add(
        self, reason: str, is_hit: np.ndarray, column: pa.Array | None = None, shown: int = 1, note: str = ""
    ) -> None:
        """Mark the rows where `is_hit` as bad. A message shows the first `shown` values of `column`, then `note`."""
        is_new = is_hit & self.valid
        if is_new.any():
            self.valid &= ~is_new
            self.counts[reason] = self.counts.get(reason, 0) + int(is_new.sum())
            if column is not None:
                self.examples[reason] = examples(column.take(np.flatnonzero(is_new)[:shown])) + note

    def tally(self, points: np.ndarray, weights: np.ndarray | None, widths: frozenset[int]) -> Tally:
        """Sum up the batch, given the `points` and `weights` of its valid rows."""
        # Hash once more, with the weight: a plain sum would not notice two rows that trade a value.
        hashes = row_hashes(points) + (np.uint64(0) if weights is None else weights.view(np.uint64))
        hashes = row_hashes(hashes.view(np.float64).reshape(-1, 1))
        return Tally(len(self.valid), self.counts, self.examples, int(hashes.sum()), widths)


def examples(column: pa.Array) -> str:
    """Show the first few values, for a message."""
    values = column[:3].to_pylist()
    return ", ".join("NaN" if x != x else repr(x[:40] if isinstance(x, str | bytes) else x) for x in values)
