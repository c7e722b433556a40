import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from spark_fair.cli import job_main
from tests import oracle
from tests.cli.conftest import PLACES, centers, contents, summary


def kilometres(rows, sites):
    lat, lon = np.radians(rows[["latitude", "longitude"]].to_numpy(float)).T[:, :, None]
    to_lat, to_lon = np.radians(sites[["latitude", "longitude"]].to_numpy(float)).T
    chord = np.sin((lat - to_lat) / 2) ** 2 + np.cos(lat) * np.cos(to_lat) * np.sin((lon - to_lon) / 2) ** 2
    return 2 * 6371.0088 * np.arcsin(np.sqrt(chord))


def test_the_files_of_a_run_agree_with_each_other_and_with_the_input(cli, towns, out):
    done = cli("fit", "towns.csv", *PLACES, "--k", 5, "--alpha", 1.5, "--output", out)
    claim, sites, rows = summary(out), centers(out), pd.read_parquet(out / "assignments")
    reach = kilometres(towns, sites)

    assert (out / "_SUCCESS").exists()
    assert sites["name"][0] in (out / "report.html").read_text(encoding="utf-8")
    assert list(rows) == [*towns, "cluster", "distance"]
    assert rows["name"].tolist() == towns["name"].tolist()
    assert rows["cluster"].tolist() == reach.argmin(axis=1).tolist()
    np.testing.assert_allclose(rows["distance"], reach.min(axis=1), atol=1e-6)
    assert list(sites)[:4] == ["cluster", "name", "latitude", "longitude"]
    assert len(sites.merge(towns, on=["name", "latitude", "longitude"])) == claim["centers"] == 5
    totals = rows.groupby("cluster").agg({"name": "size", "population": "sum", "distance": "max"})
    np.testing.assert_allclose(sites[["cluster_rows", "cluster_weight", "cluster_radius"]], totals)
    assert (claim["rows"], claim["unit"], claim["cost"]) == (len(towns), "km", pytest.approx(rows["distance"].max()))
    assert claim["farthest_rows"][0]["id"] == rows["name"][rows["distance"].idxmax()]
    assert claim["worst_rows"][0]["ratio"] == pytest.approx(claim["fairness_witnessed"])
    assert claim["stages"]["assign"]["passes"] == 1
    assert "alpha = 1.5 is met" in done.out
    assert done.out.endswith(f"Results: {out}\n")
    assert done.err == ""


def test_auto_reports_a_number_and_proof_csv_proves_the_bound_for_it(cli, towns, out):
    done = cli("fit", "towns.csv", *PLACES, "--k", 5, "--alpha", "auto", "--output", out)
    claim, proof = summary(out), pd.read_csv(out / "proof.csv", engine="pyarrow")
    places, weights = towns[["latitude", "longitude"]].to_numpy(), towns["population"].to_numpy()
    assert claim["settings"]["alpha"] == "auto" and claim["fairness"] <= claim["alpha"] < 3
    assert f"alpha = {claim['alpha']:g} is met. It was chosen" in done.out
    assert list(proof) == ["latitude", "longitude", "weight", "price"]
    assert proof.merge(towns).eval("weight == population").all()
    assert oracle.proves(proof, places, 5, claim["alpha"], claim["cost_lower_bound"], weights, "haversine")
    assert not oracle.proves(proof, places, 5, claim["alpha"], 1.01 * claim["cost"], weights, "haversine")
    assert claim["optimal"] and "this longest distance is optimal" in done.out
    assert claim["trace"][-1]["cost"] == claim["cost"]
    assert 'id="trace"' in (out / "report.html").read_text(encoding="utf-8")


def test_an_infinite_alpha_is_null(fit, out):
    assert "no limit was asked for" in fit("--alpha", "inf").out
    assert (summary(out)["alpha"], summary(out)["settings"]["alpha"]) == (None, None)


