"""A night whose total weight is far from that of the last good one is not published."""

import json
from pathlib import Path

import pandas as pd
import pytest

import spark_fair
from tests.cli.conftest import summary

SERIES = "--output=runs/{date}"


def rows(count):
    return pd.DataFrame({"x": range(count), "w": 2.5})


def latest(root="runs"):
    return json.loads(Path(root, "latest.json").read_text())["run_date"]


@pytest.fixture
def night(cli, no_report):
    def call(day, count, *words, status=0, command=("fit", "--k=2", "--effort=0")):
        if count:
            rows(count).to_csv(f"2026-03-0{day}.csv", index=False)
        return cli(*command, "{date}.csv", "--features=x", f"--run-date=2026-03-0{day}", *words, status=status)

    return call


@pytest.mark.parametrize(("count", "status"), [(9, 4), (10, 0), (40, 0), (41, 4)])
def test_the_weight_may_halve_or_double_and_no_more(night, count, status):
    night(1, 20, SERIES)
    night(2, count, SERIES, status=status)
    assert latest() == ("2026-03-01" if status else "2026-03-02")


@pytest.mark.parametrize(
    "words",
    [
        ["--output=runs/2026-03-0DAY"],
        ["--output=out", "--overwrite"],
        ["--output=outDAY", "--table=./labels"],
        ["--output=outDAY", "--previous=out1"],
    ],
)
def test_nights_without_a_dated_output_have_the_gate_too(night, words):
    night(1, 20, *(word.replace("DAY", "1") for word in words), "--weight=w")
    said = night(2, 5, *(word.replace("DAY", "2") for word in words), "--weight=w", status=4).err
    assert "under half" in said and "from 50 in" in said and "to 12.5" in said


def test_a_real_change_is_let_through_once_and_is_then_the_measure(night):
    night(1, 20, SERIES)
    assert "--max-weight-change inf" in night(2, 5, SERIES, status=4).err
    night(3, 5, SERIES, status=4)
    night(2, None, SERIES, "--max-weight-change=inf")
    assert "Already done" in night(2, None, SERIES, "--max-weight-change=0.1").out
    night(3, None, SERIES)


def test_a_share_needs_no_previous_and_includes_its_edge(night):
    night(1, 10, SERIES, "--max-weight-change=0.3")
    night(2, 14, SERIES, "--max-weight-change=0.3", status=4)
    night(2, 13, SERIES, "--max-weight-change=0.3")
    night(3, 50, SERIES, "--max-weight-change=3")


def test_a_backfill_is_measured_by_the_night_before_it(night):
    night(2, 10, SERIES)
    night(4, 80, SERIES, "--max-weight-change=inf")
    night(3, 80, SERIES, status=4)
    night(3, 12, SERIES)
    night(1, 80, SERIES)


def test_a_stored_run_without_a_total_is_measured_by_its_centers(night):
    night(1, 20, SERIES)
    earlier = summary(Path("runs/2026-03-01"))
    del earlier["total_weight"]
    Path("runs/2026-03-01/summary.json").write_text(json.dumps(earlier))
    assert "from 20 in" in night(2, 5, SERIES, status=4).err


def test_a_slip_in_previous_is_an_error_from_the_second_night_on(night):
    night(1, 20, SERIES, "--previous=rnus")
    assert "not the first night" in night(2, 20, SERIES, "--previous=rnus", status=2).err


def test_assign_into_a_series_has_the_gate(night):
    night(1, 20, "--output=model")
    assign = {"command": ("assign", "--model=model", "--weight=w", SERIES)}
    night(1, None, **assign)
    assert "from 50 in" in night(2, 5, status=4, **assign).err
    assert latest() == "2026-03-01"
    night(2, 11, **assign)


@pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
def test_a_single_fit_may_start_from_a_plan_for_a_sample_but_not_replace_it(no_report):
    asked = {"features": ["x"], "effort": 0}
    spark_fair.run(rows(5), 2, output="sample", **asked)
    assert spark_fair.run(rows(50), 2, output="all", previous="sample", **asked).summary["failed_gates"] == []
    with pytest.raises(spark_fair.GateError, match="over twice"):
        spark_fair.run(rows(50), 2, output="sample", previous="sample", overwrite=True, **asked)
