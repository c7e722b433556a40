import json
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_fair
from tests import oracle
from tests.cli.conftest import EXAMPLE, PLACES, summary

OUT = Path("out")
NAMES = {"lat": "latitude", "lon": "longitude", "weight": "population", "id": "name"}
TRAVEL = EXAMPLE.parent / "travel"
pytestmark = pytest.mark.usefixtures("no_report")


def false_claims(data="towns.csv", **given):
    return {claim.name for claim in spark_fair.verify(data, OUT, **given).claims if not claim.holds}


def change_summary(**changes):
    found = summary(OUT)
    found |= {key: change(found[key]) for key, change in changes.items()}
    (OUT / "summary.json").write_text(json.dumps(found))


def change_table(path, change):
    change(pd.read_csv(path, keep_default_na=False, float_precision="round_trip")).to_csv(path, index=False)


@pytest.mark.parametrize(
    ("words", "claims"),
    [
        (
            [],
            {"cost", "mean_distance", "fairness", "cost_lower_bound", "objective_bound", "assignments", "centers.csv"},
        ),
        (["--alpha", 0.8], {"alpha_feasible", "min_alpha_lower_bound"}),
        (["--algorithm", "fast", "--working-set", 40, "--outliers", 0.05], {"outliers", "cost_lower_bound"}),
        (["--objective", "squares", "--fixed-centers", "few.csv"], {"objective_bound", "comparison"}),
        (["--objective", "within", "--within", 80, "--sites", "sites.csv"], {"within_distance", "objective_bound"}),
        (["--k", "auto", "--distance-limit", 150, "--alpha", "inf"], {"k_lower_bound", "distance_limit"}),
        (["--effort", 0, "--keep-columns", "name"], {"cost_lower_bound", "assignments"}),
        (["--slack", 0.2, "--alpha", "auto", "--compare", "sites.csv", "--outliers", 0.05], {"limit", "changes.csv"}),
        (["--effort", 0, "--fixed-centers", "few.csv", "--export", "csv,xlsx,gpkg"], {"plan.xlsx", "plan.gpkg"}),
    ],
)
def test_every_claim_of_an_untouched_result_holds(cli, fit, towns, words, claims):
    towns[:2].to_csv("few.csv", index=False)
    towns[::4].to_csv("sites.csv", index=False)
    fit(*words)
    lines = cli("verify", "towns.csv", "--result", OUT).out.splitlines()
    assert claims <= {line.split()[1].rstrip(":") for line in lines if line.startswith("holds")}
    assert lines[-1] == f"All {sum(line.startswith('holds') for line in lines)} claims hold."
    assert not false_claims(towns) and not any("no such figure" in line for line in lines)


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.spark)])
def test_a_changed_price_is_found_on_each_engine_and_under_a_table(cli, fit, engine, request):
    if engine == "spark":
        request.getfixturevalue("spark")
    travel = [TRAVEL / "people.csv", "--id", "name", "--weight", "population", "--distances", TRAVEL / "minutes.csv"]
    for source, *words in (["towns.csv", *PLACES], [*travel, "--sites", TRAVEL / "sites.csv"]):
        cli("fit", source, *words, "--k", 4, "--alpha", 3, "--output", OUT, "--overwrite")
        cli("verify", source, "--result", OUT, "--engine", engine)
        change_table(OUT / "proof.csv", lambda proof: proof.assign(price=proof.price.mask(proof.index == 0, 1000)))
        change_table(OUT / "objective_proof.csv", lambda proof: proof.assign(price=proof.price / 2))
        done = cli("verify", source, "--result", OUT, "--engine", engine, status=4)
        assert "these are false: cost_lower_bound, objective_bound." in done.err and "FALSE  cost_lower" in done.out


@pytest.mark.parametrize(
    ("key", "factor"),
    [
        ("cost_lower_bound", 1.01),
        ("objective_bound", 1.001),
        ("cost", 0.999),
        ("mean_distance", 1 - 1e-6),
        ("fairness", 0.99),
    ],
)
def test_a_changed_figure_is_false(fit, key, factor):
    fit()
    change_summary(**{key: lambda value: value * factor})
    assert key in false_claims()


def test_a_claim_of_the_impossible_needs_its_proof(fit):
    fit()
    change_summary(alpha_feasible=lambda _: False, cost_lower_bound=lambda _: None)
    (OUT / "objective_proof.csv").unlink()
    assert false_claims() >= {"alpha_feasible", "cost_lower_bound", "objective_bound"}


