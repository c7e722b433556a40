"""The count of the rows that a pass saw, and of those that cannot be used."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, Context, Decimal
from fractions import Fraction

import numpy as np
import pyarrow as pa

from spark_fair.core.spelling import spelled, with_flags
from spark_fair.doubts.glance import Glance
from spark_fair.errors import EmptyInputError, InputError
from spark_fair.kernels.hashing import row_hashes

# A reason that ends in one of these has a remedy of its own.
AMBIGUOUS = "ambiguous"
NEGATIVE_LENGTH = "a negative distance"

_LEAST_MAGNITUDE = 1e-150  # Below this, squares vanish.
_EXACTLY = 1 + 1e-12  # Rows that hold exactly the allowed share are not lost to rounding.
_MOST_WIDTHS = 8  # lengths of vectors that a tally keeps, so that it stays small


@dataclass(frozen=True)
class Tally:
    """What a pass saw. Tallies add up to the same total in any order.

    `invalid` counts each bad row once, under its first fault. `examples` holds one value for each reason.
    `fingerprint` is the sum of the valid rows' hashes, modulo 2**64. `magnitude` is the largest coordinate in size, if
    distances are Euclidean.

    Under a matrix, a row of positive weight that reaches no site is either invalid, or is counted in `spared` as an
    outlier. `siteless_weight` is the exact weight of both kinds. Only a first pass takes a `glance`.
    """

    rows: int = 0
    invalid: dict[str, int] = field(default_factory=dict)
    examples: dict[str, str] = field(default_factory=dict)
    fingerprint: int = 0
    widths: frozenset[int] = frozenset()
    magnitude: float = 0.0
    spared: dict[str, int] = field(default_factory=dict)
    siteless_weight: Fraction = Fraction()
    glance: Glance | None = None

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
            frozenset(sorted(self.widths | other.widths)[:_MOST_WIDTHS]),
            max(self.magnitude, other.magnitude),
            dict(sorted((Counter(self.spared) + Counter(other.spared)).items())),
            self.siteless_weight + other.siteless_weight,
            self.glance + other.glance if self.glance and other.glance else self.glance or other.glance,
        )

    def check(self, on_invalid: str) -> None:
        """Raise InputError unless a run may go on with these rows."""
        self.check_rows(on_invalid)
        if not self.rows:
            raise EmptyInputError(
                "The input has no rows." + with_flags(" If there is a --where filter, no row passes it.")
            )
        if self.usable == sum(self.spared.values()):
            raise InputError(f"None of the {self.rows:,} rows can be used: {self._faults()}.{self._hints()}")
        if 0 < self.magnitude < _LEAST_MAGNITUDE:
            raise InputError(
                f"No coordinate is above {self.magnitude:.3g} in size, which is too small to measure. Scale them up."
            )

    def check_spared(self, outliers: float, reached_weight: float) -> None:
        """Refuse rows that reach no site if they hold more than the share of `outliers`."""
        share = float(self.siteless_weight) / (float(self.siteless_weight) + reached_weight)
        if self.spared and share > outliers * _EXACTLY:
            enough = float(Context(prec=2, rounding=ROUND_CEILING).normalize(Decimal(repr(share))))
            raise InputError(
                f"The rows that reach no site hold {share:.1%} of the weight, which is more than "
                f"{spelled('outliers', outliers)} allows: {self._faults()}. Correct them, use "
                f"{spelled('outliers', enough)} or more, or leave them out with {spelled('on_invalid', 'drop')}."
            )

    def siteless_warnings(self) -> list[str]:
        """State the weight of the rows that reach no site, and what became of them."""
        if not self.siteless_weight:
            return []
        fate = "are outliers" if self.spared else "are left out of the fit"
        return [
            f"Rows with a weight of {float(self.siteless_weight):,.10g} in all reach no site, and {fate}. "
            "They count in each share within a distance, and not in the mean."
        ]

    def check_same(self, seen: tuple[int, int], remedy: str = "") -> None:
        """Raise InputError unless this later pass met the rows whose count and fingerprint are `seen`."""
        if (self.rows, self.fingerprint) != seen:
            raise InputError(
                f"The {self.rows:,} rows of a later pass are not the {seen[0]:,} rows first read. The input changed "
                f"during the run or is not deterministic: run on a saved copy of it. {remedy}".rstrip()
            )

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
                + self._hints()
            )

    def _hints(self) -> str:
        hints = ""
        if any(reason.endswith(NEGATIVE_LENGTH) for reason in self.invalid):
            hints += f" If such a value stands for no route, name it, as in {spelled('unreachable', -1)}."
        if self.siteless_weight and not self.spared and self.usable:
            hints += (
                f" Those that reach no site have a weight of {float(self.siteless_weight):,.10g}, "
                f"and may also be {spelled('outliers')}."
            )
        return hints

    def _faults(self, shown: int = 4) -> str:
        ranked = sorted((self.invalid | self.spared).items(), key=lambda item: (-item[1], item[0]))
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

    def tally(
        self, points: np.ndarray, weights: np.ndarray | None, widths: frozenset[int], demands: np.ndarray | None = None
    ) -> Tally:
        """Sum up the batch, given the `points`, `weights` and `demands` of its valid rows."""
        # Hash once more, with the weight: a plain sum would not notice two rows that trade a value.
        hashes = row_hashes(points) + (np.uint64(0) if weights is None else weights.view(np.uint64))
        hashes = row_hashes(hashes.view(np.float64).reshape(-1, 1))
        if demands is not None:
            hashes = row_hashes((hashes + demands.view(np.uint64)).view(np.float64).reshape(-1, 1))
        return Tally(len(self.valid), self.counts, self.examples, int(hashes.sum()), widths)


def examples(column: pa.Array) -> str:
    """Show the first few values, for a message."""
    values = column[:3].to_pylist()
    return ", ".join("NaN" if x != x else repr(x[:40] if isinstance(x, str | bytes) else x) for x in values)
