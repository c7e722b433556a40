"""The check of a claim against a distance matrix."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from spark_fair.engines.blocks import Blocks
from spark_fair.engines.rows import Block
from spark_fair.kernels.pairs import owners, within
from spark_fair.passes.allowance import Allowance
from spark_fair.passes.measures import reach_under
from spark_fair.passes.shortlist import add_each
from spark_fair.proof.checker import Bearable, Claim, Proof, check, places_in
from spark_fair.proof.kept import ANYWHERE, Kept


class MatrixView(NamedTuple):
    """What the check needs of a matrix. `fixed` and `sites`, where others may open, are numbers of its columns."""

    blocks: Blocks
    site_count: int
    fixed: np.ndarray
    sites: np.ndarray
    allowance: Allowance | None
    kept: Kept = ANYWHERE


def check_matrix(matrix: MatrixView, claim: Claim, free: int) -> Proof | None:
    """Check a claim about `free` centers beside the fixed ones against all rows. Returns the proof, or None."""
    return check(claim, free, matrix.allowance, partial(_holds, matrix), matrix.kept)


def _holds(matrix: MatrixView, claim: Claim, bearable: Bearable) -> bool:
    """Confirm that the rows exist, that no fixed center serves one, and that no load is too high."""
    without_pairs = replace(claim, rows=replace(claim.rows, matrix=None))
    is_present, loads = matrix.blocks.fold(partial(_loads, without_pairs, matrix.site_count), add_each)
    most = bearable(loads[matrix.sites[matrix.kept.sites]])
    return bool(is_present.all() and not loads[matrix.fixed].any() and loads[matrix.sites].max(initial=0) <= most)


def _loads(claim: Claim, site_count: int, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Find which listed rows are in the block, and the load that they put on each site, by its own pairs and radii."""
    places = places_in(block, claim.rows)
    is_here = places >= 0
    here = places[is_here]
    in_reach = within(block.rows.matrix.pairs, here, reach_under(block.rows.radius[here], claim.alpha, claim.cost))
    loads = np.bincount(in_reach.sites, claim.prices[is_here][owners(in_reach)], site_count)
    return is_here, loads.astype(float)
