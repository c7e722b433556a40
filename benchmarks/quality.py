"""How good the answers are, on public data with known optima.

    python -m benchmarks.quality DATA [PART ...] [--checker PROGRAM]

`benchmarks/README.md` describes the folder DATA. The parts are optima, pmed, tsplib, large, baselines, nightly, sweep
and auto.
PROGRAM, if given, is run as `python PROGRAM INPUT OUTPUT FLAGS` on each output folder, and fails if a claim is false.
"""

import argparse
import io
import itertools
import json
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path

import spark_fair
from benchmarks import baselines
from spark_fair.cli import main as command_line

COLUMNS: dict[str, dict[str, Any]] = {
    "census": {"lat": "LATITUDE", "lon": "LONGITUDE", "weight": "POPULATION"},
    "adult": {
        "features": ["age", "final-weight", "education-num", "capital-gain", "hours-per-week"],
        "scale": "standard",
    },
    "bank": {"features": ["age", "balance", "duration"], "scale": "standard"},
    "cover10": {"features": [f"x{axis}" for axis in range(10)], "scale": "standard"},
    "tsplib": {"features": ["x", "y"]},
}
BLOCK_GROUPS = "census/block_group2020.csv"
VARIANTS = [["--engine", "local"], ["--engine", "spark"], ["--engine", "local", "--effort", "8"]]
LARGE = [("uci/adult.csv", 20, 1.25), ("uci/bank-full.csv", 20, 1.25), (BLOCK_GROUPS, 100, 1.5)]


