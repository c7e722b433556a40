"""The one rule for what lies within a limit on distance: a limit includes its edge.

Decimals are not exact in binary, so 0.4 - 0.1 comes out above 0.3. The search, the checkers, the figures and the gates
all compare a distance with `edge(limit)`, and never with the user's limit itself.
"""

import math

# This share covers a distance in single precision, and one between decimal coordinates a billion times its size.
# It is small enough that 1,000,001 is beyond 1,000,000.
_TOLERANCE = 5e-7


def edge(limit: float | None) -> float:
    """Return the longest computed distance that counts as within `limit`, which is infinite if there is none."""
    return math.inf if limit is None else limit * (1 + _TOLERANCE)
