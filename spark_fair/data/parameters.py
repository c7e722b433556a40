"""The tuned numbers of the net, each with what it trades. No user sets one."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NetParameters:
    """How a net that lacks rows, sites or exact radii is kept close to the data."""

    error: float = 0.03
    """Figures on the net are trusted to within this share; more passes checks sooner, but gives away quality."""
    tail: float = 0.03
    """This share of the radii may lie beyond a guess; a lower one needs fewer repairs, but asks more than α does."""
    mesh_share: float = 0.12
    """On a grid, reach is changed by this share of a cell's side; more needs fewer repairs, but gives away quality."""
    rows_per_center: int = 500
    """A partial net has at least this many rows for each center; more hide fewer faults, and make each scan dearer."""
    rim_depth: int = 2
    """A pass fetches this many far rows in each direction, or twice that on a coarse net; more ask the same thing."""
    wide_doubling: int = 10
    """In many dimensions a ball's rows are taken to grow by this power of its radius; less overshoots the bound."""
    most_largeness: float = 3.0
    """A large k gets up to this many times the rounds of a burst and, on a partial net, the work; more gains little."""
    extra_centers: int = 5
    """Counts for each center allow for this many more centers, since a small k needs more of everything for each."""
    large_k: int = 200
    """Above this k a scan is cut into pieces, and a grid counts as coarse; a lower one spends more on a usual k."""
    rim_rows: int = 50
    """A pass fetches this many more far rows for each center; more save passes, and make each scan dearer."""
    margin_step: float = 0.002
    """A search aims this share under α, and as much again after each miss; more misses less, and gives away cost."""
    least_shortfall: float = 0.01
    """Prices that fail on the data are tried at a figure this share lower; less keeps more bound, for more sums."""
    most_shortfall: float = 0.16
    """That shortfall is doubled while it stays under this share; more saves weaker bounds, and lengthens the pass."""
    wide_neighbours: int = 10
    """In many dimensions the finest draw of sites is among this many neighbours; fewer give the same sites again."""


NET = NetParameters()
