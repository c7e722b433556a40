"""What each mechanism of the search and the proof is worth: fits with it and without it, on data where it acts.

    python -m benchmarks.ablation DATA [MECHANISM ...] [--seeds 3]

`benchmarks/README.md` describes the folder DATA. It prints the change of the median cost and bound when a mechanism is
switched off, beside the range over the seeds with everything on.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import spark_fair
from benchmarks.mixture import mixture, write_addresses
from benchmarks.quality import BLOCK_GROUPS, columns_of
from spark_fair.data.parameters import NET
from spark_fair.solver.objective_search import ObjectiveSearch, plan_as_it_is
from spark_fair.solver.plan import Outcome, Plan
from spark_fair.solver.rules import Rules

TRACTS = "census/tract2020.csv"


class Case(NamedTuple):
    """A file of DATA or the name of a generated data set, and the settings of a fit."""

    source: str
    k: int
    alpha: float
    outliers: float = 0.0


CASES = {
    "tracts": Case(TRACTS, 50, 1.25),
    "tight tracts": Case(TRACTS, 50, 1.05),
    "tracts with outliers": Case(TRACTS, 50, 1.3, 0.001),
    "tight block groups": Case(BLOCK_GROUPS, 100, 1.12),
    "Fairfax": Case("census/fairfax_block_group2020.csv", 10, 1.0),
    "Covertype": Case("uci/cover10.csv", 50, 1.25),
    "addresses": Case("addresses", 50, 1.3),
    "8 dimensions": Case("500000x8", 30, 1.3),
}

Switch = Callable[[], AbstractContextManager[Any]]


def stub(target: str, stand_in: Any) -> Switch:
    """Return a switch that replaces a tuned number, a function or a property, given its path in the package."""
    return lambda: mock.patch(f"spark_fair.{target}", stand_in)


def net_setting(module: str, **values: float) -> Switch:
    """Return a switch that gives tuned numbers of the net other values, in the `module` that reads them."""
    return stub(f"{module}.NET", replace(NET, **values))


# Each mechanism with the switch that turns it off, and the case that shows its worth.
MECHANISMS: dict[str, tuple[Switch, str]] = {
    "rows-apart": (stub("solver.cover.core._APART", 0.0), "tracts"),
    "elite": (stub("solver.cover.core._ELITE", 0), "tight tracts"),
    "undershoot": (stub("solver.worst.stepping._UNDERSHOOT", 0.0), "Covertype"),
    "haste": (stub("solver.worst.stepping.Stepping._is_hasty", False), "tight block groups"),
    "partial-scans": (stub("solver.cover.core._MOST_PARTS", 1), "Covertype"),
    "overtime": (stub("solver.worst.workspace._OVERTIME", 0), "tight block groups"),
    "exact-covers": (stub("solver.cover.highs._COVER_PAIRS", 0), "Fairfax"),
    "exact-prices": (stub("solver.cover.highs._PRICE_PAIRS", 0), "Fairfax"),
    "smoothing": (stub("solver.cover.relaxation._SMOOTHING", 0.0), "tracts"),
    "forced-swaps": (stub("solver.cover.cover_search._FORCED_SHARE", 0.0), "tracts with outliers"),
    "separation": (stub("solver.worst.workspace._FETCH_EVERY", 100), "8 dimensions"),
    "mesh-margin": (net_setting("data.points.problem", mesh_share=0.0), "addresses"),
    "safe-radii": (net_setting("data.points.widening", tail=0.5), "Covertype"),
    "overloaded-sites": (stub("solver.worst.prover.Prover.add_overloaded_sites", lambda *_: None), "8 dimensions"),
    "cost-repair": (stub("solver.worst.repair._repair_cost", lambda *_: None), "addresses"),
    "fairness-repair": (stub("solver.worst.repair._FAIRNESS_REPAIRS", 0), "8 dimensions"),
    "rungs": (stub("data.points.dual_repair._shortfalls", lambda: [0.0]), "8 dimensions"),
}


class Figures(NamedTuple):
    """What one fit has reached, and the seconds of processor time that it took."""

    cost: float
    bound: float
    is_met: bool
    seconds: float


@cache
def arguments_for(data: Path, source: str) -> dict[str, Any]:
    """Return the rows of a case, and the arguments of `fit` that say how to read them."""
    if source.endswith(".csv"):
        return {"data": pd.read_csv(data / source), **columns_of(source)}
    if source == "addresses":
        with tempfile.TemporaryDirectory() as folder:
            addresses = pd.read_parquet(write_addresses(Path(folder), data / BLOCK_GROUPS, 2_000_000))
        return {"data": addresses, "lat": "LATITUDE", "lon": "LONGITUDE"}
    rows, dimensions = map(int, source.split("x"))
    return {"data": mixture(rows, dimensions)}


def _without_breaking_ties(search: ObjectiveSearch, rules: Rules, outcome: Outcome, hint: Any = None) -> Plan:
    return plan_as_it_is(search._problem, search._settings, rules, outcome)


def fit(data: Path, case: Case, seed: int) -> Figures:
    """Fit a case, but break no ties by the mean, since that can lower the cost by luck."""
    arguments = arguments_for(data, case.source)
    started = time.process_time()
    no_early_ties = stub("solver.total.ties.TieBreak.suits", lambda _: False)
    with no_early_ties(), mock.patch.object(ObjectiveSearch, "run_epoch", _without_breaking_ties):
        result = spark_fair.fit(k=case.k, alpha=case.alpha, outliers=case.outliers, seed=seed, **arguments)
    return Figures(result.cost, result.cost_lower_bound or np.nan, result.alpha_met, time.process_time() - started)


def change(on: list[float], off: list[float]) -> str:
    """Give the change of the median, and in brackets the range of the figures `on`, as shares of their median."""
    usual = np.median(on)
    return f"{np.median(off) / usual - 1:+.1%} ({np.ptp(on) / usual:.1%})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("mechanisms", nargs="*", default=list(MECHANISMS), help=", ".join(MECHANISMS))
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    if unknown := set(given.mechanisms) - set(MECHANISMS):
        parser.error(f"There is no mechanism {', '.join(sorted(unknown))}. Choose among {', '.join(MECHANISMS)}.")
    warnings.simplefilter("ignore", spark_fair.SparkFairWarning)

    spark_fair.fit(mixture(100, 2), 3, 1.2)  # This loads the kernels, which would count for the first case.
    with_everything: dict[str, list[Figures]] = {}
    print("| mechanism | case | cost | bound | time | fits that miss α |\n|---|---|---|---|---|---|")
    for name in given.mechanisms:
        switch, label = MECHANISMS[name]
        if label not in with_everything:
            with_everything[label] = [fit(given.data, CASES[label], seed) for seed in range(given.seeds)]
        with switch():
            without = [fit(given.data, CASES[label], seed) for seed in range(given.seeds)]
        on = pd.DataFrame(with_everything[label])
        off = pd.DataFrame(without)
        figures = " | ".join(change(list(on[column]), list(off[column])) for column in ("cost", "bound", "seconds"))
        print(f"| {name} | {label} | {figures} | {(~off.is_met).sum()} ({(~on.is_met).sum()}) |", flush=True)


if __name__ == "__main__":
    main()
