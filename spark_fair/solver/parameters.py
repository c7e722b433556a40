"""Every tuned number of the search for a low cost and of its proof, each with what it trades.

No user sets one: effort is the only dial. `python -m benchmarks.ablation` measures what the mechanisms behind them are
worth, and `docs/algorithms.md` defines the terms. A count "for each center" is multiplied by k plus
`NET.extra_centers` of `data/parameters.py`.

The constants that stand in other modules are not tuned for quality, and each says which kind it is: a calibration of
counted work or of speed, a tolerance for rounding, or a limit on memory. Plain halving and doubling have no entry.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class EffortParameters:
    """How much work one unit of effort, an epoch, buys. Work is counted in about nanoseconds of each of two threads."""

    work: float = 1.5e9
    """The work of an epoch trades time for quality; this much takes about as long as reading data and finding radii."""
    full_pairs: float = 1.5e6
    """An input with fewer pairs of a row and a site gets a shorter epoch, since more work would seldom help it."""
    usual_k: int = 100
    """An epoch grows with k above this one, so that a large k takes longer but still meets its α."""
    growth: float = 0.8
    """Without regions the epoch grows by this power of k; with a lower one it ends before α is met."""
    partial_net_share: float = 0.7
    """An epoch on a net that lacks rows is cut to this share, which leaves time for the passes over the data."""
    separation_phases: int = 2
    """Violated rows are fetched after this many phases; fewer keep the net truer, and cost more passes."""
    phases: int = 6
    """With more phases in an epoch, the threads share their findings sooner but wait for each other more often."""


@dataclass(frozen=True)
class StepParameters:
    """How the targets of the upper and the lower bound move. A step is a share of the best figure so far."""

    first: float = 0.16
    """A long first step leaves the paper's centers quickly, but one that is out of reach wastes its attempts."""
    short: float = 0.02
    """A search that is stuck or near its goal takes this step, and a bound that gains less in a phase is slow."""
    least: float = 0.002
    """Differences below this share are not worth a step of their own; a lower one spends more time on less gain."""
    patience: int = 8
    """A target is given up after this many failures; more reach harder targets, and waste more on impossible ones."""
    haste: int = 2
    """A step longer than `short` is halved after this many failures; more reach further, and waste more bursts."""
    first_rise: float = 1.35
    """The first target of the lower bound is this factor above FairCenter's; a higher one often cannot be proven."""


@dataclass(frozen=True)
class CoreParameters:
    """Which rows of the net the swap search and the relaxation work on."""

    rows: int = 50
    """A core of more rows for each center overlooks less of the net, and makes every swap dearer."""
    new_rows: int = 7
    """Adding more violated rows for each center at a time saves scans of the net, but crowds out rows that bind."""
    candidates: int = 20
    """New rows are picked among this many for each center; more spread better and take longer to compare."""
    apart: float = 0.3
    """New rows lie this share of their reach apart; nearer ones ask the same thing, and farther ones leave gaps."""
    most_parts: int = 16
    """A dear scan is cut into up to this many parts; more parts are quicker, but each shows fewer of the gaps."""


@dataclass(frozen=True)
class SwapParameters:
    """How the swap search looks for centers that cover the core."""

    rounds: int = 4
    """Rows are added this often to one draw of trial sites; that is cheaper than a new draw, but the sites go stale."""
    steps: int = 50
    """More swaps for each center in a round cover harder cores, but delay fresh trial sites, which often help more."""
    tried: int = 40
    """A swap that weighs more sites is better, and dearer."""
    window: int = 256
    """A swap looks at up to this many centers and uncovered rows; with a large k, more find better swaps but slowly."""
    all_sites: int = 4000
    """Up to this many sites all are tried, which misses none; with more, a draw is quicker."""
    draws: int = 10
    """More trial sites at each distance from a center place it better, and make the cover dearer to build."""
    finest_draw: float = 0.02
    """Trial sites lie from this share of the reach away from a center; finer draws place it better, and add sites."""
    elite: int = 20
    """This many sites for each center that earlier swaps opened are tried again; more of them dilute the fresh ones."""
    exact_pairs: int = 2500
    """HiGHS settles covers of up to this many pairs where swaps fail; at twice as many a call can take ten seconds."""
    undershoot: float = 0.05
    """Swaps aim this share of the step below α, for each axis; more covers rows outside the core, but can fail."""


