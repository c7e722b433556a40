"""The objectives and their bounds, on public data with known optima.

    python -m benchmarks.objectives DATA [optima] [pmed] [large] [--effort N]

`benchmarks/README.md` describes the folder DATA.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path

import spark_fair
from benchmarks.quality import columns_of
from benchmarks.siting import CENSUS, arguments_for

STATES = {"CO": 8, "PA": 42, "WV": 54}
LISTS = {"sites": "sites", "fixed": "fixed_centers"}


def state_arguments(data: Path, case: str) -> dict[str, Any]:
    """Return the arguments of `fit` for a case such as "CO-tract-sites": a state's rows, and perhaps its hospitals."""
    state, rows, *uses = case.split("-")
    people = pd.read_csv(data / f"census/{rows}2020.csv").query(f"STATEFP == {STATES[state]} and POPULATION > 0")
    hospitals = pd.read_csv(data / "census/hospitals.csv").query(f"STATE == '{state}'")
    return {"data": people, **CENSUS} | {
        LISTS[use]: hospitals.drop_duplicates(["LATITUDE", "LONGITUDE"]) for use in uses
    }


def pmed_distances(file: Path, nodes: int) -> np.ndarray:
    """Return the shortest paths in a graph of the OR-Library, where the last cost of a repeated edge counts."""
    graph = np.zeros((nodes + 1, nodes + 1))
    for start, end, cost in np.loadtxt(file, int, skiprows=1):
        graph[start, end] = graph[end, start] = cost
    return shortest_path(graph[1:, 1:].copy())


def goal_arguments(line: Any) -> dict[str, Any]:
    """Return the arguments of `fit` that a line of a table of optima asks for."""
    asked = {"k": line.k, "alpha": line.alpha, "objective": line.objective}
    if line.objective == "worst":
        return asked | {"slack": line.slack}
    return asked | {"within": line.within} if line.objective == "within" else asked


def seconds(result: spark_fair.FitResult) -> tuple[float, float]:
    """Return the time that a fit spent on its objective, and on all else."""
    own = result.stages["objective"].seconds
    return own, sum(stage.seconds for stage in result.stages.values()) - own


def optima(data: Path, effort: int) -> None:
    gaps = []
    for line in pd.read_csv(data / "optima_mean.csv").itertuples():
        given = state_arguments(data, line.case) if "-" in line.case else arguments_for(data, line.case)
        result = spark_fair.fit(**given, **goal_arguments(line), effort=effort)
        sign = -1 if line.objective == "within" else 1
        value_gap = sign * (result.objective_value / line.optimum - 1)
        bound_gap = sign * (1 - result.objective_bound / line.relaxation)
        gaps.append((value_gap, bound_gap))
        print(f"{line.case} {goal_arguments(line)}: met {result.alpha_met}, value {value_gap:+.3%}", end=", ")
        print("bound {:+.3%}, {:.2f} s beside {:.2f} s".format(bound_gap, *seconds(result)), flush=True)
    print("optima: at worst {:.3%} from the optimum, and the bound {:.3%} from the relaxation".format(*np.max(gaps, 0)))


def pmed(data: Path, effort: int) -> None:
    cases, totals = pd.read_csv(data / "pmed/median_optima.csv"), []
    for case in cases.itertuples():
        matrix = pmed_distances(data / f"pmed/{case.instance}.txt", case.n)
        result = spark_fair.fit(matrix, case.k, np.inf, metric="precomputed", objective="mean", effort=effort)
        totals.append(round(result.objective_value * case.n))
    gaps = totals / cases.total - 1
    print(f"pmed: {(gaps == 0).sum()} of {len(cases)} optimal, mean gap {gaps.mean():.4%}, worst {gaps.max():.3%}")


def large(data: Path, effort: int) -> None:
    """Compare with a plain search that had a minute. Where a fit finds a lower cost, compare at that search's limit."""
    for line in pd.read_csv(data / "reference_mean.csv").itertuples():
        given = {
            "data": pd.read_csv(data / line.file, sep=";" if "bank" in line.file else ","),
            **columns_of(line.file),
        }
        result = spark_fair.fit(**given, **goal_arguments(line), effort=effort)
        print(f"{line.file} {goal_arguments(line)}: met {result.alpha_met}, cost {result.cost:.5g}", end=", ")
        print(
            "{:.4f} of the reference, {:.1f} s beside {:.1f} s".format(
                result.objective_value / line.value, *seconds(result)
            )
        )
        if (
            line.objective == "worst"
            and result.objective_value > line.value
            and result.cost_before_slack < line.cost_8c43987
        ):
            limit = line.cost_8c43987 * (1 + line.slack)
            result = spark_fair.fit(
                **given, k=line.k, alpha=line.alpha, objective="mean", distance_limit=limit, effort=effort
            )
            print(f"    at a limit of {limit:.5g}: {result.objective_value / line.value:.4f} of the reference")


def main() -> None:
    parts = {part.__name__: part for part in (optima, pmed, large)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--effort", type=int, default=1)
    given = parser.parse_args()
    warnings.simplefilter("ignore", spark_fair.SparkFairWarning)
    for part in given.parts:
        parts[part](given.data, given.effort)


if __name__ == "__main__":
    main()
