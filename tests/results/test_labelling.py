import io

import numpy as np
import pandas as pd
import pytest
from chispa import assert_df_equality

from spark_fair.assignment import Assignment, keys_of
from spark_fair.context import CallersContext
from spark_fair.core.geometry import Geometry
from spark_fair.errors import InputError
from spark_fair.inputs.opening import open_job
from spark_fair.inputs.tables.failures import translate_errors
from spark_fair.inputs.tables.wrapping import as_table
from spark_fair.inputs.values.tally import Tally
from spark_fair.model import Model
from spark_fair.request import request_of
from spark_fair.results.figures import Measured, measure
from spark_fair.results.labels import label
from spark_fair.settings import Columns
from tests.inputs.readers.reading import records

MODEL = Model(Assignment(Geometry("euclidean"), np.array([[0.0, 0.0], [10.0, 0.0], [99.0, 99.0]])), ("x", "y"))
XY = Columns(("x", "y"))
SITES = "name;x;y;w\nzero;0;0;0\n007;-0;0;2\nb;0;0;2\ntie;5;0;1,5\nfar;10;30;0\nNA;13;4;1\nbad;?;0;1\n"


def test_every_row_is_labelled_and_a_bad_one_has_no_cluster(read, write):
    rows = records(label(read(write(SITES)), MODEL, Columns(("X", "y"), "w")))
    assert [(row["name"], row["x"], row["w"], row["cluster"], row["distance"]) for row in rows] == [
        ("zero", 0, 0, 0, 0),
        ("007", 0, 2, 0, 0),
        ("b", 0, 2, 0, 0),
        ("tie", 5, 1.5, 0, 5),
        ("far", 10, 0, 1, 30),
        ("NA", 13, 1, 1, 5),
        ("bad", None, 1, None, None),
    ]


def test_a_bad_row_can_fail_the_pass(read, write):
    with pytest.raises(InputError, match=r"^1 of 7 rows.*'x' is not a number.*'\?'"):
        records(label(read(write(SITES)), MODEL, XY, on_invalid="error"))


def measured(rows, weight, id, named=None):
    request = request_of("assign", data=rows, weight=weight, id=id)
    with open_job(request, CallersContext(rows), MODEL) as job:
        table, columns = job.inputs.table, job.inputs.columns
        decoder = table.decoder(columns)
        tally = table.fold(columns, lambda batch: decoder(batch).tally, Tally.__add__, Tally())
        (figures,), names = measure(job, [Measured(MODEL)], (tally.rows, tally.fingerprint), named=named)
    return figures.by_cluster, names


def test_one_pass_totals_clusters_and_names_points():
    rows = pd.read_csv(io.StringIO(SITES), sep=";", decimal=",", keep_default_na=False, nrows=6)
    named = np.array([[13, 4], [10, 30]])
    clusters, names = measured(rows, "w", "name", named)
    assert clusters["rows"].tolist() == [4, 2, 0]
    assert clusters["weight"].tolist() == [5.5, 1, 0]
    assert clusters["radius"].tolist() == [5, 5, 0]
    assert names.ids(keys_of(MODEL.centers)) == ["007", None, None]
    assert names.ids(keys_of(named)) == ["NA", "far"]


def test_the_id_of_a_center_does_not_depend_on_partitions(spark):
    frame = spark.range(0, 400, 1, 2).selectExpr("0d as x", "0d as y", "id % 7 as w", "999 - id as id")
    expected = str(min(999 - index for index in range(400) if index % 7 == 6))
    assert measured(frame, "w", "id")[1].ids(keys_of(MODEL.centers))[0] == expected


@pytest.mark.parametrize("taken", ["cluster", "Distance"])
def test_an_input_column_is_never_replaced(taken):
    table = as_table(pd.DataFrame({"x": [1.0], "y": [0.0], taken: ["mine"]}))
    with pytest.raises(InputError, match=f"already has a column '{taken}'"):
        label(table, MODEL, XY)
    frame = label(table, MODEL, XY, cluster_column="site", distance_column=None).native()
    assert frame.to_dict("list") == {"x": [1], "y": [0], taken: ["mine"], "site": [0]}


def test_a_pandas_frame_keeps_its_index_and_objects_and_is_not_changed():
    frame = pd.DataFrame({"x": [9.0, np.nan], "y": [0.0, 0.0], 3: [object(), {1}]}, index=["b", "b"])
    before = frame.copy()
    labelled = label(as_table(frame), MODEL, XY).native()
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(labelled.iloc[:, :3], before)
    assert labelled["cluster"].tolist() == [1, pd.NA]


def test_spark_columns_pass_through_whatever_their_names_and_types(spark):
    others = "map('k', 1) as `a``b`, interval 1 year as twin, 2 as twin"
    frame = spark.sql(f"select array(13d, 4d) as `p.q`, {others} union all select null, {others}").coalesce(1)
    labelled = label(as_table(frame), MODEL, Columns(("p.q",)), cluster_column="c.1").native()
    assert labelled.schema.fields[:-2] == frame.schema.fields
    expected = spark.sql("select * from values (1, 5d), (null, null) t(`c.1`, distance)")
    assert_df_equality(labelled.select("`c.1`", "distance"), expected)


def test_a_stream_is_labelled(spark, write, tmp_path):
    stream = spark.readStream.schema("x double, y double").csv(str(write("13,4\n", "in/a.csv").parent))
    writer = label(as_table(stream), MODEL, XY).native().writeStream.format("memory").queryName("labelled_stream")
    with translate_errors():
        writer.option("checkpointLocation", str(tmp_path / "state")).trigger(
            availableNow=True
        ).start().awaitTermination()
    assert spark.table("labelled_stream").select("cluster", "distance").collect() == [(1, 5)]


def test_no_rows_give_no_labels(read_local, write):
    assert label(read_local(write("x,y\n")), MODEL, XY).native().shape == (0, 4)
