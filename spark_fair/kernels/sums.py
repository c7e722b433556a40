"""Sums whose rounded value does not depend on the order of their terms."""

import numpy as np

from spark_fair.kernels.compiled import kernel


@kernel
def column_sums(terms: np.ndarray) -> np.ndarray:
    """Add up each column of `terms`, (n, d), with Knuth's two-sum.

    Returns shape (2, d): the sums, and the rounding error in each. `math.fsum` joins such parts of several blocks.
    """
    sums = np.zeros((2, terms.shape[1]))
    for i in range(len(terms)):
        for x in range(terms.shape[1]):
            total = sums[0, x] + terms[i, x]
            added = total - sums[0, x]
            sums[1, x] += (sums[0, x] - (total - added)) + (terms[i, x] - added)
            sums[0, x] = total
    return sums
