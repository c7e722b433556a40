"""Every pass after the first is checked against the rows that were fitted, and the files against that pass."""

import numpy as np
import pandas as pd
import pytest

import spark_fair
from spark_fair.cli.console import Console
from spark_fair.inputs.tables.local_table import PandasTable
from tests import oracle

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
QUICK = ["--id=id", "--k=2", "--alpha=inf", "--effort=0", "--output=out"]


@pytest.fixture
def as_stage_begins(monkeypatch, no_report):
    def arrange(stage, action):
        monkeypatch.setattr(Console, "show_stage", lambda _, name: name == stage and action())

    return arrange


def write_trips(scale):
    places = np.arange(20.0)
    trips = {"from_id": np.repeat(np.arange(20), 3), "to_id": np.tile([100, 101, 102], 20)}
    trips["travel_time"] = scale * np.abs(places[:, None] - [0, 9, 19]).ravel()
    pd.DataFrame(trips).to_parquet("trips.parquet", compression=None, use_dictionary=False)
    return ["--distances=trips.parquet"]


@pytest.fixture
def rows():
    pd.DataFrame({"id": np.arange(20), "x": np.arange(20.0)}).to_parquet("rows.parquet")
    return "rows.parquet"


def test_a_file_that_is_lost_after_it_was_written_is_not_published(cli, rows, out, as_stage_begins):
    as_stage_begins("report", lambda: next(out.rglob("part-*")).unlink())
    assert "did not reach" in cli("fit", rows, "--features=x", *QUICK, status=1).err
    assert not out.exists()


def test_rows_that_spark_did_not_deliver_are_noticed_under_a_matrix(spark, cli, rows, out, as_stage_begins):
    as_stage_begins("verify", lambda: [part.unlink() for part in out.rglob("part-*")])
    assert "The 0 rows written" in cli("fit", rows, *write_trips(1), *QUICK, "--engine=spark", status=2).err


def test_distances_that_change_before_the_labelling_are_noticed(spark, cli, rows, as_stage_begins):
    as_stage_begins("assign", lambda: (write_trips(3), spark.catalog.clearCache()))
    assert "may have changed" in cli("fit", rows, *write_trips(1), *QUICK, "--engine=spark", status=2).err


@pytest.mark.parametrize(
    "call",
    [
        lambda rows: spark_fair.fit(rows, 2, effort=0),
        lambda rows: spark_fair.sweep(rows, [2], [2], effort=0, within=1),
        lambda rows: spark_fair.audit(rows, [[0.0, 0.0]], outliers=0.1),
    ],
)
def test_python_refuses_rows_that_differ_from_pass_to_pass(call):
    class Shifting(PandasTable):
        def project(self, *given):
            self._data = self._data + 1
            return super().project(*given)

    with pytest.raises(spark_fair.InputError, match="not deterministic"):
        call(Shifting(pd.DataFrame(oracle.blobs(40), columns=["x", "y"])))
