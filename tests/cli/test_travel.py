"""The commands with lists of sites, tables of distances, outliers and shares within a distance."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests import oracle
from tests.cli.conftest import PLACES, centers, summary
from tests.report.pages import Page

PEOPLE = pd.DataFrame({"id": ["060.10", "007", "c", "d"], "w": [1, 2, 3, 4], "zone": list("nnss")})
PEOPLE = PEOPLE.assign(lat=[50, 50.1, 51, 52], lon=[8, 8.2, 9, 9.5])
WIDE = pd.DataFrame({"01": [5, 9, np.nan, 70], "=B": [20, 4, 30, 60], "C": [np.nan, 50, 8, 35]})
PAIRS = WIDE.assign(from_id=PEOPLE["id"]).melt("from_id", var_name="to_id", value_name="travel_time").dropna()
ENGINES = ["local", pytest.param("spark", marks=pytest.mark.spark)]
LONG = ["--id", "id", "--weight", "w", "--distances", "pairs.csv"]


@pytest.fixture(params=ENGINES)
def run(request, cli):
    if request.param == "spark":
        request.getfixturevalue("spark")
    PEOPLE.to_csv("people.csv", index=False)
    PAIRS.to_csv("pairs.csv", index=False)

    def call(command, *words, source="people.csv", status=0):
        return cli(
            command, source, "--engine", request.param, "--output", command, "--overwrite", *words, status=status
        )

    return call


def labels(folder, by="id"):
    return pd.read_parquet(Path(folder) / "assignments").set_index(by)


def test_a_long_table_from_fit_to_audit_assign_and_sweep(run):
    run("fit", *LONG, "--k", 2, "--alpha", "inf", "--within", "9,30", "--group", "zone", "--lat", "lat", "--lon", "lon")
    found, rows = summary(Path("fit")), labels("fit").loc[PEOPLE["id"]]
    assert (found["cost"], found["cost_lower_bound"], found["optimal"]) == (35, 35, True)
    assert set(centers(Path("fit"))["id"]) in ({"01", "C"}, {"'=B", "C"})
    assert list(rows) == ["w", "zone", "lat", "lon", "cluster", "distance"] and rows["distance"].tolist()[2:] == [8, 35]
    assert found["within_distance"]["30"] == pytest.approx(0.6) and not found["warnings"]
    groups = pd.read_csv("fit/groups.csv").set_index("group")["within_distance_30"]
    assert groups.to_dict() == {"s": pytest.approx(3 / 7), "n": 1}
    assert pd.read_csv("fit/proof.csv")["id"].tolist() == ["d"] and Page.of("fit").count("svg")

    run("audit", *LONG, "--centers", "fit/centers.csv", "--within", 30)
    assert {key: summary(Path("audit"))[key] for key in ("cost", "fairness")} == {
        "cost": 35,
        "fairness": found["fairness"],
    }
    run("assign", *LONG, "--model", "fit")
    assert labels("assign").loc[PEOPLE["id"], ["cluster", "distance"]].equals(rows[["cluster", "distance"]])
    run("sweep", *LONG, "--k", "1,2", "--alpha", "inf,auto", "--within", 30)
    assert pd.read_csv("sweep/sweep.csv").query("not auto")["cost"].tolist() == [60, 35]


def test_the_wide_form_with_an_outlier(run):
    pd.concat([PEOPLE[["id", "w"]], WIDE], axis=1).to_csv("wide.csv", index=False)
    words = ["--id", "id", "--weight", "w", "--metric", "precomputed", "--k", 2, "--alpha", "inf", "--outliers", 0.4]
    run("fit", *words, source="wide.csv")
    found = summary(Path("fit"))
    assert (found["cost"], found["outliers"]) == (9, {"rows": 1, "weight": 4, "max_distance": 35})
    run("assign", "--model", "fit", source="wide.csv")
    assert labels("fit").query("outlier").index.tolist() == labels("assign").query("outlier").index.tolist() == ["d"]


def test_a_bare_matrix_does_not_lose_its_first_row(run, no_report):
    np.savetxt("bare.csv", [[5, 25, 95], [15, 15, 85], [95, 75, 5]], fmt="%d", delimiter=",")
    words = ["--metric", "precomputed", "--k", 2, "--alpha", "inf"]
    assert "--no-header" in run("fit", *words, source="bare.csv", status=2).err
    run("fit", *words, "--no-header", source="bare.csv")
    assert (summary(Path("fit"))["rows"], summary(Path("fit"))["cost"]) == (3, 15)


def test_ids_in_a_csv_file_match_numbers_in_parquet_and_keep_their_zeros(run):
    PEOPLE.assign(id=["060750479.01", "007", "12.50", "3"]).to_csv("people.csv", index=False)
    numbers = dict(zip(PEOPLE["id"], [60750479.01, 7, 12.5, 3], strict=True))
    PAIRS.assign(from_id=PAIRS["from_id"].map(numbers)).to_parquet("pairs.parquet")
    run("fit", *LONG, "--distances", "pairs.parquet", "--k", 3, "--alpha", "inf")
    assert labels("fit")["distance"].to_dict() == {"060750479.01": 5, "007": 4, "12.50": 8, "3": 35}


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        (PAIRS[PAIRS["from_id"] != "007"], "no origin in the distances in 1 row, such as '007'"),
        (PAIRS.assign(travel_time=PAIRS["travel_time"].where(PAIRS["from_id"] != "c")), "reaches no site in 1 row"),
        (
            pd.concat([PAIRS, PAIRS[:1].assign(travel_time=6)]),
            "a pair twice, with different values: from '060.10' to '01'",
        ),
        (PAIRS.replace({"travel_time": {9: -9}}), "from '007' to '01'"),
        (PAIRS.assign(from_id="x" + PAIRS["from_id"]), "its origins are like 'x007'"),
        (PAIRS.rename(columns={"from_id": "to_id", "to_id": "from_id"}), "as if from and to were swapped"),
        (PAIRS.rename(columns={"travel_time": "t"}), "--pair-columns"),
    ],
)
def test_a_bad_table_is_named_with_some_ids(run, pairs, message):
    pairs.to_csv("pairs.csv", index=False)
    assert message in run("fit", *LONG, "--k", 2, status=2).err


def test_a_row_that_the_table_lacks_can_be_dropped(run, no_report):
    PAIRS[PAIRS["from_id"] != "d"].to_csv("pairs.csv", index=False)
    run("fit", *LONG, "--k", 2, "--alpha", "inf", "--on-invalid", "drop")
    assert summary(Path("fit"))["cost"] == 9 and labels("fit").query("cluster.isna()").index.tolist() == ["d"]


def test_when_no_k_sites_reach_everyone_the_message_says_what_would(run):
    PAIRS.query("travel_time < 10 or travel_time == 35").to_csv("pairs.csv", index=False)
    assert "k=2 would, and so would k=1 with --outliers 0.3" in run("fit", *LONG, "--k", 1, status=3).err


def test_nights_with_a_table_keep_their_sites(run, no_report):
    for day in ("2025-01-01", "2025-01-02"):
        run(
            "fit",
            *LONG,
            "--k",
            2,
            "--alpha",
            "auto",
            "--output",
            "runs/{date}",
            "--previous",
            "runs",
            "--run-date",
            day,
        )
    assert summary(Path("runs/2025-01-02"))["changes"]["kept"] == [0, 1]


def test_sites_with_a_fixed_center_and_outliers(run, towns):
    sites = towns[::6].assign(name="site " + towns["name"], latitude=towns["latitude"] + 0.01)
    sites.to_csv("sites.csv", index=False)
    sites[["name"]][3:4].to_csv("kept.csv", index=False)
    lists = ["--sites", "sites.csv", "--fixed-centers", "kept.csv", "--outliers", 0.01]
    run("fit", *PLACES, *lists, "--k", 4, "--alpha", "auto", source="towns.csv")
    chosen, rows, found = centers(Path("fit")), labels("fit", "name"), summary(Path("fit"))
    places = ["latitude", "longitude"]
    assert chosen["name"][0] == sites["name"].iloc[3]
    np.testing.assert_allclose(chosen[places], sites.set_index("name").loc[chosen["name"], places])
    served = oracle.distances(rows[places].to_numpy(), chosen[places].to_numpy(), "haversine").min(axis=1)
    assert found["cost"] == pytest.approx(served[~rows["outlier"]].max()) and found["alpha_met"]
    assert (
        0 < found["outliers"]["weight"] == rows.query("outlier")["population"].sum() <= 0.01 * rows["population"].sum()
    )
    legend = " ".join(Page.of("fit").drawn + Page.of("fit").texts).lower()
    assert "unused site" in legend and "outlier" in legend
