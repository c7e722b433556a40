"""Two pictures of the cost and its bound, against α and against time, written to the working folder.

python -m benchmarks.plots DATA
"""

import sys
import time
import warnings
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import spark_fair
from benchmarks.quality import BLOCK_GROUPS, COLUMNS
from spark_fair.context import CallersContext
from spark_fair.core.stages import Progress, Stages
from spark_fair.inputs.opening import open_job
from spark_fair.job.fit import fit
from spark_fair.request import request_of

TRACTS = "census/tract2020.csv"
ALPHAS = [1.05, 1.1, 1.15, 1.2, 1.25, 1.3, 1.4, 1.5, 1.75, 2, 2.5]


def cost_by_alpha(data: Path) -> None:
    table = spark_fair.sweep(pd.read_csv(data / TRACTS), 50, ALPHAS, effort=2, **COLUMNS["census"]).table
    table, axes = table[table["alpha_met"]], Figure(figsize=(6.4, 3.2), layout="constrained").subplots()
    axes.plot(table["alpha"], table["cost"], "o-", label="cost")
    axes.plot(table["alpha"], table["cost_lower_bound"], ".--", label="proven lower bound")
    axes.set(xlabel="α", ylabel="km", ylim=0, title="US census tracts, k = 50")
    axes.legend(frameon=False)
    axes.figure.savefig("cost-by-alpha.png")


def timed_progress(frame: pd.DataFrame, k: int, alpha: float) -> list[tuple[float, Progress]]:
    request = request_of("fit", data=frame, k=k, alpha=alpha, effort=8, **COLUMNS["census"])
    context = CallersContext(frame)
    points, started = [], time.perf_counter()
    context.stages = Stages(on_progress=lambda point: points.append((time.perf_counter() - started, point)))
    with open_job(request, context) as job:
        fit(job)
    return points


def cost_by_time(data: Path) -> None:
    figure, cases = Figure(figsize=(8, 3), layout="constrained"), [(TRACTS, 50, 1.25), (BLOCK_GROUPS, 100, 1.5)]
    for axes, name, (file, k, alpha) in zip(figure.subplots(1, 2), ("Tracts", "Block groups"), cases, strict=True):
        points = timed_progress(pd.read_csv(data / file), k, alpha)
        axes.plot(*zip(*((at, point.cost) for at, point in points if point.alpha_met), strict=True), label="cost")
        axes.plot(*zip(*((at, point.bound) for at, point in points), strict=True), "--", label="lower bound")
        axes.axvline(next(at for at, point in points if point.effort >= 1), color="0.8", label="default effort")
        axes.set(xlabel="seconds", ylabel="km", xlim=0, title=f"{name}, k = {k}, α = {alpha}")
    axes.legend(frameon=False)
    figure.savefig("cost-by-time.png")


if __name__ == "__main__":
    warnings.simplefilter("ignore", spark_fair.SparkFairWarning)
    cost_by_alpha(Path(sys.argv[1]))
    cost_by_time(Path(sys.argv[1]))
