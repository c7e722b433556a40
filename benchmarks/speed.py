"""`FairKCenter` against MLlib's default `KMeans`, on the same frame in one warm local[2] session.

    python -m benchmarks.speed --data DATA                                   the standard cases, on dense vectors
    python -m benchmarks.speed addresses --repeats 1 --no-transform --data DATA       one case, once
    python -m benchmarks.speed addresses --layouts sparse arrays --data DATA
    python -m benchmarks.speed 100000000x2:50 --layouts columns --no-kmeans --repeats 1
    python -m benchmarks.speed towns.csv:20 --features latitude,longitude --metric haversine --weight population

A case is the name of a standard one, ROWSxDIMENSIONS:K for a seeded mixture, or FILE:K for a CSV or Parquet file.
The two estimators take turns, and ours is given no α unless --alpha is.
The layout "columns" gives plain columns to `spark_fair.fit` and `spark_fair.assign`.
"""

import argparse
import math
import os
import re
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from pyspark.ml.clustering import KMeans
from pyspark.sql import DataFrame, SparkSession

import spark_fair
from benchmarks.layouts import LAYOUTS, frame_of
from benchmarks.mixture import LAYOUTS as STORAGES
from benchmarks.mixture import write_addresses, write_mixture
from benchmarks.resources import cpu_seconds, watched
from spark_fair.engines.connect.session import disconnect
from spark_fair.ml import FairKCenter

CENSUS = {"features": "LATITUDE,LONGITUDE", "metric": "haversine"}
COVERTYPE = {"features": ",".join(f"x{axis}" for axis in range(10)), "scale": "standard"}
STANDARD: dict[str, tuple[str, dict[str, Any]]] = {
    "block-groups": ("DATA/census/block_group2020.csv:100", CENSUS | {"weight": "POPULATION"}),
    "covertype": ("DATA/uci/cover10.csv:50", COVERTYPE),
    "addresses": ("addresses:50", CENSUS),
    "addresses-1000": ("addresses:1000", CENSUS),
    # KMeans knows no great circles, so the sums of squares are compared in degrees.
    "squares": ("addresses:50", {"objective": "squares", "alpha": math.inf}),
    "wide": ("200000x384:100", {"metric": "angular"}),
}
TABLE = [*STANDARD, "1000000x54:50", "10000000x2:50"]


class Timing(NamedTuple):
    """What some work returned the last time, and the medians of its seconds on the clock and on all processors."""

    result: Any
    seconds: float
    cpu_seconds: float


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=TABLE)
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=["dense"], help="the forms of the features")
    parser.add_argument("--data", default=os.environ.get("SPARK_FAIR_DATA", "DATA"), help="the reference data")
    parser.add_argument("--repeats", type=int, default=3, help="each time is the median of so many")
    parser.add_argument("--no-kmeans", action="store_true")
    parser.add_argument("--no-transform", action="store_true")
    parser.add_argument("--memory", action="store_true", help="sample the peak memory, which takes a little time")
    parser.add_argument("--connect", action="store_true", help="go through a Spark Connect server in this JVM")
    parser.add_argument("--storage", choices=STORAGES, default="plain", help="how a mixture is stored")
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir(), "spark-fair-benchmarks"))
    parser.add_argument("--conf", action="append", default=[], metavar="KEY=VALUE", help="a Spark setting")
    parser.add_argument("--features")
    parser.add_argument("--weight")
    parser.add_argument("--metric", default="euclidean")
    parser.add_argument("--scale", default="none")
    parser.add_argument("--alpha", type=lambda text: text if text == "auto" else float(text))
    parser.add_argument("--objective", default="worst")
    parser.add_argument("--effort", type=int, default=1)
    parser.add_argument("--sample", default="binomial")
    return parser.parse_args()


def start(settings: list[str], has_server: bool = False) -> SparkSession:
    os.environ["PYSPARK_PYTHON"] = sys.executable
    usual = {"spark.driver.memory": "8g", "spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false"}
    usual |= {"spark.driver.host": "127.0.0.1", "spark.log.level": "ERROR"}
    if has_server:
        usual["spark.plugins"] = "org.apache.spark.sql.connect.SparkConnectPlugin"
        usual["spark.connect.grpc.binding.address"] = "127.0.0.1"
    chosen: dict[str, Any] = usual | dict(setting.split("=", 1) for setting in settings)
    return SparkSession.builder.master("local[2]").config(map=chosen).getOrCreate()


def parquet_of(spark: SparkSession, source: str, given: argparse.Namespace) -> Path:
    if shape := re.fullmatch(r"(\d+)x(\d+)", source):
        return write_mixture(given.folder, int(shape[1]), int(shape[2]), given.storage)
    if source == "addresses":
        return write_addresses(given.folder, Path(given.data, "census", "block_group2020.csv"), 2_000_000)
    if (source := re.sub("^DATA", given.data, source)).endswith(".csv"):
        path = given.folder / Path(source).stem
        spark.read.csv(source, header=True, inferSchema=True).write.parquet(str(path), mode="overwrite")
        return path
    return Path(source)


