import os
import uuid
from operator import add
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import spark_fair
from spark_fair.core.stages import Stages
from spark_fair.data.points import problem as point_problem
from spark_fair.engines import build_note, workers
from spark_fair.engines.adapter import adapter_of
from spark_fair.engines.blocks import block_count
from spark_fair.engines.matrix_rows import MatrixRows
from spark_fair.engines.parcels import partition_labels, receive
from spark_fair.engines.rows import Rows
from spark_fair.engines.spark import blocks as engine
from spark_fair.engines.spark.session import configured
from spark_fair.inputs.loading import load
from spark_fair.inputs.tables import spark_table
from spark_fair.inputs.tables.wrapping import as_table
from spark_fair.kernels.pairs import Pairs
from spark_fair.paper.approx_fair_center import _all_rows
from spark_fair.settings import Columns, Settings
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
    monkeypatch.setattr(point_problem, "measure", lambda *_, **__: 1 / 0)
    before = set(context._jsc.getPersistentRDDs())
    with pytest.raises(ZeroDivisionError):
        spark_fair.fit(frame, **QUICK)
    assert names == {"read", "sample", "radii", "fair center"}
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


def test_a_costly_frame_is_computed_once(spark, tmp_path):
    def upstream(batches):
        (tmp_path / uuid.uuid4().hex).touch()
        yield from batches

    points = spark.range(300, numPartitions=1).selectExpr("array(sin(id), cos(3 * id)) as features")
    assert spark_fair.fit(points.mapInArrow(upstream, points.schema), 3, effort=0).rows == 300
    assert len(list(tmp_path.iterdir())) == 1


def test_vectors_assembled_from_columnar_files_are_counted_without_being_persisted(spark, tmp_path):
    from pyspark.ml.feature import VectorAssembler

    pd.DataFrame(oracle.blobs(30), columns=["x", "y"]).to_parquet(tmp_path / "in.parquet")
    assembled = VectorAssembler(inputCols=["x", "y"], outputCol="v").transform(
        spark.read.parquet(f"{tmp_path}/in.parquet")
    )
    assert as_table(assembled).is_cheap_to_reread()
    assert not as_table(assembled.where("x > rand()")).is_cheap_to_reread()
    assert not as_table(assembled.dropDuplicates(["x"])).is_cheap_to_reread()


def test_arrow_batches_without_a_limit_do_not_hang_a_fit_or_its_labels(spark, tmp_path):
    pd.DataFrame(oracle.blobs(300), columns=["x", "y"]).to_parquet(tmp_path / "in.parquet")
    with configured(spark, "spark.sql.execution.arrow.maxRecordsPerBatch", "0"):
        table = as_table(rows := spark.read.parquet(str(tmp_path / "in.parquet")))
        table.is_stored = True  # or the cache would stand between the scan and the function
        result = spark_fair.fit(table, 3, effort=0, within=1)
        assert spark_fair.assign(rows, result).agg({"distance": "max"}).head()[0] == result.cost


def test_rows_that_are_sent_are_split_among_tasks_and_keep_their_order(spark, monkeypatch):
    monkeypatch.setattr(spark_table, "_PIECE_BYTES", 2000)
    monkeypatch.setattr(spark_table, "_RELATION_BYTES", 5000)
    data = pa.table({"number": range(1000)})
    assert [sum(len(piece) for (piece,) in pieces) <= 5000 for pieces in spark_table._in_pieces(data)] == [True, True]
    assert [row[0] for row in spark_table.to_frame(data, spark).collect()] == list(range(1000))


@pytest.mark.parametrize(
    ("enabled", "most", "each", "cores"),
    [("false", 4, 2, 2), ("true", 4, 2, 8), ("true", 1, 1, 2), ("true", 2**31 - 1, 4, 32), ("true", None, None, 32)],
)
def test_dynamic_allocation_plans_for_the_cores_to_come(enabled, most, each, cores):
    settings = {"dynamicAllocation.enabled": enabled, "dynamicAllocation.maxExecutors": most, "executor.cores": each}
    session = SimpleNamespace(
        conf={f"spark.{key}": value for key, value in settings.items()},
        sparkContext=SimpleNamespace(defaultParallelism=2),
    )
    assert adapter_of(session).cores() == cores


@pytest.mark.parametrize(("switch", "is_frozen"), [(None, False), ("0", False), ("1", True)])
def test_a_worker_is_changed_only_if_its_environment_asks(monkeypatch, switch, is_frozen):
    changes = []
    monkeypatch.setattr(workers, "_freeze_imports", changes.append)
    monkeypatch.setattr(workers, "_keep_heap", lambda: changes.append("heap"))
    monkeypatch.setattr("os.environ", {workers.SWITCH: switch} if switch else {})
    workers.tune_worker()
    assert bool(changes) == is_frozen


def worker_of(_block):
    return [(os.getpid(), os.environ.get(workers.SWITCH))]


def test_our_passes_tune_only_workers_that_run_nobody_elses_tasks(spark, frame):
    context = spark.sparkContext
    before = dict(context.environment)
    with pytest.MonkeyPatch.context() as patch:
        patch.delitem(context.environment, workers.SWITCH, raising=False)
        with loaded(frame) as data:
            ours = data.blocks.fold(worker_of, add)
        theirs = context.range(4, numSlices=4).map(lambda _: os.getpid()).collect()
    assert {switch for _, switch in ours} == {"1"} and not {pid for pid, _ in ours} & set(theirs)
    assert context.environment == before


def test_kernels_built_with_another_numba_are_pointed_out(tmp_path, monkeypatch, caplog):
    (tmp_path / "built").mkdir()
    monkeypatch.setattr(build_note, "resources", SimpleNamespace(files=lambda _: tmp_path))
    monkeypatch.setattr(build_note, "mismatch", build_note.mismatch.__wrapped__)
    build_note.write_note(tmp_path / "built")
    assert build_note.mismatch() is None
    monkeypatch.setattr(build_note, "numba", SimpleNamespace(__version__="9.9"))
    spark_fair.fit(oracle.blobs(50), 2, effort=0)
    assert "Numba 9.9 in place of" in caplog.text
    build_note.write_note(tmp_path / "built")  # as when a second environment shares the checkout
    assert build_note.mismatch() is None and len(list((tmp_path / "built").iterdir())) == 2


def test_the_checksum_of_a_block_covers_its_distances_in_any_order():
    def checksum(sites, lengths):
        pairs = Pairs(np.array([0, 2]), np.array(sites, np.int32), np.array(lengths, float))
        rows = Rows.of(np.ones((1, 2)), None, MatrixRows(pairs, np.array([b"a"]), np.empty((1, 0))))
        return next(receive([rows]))[0]

    assert checksum([0, 1], [5, 7]) == checksum([1, 0], [7, 5]) != checksum([0, 1], [7, 5])
