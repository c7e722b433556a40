"""Random draws from the user's one seed, and the rows that the driver takes first when it cannot take them all."""

import hashlib
from functools import partial

import numpy as np

from spark_fair.engines.blocks import Blocks
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.hashing import waiting_times
from spark_fair.passes.counts import Counts
from spark_fair.passes.shortlist import Shortlist, add_each


def salt_for(seed: int, purpose: str) -> int:
    """Derive the number that seeds the random draws for one `purpose`."""
    return int.from_bytes(hashlib.sha256(f"{seed} {purpose}".encode()).digest()[:7], "big")


def first_rows(blocks: Blocks, counts: Counts, size: int, salt: int) -> Rows:
    """Fetch all rows if there are at most `size`, and otherwise about that many.

    Nine tenths of those are a sample. The rest are the loneliest and the most crowded rows, by their radii.
    """
    sample, *extremes = blocks.fold(partial(_first_rows, counts, size, salt), add_each)
    return Rows.join([*sample, *(shortlist.rows for shortlist in extremes)])


def _first_rows(counts: Counts, size: int, salt: int, block: Block) -> tuple:
    rows = block.rows
    if counts.rows <= size:
        return ([rows],)
    # Half by weight, for the dense places that fairness looks after; half by row, for the outskirts.
    chances = 0.45 * size * (rows.weight / counts.weight + 1 / counts.rows)
    sample = rows[waiting_times(rows.hashes(), salt) <= chances]
    everything = np.arange(len(rows))
    few = 1 + size // 20
    loneliest = Shortlist.of(rows, everything, rows.radius, few)
    most_crowded = Shortlist.of(rows, everything, -rows.radius, few)
    return [sample], loneliest, most_crowded