def test_a_changed_center_is_found_in_the_model_and_in_the_table(fit):
    fit()
    change_table(OUT / "centers.csv", lambda table: table.assign(latitude=table.latitude + (table.index == 2)))
    assert false_claims() == {"centers.csv"}
    model = spark_fair.load_model(OUT)
    model.centers[2, 0] += 1
    spark_fair.save_model(model, OUT / "model")
    assert false_claims() >= {"model", "mean_distance", "assignments"}


def test_a_changed_input_is_found(fit, towns):
    fit()
    priced = towns.latitude == pd.read_csv(OUT / "proof.csv").latitude[0]
    assert false_claims(towns[~priced]) >= {"rows", "mean_distance", "cost_lower_bound"}
    assert false_claims(towns.assign(population=towns.population + priced)) >= {"total_weight", "cost_lower_bound"}
    assert not false_claims(towns[::-1])


def test_lists_come_from_the_summarys_paths_unless_others_are_named(cli, fit, towns):
    towns[::8].to_csv("sites.csv", index=False)
    fit("--sites", "sites.csv", "--alpha", "inf")
    Path("sites.csv").rename("moved.csv")
    assert "The sites in sites.csv cannot be used" in cli("verify", "towns.csv", "--result", OUT, status=2).err
    cli("verify", "towns.csv", "--result", OUT, "--sites", "moved.csv")
    assert "cost_lower_bound" in false_claims(sites=towns)


def test_a_sweep_and_a_result_in_memory_are_checked_and_an_audit_is_refused(cli, towns):
    cli("sweep", "towns.csv", *PLACES, "--k", "3,5", "--alpha", "1.5,inf", "--output", OUT)
    assert "holds  k5-alphainf cost_lower_bound" in cli("verify", "towns.csv", "--result", OUT).out
    cli("sweep", "towns.csv", *PLACES, "--k", "1,auto", "--alpha", "inf", "--distance-limit", 200, "--output", "two")
    assert "not checked  cases: the 1 without a plan" in cli("verify", "towns.csv", "--result", "two").out
    cli("audit", "towns.csv", *PLACES, "--centers", OUT / "fits/k3-alpha1.5/centers.csv", "--output", "audited")
    assert "which has no proofs" in cli("verify", "towns.csv", "--result", "audited", status=2).err

    points = oracle.blobs(200).astype(np.float32)
    result = spark_fair.fit(points, 4, 2.0, scale="standard", fixed_centers=points[:1])
    assert spark_fair.verify(points, result) and not spark_fair.verify(points * [1, 2], result)


@pytest.mark.parametrize(
    ("place", "folder", "unchecked"),
    [
        ("format_1", "runs/2026-01-02", "cost_lower_bound"),
        ("format_2/stored", "runs/2026-02-01", "report.html"),
    ],
)
def test_a_released_result_holds_and_what_it_lacks_is_named(monkeypatch, place, folder, unchecked):
    monkeypatch.chdir(Path(__file__).parents[1] / "released" / place)
    found = spark_fair.verify("towns.csv", folder)
    assert found.holds, str(found)
    assert unchecked in {each.name for each in found.unchecked}


def test_weights_that_were_an_array_are_given_again():
    points, weight = oracle.blobs(60), np.arange(1, 61)
    spark_fair.run(points, 3, np.inf, weight=weight, effort=0, output=OUT)
    for result in (spark_fair.fit(points, 3, np.inf, weight=weight, effort=0), OUT):
        assert spark_fair.verify(points, result, weight=weight)
        assert not spark_fair.verify(points, result, weight=weight[::-1])


@pytest.mark.parametrize("more", [{}, {"previous_as_sites": True}, {"effort": 0}])
def test_changes_are_checked_against_the_previous_model(towns, more):
    spark_fair.run(towns[::2], 4, np.inf, **NAMES, effort=0, output="before")
    spark_fair.run(towns[1::2], 5, np.inf, **NAMES, previous="before", max_weight_change=np.inf, output=OUT, **more)
    assert not false_claims(towns[1::2])
    change_summary(changes=lambda changes: changes | {"moved": [each | {"distance": 1} for each in changes["moved"]]})
    assert false_claims(towns[1::2]) == {"changes"}


