"""The one gate for lower bounds on the cost. It checks prices against all the data, however they were found.

A row's reach is the lesser of the claimed cost and α times its fair radius. A site's load is the total price of the
rows that have it in reach. If the prices add up to more than k times the highest load, no k sites serve those rows.
With outliers, the most price that they could carry is first taken off. If only so many centers may be outside some kept
sites, the others collect no more than the highest loads among those.

This module does the arithmetic. `points` and `matrix` beside it go over the data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from spark_fair.engines.rows import Block, Rows
from spark_fair.passes.allowance import Allowance, carried
from spark_fair.proof.kept import ANYWHERE, Kept

UNIT = 2.0**24  # Prices are whole multiples of one over this, so that they add up exactly, in any order.
_MOST_UNITS = 2.0**53  # Floats count exactly up to here.


@dataclass(frozen=True, eq=False)
class Claim:
    """The claim that no centers serve all of `rows` within `alpha` fair radii and at a distance below `cost`.

    The `radius` of each row must be at or above its fair radius. That is checked too.
    """

    rows: Rows
    prices: np.ndarray
    alpha: float
    cost: float


class Proof(Claim):
    """A claim that has passed. Only `check` makes one."""


# Given the loads of the kept sites: the highest load that a claim can bear at any site, which is negative if it fails.
Bearable = Callable[[np.ndarray], float]
# Given a claim whose prices are in units, and the load that it can bear: whether the data agree with it.
Evidence = Callable[[Claim, Bearable], bool]


def check(claim: Claim, free: int, allowance: Allowance | None, holds: Evidence, kept: Kept = ANYWHERE) -> Proof | None:
    """Check a claim about `free` centers beside the fixed ones, in one pass. Returns the proof, or None.

    A cost of 0 needs no rows. A row may be listed only once: each copy would take its weight from the outliers'
    allowance again, so that they would seem to carry less of the price than they can.
    """
    if claim.cost == 0:
        return Proof(claim.rows[:0], claim.prices[:0], claim.alpha, 0.0)
    if not (claim.cost > 0 and claim.alpha >= 0):  # either may be NaN
        return None
    units = np.floor(claim.prices * UNIT)
    rows = claim.rows[units > 0]
    units = units[units > 0]
    if units.sum() > _MOST_UNITS or len(np.unique(rows.hashes())) < len(rows):
        return None

    masses = allowance.masses(rows) if allowance else None
    due = units.sum() - np.ceil(carried(units, masses))  # what the centers must collect
    if not due >= 1:
        return None
    bearable = partial(_bearable, due - 1, units.sum(), free, kept.most_outside)
    if not holds(Claim(rows, units, claim.alpha, claim.cost), bearable):
        return None
    return Proof(rows, units / UNIT, claim.alpha, claim.cost)


def _bearable(most: float, total: float, free: int, most_outside: int, kept_loads: np.ndarray) -> float:
    """Return the highest load with which `free` centers collect at `most` so much, however many of them are outside."""
    highest = np.sort(np.append(kept_loads, np.zeros(free)))[::-1][:free]
    left = most - np.append(0.0, np.cumsum(highest))  # for each number of centers at kept sites
    if left[free] < 0:
        return -1.0
    outside = np.arange(1, min(most_outside, free) + 1)
    return float((left[free - outside] // outside).min(initial=total))


def places_in(block: Block, rows: Rows) -> np.ndarray:
    """Find each of `rows`, with the same weight, in the block. Returns its place there, or -1."""
    listed = rows.hashes() + rows.weight.view(np.uint64)
    here = block.rows.hashes() + block.rows.weight.view(np.uint64)
    # Comparing the last 16 bits first spares a long sort.
    maybe = np.flatnonzero(np.isin(here.astype(np.uint16), listed.astype(np.uint16), kind="table"))
    maybe = np.append(maybe[np.argsort(here[maybe])], -1)
    places = maybe[np.searchsorted(here[maybe[:-1]], listed)]
    return np.where(here[places] == listed, places, -1)
