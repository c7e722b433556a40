"""Measure travel times by road: `python -m benchmarks.roads --help`. Each command starts from an empty cache."""

import json
import os
import resource
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click
import numpy as np
import pandas as pd

import spark_fair
from benchmarks.resources import cpu_seconds, watched
from spark_fair.context import CallersContext
from spark_fair.inputs.opening import open_job
from spark_fair.inputs.roads import network
from spark_fair.request import request_of

_PLACES = {"lat": "lat", "lon": "lon", "on_invalid": "drop"}
_REPEATS = 3
_BENDS = 5  # nodes between two crossings of the grid, since most nodes of real roads only give them their shape
_BLOCK_DEGREES = 0.002
_MAIN_ROAD_EVERY = 10
_SCATTER_DEGREES = 0.0003


@contextmanager
def timed(what: str) -> Iterator[dict[str, float]]:
    taken = {"cpu": -cpu_seconds(), "wall": -time.perf_counter()}
    yield taken
    taken["cpu"] += cpu_seconds()
    taken["wall"] += time.perf_counter()
    click.echo(f"{what}: {taken['cpu']:.2f} s of CPU, {taken['wall']:.2f} s by the clock")


def prepared(extract: str) -> network.Network:
    context = CallersContext(None)
    file = context.locate(extract)
    with timed("preparing"):
        return network.prepared(file, network.digest_of_extract(file), "car", context)


@click.group()
@click.pass_context
def main(context: click.Context) -> None:
    context.obj = Path(context.with_resource(tempfile.TemporaryDirectory()))
    network.cache_folder = lambda: context.obj / "cache"


@main.command()
@click.argument("extract")
@click.argument("places")
def table(extract: str, places: str) -> None:
    """Compare opening a run on roads, with PLACES as rows and sites, with OSRM's own time for that table."""
    import osrm

    roads = prepared(extract)
    rows = pd.read_csv(places)
    engine = osrm.OSRM(storage_config=str(roads.folder / roads.name), algorithm="MLD", use_shared_memory=False)
    asked = osrm.TableParameters(coordinates=list(zip(rows.lon, rows.lat, strict=True)), generate_hints=False)

    def route(some: pd.DataFrame) -> None:
        with open_job(request_of("fit", data=some, k=1, roads=extract, **_PLACES), CallersContext(None)):
            pass

    route(rows[:5])  # which loads the kernels
    theirs, ours = [], []
    for _ in range(_REPEATS):
        with timed("OSRM alone") as taken:
            engine.Table(asked)
        theirs.append(taken["cpu"])
        with timed("from the rows to a checked table") as taken:
            route(rows)
        ours.append(taken["cpu"])
    click.echo(f"ratio of the least CPU times: {min(ours) / min(theirs):.2f}")


@main.command()
@click.argument("extract")
@click.option("--rows", default=100_000)
@click.option("--sites", default=200)
@click.option("--effort", default=1)
@click.pass_obj
def spark(folder: Path, extract: str, rows: int, sites: int, effort: int) -> None:
    """Fit rows that are scattered along the roads of EXTRACT, on Spark and then locally."""
    import pyogrio.raw
    import shapely
    from pyspark.sql import SparkSession

    prepared(extract)
    lines = pyogrio.raw.read(extract, layer="lines", columns=["highway"], where="highway = 'residential'")[2]
    random = np.random.default_rng(0)
    points = random.choice(shapely.get_coordinates(shapely.from_wkb(lines)), rows + sites)
    places = pd.DataFrame(points + random.normal(0, _SCATTER_DEGREES, points.shape), columns=["lon", "lat"])
    places = places.assign(id=places.index.astype(str))
    places[:rows].to_parquet(folder / "rows.parquet")
    given = {
        "k": 20,
        "alpha": np.inf,
        "effort": effort,
        "id": "id",
        "sites": places[rows:],
        "roads": extract,
        **_PLACES,
    }
    given["max_snap"] = 10  # Some roads at the edge of an extract are cut off from the rest.

    (events := folder / "events").mkdir()
    log = {"enabled": "true", "dir": events.as_uri(), "compress": "false", "rolling.enabled": "false"}
    settings = {f"spark.eventLog.{name}": value for name, value in log.items()} | {"spark.ui.enabled": "false"}
    session = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
    before = os.times()
    with watched(session.sparkContext) as usage:
        first = spark_fair.fit(session.read.parquet(str(folder / "rows.parquet")), **given)
    click.echo(f"the driver's own CPU: {os.times().user - before.user:.1f} s; peaks in MB: {dict(usage.peaks)}")
    click.echo(f"stages: { ({name: round(stage.seconds, 1) for name, stage in first.stages.items()}) }")
    session.stop()
    for event in map(json.loads, next(events.glob("[!.]*")).read_text().splitlines()):
        if event["Event"] == "SparkListenerStageCompleted":
            stage = event["Stage Info"]
            totals = {each["Name"]: each["Value"] for each in stage["Accumulables"]}
            seconds = int(totals["internal.metrics.executorRunTime"]) / 1000
            click.echo(f"stage {stage['Stage ID']}: {stage['Number of Tasks']} tasks, {seconds:.1f} s on executors")

    with timed("local"):
        second = spark_fair.fit(places[:rows], **given)
    is_same = (first.center_ids, first.cost) == (second.center_ids, second.cost)
    click.echo(f"the same plan: {is_same}")


@main.command()
@click.option("--nodes", default=3_000_000)
@click.pass_obj
def grid(folder: Path, nodes: int) -> None:
    """Prepare a square grid of streets, and state the time, the memory and the disk that it takes."""
    side = round((nodes / (2 * _BENDS + 1)) ** 0.5)
    length = (side - 1) * (_BENDS + 1) + 1
    along, across = np.meshgrid(np.arange(length), np.arange(0, length, _BENDS + 1))
    streets = np.vstack([across * length + along, along * length + across])
    numbers = np.unique(streets)
    step = _BLOCK_DEGREES / (_BENDS + 1)
    with (extract := folder / "grid.osm").open("w") as file:
        file.write('<osm version="0.6">\n')
        for number in numbers.tolist():
            row, column = divmod(number, length)
            file.write(f'<node id="{number + 1}" lat="{45 + row * step:.7f}" lon="{5 + column * step:.7f}"/>\n')
        for number, street in enumerate(streets):
            kind = "residential" if number % _MAIN_ROAD_EVERY else "primary"
            members = "".join(f'<nd ref="{node + 1}"/>' for node in street.tolist())
            file.write(f'<way id="{number + 1}">{members}<tag k="highway" v="{kind}"/></way>\n')
        file.write("</osm>\n")
    roads = prepared(str(extract))
    memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    disk = sum(each.stat().st_size for each in roads.folder.iterdir()) / 1e9
    click.echo(f"{len(numbers):,} nodes, {side**2:,} crossings: {memory:.2f} GB of memory, {disk:.2f} GB in the cache")


if __name__ == "__main__":
    main()
