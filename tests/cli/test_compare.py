"""Before and after, against plain NumPy."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import spark_fair
from tests import oracle
from tests.cli.conftest import centers, summary

OUT = Path("out")
WORDS = ["rows.csv", "--features", "x,y", "--weight", "people", "--id", "name", "--output", OUT]
pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def rows():
    random = np.random.default_rng(3)
    frame = pd.DataFrame(oracle.blobs(120).round(3), columns=["x", "y"])
    frame = frame.assign(name=[f"r{row}" for row in frame.index], people=random.integers(0, 9, 120), side=frame.x > 0)
    frame.to_csv("rows.csv", index=False)
    return frame


@pytest.fixture
def today(rows):
    """Three centers, of which only the first stands on a row."""
    frame = pd.DataFrame({"name": list("abc"), "x": rows.x[:3] + np.array([0, 0.5, 0.5]), "y": rows.y[:3], "beds": 7})
    frame.to_csv("today.csv", index=False)
    return pd.read_csv("today.csv")


def distances(rows, places):
    return cdist(rows[["x", "y"]], places[["x", "y"]])


def fair_radii(rows, k):
    apart = distances(rows, rows)
    order = apart.argsort(axis=1)
    is_enough = rows.people.to_numpy()[order].cumsum(axis=1) >= rows.people.sum() / k
    return np.take_along_axis(apart, order, axis=1)[rows.index, is_enough.argmax(axis=1)]


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.spark)])
def test_today_is_measured_with_the_plans_radii_and_every_file_has_both_sides(cli, rows, today, engine, request):
    if engine == "spark":
        request.getfixturevalue("spark")
    more = ["--within", 2, "--group", "side", "--engine", engine]
    done = cli("fit", *WORDS, "--k", 5, "--alpha", 2, "--compare", "today.csv", *more)
    before = distances(rows, today).min(axis=1)
    after = distances(rows, centers(OUT)).min(axis=1)
    counts = rows.people > 0
    found = summary(OUT)["comparison"]
    assert found["cost"] == pytest.approx(before[counts].max())
    assert found["fairness"] == pytest.approx((before / fair_radii(rows, 5))[counts].max())
    assert found["mean_distance"] == pytest.approx(np.average(before, weights=rows.people))
    assert found["within_distance"] == {"2": pytest.approx(np.average(before <= 2, weights=rows.people))}
    assert found["better_weight"] == rows.people[after < before].sum() > 0
    assert found["worse_weight"] == rows.people[after > before].sum() > 0
    assert found["largest_increase"] == pytest.approx((after - before)[counts].max())
    assert found["largest_increases"][0]["id"] == rows.name[np.where(counts, after - before, 0).argmax()]
    assert done.out.index("Who gains") < done.out.index("Who loses") < done.out.index("Longest distance")

    labelled = pd.read_parquet(OUT / "assignments").set_index("name").loc[rows.name]
    assert labelled.distance_before.tolist() == pytest.approx(before.tolist())
    east = pd.read_csv(OUT / "groups.csv").set_index("group").loc[True]
    assert east.mean_distance_before == pytest.approx(np.average(before[rows.side], weights=rows.people[rows.side]))
    assert east.worse_weight == rows.people[rows.side & (after > before)].sum()

    changes = pd.read_csv(OUT / "changes.csv")
    closed = changes[changes.change == "closed"].set_index("name")
    served_today = np.bincount(distances(rows, today).argmin(axis=1), rows.people)
    assert closed.weight_before[["b", "c"]].tolist() == served_today[1:].tolist() and closed.cluster.isna().all()
    assert changes.weight_after[:5].tolist() == centers(OUT).cluster_weight.tolist()
    assert changes.weight_before.sum() == changes.weight_after.sum() == rows.people.sum()


def test_fixed_centers_are_the_default_and_bring_their_columns(cli, rows, today):
    cli("fit", *WORDS, "--k", 5, "--alpha", 3, "--fixed-centers", "today.csv")
    assert pd.read_csv(OUT / "changes.csv").change.tolist() == ["kept"] * 3 + ["opened"] * 2
    assert summary(OUT)["comparison"]["worse_weight"] == summary(OUT)["comparison"]["largest_increase"] == 0
    written = pd.read_csv(OUT / "centers.csv")
    released = ["cluster", "name", "x", "y", "cluster_rows", "cluster_weight", "cluster_radius"]
    assert list(written) == [*released, "fixed", "cluster_mean_distance", "people", "beds"]
    assert written.fixed.tolist() == [True] * 3 + [False] * 2 and written.beds[:3].tolist() == [7] * 3
    assert written.people[3:].tolist() == rows.set_index("name").people[written.name[3:]].tolist()
    mean = np.average(written.cluster_mean_distance.fillna(0), weights=written.cluster_weight)
    assert mean == pytest.approx(summary(OUT)["mean_distance"])

    cli(
        "fit",
        *WORDS,
        "--k",
        5,
        "--alpha",
        3,
        "--fixed-centers",
        "today.csv",
        "--keep-columns",
        "name,beds",
        "--overwrite",
    )
    assert list(centers(OUT))[-3:] == ["fixed", "cluster_mean_distance", "beds"]


def test_a_new_column_yields_to_an_input_column_of_its_name(cli, rows, today):
    rows.assign(distance_before="mine", fixed="mine", cluster_rows="mine").to_csv("rows.csv", index=False)
    cli(
        "fit",
        *WORDS,
        "--k",
        4,
        "--effort",
        0,
        "--compare",
        "today.csv",
        "--keep-columns",
        "distance_before,fixed,cluster_rows",
    )
    labelled = pd.read_parquet(OUT / "assignments")
    assert set(labelled.distance_before) == {"mine"} and labelled.plan_distance_before.min() == 0
    written = centers(OUT)
    assert set(written.fixed) == set(written.input_cluster_rows) == {"mine"} and not written.plan_fixed.any()
    assert written.cluster_rows.sum() == len(rows)


def test_comparing_moves_no_center_and_takes_a_fit_or_ids(cli, rows):
    cli("fit", *WORDS[:-1], "old", "--k", 3)
    cli("fit", *WORDS, "--k", 5, "--compare", "old")
    assert summary(OUT)["comparison"]["cost"] == summary(Path("old"))["cost"]
    assert set(centers(Path("old")).name) <= set(pd.read_csv(OUT / "changes.csv").name)

    given = {"features": ["x", "y"], "weight": "people", "id": "name"}
    result = spark_fair.fit(rows, 5, compare=centers(Path("old")).name.tolist(), **given)
    assert result.center_ids == spark_fair.fit(rows, 5, **given).center_ids == tuple(centers(OUT).name)
    assert result.to_dict()["comparison"] == summary(OUT)["comparison"]
    assert result.comparison.changes.change.tolist() == pd.read_csv(OUT / "changes.csv").change.tolist()


def test_an_audit_keeps_ids_unasked_and_a_sweep_compares_each_case(cli, rows, today):
    today.rename(columns={"name": "Site ID"}).to_csv("plan.csv", index=False)
    today[:2].to_csv("two.csv", index=False)
    cli("audit", "rows.csv", "--features", "x,y", "--centers", "plan.csv", "--compare", "two.csv", "--output", OUT)
    assert centers(OUT).iloc[:, 1].tolist() == list("abc") and summary(OUT)["comparison"]["opened"] == 1

    cli("sweep", *WORDS, "--k", "3,5", "--alpha", 3, "--fixed-centers", "today.csv", "--overwrite")
    assert (pd.read_csv(OUT / "sweep.csv").better_weight > 0).tolist() == [False, True]
    assert pd.read_csv(OUT / "fits/k5-alpha3/changes.csv").change.tolist().count("opened") == 2


def test_a_row_that_only_a_closed_center_reaches_loses_without_limit():
    minutes = np.array([[1, 9, np.inf], [8, 2, np.inf], [np.inf, np.inf, 3], [4, 5, 6]])
    with pytest.warns(spark_fair.SparkFairWarning):
        result = spark_fair.fit(minutes, 2, np.inf, metric="precomputed", sites=[0, 1], compare=[0, 2], outliers=0.25)
    found = result.comparison
    assert (found.better_weight, found.worse_weight, found.largest_increase) == (1, 1, np.inf)
    assert (
        found.mean_distance == pytest.approx((1 + 8 + 4) / 3)
        and result.to_dict()["comparison"]["largest_increase"] is None
    )


def test_a_unit_labels_and_never_converts(cli, rows, towns):
    assert " minutes of a center" in cli("fit", *WORDS, "--k", 3, "--effort", 0, "--unit", "minutes").out
    assert summary(OUT)["unit"] == "minutes"
    places = ["towns.csv", "--lat", "latitude", "--lon", "longitude", "--k", 3, "--effort", 0, "--output", "other"]
    assert "are in km, and --unit miles would only label" in cli("fit", *places, "--unit", "miles", status=2).err
    assert " km of a center" in cli("fit", *places, "--unit", "Kilometres").out
    with pytest.raises(spark_fair.InputError, match="are in scaled units"):
        spark_fair.fit(rows, 3, features=["x", "y"], scale="standard", unit="km")


@pytest.mark.parametrize("command", ["fit", "sweep"])
def test_closing_sites_changes_the_fairness_that_an_audit_measures(cli, rows, command):
    sites = rows[::12][["name", "x", "y"]]
    sites.to_csv("sites.csv", index=False)
    more = ["--sites=sites.csv", "--compare=sites.csv", "--alpha=inf", "--objective=mean"]
    done = cli(command, *WORDS, "--k", {"fit": "7", "sweep": "7,9"}[command], *more)
    plan = summary(OUT) if command == "fit" else summary(OUT)["cases"][0]
    kept = centers(OUT / plan.get("folder", ""))
    found = plan["comparison"]
    for key, places in (("fairness_before", sites), ("fairness_after", kept)):
        ratios = distances(rows, places).min(axis=1) / fair_radii(rows, 7)
        assert found[key] == pytest.approx(ratios[rows.people > 0].max())
    assert found["fairness"] == 1 < found["fairness_before"]

    closed = [name for name in sites.name if name not in set(kept.name)]
    assert [center["name"] for center in found["closed_centers"]] == closed and found["opened_centers"] == []
    assert command == "sweep" or all(name in done.out for name in closed)
    assert spark_fair.verify("rows.csv", OUT)

    stored = summary(OUT)
    (stored if command == "fit" else stored["cases"][0])["comparison"]["fairness_after"] = 1.0
    (OUT / "summary.json").write_text(json.dumps(stored), "utf-8")
    (false,) = (claim.name for claim in spark_fair.verify("rows.csv", OUT).claims if not claim.holds)
    assert false.endswith("fairness_after")