def test_an_alpha_that_is_not_met_succeeds_and_says_so(fit, out):
    done = fit("--alpha", 0.75, "--name-rows")
    claim = summary(out)
    assert (claim["alpha_met"], claim["alpha_feasible"]) == (False, False)
    assert 0.75 <= claim["min_alpha_lower_bound"] <= claim["fairness"]
    assert "is not met. That is proven impossible." in done.out
    assert f"Hint: alpha = {claim['alternative']['alpha']:g} can be met" in done.out
    assert len(pd.read_csv(out / "min_alpha_proof.csv")) > 5
    assert f"Served worst: {claim['worst_rows'][0]['id']} at" in done.out


def test_an_alpha_with_no_solution_exits_3_and_leaves_nothing(fit, out):
    assert "alpha" in fit("--alpha", 0.01, status=3).err.replace("α", "alpha")
    assert not out.exists()


def test_fixed_centers_stay_under_their_own_ids(fit, out, tmp_path):
    (tmp_path / "sites.csv").write_text("Longitude,Name,Latitude\n10.5,Depot,51.5\n7,007,50\n")
    assert "5 centers (2 fixed)" in fit("--fixed-centers", "sites.csv").out
    fixed = centers(out).loc[summary(out)["fixed_clusters"], ["name", "latitude", "longitude"]]
    assert sorted(fixed.to_numpy().tolist()) == [["007", 50, 7], ["Depot", 51.5, 10.5]]


def test_the_centers_of_one_run_can_be_fixed_in_the_next(fit, out, tmp_path):
    fit("--k", 3)
    fit("--fixed-centers", out / "centers.csv", "--output", "more")
    assert set(centers(out)["name"]) < set(centers(tmp_path / "more")["name"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("latitude,longitude\n", "rows"),
        ("north,east\n1,2\n", "no column 'latitude'"),
        ("latitude,longitude\n95,2\n", "95"),
    ],
)
def test_unusable_fixed_centers_are_refused_by_the_files_name(fit, out, tmp_path, text, message):
    (tmp_path / "sites.csv").write_text(text)
    error = fit("--fixed-centers", "sites.csv", status=2).err
    assert "sites.csv" in error and message in error
    assert not out.exists()


def test_bad_rows_stop_the_run_unless_they_are_dropped(fit, towns, out):
    towns.assign(latitude=["north", *towns["latitude"][1:]]).to_csv("towns.csv", index=False)
    assert "'latitude' is not a number in 1 row, such as 'north'" in fit(status=2).err
    assert not out.exists()
    assert "Left without a cluster: 1 row" in fit("--on-invalid", "drop").out
    assert list(summary(out)["dropped"].values()) == [1]
    assert pd.read_parquet(out / "assignments")["cluster"].isna().tolist() == [True] + [False] * (len(towns) - 1)


def test_warnings_reach_the_log_and_the_summary(fit, towns, out):
    towns[:3].to_csv("towns.csv", index=False)
    error = fit().err
    assert summary(out)["centers"] == 3
    assert error == "".join(f"Warning: {warning}\n" for warning in summary(out)["warnings"]) != ""


def test_a_report_that_fails_does_not_cost_the_result(fit, out, monkeypatch):
    monkeypatch.setattr("spark_fair.report.pages.render", lambda *_: 1 / 0)
    assert "Warning: report.html could not be made: ZeroDivisionError" in fit().err
    assert "report.html" in summary(out)["warnings"][-1]
    assert (out / "_SUCCESS").exists()


def test_a_terminal_shows_the_stages_and_warnings(fit, towns, monkeypatch):
    towns[:3].to_csv("towns.csv", index=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    done = fit()
    assert "assign" in done.err and "Warning: " in done.err
    assert "\x1b" not in done.out


def test_a_column_named_cluster_is_kept(fit, towns, out):
    towns.assign(cluster="mine").to_csv("towns.csv", index=False)
    assert "--cluster-column" in fit(status=2).err
    fit("--cluster-column", "site", "--id", "cluster")
    assert set(pd.read_parquet(out / "assignments")["cluster"]) == set(centers(out)["input_cluster"]) == {"mine"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--k", 0], "k must be"),
        (["--k", 2.5], "--k"),
        (["--alpha", "nan"], "alpha must be"),
        (["--engine", "gpu"], "engine must be one of"),
        (["--features", "latitude"], "not both"),
        (["--metric", "manhattan"], "use --features"),
        (["--weight", "populaton"], "Did you mean 'population'"),
        (["--max-cost", "nan"], "0 or more"),
        (["--run-date", "yesterday"], "expected a date"),
        (["--option", "mergeSchema"], "KEY=VALUE"),
        (["--output", "."], "overlaps"),
        (["--output", ""], "empty"),
        (["--output", "towns.csv/out"], "overlaps"),
        (["--config", "absent.toml"], "absent.toml"),
    ],
)
def test_bad_arguments_exit_2_with_their_cause(fit, tmp_path, words, message):
    assert message in fit(*words, status=2).err
    assert [path.name for path in tmp_path.iterdir()] == ["towns.csv"]