def in_turns(works: dict[str, Callable[[], Any]], repeats: int) -> dict[str, Timing]:
    """Time each piece of work `repeats` times. They take turns, so that a slow minute of the machine hits them all."""
    runs: dict[str, list[Timing]] = {name: [] for name in works}
    for _ in range(repeats):
        for name, work in works.items():
            cpu_before = cpu_seconds()
            before = time.perf_counter()
            result = work()
            runs[name].append(Timing(result, time.perf_counter() - before, cpu_seconds() - cpu_before))
    return {
        name: Timing(own[-1].result, median(run.seconds for run in own), median(run.cpu_seconds for run in own))
        for name, own in runs.items()
    }


def show(step: str, timings: dict[str, Timing]) -> None:
    ours = timings["ours"]
    line = f"  {step}: {ours.seconds:.2f} s, {ours.cpu_seconds:.1f} s of CPU"
    if theirs := timings.get("KMeans"):
        line += f"; KMeans {theirs.seconds:.2f} s, {theirs.cpu_seconds:.1f} s of CPU"
        line += f"; RATIO {ours.seconds / theirs.seconds:.2f}, of CPU {ours.cpu_seconds / theirs.cpu_seconds:.2f}"
    print(line, flush=True)


def show_result(result: spark_fair.FitResult, kmeans: Timing | None) -> None:
    bound = "none, as alpha is infeasible" if result.cost_lower_bound is None else f"{result.cost_lower_bound:.4g}"
    print(f"    alpha {result.alpha:g}, cost {result.cost:.4g}, bound {bound}, mean {result.mean_distance:.5g}")
    if kmeans and result.objective == "squares":
        squares = result.objective_value * result.total_weight
        print(f"    sum of squares {squares:.6g}, {squares / kmeans.result.summary.trainingCost:.4f} of KMeans's")
    passes = sum(stage.passes for stage in result.stages.values())
    print(
        f"    {passes} passes; seconds (passes):",
        ", ".join(f"{n} {s.seconds:.1f} ({s.passes})" for n, s in result.stages.items()),
    )


def fitters(frame: DataFrame, features: list[str], k: int, layout: str, given: argparse.Namespace) -> dict[str, Any]:
    """Return the calls that fit our model and, unless it is left out, that of KMeans."""
    settings = {name: getattr(given, name) for name in ("alpha", "objective", "effort", "scale", "sample")}
    if given.alpha is None:
        del settings["alpha"]
    weighted = {"weightCol": given.weight} if given.weight else {}
    ours = partial(FairKCenter(k=k, distanceMeasure=given.metric, **settings, **weighted).fit, frame)
    if layout == "columns":
        plain = frame.drop("features")
        ours = partial(
            spark_fair.fit, plain, k, features=features, weight=given.weight, metric=given.metric, **settings
        )
    if given.no_kmeans:
        return {"ours": ours}
    measure = "cosine" if given.metric == "angular" else "euclidean"
    return {"KMeans": partial(KMeans(k=k, seed=0, distanceMeasure=measure, **weighted).fit, frame), "ours": ours}


def cluster_sizes(model: Any, frame: DataFrame) -> list[Any]:
    if isinstance(model, spark_fair.FitResult):
        labelled = spark_fair.assign(frame.drop("features"), model, cluster_column="prediction")
    else:
        labelled = model.transform(frame)
    return labelled.groupBy("prediction").count().collect()


def run_case(spark: SparkSession, context: Any, name: str, layout: str, given: argparse.Namespace) -> None:
    case, own = STANDARD.get(name, (name, {}))
    source, k = case.rsplit(":", 1)
    given = argparse.Namespace(**vars(given) | own)
    path = parquet_of(spark, source, given)
    features = given.features.split(",") if given.features else spark.read.parquet(str(path)).columns
    frame = frame_of(spark, path, features, given.weight, layout)
    print(f"\n{name}, {layout}", flush=True)

    with watched(context) if given.memory else nullcontext() as usage:
        fits = in_turns(fitters(frame, features, int(k), layout, given), given.repeats)
    show("fit", fits)
    model = fits["ours"].result
    show_result(model if layout == "columns" else model.summary.result, fits.get("KMeans"))
    if usage:
        print("    peak MB:", ", ".join(f"{role} {size:,}" for role, size in usage.peaks.items()), flush=True)
    if not given.no_transform:
        counters: dict[str, Any] = {who: partial(cluster_sizes, fit.result, frame) for who, fit in fits.items()}
        show("transform and count", in_turns(counters, given.repeats))


def warm_up(spark: SparkSession, given: argparse.Namespace) -> None:
    """Run both estimators once on a small mixture, so that neither pays for starting workers or compiling."""
    path = write_mixture(given.folder, 200_000, 3)
    features = ["x0", "x1", "x2"]
    frame = frame_of(spark, path, features, None, "dense")
    plain = argparse.Namespace(**vars(given) | {"weight": None, "metric": "euclidean", "effort": 1})
    for fit in fitters(frame, features, 10, "dense", plain).values():
        cluster_sizes(fit(), frame)


def main() -> None:
    given = parse()
    warnings.simplefilter("ignore", spark_fair.SparkFairWarning)
    spark = start(given.conf, given.connect)
    context = spark.sparkContext
    if given.connect:
        spark = SparkSession.builder.remote("sc://127.0.0.1").create()
    warm_up(spark, given)
    for case in given.cases:
        for layout in given.layouts:
            run_case(spark, context, case, layout, given)
    if given.connect:
        disconnect(spark)


if __name__ == "__main__":
    main()
