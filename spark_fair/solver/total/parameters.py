"""The tuned numbers of the search for a least total. `docs/algorithms.md` describes that search.

Work is counted in about nanoseconds of one core. Temperatures and penalties are in units of one center's share of the
objective. Rows, sites and guards are counted for each center.
"""

from dataclasses import dataclass, replace

# A pace is the work of one epoch on each of two threads.
FULL = 1.6e9  # This is for a total that is the goal of the fit, or that slack was given for.
TIES = 4.5e8  # This is for a mean that only breaks ties.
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
    scans: int
    """The work between two checks of the net, in scans of the subproblem. More leaves more rows out of reach."""
    floor: float
    """The least penalty for a guard that is out of reach. A high one keeps the arrangement as it is."""
    fading: float = 1.0
    """What is left of a penalty after a fifth of a scan. With less, the search crosses more and repairs more."""


@dataclass(frozen=True)
class RunParams:
    """A run may cross to another arrangement of the centers and settle there. Then it cools, and is polished."""

    crossing: Level = Level(rows=70, spread_sites=30, near_sites=4, scans=10, floor=0.05, fading=0.99)
    settling: Level = Level(rows=100, spread_sites=20, near_sites=50, scans=5, floor=0.01)
    mending: Level = Level(rows=100, spread_sites=10, near_sites=30, scans=3, floor=0.3)
    cooling: Level = Level(rows=60, spread_sites=14, near_sites=16, scans=4, floor=100)
    polishing: Level = Level(rows=400, spread_sites=1, near_sites=16, scans=3, floor=100)
    hot: float = 0.1
    """The first temperature of a run that does not cross. A higher one forgets more, and needs more work to cool."""
    warm: float = 0.01
    """The temperature of crossing, and the first one after it."""
    cold: float = 0.002
    """The last temperature. Below it, the noise of the sampled rows decides."""
    crossing_share: float = 0.55
    """The share of a run's work for crossing and settling. With less, the centers often fail to settle."""
    polishing_share: float = 0.25
    """The share of a run's work for the polish."""
    checks: int = 10
    """How often the net is checked on one subproblem. With fewer, more work goes to drawing subproblems."""
    mends: int = 2
    """How often rows out of reach are repaired while cooling, before they get their old centers again."""
    first_guards: int = 8
    """Guards for rows that are nearly out of reach. More spare checks, and slow each trial."""
    new_guards: int = 6
    """Guards for rows that a check finds out of reach. More spare checks, and slow each trial."""
    strained: float = 0.7
    """The share of its reach from which a row counts as nearly out of it."""
    overbid: float = 0.1
    """How much more than it must a repair raises a penalty. More ends a tug between two guards sooner, but roughly."""
    most_pairs: int = 5_000_000
    """A subproblem that would have more pairs gets fewer sites. This bounds the memory at a large k."""


# A run at less than the full pace has no time to let penalties fade slowly, or to polish on many rows.
SHORT_RUN = RunParams(
    crossing=Level(rows=100, spread_sites=30, near_sites=4, scans=6, floor=0.05, fading=0.97),
    polishing=Level(rows=120, spread_sites=1, near_sites=24, scans=3, floor=100),
    crossing_share=0.7,
)

# Where the mean only breaks ties, the reach leaves so little room that crossing and heat find nothing.
DESCENT = replace(SHORT_RUN, hot=0.0, crossing_share=0.0)


@dataclass(frozen=True)
class PriceParams:
    """A round takes some primal-dual steps on the core, and then prices every site."""

    steps: int = 40
    """The steps of a round. With more, fewer passes over all sites are needed, but the core grows late."""
    most_steps: int = 400
    """A small core takes up to this many, since its steps cost less than the rest of a round."""
    rounds: int = 16
    """The most rounds in one epoch."""
    first_sites: int = 4
    """The first core has this many sites from all over each cluster, and as many near its center."""
    new_sites: int = 3
    """Sites that join the core in a round. A larger core needs fewer rounds, and makes each step dearer."""
    new_guards: int = 4
    """Guards that are added in a round. Guards that share sites slow each other's steps."""
    row_step: float = 0.15
    """The step of a price, in its widths. Longer steps are quicker, until prices and shares swing."""
    site_step: float = 0.4
    """The step of a site's share for a typical load. Longer steps are quicker, until prices and shares swing."""
    slowing: float = 0.95
    """Each round's steps are this much shorter, which stills the last swings."""
    box: float = 1.5
    """A price rises by at most this many of its widths in a round, which keeps its list of sites short."""


@dataclass(frozen=True)
class EpochParams:
    """How much an epoch does, at the full pace."""

    usual_k: int = 100
    """Above this k an epoch grows."""
    growth: float = 0.8
    """It grows by this power of k, as an epoch of the search for a low cost does."""
    site_work: float = 1e5
    """The most work of a run for each site, so that a small input takes a short time."""
    least_work: float = 2e7
    """The work that a run may take however few the sites."""
    most_enumerated: int = 1_000_000
    """Every choice of centers is tried if that takes no more distances than this, which is a few milliseconds."""
    least_price_work: float = 5e7
    """The work that the bound may take beyond that of two runs."""
    closing_share: float = 0.02
    """The share of the pace that the bound spends on closing a gap that is already `close`."""
    close: float = 1e-3
    """At this gap between the total and its bound, the first epoch makes no runs."""
    margin: float = 0.01
    """Where rows are lacking, the search aims this share under the limit. Less costs passes, and more costs quality."""
    outlier_margin: float = 0.03
    """Each time that centers fail on all rows, the search gives up this share of the outliers' allowance."""
    repairs: int = 5
    """How often centers that fail on all rows are repaired and measured again."""
    finishing_passes: int = 2
    """Passes that move the centers by all rows, where the search has seen a sample."""
    shortlist: int = 12
    """The sites that such a pass tries for each center. Each costs a distance for every row."""


EPOCH = EpochParams()