@dataclass(frozen=True)
class EasingParameters:
    """How the target cost of a search in a plane follows the pressure, which is counted for each center."""

    pressure: float = 0.2
    """A hot search holds this pressure; a higher one moves more centers to where they lack, and is slower to settle."""
    needy_weight: float = 0.05
    """A needy cluster presses this much, and an uncovered row of the core 1; more settles sooner, at a higher cost."""
    gain: float = 0.2
    """The target moves by this share for each unit of excess pressure; more gets there sooner, until it swings."""


@dataclass(frozen=True)
class PriceParameters:
    """How the relaxation finds prices."""

    steps: int = 40
    """More steps in a round bring the prices nearer the core's optimum, but delay the rows and sites that it lacks."""
    fade: float = 0.008
    """Stronger damping of the shares settles them sooner, but further from the optimum."""
    smoothing: float = 0.5
    """Keeping this part of the last prices stops them swinging from gap to gap (Wentges, 1997), but slows them."""
    new_rows: int = 4
    """Adding more thinly covered rows for each center in a round saves rounds, but upsets the other prices."""
    new_sites: int = 12
    """Adding more overloaded sites for each center in a round saves rounds, and makes each step dearer."""
    light: float = 0.9
    """A load or a cover below this is clearly short of 1; a higher value reacts to more faults, and to more noise."""
    share_rate: float = 4.0
    """A share follows its site's load this fast; a higher rate needs fewer steps, until it overshoots."""
    faint: float = 0.001
    """A price or a share below this counts as 0; a higher value makes steps sparser, and loses more of the total."""
    depth: float = 7.0
    """Prices and shares start this factor above faint, and fall no further below it; more take longer to turn round."""
    exact_pairs: int = 10_000
    """HiGHS prices cores of up to this many pairs where the steps stall; it is exact, but far slower on large ones."""


@dataclass(frozen=True)
class OutlierParameters:
    """How the swap search and the relaxation choose rows to leave out."""

    rows: int = 8
    """The core has this many more rows for each outlier; more judge better whom to leave out, and slow each swap."""
    first_weight: float = 10.0
    """A usual row is at first given up at this weight; a higher one tries longer to cover rows that are hopeless."""
    forced_share: float = 0.75
    """This share of the swaps must cover a row, even at a loss; more explore further, and polish the outliers less."""
    price_rate: float = 0.05
    """The outliers' price moves at this rate; a higher one finds it sooner, until the other prices cannot follow."""


@dataclass(frozen=True)
class RepairParameters:
    """How centers and prices that hold on the net, but fail on the data, are repaired."""

    rounds: int = 8
    """Centers that miss α are repaired up to this often; each round costs passes, and may save the fit's α."""
    cost_rounds: int = 4
    """A cost or a bound that the data makes worse is repaired up to this often, each time for one more pass."""
    share: float = 0.08
    """This share of an epoch goes to one repair of a cost or a bound; more wins back more, and takes longer."""
    fairness_share: float = 0.4
    """This share of an epoch goes to meeting α from centers that nearly do; with less, more cost is given up."""


@dataclass(frozen=True)
class ProbeParameters:
    """How short searches at other values of α choose one, or advise a larger one."""

    first_alpha: float = 1.3
    """The first probe is at this α; a lower one is more often missed, and a higher one is further from the choice."""
    curiosity: float = 0.15
    """An α far from every probe is hoped to do this share better than it seems; more explores, and refines less."""
    rise: float = 0.1
    """Advice is about an α that is this share larger; a larger rise saves more cost, but is less often acceptable."""


EFFORT = EffortParameters()
STEP = StepParameters()
CORE = CoreParameters()
SWAP = SwapParameters()
EASING = EasingParameters()
PRICE = PriceParameters()
OUTLIER = OutlierParameters()
REPAIR = RepairParameters()
PROBE = ProbeParameters()