def test_a_missing_input_is_named(fit):
    assert "absent.csv" in fit(source="absent.csv", status=2).err


def test_a_finished_result_is_replaced_only_with_overwrite_and_only_by_a_whole_one(fit, out):
    fit()
    before = contents(out)
    assert "--overwrite" in fit("--k", 2, status=2).err
    fit("--overwrite", "--weight", "name", status=2)
    assert "overlaps" in fit("--overwrite", "--fixed-centers", out / "centers.csv", status=2).err
    assert "overlaps" in fit("--overwrite", source=out / "assignments", status=2).err
    assert contents(out) == before
    fit("--overwrite", "--k", 2)
    assert len(centers(out)) == 2


def test_an_unwritable_output_is_found_before_the_input_is_read(fit, tmp_path):
    (tmp_path / "file").write_text("")
    assert "Cannot write" in fit("--output", "file/out", "--weight", "absent", status=2).err


def test_flags_override_the_config_file(cli, towns, no_report, out, tmp_path):
    (tmp_path / "job.toml").write_text(
        'input = "towns.csv"\noutput = "out"\nlat = "latitude"\nlon = "longitude"\nk = 4\nalpha = inf\nmax-cost = 9e9\n'
    )
    cli("fit", "--config", "job.toml", "--k", 3, "--features", "longitude,population")
    wanted = {"k": 3, "alpha": None, "max_cost": 9e9, "metric": "euclidean", "features": ["longitude", "population"]}
    assert wanted.items() <= summary(out)["settings"].items()
    assert job_main(["--config", "job.toml", "--overwrite"]) == 0
    assert (summary(out)["k"], summary(out)["unit"]) == (4, "km")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("alpah = 2", "Did you mean alpha"),
        ("seed = 2.5", "--seed"),
        ("overwrite = 1", "true or false"),
        ("k =", "TOML"),
    ],
)
def test_a_bad_config_file_is_refused(fit, tmp_path, text, message):
    (tmp_path / "job.toml").write_text(text)
    assert message in fit("--config", "job.toml", status=2).err


def test_a_json_log_has_the_stages_and_ends_with_the_summary(fit, out):
    records = [json.loads(line) for line in fit("--log-format", "json", "--name-rows").err.splitlines()]
    assert {record["stage"] for record in records if "stage" in record} == set(summary(out)["stages"])
    assert records[-1]["summary"] == summary(out)


@pytest.mark.parametrize("words", [["--k", "x"], ["--weight", "absent"], ["--config", "absent.toml"]])
def test_a_json_log_holds_errors_too(fit, words):
    records = [json.loads(line) for line in fit(*words, "--log-format", "json", status=2).err.splitlines()]
    assert (records[-1]["level"], records[-1]["exit_status"]) == ("error", 2)


def test_a_name_cannot_drive_the_terminal(fit, towns):
    towns.assign(name="\x1b[2J").to_csv("towns.csv", index=False)
    printed = fit("--name-rows").out
    assert "\\x1b[2J" in printed and "\x1b" not in printed


def test_help_imports_nothing_heavy():
    script = "import sys; from spark_fair.cli import main; main(['fit', '--help']); print(*sys.modules)"
    words = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "--fixed-centers" in words
    assert not {"numpy", "pandas", "pyarrow", "pyspark", "numba", "rich"} & set(words)
