"""Measure plans under capacities, through the public functions.

    python -m benchmarks.capacity DATA published [--only 'cpmp|SJC'] [--effort 1] [--objective worst]
    python -m benchmarks.capacity DATA reference schools allegheny adult
    python -m benchmarks.capacity DATA addresses [--rows 2000000] [--seeds 3]

Seconds are those of the processor, but on the clock for `addresses`, which runs on Spark. `adult` also runs
k-means-constrained if that is installed. Every load is recounted from the model's labels.
"""

import argparse
import math
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import spark_fair
from benchmarks.mixture import write_addresses

ADULT = ["age", "final-weight", "education-num", "capital-gain", "hours-per-week"]
DEGREES = ["LATITUDE", "LONGITUDE"]


def timed(run: Callable[..., Any], *data: Any, **settings: Any) -> tuple[Any, float]:
    """Return what a call returns, and its seconds of CPU."""
    began = time.process_time()
    return run(*data, **settings), time.process_time() - began


def show(name: str, **figures: float | None) -> None:
    """Print one line of figures."""
    print(name, *(f"{key}={value:.6g}" for key, value in figures.items() if value is not None), flush=True)


def census(file: Path) -> tuple[np.ndarray, dict[str, Any]]:
    """Return the places that have people, and the keywords for them."""
    rows = pd.read_csv(file).query("POPULATION > 0")
    return rows[DEGREES].to_numpy(), {"weight": rows["POPULATION"].to_numpy(float), "metric": "haversine"}


def show_plan(name: str, points: np.ndarray, settings: dict[str, Any], **known: float) -> None:
    """Fit, and print the figures with the largest load in even shares."""
    fit, seconds = timed(spark_fair.fit, points, **settings)
    loads = np.bincount(fit.model.nearest(points)[0], settings.get("weight"))
    figures = {"alpha": fit.alpha, "fairness": fit.fairness, "cost": fit.cost, "objective": fit.objective_value}
    show(name, **figures, **known, largest_load=loads.max() / loads.sum() * fit.k, seconds=seconds)


def published(args: argparse.Namespace) -> None:
    """Print how far each plan is above the best published value, and each bound below it, in per cent."""
    known = pd.read_csv(args.data / "capacity/best_known.csv")
    known = known[known["instance"].str.match(args.only)]
    for line in (known.dropna(subset="cost_bound") if args.objective == "worst" else known).itertuples():
        rows = pd.read_csv(args.data / f"capacity/{line.instance}.csv")
        points = rows[["x", "y"]].to_numpy(float)
        settings = {"demand": rows["demand"].to_numpy(float), "capacity": line.capacity, "effort": args.effort}
        if line.distance == "floor":
            points, settings["metric"] = np.floor(cdist(points, points)), "precomputed"
        fit, seconds = timed(spark_fair.fit, points, line.k, math.inf, objective=args.objective, **settings)
        if args.objective == "worst":
            show(line.instance, above=100 * (fit.cost / line.cost_bound - 1), seconds=seconds)
        else:
            total, bound = (
                100 * len(rows) * mean / line.best_total for mean in (fit.mean_distance, fit.objective_bound)
            )
            show(line.instance, above=total - 100, bound_below=100 - bound, seconds=seconds)


def reference(args: argparse.Namespace) -> None:
    """Compare the mean with that of a plain search by tolls."""
    known = pd.read_csv(args.data / "capacity/reference.csv")
    for line in known[known["file"].str.contains(args.only)].itertuples():
        if "adult" in line.file:
            points, settings = pd.read_csv(args.data / line.file)[ADULT].to_numpy(float), {"scale": "standard"}
        else:
            points, settings = census(args.data / line.file)
        settings |= {"k": line.k, "alpha": line.alpha, "balance": line.balance, "objective": "mean"}
        show_plan(line.file, points, settings, reference=line.mean)


