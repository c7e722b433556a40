"""The tuned numbers of the search for a least total. `docs/objectives.md` gives what each is worth.

Work is counted in about nanoseconds of one core. Temperatures and penalties are in units of one center's share of the
objective. Rows, sites and guards are counted for each center.
"""

from dataclasses import dataclass

# The bound needs passes over every pair of a row and a site, and is given up to these numbers.
MOST_PRICED_SITES = 25_000
MOST_PRICED_PAIRS = 2_000_000_000

# The work of one epoch on each of two threads, where the search only breaks ties and where it is the goal.
TIES = 5e8
FULL = 2e9
PROBE = 2e8  # This is for centers that will only be compared with others.


@dataclass(frozen=True)
class Level:
    """One kind of subproblem, and how it is searched."""

    rows: int
    """More rows place the centers better, and make each trial dearer."""
    spread_sites: int
    """Sites from all over a cluster let a center move far."""
    near_sites: int
    """Sites close to a center let it use what room its guards leave."""
    sweeps: int
    """The work between two checks of all rows, in scans of the subproblem. More leaves deeper holes to mend."""
    floor: float
    """The least penalty for a guard that is out of reach."""
    fading: float = 1.0
    """What is left of a penalty after a fifth of a sweep. Less crosses more often to other arrangements."""


@dataclass(frozen=True)
class SearchParams:
    """A run crosses to another arrangement, settles there, cools within reach, and is polished."""

    crossing: Level = Level(rows=100, spread_sites=30, near_sites=4, sweeps=6, floor=0.05, fading=0.97)
    settling: Level = Level(rows=100, spread_sites=20, near_sites=50, sweeps=5, floor=0.01)
    cooling: Level = Level(rows=60, spread_sites=14, near_sites=16, sweeps=4, floor=100)
    polishing: Level = Level(rows=400, spread_sites=1, near_sites=16, sweeps=3, floor=100)
    mending: Level = Level(rows=100, spread_sites=10, near_sites=30, sweeps=3, floor=0.3)
    mends: int = 2
    most_pairs: int = 5_000_000
    hot: float = 0.1
    """The first temperature. A higher one forgets the start, and needs more work to cool."""
    cold: float = 0.002
    """The last one before the polish."""
    warm: float = 0.01
    crossing_share: float = 0.7
    polishing_share: float = 0.25
    checks: int = 10
    """How often all rows are checked before the subproblem is drawn anew."""
    first_guards: int = 8
    """Guards for rows that are nearly out of reach. More spare checks, and slow each trial."""
    new_guards: int = 6
    """The same, for rows that a check finds out of reach."""
    strained: float = 0.7
    """The share of its reach from which a row counts as nearly out of it."""
    overbid: float = 0.1
    """How much more than it must a repair raises a penalty. With less, two guards take a center from each other."""
    site_work: float = 1e5
    """The most work of an epoch for each site, so that a small input takes a short time."""
    finishing_passes: int = 2
    shortlist: int = 12
    usual_k: int = 100
    """Above this k an epoch grows in step with it."""


@dataclass(frozen=True)
class PriceParams:
    """A round takes some primal-dual steps on the core, and then prices every site."""

    steps: int = 40
    rounds: int = 16
    """The most in one epoch."""
    first_sites: int = 4
    new_sites: int = 3
    """A larger core needs fewer rounds, and makes each step dearer."""
    new_guards: int = 4
    row_step: float = 0.15
    site_step: float = 0.4
    """Longer steps are quicker, until prices and shares swing against each other."""
    slowing: float = 0.95
    """Each round's steps are so much shorter, which stills the last swings."""
    box: float = 1.5
    """A price rises by at most this many of its widths in a round, which keeps its list of sites short."""
