"""Each key of a summary and each file of a folder is changed in turn, and `verify` must notice."""

import copy
import json
import shutil
import sqlite3
from contextlib import closing
from functools import reduce
from operator import getitem

import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest

import spark_fair
from spark_fair.cli import main
from spark_fair.storage.locating import locate
from spark_fair.storage.publishing import DIGESTED, digest_of
from spark_fair.verification.keys import NO_FIGURES
from tests.cli.conftest import summary

FLAGS = ["--lat", "lat", "--lon", "lon", "--weight", "people", "--id", "name", "--within", "80"]
RUNS = {
    "rich": ["fit", "--k", "3", "--alpha", "2", "--outliers", "0.1", "--group", "zone", "--slack", "0.1"],
    "exported": ["fit", "--k", "3", "--alpha", "2", "--group", "zone", "--export", "csv,xlsx,gpkg"],
    "sweep": ["sweep", "--k", "3", "--alpha", "0.1,inf"],
    "poor": ["fit", "--k", "3", "--alpha", "inf", "--effort", "0"],
}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    place = tmp_path_factory.mktemp("made")
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"name": [f"person{number}" for number in range(40)], "zone": rng.choice(["a", "b"], 40)})
    rows = rows.assign(lat=rng.uniform(48, 52, 40), lon=rng.uniform(7, 12, 40), people=rng.integers(1, 99, 40))
    rows.assign(note=rng.permutation(40)).to_csv(place / "rows.csv", index=False)
    rows[:4].to_csv(place / "today.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("spark_fair.report.pages.render", lambda *_: "<p>A report.</p>")
        for name, (command, *flags) in RUNS.items():
            files = [place / "rows.csv", "--compare", place / "today.csv", "--output", place / name]
            assert main([command, *map(str, files), *FLAGS, *flags]) == 0
    return place


@pytest.fixture
def copied(made, tmp_path):
    return lambda name: shutil.copytree(made / name, tmp_path / name)


def false_claims(made, folder):
    try:
        found = spark_fair.verify(made / "rows.csv", folder)
    except spark_fair.InputError:
        return {"refused"}
    assert "person" not in str(found)
    return {claim.name for claim in found.claims if not claim.holds}


def paths_in(value, path=()):
    """List the path of each single value. Of a long list, the last entry stands for the others."""
    if not (isinstance(value, dict | list) and value):
        return [path]
    keys = value if isinstance(value, dict) else range(len(value))[-2 if path == ("cases",) else -1 :]
    return [each for key in keys for each in paths_in(value[key], (*path, key))]


def changed(value):
    """Return another value. A bound is made stronger, since a weaker one would still be true."""
    if isinstance(value, bool):
        return not value
    if isinstance(value, int | float):
        return value + 1 if isinstance(value, int) or not value else value * 1.2
    return {str: "other", list: [0], dict: {"other": 1}}.get(type(value), 1)


def write_with(folder, honest, path, value):
    forged = copy.deepcopy(honest)
    reduce(getitem, path[:-1], forged)[path[-1]] = value
    (folder / "summary.json").write_text(json.dumps(forged))


@pytest.mark.parametrize("name", RUNS)
def test_untouched_results_hold(made, name):
    found = spark_fair.verify(made / "rows.csv", made / name)
    assert found.holds, str(found)
    assert not any("no such figure" in each.reason for each in found.unchecked)


@pytest.mark.parametrize("name", ["rich", "sweep"])
def test_each_changed_figure_is_noticed(made, copied, name):
    folder = copied(name)
    honest = summary(folder)
    unnoticed = []
    for path in (path for path in paths_in(honest) if path[0] not in NO_FIGURES):
        write_with(folder, honest, path, changed(reduce(getitem, path, honest)))
        if not false_claims(made, folder):
            unnoticed.append(path)
    assert not unnoticed


def test_each_missing_figure_is_noticed(made, copied):
    folder = copied("rich")
    honest = summary(folder)
    for key in honest.keys() - NO_FIGURES.keys():
        (folder / "summary.json").write_text(json.dumps({name: honest[name] for name in honest if name != key}))
        assert false_claims(made, folder), key


def test_a_value_of_the_wrong_type_is_never_a_crash(made, copied):
    folder = copied("poor")
    honest = summary(folder)
    for path in [*zip(honest), *((part, key) for part in ("settings", "input") for key in honest[part])]:
        write_with(folder, honest, path, [[None]])
        assert false_claims(made, folder) or path[0] in NO_FIGURES, path


@pytest.mark.parametrize(
    ("forged", "claim"),
    [
        (lambda found: {"limit": 0.001}, "limit"),
        (lambda found: {"limit": found["cost"] / 2, "cost_before_slack": found["cost"] / 2}, "limit"),
        (lambda found: {"fixed_clusters": [0, 1, 2], "cost_lower_bound": found["cost"]}, "fixed_clusters"),
        (lambda found: {"alpha": found["fairness"]}, "alpha"),
        (lambda found: {"k": 2}, "k"),
    ],
)
def test_a_proof_about_a_narrower_problem_is_refused(made, copied, forged, claim):
    folder = copied("poor")
    honest = summary(folder)
    (folder / "summary.json").write_text(json.dumps(honest | forged(honest)))
    assert claim in false_claims(made, folder)


@pytest.mark.parametrize("name", ["exported", "sweep"])
def test_each_missing_or_spoilt_file_is_noticed(made, copied, name):
    folder = copied(name)
    for file in [file for file in folder.rglob("*") if file.is_file()]:
        content = file.read_bytes()
        file.unlink()
        assert false_claims(made, folder), file
        if content:
            file.write_bytes(b"spoilt")
            assert false_claims(made, folder), file
        file.write_bytes(content)


@pytest.mark.parametrize(
    ("name", "table"),
    [
        *(("rich", table) for table in ("centers.csv", "changes.csv", "groups.csv")),
        ("sweep", "fits/k3-alphainf/centers.csv"),
    ],
)
def test_each_changed_column_of_a_table_is_noticed(made, copied, name, table):
    folder = copied(name)
    honest = pd.read_csv(folder / table, dtype=str)
    for column in honest:
        honest.assign(**{column: honest[column].mask(honest.index == 1, "77")}).to_csv(folder / table, index=False)
        assert [claim.split()[-1] for claim in false_claims(made, folder)] == [(folder / table).name], column


def test_each_column_of_the_assignments_must_be_on_the_right_rows(made, copied):
    folder = copied("rich")
    (part,) = (folder / "assignments").iterdir()
    honest = pd.read_parquet(part)
    assert {"note", "outlier", "distance_before"} < set(honest)
    for forged in [
        *(honest.assign(**{name: np.roll(honest[name], 1)}) for name in honest),
        honest.drop(columns="note"),
    ]:
        forged.to_parquet(part)
        assert false_claims(made, folder) == {"assignments"}
    honest[::-1].to_parquet(part)
    assert not false_claims(made, folder)
    honest[:1].to_parquet(part.with_name("more.parquet"), index=False)
    assert false_claims(made, folder) == {"assignments"}


def in_text(old, new):
    return lambda file: file.write_bytes(file.read_bytes().replace(old.encode(), new.encode(), 1))


def in_sheet(sheet, cell):
    def change(file):
        book = openpyxl.load_workbook(file)
        line = book[sheet].max_row
        if sheet == "summary":
            line = [each.value for each in book[sheet]["A"]].index("longest distance (km)") + 1
        book[sheet][f"{cell}{line}"] = 77
        book.save(file)

    return change


def in_layer(layer, column):
    def change(file):
        with closing(sqlite3.connect(file)) as database, database:
            for (trigger,) in database.execute("select name from sqlite_master where type = 'trigger'").fetchall():
                database.execute(f'drop trigger "{trigger}"')
            database.execute(
                f"update {layer} set {column} = (select {column} from {layer} where fid = 2) where fid = 1"
            )
        assert pyogrio.read_info(file, layer=layer)["features"]

    return change


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("centers.geojson", in_text('"coordinates": [', '"coordinates": [-')),
        ("centers.geojson", in_text("person", "other")),
        ("assignments.csv", in_text("person1", "person2")),
        *(("plan.xlsx", in_sheet(sheet, "B")) for sheet in ("summary", "centers", "changes", "groups", "rows")),
        *(("plan.gpkg", in_layer(layer, column)) for layer in ("centers", "rows") for column in ("name", "geom")),
    ],
)
def test_a_changed_export_is_noticed_though_the_manifest_agrees(made, copied, name, change):
    folder = copied("exported")
    change(folder / name)
    manifest = json.loads((folder / "_manifest.json").read_text())
    manifest["sha256"] = {each: digest_of(locate(folder / each)) for each in DIGESTED}
    (folder / "_manifest.json").write_text(json.dumps(manifest))
    assert false_claims(made, folder) == {name}
