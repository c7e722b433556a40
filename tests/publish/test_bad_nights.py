"""Nights on which the data is short, late, restated or out of order."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_fair
from spark_fair.inputs.places import earlier_centers
from spark_fair.storage.location import LocalLocation
from tests.cli.conftest import centers, contents, summary

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
XY = {"features": ["x", "y"], "id": "id", "effort": 1}


def customers(seed=0):
    """Three towns of 20, far apart."""
    places = np.repeat([[0, 0], [100, 0], [0, 100]], 20, axis=0) + np.random.default_rng(seed).normal(size=(60, 2))
    return pd.DataFrame({"id": np.arange(60), "x": places[:, 0], "y": places[:, 1], "mail": "a@example.com"})


def folder(day):
    return Path(f"runs/2026-03-0{day}")


def latest():
    return json.loads(Path("runs/latest.json").read_text())["run_date"]


def clusters(day):
    return pd.read_parquet(folder(day) / "assignments")["cluster"].tolist()


@pytest.fixture
def night(cli, no_report):
    def call(day, rows, *words, status=0):
        if rows is not None:
            rows.to_parquet(f"2026030{day}.parquet")
        words = ["--output=runs/{date}", "--previous=runs", f"--run-date=2026-03-0{day}", *words]
        return cli(
            "fit", "{date:%Y%m%d}.parquet", "--features=x,y", "--id=id", "--k=3", "--alpha=2", *words, status=status
        )

    return call


@pytest.mark.parametrize(
    ("rows", "gate", "said"),
    [
        (customers()[:6], "--min-rows=7", "usable rows 6 is below --min-rows 7"),
        (customers()[:6], "--max-weight-change=0.2", "weight 0.9 is above"),
        (customers().replace({"x": {customers().x[0]: np.nan}}), "--max-dropped=0.01", "dropped rows 0.01666"),
        (customers(1), "--max-moved=2", "moved centers 3 is above"),
    ],
)
def test_a_gate_that_bad_data_cannot_pass_by_a_better_cost(night, rows, gate, said):
    night(1, customers(), gate, "--table=./labels")
    assert said in night(2, rows, gate, "--on-invalid=drop", "--table=./labels", status=4).err
    assert latest() == "2026-03-01" and not (folder(2) / "_SUCCESS").exists()
    assert set(pd.read_parquet("labels").run_date) == {"2026-03-01"}


@pytest.mark.parametrize(
    "flag", ["--max-moved=1", "--max-weight-change=1", "--previous-as-sites", "--max-dropped=5", "--min-rows=-1"]
)
def test_a_flag_that_could_never_apply_is_refused(fit, flag):
    assert flag.partition("=")[0] in fit(flag, status=2).err


@pytest.mark.parametrize("outliers", [0, 0.05])
def test_assign_points_out_far_rows_and_gates_on_them_even_as_outliers(night, cli, outliers):
    night(1, customers(), f"--outliers={outliers}")
    customers().assign(x=lambda rows: rows.x + 1e4).to_parquet("far.parquet")
    words = ["--model=runs", "--run-date=2026-03-01", "--overwrite", "--output=labelled"]
    assert cli("assign", "20260301.parquet", *words, "--max-cost=50").err == ""
    assert "where the fit had" in cli("assign", "far.parquet", *words, status=2).err
    assert "labelled/_rejected" in cli("assign", "far.parquet", *words, "--max-cost=50", status=4).out


def test_a_table_gets_each_date_once_with_the_kept_columns_and_a_retry_mends_it(night, monkeypatch):
    words = ["--table=./labels", "--keep-columns=ID"]
    night(1, customers(), *words)
    night(2, customers(), *words)
    with monkeypatch.context() as broken:
        broken.setattr("spark_fair.publish.table.batches_in", lambda _: 1 / 0)
        assert "Run again" in night(2, customers()[:50], *words, "--overwrite", status=1).err
    assert "Already done" in night(2, None, *words).out
    table = pd.read_parquet("labels")
    assert list(table) == ["id", "cluster", "distance", "run_date"]
    assert table.groupby("run_date", observed=True).size().tolist() == [60, 50]
    assert sorted(path.name for path in Path("labels").iterdir()) == ["run_date=2026-03-01", "run_date=2026-03-02"]


@pytest.mark.parametrize(
    ("flag", "said"),
    [("--table=./mine", "did not write"), ("--table=runs/", "overlap"), ("--keep-columns=email", "'email'")],
)
def test_a_table_or_a_column_that_will_not_do_is_refused_before_the_fit(night, flag, said):
    LocalLocation("mine/notes.txt").write_text("")
    assert said in night(1, customers(), flag, status=2).err
    assert not Path("runs").exists()


def test_a_backfill_before_the_first_run_starts_afresh_with_the_later_numbers(night):
    night(2, customers(0))
    model = json.loads((folder(2) / "model/model.json").read_text())
    model["centers"].reverse()
    (folder(2) / "model/model.json").write_text(json.dumps(model))
    night(1, customers(0))
    assert clusters(1) == [2 - number for number in clusters(2)]
    found = summary(folder(1))
    assert found["changes"] is None and "starts afresh" in found["warnings"][0] and latest() == "2026-03-02"


def test_a_center_whose_row_has_left_moves_and_says_so_or_stays_as_a_site(night):
    night(1, customers())
    rest = customers()[lambda rows: rows.id != centers(folder(1)).id[0]]
    assert "1 center had to move" in night(2, rest).out
    assert summary(folder(2))["changes"]["vacated"] == [0]
    night(2, None, "--overwrite", "--previous-as-sites")
    assert centers(folder(2))[["x", "y"]].equals(centers(folder(1))[["x", "y"]])


def test_the_sites_drawn_from_many_rows_do_not_depend_on_their_order(monkeypatch):
    monkeypatch.setattr(earlier_centers, "most_driver_rows", lambda _: 20)
    monkeypatch.setattr("spark_fair.inputs.tables.local_table._BATCH_BYTES", 1)
    rows = pd.concat([customers(seed) for seed in range(1, 12)])
    asked = XY | {"previous": spark_fair.fit(customers(), 3, 2, **XY), "previous_as_sites": True, "stability": 0}
    one, other = (spark_fair.fit(frame, 3, 2, **asked) for frame in (rows, rows[::-1]))
    assert one.centers.tolist() == other.centers.tolist() and "20 of the rows" in one.warnings[0]


def test_dated_folders_in_another_layout_form_a_series(night):
    for day in (2, 1, 3):
        night(day, customers(), "--output=runs/{date:%Y/%m}/day={date}")
    assert summary(Path("runs/2026/03/day=2026-03-03"))["changes"]["previous"] == "runs/2026/03/day=2026-03-02"
    assert latest() == "2026-03-03" and len(spark_fair.load_model("runs").centers) == 3
    assert "do not tell their day" in night(1, None, "--output=months/{date:%Y-%m}", status=2).err


@pytest.mark.parametrize("flag", ["--output=other/{ds}", "--output=other/{{ ds }}", "--table=./{Date}"])
def test_a_placeholder_that_nothing_filled_in_is_a_doubt(night, flag):
    assert "unfilled-placeholder" in night(1, customers(), flag, status=2).err
    assert "Accepted doubt unfilled-placeholder" in night(1, None, flag, "--accept=unfilled-placeholder").out


def test_moving_a_bad_run_away_and_retrying_the_good_one_rolls_back(night):
    night(1, customers())
    night(2, customers(1))
    shutil.move(folder(2), "bad")
    assert spark_fair.assign(customers(), "runs")["cluster"].tolist() == clusters(1)
    night(1, None)
    assert latest() == "2026-03-01"


def test_each_json_record_has_the_date_and_an_error_its_kind(night, monkeypatch):
    def kind(day, rows, *words, status=2):
        records = list(map(json.loads, night(day, rows, "--log-format=json", *words, status=status).err.splitlines()))
        assert {record["run_date"] for record in records} == {f"2026-03-0{day}"}
        return records[-1]["error_kind"]

    def time_out(*_):
        raise TimeoutError("the store did not answer")

    assert kind(1, None) == "input_missing"
    assert kind(2, customers()[:0]) == "input_empty"
    assert kind(3, customers().drop(columns="x")) == "input_invalid"
    assert kind(4, customers(), "--min-rows=99", status=4) == "gate_failed"
    assert kind(4, None, "--no-such-flag") == "usage"
    monkeypatch.setattr(LocalLocation, "read_range", time_out)
    assert kind(4, None, status=1) == "store_unavailable"


def test_python_runs_a_night_with_dates_gates_and_retries(no_report):
    def run(day, rows, **more):
        places = {"output": "runs/{date}", "previous": "runs", "table": Path("labels"), "keep_columns": ["id"]}
        return spark_fair.run(rows, 3, 2, run_date=f"2026-03-0{day}", max_weight_change=0.2, **places, **XY, **more)

    with pytest.warns(spark_fair.SparkFairWarning, match="starts afresh"):
        first = run(1, customers())
    assert (first.was_done, first.folder, first.summary) == (False, str(folder(1)), summary(folder(1)))
    assert run(1, customers()[::-1]).was_done
    with pytest.raises(spark_fair.InputError, match="differs from this run in: input"):
        run(1, customers().assign(id=lambda rows: 59 - rows.id))
    with pytest.raises(spark_fair.GateError, match="above max_weight_change"):
        run(2, customers()[:6])
    assert run(3, customers()).model.centers.tolist() == first.model.centers.tolist()
    assert (latest(), len(pd.read_parquet("labels"))) == ("2026-03-03", 120)
    with pytest.raises(TypeError, match="max_costs"):
        run(4, customers(), max_costs=1)


def test_python_writes_the_files_that_the_command_does(cli):
    customers().to_parquet("rows.parquet")
    cli("fit", "rows.parquet", "--features=x,y", "--id=id", "--k=3", "--effort=0", "--output=command")
    spark_fair.run(customers(), 3, output="python", **XY | {"effort": 0})
    ours, theirs = Path("python"), Path("command")
    assert (ours / "report.html").exists() and contents(ours).keys() == contents(theirs).keys()
    assert centers(ours).equals(centers(theirs)) and summary(ours).keys() == summary(theirs).keys()