class Benchmark:
    def __init__(self, data: Path, checker: str | None) -> None:
        self.data, self.checker = data, checker

    def optima(self) -> None:
        for case in pd.read_csv(self.data / "optima.csv").itertuples():
            found = self._run(case.file, case.k, case.alpha)
            print(f"    cost/optimum {found['cost'] / case.optimum:.4f}", end=", ")
            print(f"bound/relaxation {found['cost_lower_bound'] / case.relaxation:.4f}")
        self._run("census/fairfax_block_group2020.csv", 10, 0.9)

    def pmed(self) -> None:
        cases, optimal, proven = pd.read_csv(self.data / "pmed/optima.csv"), 0, 0
        for case in cases.itertuples():
            edges = pd.read_csv(self.data / f"pmed/{case.instance}.txt", sep=r"\s+", skiprows=1, header=None).to_numpy()
            edges[:, :2] = np.sort(edges[:, :2]) - 1
            i, j, cost = pd.DataFrame(edges).drop_duplicates([0, 1], keep="last").to_numpy().T
            graph = np.zeros((case.n, case.n))
            graph[i, j] = cost
            result = spark_fair.fit(shortest_path(graph, directed=False), case.k, np.inf, metric="precomputed")
            optimal += result.cost == case.optimum
            proven += np.ceil(result.cost_lower_bound or 0) >= result.cost
        print(f"pmed: {optimal} of {len(cases)} optimal, and the bound proves it for {proven}")

    def tsplib(self) -> None:
        cases = pd.read_csv(self.data / "tsplib/best_known.csv")
        costs = [self._run(f"tsplib/{case.instance}.csv", case.k, np.inf)["cost"] for case in cases.itertuples()]
        gaps = costs / cases.best_known - 1
        print(f"tsplib: {len(cases)} cases, mean gap {gaps.mean():.2%}, worst {gaps.max():.2%}")

    def large(self) -> None:
        """Beside a plain solver that had a minute on one core for the cost, and one for the bound."""
        for case, more in itertools.product(pd.read_csv(self.data / "reference.csv").itertuples(), VARIANTS):
            found = self._run(case.file, case.k, case.alpha, *more)
            print(f"    {' '.join(more)}: cost/reference {found['cost'] / case.cost:.4f}", end=", ")
            print(f"bound/reference {found['cost_lower_bound'] / case.bound:.4f}")
        for more in VARIANTS:
            self._run("uci/cover10.csv", 50, 1.25, *more)

    def baselines(self) -> None:
        for file, k, alpha in LARGE:
            frame, columns = self._read(file), columns_of(file)
            print(f"{file}, k={k}, alpha={alpha}")
            raw = frame[columns.get("features") or [columns["lat"], columns["lon"]]].to_numpy(float)
            baselines.compare(frame, raw, k, alpha, **columns)

    def nightly(self) -> None:
        """Five pairs of nights, each of which has 99% of the tracts."""
        table, columns = self._read("census/tract2020.csv"), COLUMNS["census"]
        k, alpha = 40, 1.4
        for seed in range(5):
            tracts, changed = table.sample(frac=1, random_state=seed), len(table) // 100
            before = spark_fair.fit(tracts[changed:], k, alpha, **columns)
            after = spark_fair.fit(tracts[:-changed], k, alpha, previous=before, **columns)
            figures = ", then ".join(f"{fit.cost:.1f} at {fit.fairness:.3f}" for fit in (before, after))
            print(f"nightly, alpha={alpha}: {len(after.changes.kept)} of {k} kept; {figures}", flush=True)

    def sweep(self) -> None:
        for file, k in (("uci/bank_1000.csv", 10), ("uci/adult.csv", 20)):
            frame, columns, alphas = self._read(file), columns_of(file), [1.0, 1.1, 1.2, 1.3, 1.5, 2.0]
            spark_fair.fit(frame[:200], k, **columns)
            started = time.perf_counter()
            spark_fair.fit(frame, k, **columns)
            one = time.perf_counter() - started
            table = spark_fair.sweep(frame, [k], alphas, **columns).table
            six = time.perf_counter() - started - one
            print(f"sweep of {file}: {six:.1f} s, {six / one:.1f} times one fit")
            print(table[["alpha", "cost", "fairness", "cost_lower_bound"]].to_string(index=False), flush=True)

    def auto(self) -> None:
        """α × cost beside the best line of a sweep, and the time beside that of one fit at the chosen α."""
        for file, k, _ in [("census/tract2020.csv", 50, None), LARGE[0]]:
            frame, columns, started = self._read(file), columns_of(file), time.perf_counter()
            chosen = spark_fair.fit(frame, k, "auto", **columns)
            between = time.perf_counter()
            spark_fair.fit(frame, k, chosen.alpha, **columns)
            times = (between - started) / (time.perf_counter() - between)
            table = spark_fair.sweep(frame, k, np.arange(20, 41) / 20, **columns).table
            least = (table.alpha * table.cost)[table.alpha_met].min()
            print(
                f"{file}: alpha {chosen.alpha}, {chosen.alpha * chosen.cost / least:.3f} of the best, {times:.2f} fits"
            )
            print(table[["alpha", "cost", "alpha_met", "cost_lower_bound"]].to_string(index=False), flush=True)

    def _read(self, file: str) -> pd.DataFrame:
        return pd.read_csv(self.data / file, sep=";" if "bank" in file else ",")

    def _run(self, file: str, k: int, alpha: float, *more: str) -> dict[str, Any]:
        """Through the command line. Prints a line, and returns the summary."""
        flags = [f"--{n}={v if isinstance(v, str) else ','.join(v)}" for n, v in columns_of(file).items()]
        with tempfile.TemporaryDirectory() as folder:
            source, output, started = str(self.data / file), f"{folder}/out", time.perf_counter()
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as log:
                status = command_line(
                    ["fit", source, f"--output={output}", f"--k={k}", f"--alpha={alpha}", *flags, *more]
                )
            if status:
                sys.exit(log.getvalue())
            seconds, found = time.perf_counter() - started, json.loads(Path(output, "summary.json").read_text())
            if self.checker:
                subprocess.run([sys.executable, self.checker, source, output, *flags], check=True, capture_output=True)
        bound = found["cost_lower_bound"]
        print(
            f"{file}, k={k}, alpha={alpha}: cost {found['cost']:.6g}, fairness {found['fairness'] or np.inf:.3f}",
            end=", ",
        )
        print(f"cost/bound {found['cost'] / bound:.3f}, " if bound else "", end="")
        print(f"met {found['alpha_met']}, feasible {found['alpha_feasible']}, {seconds:.1f} s", flush=True)
        return found


def columns_of(file: str) -> dict[str, Any]:
    return next(columns for name, columns in COLUMNS.items() if name in file)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=[name for name in vars(Benchmark) if not name.startswith("_")])
    parser.add_argument("--checker")
    given = parser.parse_args()
    warnings.simplefilter("ignore", spark_fair.SparkFairWarning)
    for part in given.parts:
        getattr(Benchmark(given.data, given.checker), part)()


if __name__ == "__main__":
    main()
