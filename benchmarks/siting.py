"""Lists of sites, tables of distances and outliers, on public data.

    python -m benchmarks.siting DATA [optima] [hospitals] [changes] [pairs]

`benchmarks/README.md` describes the folder DATA.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.spatial import cKDTree

import spark_fair
from spark_fair.core.geometry import EARTH_KM, Geometry

CENSUS = {"lat": "LATITUDE", "lon": "LONGITUDE", "weight": "POPULATION"}
NEAREST = 413  # hospitals for each block group, which makes 100 million pairs
STATES = {"CO": 8, "WV": 54}  # the codes of the census
FILE_ROWS = 8000  # origins in each file of pairs


def arguments_for(data: Path, case: str) -> dict[str, Any]:
    """Of `fit`, for a case of `optima_sites.csv`."""

    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(data / name, dtype={"NAME": str, "DestinationName": str})

    if case == "san_francisco":
        pairs = {"distances": read("travel/san_francisco_metres.csv")}
        pairs |= {"pair_columns": ["DestinationName", "name", "distance"]}
        return {"data": read("travel/san_francisco_tracts.csv"), "id": "NAME", "weight": "POP2000", **pairs}
    if case == "tarrant":
        wide = read("travel/tarrant_minutes_wide.csv")
        return {"data": wide, "id": "GEOID", "weight": "population", "metric": "precomputed"}
    if case == "belo_horizonte":
        pairs = {"distances": pd.read_parquet(data / "travel/belo_horizonte_minutes.parquet")}
        return {"data": read("travel/belo_horizonte_cells.csv"), "id": "id", "weight": "population", **pairs}
    if case == "colorado":
        sites = read("census/hospitals.csv").query("STATE == 'CO'")
        return {"data": read("census/tract2020.csv").query("STATEFP == 8"), "sites": sites, **CENSUS}
    return {"data": read("census/fairfax_block_group2020.csv"), **CENSUS}


def timed_fit(label: str, **arguments: Any) -> spark_fair.FitResult:
    started = time.perf_counter()
    result = spark_fair.fit(**arguments)
    seconds, bound = time.perf_counter() - started, result.cost_lower_bound or np.nan
    print(f"{label}: cost {result.cost:.6g}, cost/bound {result.cost / bound:.3f}", end=", ")
    print(f"fairness {result.fairness:.3f}, met {result.alpha_met}, {seconds:.1f} s", flush=True)
    return result


def optima(data: Path) -> None:
    for line in pd.read_csv(data / "optima_sites.csv").itertuples():
        asked = {"k": line.k, "alpha": line.alpha, "outliers": line.outliers}
        result = timed_fit(f"{line.case} {asked}", **asked, **arguments_for(data, line.case))
        print(f"    cost/optimum {result.cost / line.optimum:.4f}", end=", ")
        print(f"bound/relaxation {(result.cost_lower_bound or 0) / line.relaxation:.4f}")


def hospitals(data: Path) -> None:
    tracts, sites = (pd.read_csv(data / "census" / name) for name in ("tract2020.csv", "hospitals.csv"))
    spark_fair.fit(tracts[:500], 5, sites=sites[:50], outliers=0.01, **CENSUS)
    cases: dict[str, dict[str, Any]] = {"no sites": {}, "hospitals": {"sites": sites}}
    cases |= {f"{name}, outliers": more | {"outliers": 0.001} for name, more in cases.items()}
    for label, more in cases.items():
        timed_fit(label, data=tracts, k=100, alpha=1.5, **CENSUS, **more)


def changes(data: Path) -> None:
    """The mean under `max_opened` against known optima, and the time to move 20 hospitals against that to add 20."""
    tracts, today = (pd.read_csv(data / "census" / name) for name in ("tract2020.csv", "hospitals.csv"))
    goal = {"alpha": np.inf, "objective": "mean", **CENSUS}
    for case in pd.read_csv(data / "optima_changes.csv").itertuples():
        rows, centers = tracts[tracts["STATEFP"] == STATES[case.state]], today[today["STATE"] == case.state]
        result = spark_fair.fit(rows, case.k, compare=centers, max_opened=case.max_opened, **goal)
        mean, bound = (np.divide(each, case.optimum) for each in (result.mean_distance, result.objective_bound))
        print(f"{case.state}, k {case.k}, {case.max_opened} new: mean/optimum {mean:.5f}, bound/optimum {bound:.5f}")
    timed_fit("move 20", data=tracts, k=len(today), compare=today, max_opened=20, **goal)
    timed_fit("add 20", data=tracts, k=len(today) + 20, fixed_centers=today, **goal)


def pairs(data: Path) -> None:
    """The block groups to their nearest hospitals, and then a tenth of them, through the command on Spark."""
    groups, sites = (pd.read_csv(data / "census" / name) for name in ("block_group2020.csv", "hospitals.csv"))
    globe, places = Geometry("haversine"), ["LATITUDE", "LONGITUDE"]
    tree = cKDTree(globe.embed(sites[places].to_numpy()))
    for step in (10, 1):
        with tempfile.TemporaryDirectory() as name:
            folder, people = Path(name), groups[::step].rename_axis("id").reset_index()
            people.to_parquet(folder / "people.parquet")
            (folder / "pairs").mkdir()
            for number, part in people.groupby(np.arange(len(people)) // FILE_ROWS):
                chords, near = tree.query(globe.embed(part[places].to_numpy()), NEAREST)
                lengths = (2 * EARTH_KM * np.arcsin(chords / 2)).round(1).ravel()
                lines = {
                    "from_id": part["id"].to_numpy().repeat(NEAREST),
                    "to_id": near.ravel(),
                    "travel_time": lengths,
                }
                pq.write_table(pa.table(lines), folder / "pairs" / f"{number}.parquet")
            words = "people.parquet --id id --weight POPULATION --distances pairs --k 100 --alpha 1.5 --output out"
            seconds, peak = _watched(
                [sys.executable, "-m", "spark_fair", "fit", *words.split(), "--engine=spark"], name
            )
            found = json.loads((folder / "out" / "summary.json").read_text())
        print(f"{len(people) * NEAREST:,} pairs: {seconds:.0f} s, driver {peak >> 20:,} MB", end=", ")
        print({key: found[key] for key in ("cost", "cost_lower_bound", "alpha_met", "stages")}, flush=True)


def _watched(words: list[str], folder: str) -> tuple[float, int]:
    """The seconds of a program, and the peak memory of its own process."""
    started, process, peak = time.perf_counter(), psutil.Popen(words, cwd=folder, stdout=subprocess.DEVNULL), 0
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.05)
    return time.perf_counter() - started, peak


def main() -> None:
    parts = {part.__name__: part for part in (optima, hospitals, changes, pairs)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    given = parser.parse_args()
    warnings.simplefilter("ignore", spark_fair.SparkFairWarning)
    for part in given.parts:
        parts[part](given.data)


if __name__ == "__main__":
    main()
