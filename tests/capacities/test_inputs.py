"""Reading capacities and demands, and refusing those that cannot be meant."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_fair
from spark_fair.engines.rows import Rows
from tests.capacities.conftest import FIT, ROWS, summary

SEATS = ["--sites", "sites.csv", "--capacity-column", "seats"]
QUICK = {"alpha": np.inf, "objective": "mean"}
pytestmark = [
    pytest.mark.usefixtures("no_report"),
    pytest.mark.filterwarnings("ignore::spark_fair.errors.SparkFairWarning"),
]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--capacity 22 --outliers 0.1", "together with --outliers 0.1"),
        ("--balance 1.1 --objective within --within 3", "together with --objective within"),
        ("--min-load 2 --effort 0", "together with --effort 0"),
        ("--capacity -1", "above 0"),
        ("--capacity inf", "finite"),
        ("--min-load nan", "finite"),
        ("--balance 0.9", "1 or more"),
        ("--balance 1.1 --capacity 22", "each set the most load"),
        ("--balance 1.1 --capacity-column seats", "each set the most load"),
        ("--capacity 5 --min-load 6", "No load lies between"),
        ("--demand need", "and there is none"),
        ("--balance 1.1 --k auto", "--distance-limit"),
    ],
)
def test_settings_that_contradict_are_refused_before_the_input_is_opened(flags, cause, cli):
    assert cause in cli(*FIT, *flags.split(), status=2).err


def test_too_little_room_is_an_error_of_a_limit(people):
    with pytest.raises(spark_fair.LimitError, match="total demand is 24") as raised:
        spark_fair.fit(people[["x", "y"]], 3, capacity=7, **QUICK)
    assert raised.value.is_proven


def test_an_audit_takes_an_objective_only_with_capacities(cli):
    words = ["--centers", "sites.csv", "--objective", "mean", "--output", "out"]
    assert "draws the catchments under capacities" in cli("audit", *ROWS, *words, status=2).err


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("", "no 'seats' for 1 of the 5 sites, such as 'B'"),
        ("-3", "'seats' is negative"),
        ("many", "'seats' is not a number"),
        ("inf", "'seats' is infinite"),
        ("4", "above the most for 1 of the 5 sites, such as 'B': 5 against 4"),
    ],
)
def test_a_bad_capacity_of_a_site_is_named(value, cause, cli, people, sites):
    sites.assign(seats=["20", value, "22", "26", "12"]).to_csv("sites.csv", index=False)
    assert cause in cli(*FIT, *SEATS, "--min-load-column", "floor", status=2).err


def test_a_column_that_nothing_has_is_named(cli, people, sites):
    assert "names 'beds'" in cli(*FIT, *SEATS, "--capacity-column", "beds", "--capacity", 30, status=2).err


@pytest.mark.parametrize(("value", "cause"), [(-1, "negative"), (np.nan, "null or empty"), (1, "the weight 'w' is 0")])
def test_a_bad_demand_is_named(value, cause, cli, people):
    people.loc[2, "need"] = value
    people.to_csv("people.csv", index=False)
    assert cause in cli(*FIT, *["--demand", "need", "--capacity", "30"], status=2).err


def test_the_capacity_fills_blanks_and_fixed_centers_at_one_place_add_up(people, sites):
    fixed = pd.DataFrame({"id": ["old", "annex", "C"], "x": [110, 110, 125], "y": [110, 110, 103]})
    given = {
        "sites": sites.assign(seats=[None, None, 22, None, None]),
        "fixed_centers": fixed.assign(seats=[6, 7, None]),
    }
    result = spark_fair.fit(
        people, 3, features=["x", "y"], weight="w", capacity_column="seats", capacity=30, **given, **QUICK
    )
    assert result.loads.capacity.tolist() == [13, 22, 30]


def test_where_rows_are_sites_their_columns_of_loads_are_no_features(people):
    rows = people.assign(room=np.arange(24) + 10.0)
    result = spark_fair.fit(rows, 3, weight="w", id="id", demand="need", capacity_column="room", **QUICK)
    assert result.model.features == ("x", "y")
    largest = rows.groupby(["x", "y"]).room.max()
    assert result.loads.capacity.tolist() == [largest[tuple(center)] for center in result.centers]
    with pytest.raises(spark_fair.InputError, match="no 'room' for 1 of the 23 rows"):
        spark_fair.fit(rows.replace({"room": {20.0: None}}), 3, features=["x", "y"], weight="w", capacity_column="room")


def test_numbers_with_decimal_commas_and_thousands_give_the_same_plan(cli, people, sites):
    people.assign(need=people.need * 100.5).to_csv("people.csv", index=False, sep=";", decimal=",")
    saved = sites.assign(seats=[f"{seats / 10:.3f},5" for seats in sites.seats])
    saved.to_csv("sites.csv", index=False, sep=";", decimal=",")
    cli(*FIT, *SEATS, "--demand", "need")
    centers = pd.read_csv("out/centers.csv")
    assert centers.capacity.tolist() == (100 * sites.set_index("id").seats[centers.id] + 0.5).tolist()
    assert centers.load.sum() == 100.5 * people.need.sum()


def test_a_capacity_that_may_be_thousands_is_a_doubt(cli, people, sites):
    sites.assign(seats=["1.200", "950", "2.400", "800", "1.050"]).to_csv("sites.csv", index=False)
    assert "thousands" in cli(*FIT, *SEATS, status=2).err


@pytest.mark.parametrize("changed", ["need", "room", "seats"])
def test_a_retry_from_python_notices_other_demands_and_capacities(changed, people, sites):
    def run(rows, sites):
        limits = {"capacity_column": "room"} if changed == "room" else {"capacity_column": "seats", "sites": sites}
        night = {"output": "runs/{date}", "run_date": "2026-01-01", "features": ["x", "y"], "demand": "need"}
        return spark_fair.run(rows, 3, **night, **limits, **QUICK)

    rows = people.assign(room=40.0)
    assert [run(rows, sites).was_done, run(rows, sites).was_done] == [False, True]
    (sites if changed == "seats" else rows).loc[3, changed] += 1
    with pytest.raises(spark_fair.InputError, match="overwrite"):
        run(rows, sites)


def test_a_retry_of_the_command_notices_another_capacity(cli, people):
    night = [*FIT, "--output", "runs/{date}", "--run-date", "2026-01-01", "--capacity"]
    cli(*night, 40)
    cli(*night, 40)
    assert "capacity" in cli(*night, 41, status=2).err
    assert summary(Path("runs/2026-01-01"))["settings"]["capacity"] == 40


def test_demands_at_one_place_add_up_alike_in_any_order():
    random = np.random.default_rng(0)
    rows = Rows.of(random.integers(0, 3, (200, 1)).astype(float), np.ones(200), None, random.random(200))
    merged = rows.merged()
    assert rows[random.permutation(200)].merged().demands.tolist() == merged.demands.tolist()
    assert merged.demands.tolist() == pytest.approx([rows.demands[rows.raw[:, 0] == x].sum() for x in merged.raw[:, 0]])


def test_a_config_file_and_a_workbook_hold_the_capacities_of_the_fixed_centers_alone(cli, people, sites):
    sites[:1].to_excel("fixed.xlsx", index=False, startrow=2)
    Path("job.toml").write_text('capacity = 25\ncapacity_column = "seats"\nmin-load = 10\ndemand = "need"\n')
    cli(*FIT, "--config", "job.toml", "--fixed-centers", "fixed.xlsx")
    centers = pd.read_csv("out/centers.csv")
    assert (centers.capacity.tolist(), centers.min_load.tolist()) == ([20, 25, 25], [10] * 3)
    assert centers.load.sum() == people.need.sum()
    assert (
        "no column 'seats'"
        in cli(*FIT, *["--capacity-column", "seats", "--fixed-centers", "fixed.xlsx", "--overwrite"], status=2).err
    )


def test_the_centers_of_a_result_bring_their_capacities_to_an_audit_and_to_the_next_night(cli, people, sites):
    cli(*FIT, *SEATS)
    fitted = pd.read_csv("out/centers.csv")
    for number, given in enumerate(("out", "out/centers.csv")):
        cli("audit", *ROWS, "--centers", given, "--capacity-column", "capacity", "--output", number)
        centers = pd.read_csv(f"{number}/centers.csv")
        assert centers.capacity.tolist() == fitted.capacity.tolist() and "input_load" not in centers
    cli(*FIT, *SEATS, *["--previous", "out", "--previous-as-sites", "--table", "./rows", "--output", "next"])
    assert summary("next")["changes"]["kept"] == [0, 1, 2] and "nearest_distance" in pd.read_parquet("rows")
    cli("verify", "people.csv", "--result", "next")


def test_fixed_centers_from_python_are_verified_by_the_capacities_in_the_model(people, sites):
    named = {"features": ["x", "y"], "weight": "w", "capacity": 22, "capacity_column": "seats"}
    run = spark_fair.run(people, 3, fixed_centers=sites[:1], output="out", **named, **QUICK)
    assert run.model.capacities.most.tolist() == [20, 22, 22]
    assert [claim for claim in spark_fair.verify(people, "out").claims if not claim.holds] == []