def test_lists_from_python_come_from_the_result_or_are_asked_for(towns):
    fixed = towns[:2].assign(name=["North", "South"], beds=[10, 20])
    spark_fair.run(towns, 4, np.inf, **NAMES, effort=0, fixed_centers=fixed, export="xlsx,gpkg", output=OUT)
    found = spark_fair.verify(towns, OUT)
    assert found.holds and "fixed_centers" in {each.name for each in found.unchecked}
    assert not false_claims(towns, fixed_centers=fixed) and "model" in false_claims(towns, fixed_centers=towns[:3])

    spark_fair.run(towns, 4, np.inf, **NAMES, effort=0, compare=fixed, output=OUT, overwrite=True)
    with pytest.raises(spark_fair.InputError, match="Give them as compare"):
        spark_fair.verify(towns, OUT)
    assert spark_fair.verify(towns, spark_fair.fit(towns, 4, np.inf, **NAMES, effort=0, compare=fixed))


def test_the_doubts_that_the_run_accepted_pass_again(towns):
    rows = pd.concat([towns, towns[:1].assign(name="Buoy", latitude=0.0, longitude=0.0)])
    spark_fair.run(rows, 3, np.inf, **NAMES, effort=0, accept="zero-place", output=OUT)
    assert not false_claims(rows)
    spark_fair.run(rows, 3, np.inf, **NAMES, effort=0, on_invalid="drop", output=OUT, overwrite=True)
    assert not false_claims(rows) and sum(summary(OUT)["dropped"].values()) == 1


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.spark)])
def test_columns_of_every_type_are_checked_whichever_engine_wrote_them(towns, engine, request):
    if engine == "spark":
        request.getfixturevalue("spark")
    count = len(towns)
    further = {
        "tags": [[number, 1][: number % 3] for number in range(count)],
        "record": [{"a": number, "b": "x"} for number in range(count)],
        "seen": pd.date_range("2025-01-01", periods=count, freq="7h", tz="Europe/Berlin"),
        "raw": [bytes([255, number % 256]) for number in range(count)],
        "price": [Decimal(number) / 4 for number in range(count)],
    }
    rows = towns.assign(**further)
    rows.to_parquet("rows.parquet")
    spark_fair.run(rows, 3, np.inf, **NAMES, effort=0, engine=engine, output=OUT)
    assert not false_claims(rows) | false_claims("rows.parquet", engine=engine)
    for name in further if engine == "local" else ["tags"]:
        rows.assign(**{name: np.roll(rows[name], 1)}).to_parquet("rows.parquet")
        assert false_claims("rows.parquet", engine=engine) == {"assignments"}, name


def test_on_spark_vectors_are_checked_in_files_of_several_parts(spark, tmp_path):
    from pyspark.ml.feature import VectorAssembler

    def assembled(names):
        rows = pd.DataFrame(oracle.blobs(60), columns=["x", "y"]).assign(name=names)
        plain = spark.createDataFrame(rows).repartition(2).selectExpr("*", "map(name, x) as pairs")
        return VectorAssembler(inputCols=["x", "y"], outputCol="features").transform(plain)

    spark_fair.run(assembled(range(60)), 3, np.inf, effort=0, output=tmp_path / "out")
    assert spark_fair.verify(assembled(range(60)), tmp_path / "out")
    found = spark_fair.verify(assembled(range(59, -1, -1)), tmp_path / "out")
    assert [claim.name for claim in found.claims if not claim.holds] == ["assignments"]


def test_a_wide_table_without_ids_and_with_rows_that_reach_no_site():
    table = np.random.default_rng(0).integers(1, 9, (40, 6)).astype(float)
    table[0] = np.inf
    asked = {"metric": "precomputed", "outliers": 0.1, "within": 3, "effort": 0, "compare": [0, 1]}
    spark_fair.run(table, 2, np.inf, **asked, output=OUT)
    assert not false_claims(table, compare=[0, 1]) and spark_fair.verify(
        table, spark_fair.fit(table, 2, np.inf, **asked)
    )


def test_none_of_the_search_is_imported(fit):
    fit()
    code = "import sys, spark_fair.cli as cli; print(cli.main(['verify', 'towns.csv', '--result=out']), *sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    status, *modules = done.stdout.splitlines()[-1].split()
    parts = {name.split(".")[1] for name in modules if name.startswith("spark_fair.")}
    assert status == "0" and "proof" in parts and "solver" not in parts
