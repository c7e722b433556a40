import pandas as pd
import pytest
from chispa import assert_df_equality

from spark_fair.cli.console import Console
from tests.cli.conftest import centers, summary


def test_both_engines_write_the_same_result(spark, fit, cli, out, tmp_path):
    fit("--engine", "local")
    fit("--engine", "spark", "--output", "a [b]*")
    other = (tmp_path / "a [b]*").rename(tmp_path / "other")
    cli("assign", "towns.csv", "--model", out, "--output", "labelled", "--engine", "spark")
    local, distributed, labelled = (
        spark.read.parquet(str(folder / "assignments")) for folder in (out, other, tmp_path / "labelled")
    )

    assert (summary(out)["engine"], summary(other)["engine"]) == ("local", "spark")
    assert summary(other)["worst_rows"] == summary(out)["worst_rows"]
    assert centers(other).equals(centers(out))
    assert_df_equality(distributed, local, ignore_row_order=True)
    assert_df_equality(labelled.drop("population"), local.drop("population"), ignore_row_order=True)
    assert [path.parent for path in other.rglob("_SUCCESS")] == [other]


def test_input_that_changes_after_the_fit_is_a_clear_error(spark, fit, towns, out, monkeypatch):
    def swap_two_weights(_, stage):
        if stage == "assign":
            towns.loc[[0, 1], "population"] = towns["population"][[1, 0]].to_numpy()
            towns.to_csv("towns.csv", index=False)

    monkeypatch.setattr(Console, "show_stage", swap_two_weights)
    assert "The input changed during the run" in fit("--engine", "spark", "--effort", 0, status=2).err
    assert not out.exists()


def test_a_filter_that_is_not_deterministic_gives_a_consistent_result(spark, fit, towns, out):
    kept = set(spark.sparkContext._jsc.getPersistentRDDs())
    fit("--where", "CAST(reflect('java.lang.Math', 'random') AS DOUBLE) < 0.5", "--effort", 0)
    rows, claim = pd.read_parquet(out / "assignments"), summary(out)
    assert len(rows) == claim["rows"] < len(towns)
    assert rows["distance"].max() == pytest.approx(claim["cost"])
    assert set(centers(out)["name"]) <= set(rows["name"])
    assert set(spark.sparkContext._jsc.getPersistentRDDs()) == kept


def test_nights_on_a_hadoop_file_system(spark, fit, towns, tmp_path):
    spark.conf.set("fs.viewfs.mounttable.nights.link./data", f"file://{tmp_path}")
    words = ["--output", "viewfs://nights/data/runs/{date}", "--previous", "viewfs://nights/data/runs", "--run-date"]
    printed = [fit(*words, day).out for day in ("2025-01-01", "2025-01-02", "2025-01-02")]
    assert "5 centers kept" in printed[1]
    assert "Already done" in printed[2]
    assert len(pd.read_parquet(tmp_path / "runs" / "2025-01-02" / "assignments")) == len(towns)
    assert "2025-01-02" in (tmp_path / "runs" / "latest.json").read_text()


def test_an_output_inside_a_catalog_table_is_refused(spark, fit, tmp_path):
    spark.sql(f"CREATE TABLE overlapped (latitude DOUBLE) USING parquet LOCATION '{tmp_path}/table'")
    try:
        assert "overlaps" in fit("--output", "table/out", source="overlapped", status=2).err
    finally:
        spark.sql("DROP TABLE overlapped")