def schools(args: argparse.Namespace) -> None:
    """Draw the catchments of Fairfax's high schools, and choose a site for one more in Durham."""
    folder = args.data / "capacity"
    blocks = pd.read_parquet(folder / "fairfax_high_seconds.parquet")
    settings = {"metric": "precomputed", "id": "block", "weight": "population", "capacity_column": "people"}
    audit, seconds = timed(spark_fair.audit, blocks, pd.read_csv(folder / "fairfax_high_schools.csv"), **settings)
    show("fairfax", mean=audit.mean_distance, with_split_rows=498.105, seconds=seconds)

    sites = pd.read_csv(folder / "durham_sites.csv")
    settings = {"lat": "latitude", "lon": "longitude", "weight": "students", "objective": "mean", "sites": sites}
    settings |= {"fixed_centers": sites[sites["existing"] > 0], "capacity_column": "most", "min_load_column": "least"}
    fit, seconds = timed(spark_fair.fit, pd.read_csv(folder / "durham_units.csv"), 6, math.inf, **settings)
    opened = sites["id"][cdist(fit.centers[-1:], sites[["latitude", "longitude"]]).argmin()]
    show("durham", mean=fit.mean_distance, with_split_rows=3.4169, opened=opened, seconds=seconds)


def allegheny(args: argparse.Namespace) -> None:
    """Place 40 polling stations with no setting but their capacity."""
    points, settings = census(args.data / "census/allegheny_block_group2020.csv")
    show_plan("allegheny", points, settings | {"k": 40, "capacity": 35_000})


def adult(args: argparse.Namespace) -> None:
    """Make 20 clusters of even size. The objective is the mean square."""
    points = pd.read_csv(args.data / "uci/adult.csv")[ADULT].to_numpy(float)
    points = (points - points.mean(axis=0)) / points.std(axis=0)
    show_plan("adult", points, {"k": 20, "alpha": math.inf, "balance": 1.02, "objective": "squares"})
    if find_spec("k_means_constrained"):
        from k_means_constrained import KMeansConstrained

        model = KMeansConstrained(20, size_max=int(1.02 * len(points) / 20), n_init=1, random_state=0)
        model, seconds = timed(model.fit, points)
        show("k-means-constrained", objective=model.inertia_ / len(points), seconds=seconds)


def addresses(args: argparse.Namespace) -> None:
    """Fit addresses drawn around the US block groups on Spark, without capacities and with them, in turns."""
    from benchmarks.speed import start

    folder = Path(gettempdir(), "spark-fair-benchmarks")
    with ProcessPoolExecutor(1) as other:  # whose memory does not count for the driver
        path = other.submit(write_addresses, folder, args.data / "census/block_group2020.csv", args.rows).result()
    rows = start([]).read.parquet(str(path))
    settings = {"lat": "LATITUDE", "lon": "LONGITUDE", "engine": "spark"}
    spark_fair.fit(rows, 50, **settings)  # This warms Spark up.
    for seed, more in product(range(args.seeds), ({}, {"balance": 1.1})):
        began = time.monotonic()
        fit = spark_fair.fit(rows, 50, seed=seed, **settings, **more)
        seconds = time.monotonic() - began
        with TemporaryDirectory() as saved:
            spark_fair.save_model(fit.model, f"{saved}/model")
            size = sum(file.stat().st_size for file in Path(saved).rglob("*") if file.is_file())
        show(
            f"addresses {more}",
            alpha=fit.alpha,
            cost=fit.cost,
            mean=fit.mean_distance,
            largest_load=fit.center_weights.max() * 50 / args.rows,
            model_mb=size / 2**20,
            passes=sum(stage.passes for stage in fit.stages.values()),
            seconds=seconds,
            driver_mb=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        )
        print("   ", ", ".join(f"{name} {stage.seconds:.1f} ({stage.passes})" for name, stage in fit.stages.items()))


def main() -> None:
    """Run the parts that are named."""
    parts = {part.__name__: part for part in (published, reference, schools, allegheny, adult, addresses)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--only", default="", help="a regular expression for the names of the instances")
    parser.add_argument("--effort", type=int, default=1)
    parser.add_argument("--objective", choices=["mean", "worst"], default="mean")
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--seeds", type=int, default=1)
    args = parser.parse_args()
    for name in args.parts:
        parts[name](args)


if __name__ == "__main__":
    main()
