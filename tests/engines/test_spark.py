from operator import add

import pandas as pd
import pytest

import spark_fair
from spark_fair.algorithms.paper.approx_fair_center import _all_rows
from spark_fair.algorithms.points import problem as point_problem
from spark_fair.core.settings import Columns, Settings
from spark_fair.core.stages import Stages
from spark_fair.engines.blocks import block_count
from spark_fair.engines.parcels import partition_labels
from spark_fair.engines.spark import blocks as engine
from spark_fair.pipeline.loading import load
from spark_fair.tables.frames.wrapping import as_table
from tests import oracle

QUICK = {"k": 3, "algorithm": "fast", "effort": 0, "working_set": 200}


@pytest.fixture
def frame(spark):
    return spark.createDataFrame(pd.DataFrame(oracle.blobs(1500), columns=["x", "y"]))


def block_sizes(data):
    return [len(rows) for rows in data.blocks.fold(_all_rows, add)]


def loaded(frame):
    return load(as_table(frame), Columns(("x", "y")), Settings(3), Stages())


@pytest.mark.parametrize("count", [1, 2, 7, 200])
def test_each_label_has_a_partition_to_itself(spark, count):
    labels = spark.createDataFrame([(label,) for label in partition_labels(count).tolist()], "label int")
    assert [row[0] for row in labels.selectExpr(f"pmod(hash(label), {count})").collect()] == list(range(count))


def test_one_partition_of_mostly_duplicates_fills_every_core(spark):
    frame = spark.range(60_000, numPartitions=1).selectExpr("if(id % 10 = 0, id, 0) as x", "1 as y")
    with loaded(frame) as data:
        sizes = block_sizes(data)
    assert (len(sizes), sum(sizes), data.counts.weight) == (2, 6000, 60_000)
    assert min(sizes) > 2500


def test_blocks_stay_small_as_the_data_grows():
    assert [block_count(rows, 2, 2) for rows in (0, 1000, 10**6, 10**8)] == [1, 1, 2, 96]


def test_many_blocks_are_merged_on_the_executors(frame, monkeypatch):
    monkeypatch.setattr("spark_fair.engines.cluster.block_count", lambda *_: 6)
    monkeypatch.setattr(engine, "MOST_RESULTS", 3)
    with loaded(frame) as data:
        assert (len(sizes := block_sizes(data)), sum(sizes)) == (6, 1500)


def test_jobs_carry_their_stage_and_nothing_is_left_behind_by_a_failure(spark, frame, monkeypatch):
    context, broadcasts, names = spark.sparkContext, [], set()
    broadcast, run_job = context.broadcast, type(context.emptyRDD()).collect
    monkeypatch.setattr(engine, "_INLINE_BYTES", 2000)
    monkeypatch.setattr(context, "broadcast", lambda value: broadcasts.append(broadcast(value)) or broadcasts[-1])
    monkeypatch.setattr(
        type(context.emptyRDD()),
        "collect",
        lambda rdd: names.add(context.getLocalProperty("spark.job.description")) or run_job(rdd),
    )
    monkeypatch.setattr(point_problem, "measure", lambda *_: 1 / 0)
    before = set(context._jsc.getPersistentRDDs())
    with pytest.raises(ZeroDivisionError):
        spark_fair.fit(frame, **QUICK)
    assert names == {"read", "sample", "radii", "gonzalez", "fair center", "prove"}
    assert context.getLocalProperty("spark.job.description") is None
    assert set(context._jsc.getPersistentRDDs()) == before
    assert broadcasts and not any(item._jbroadcast.isValid() for item in broadcasts)


def test_blocks_that_come_back_different_are_an_error(frame):
    with loaded(frame) as data:
        data.blocks._rdd = data.blocks._rdd.map(lambda state: (state[0] + 1, state[1]))
        with pytest.raises(spark_fair.SparkFairError, match="The input changed during the fit"):
            block_sizes(data)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("array(1d, 2d) as v from range(0)", "no rows"),
        ("array_repeat(1d, int(id) + 1) as v from range(0, 2, 1, 2)", "differ in length"),
    ],
)
def test_unusable_frames_are_refused(spark, query, message):
    with pytest.raises(spark_fair.InputError, match=message):
        spark_fair.fit(spark.sql(f"select {query}"), 2)


@pytest.mark.parametrize(("asked", "is_frame"), [("local", True), ("spark", False)])
def test_either_engine_can_be_asked_for(frame, monkeypatch, asked, is_frame):
    points, loads, load_blocks = oracle.blobs(1500), [], engine.SparkBlocks.load
    monkeypatch.setattr(engine.SparkBlocks, "load", lambda *given: loads.append(1) or load_blocks(*given))
    result = spark_fair.fit(frame if is_frame else points, 3, effort=0, engine=asked)
    assert len(loads) == (asked == "spark")
    assert result.centers.tolist() == spark_fair.fit(points, 3, effort=0).centers.tolist()
    assert result.cost == pytest.approx(oracle.rate(points, result.centers, 3)[0])
