"""The commands and the code of the manual, as they are printed there."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spark_fair.cli import main
from spark_fair.cli.commands import commands as program
from spark_fair.doubts.catalog import DOUBTS
from tests import oracle

ROOT = Path(__file__).parents[1]
PAGES = sorted(page for folder in (".", "docs", "benchmarks", "examples") for page in (ROOT / folder).glob("*.md"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text("utf-8"), re.M | re.S)


def commands(page="guide.md"):
    return [shlex.split(block.replace("\\\n", " ")) for block in blocks(page, "sh")]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """Lays out the files that the pages name, with every `step`-th town. A search of them all would take long."""

    def lay_out(step):
        monkeypatch.chdir(tmp_path)
        header, *towns = (ROOT / "examples" / "towns.csv").read_text("utf-8").splitlines(keepends=True)
        Path("examples").mkdir()
        Path("examples/towns.csv").write_text("".join([header, *towns[::step]]), "utf-8")
        Path("clinics.csv").write_text(blocks("guide.md", "csv")[0], "utf-8")

    return lay_out


def test_the_guide_runs_and_writes_the_files_that_it_names(checkout):
    checkout(step=40)
    assert [words[1] for words in commands()] == ["fit", "audit", "sweep", "assign", "fit", "verify"]
    for words in commands():
        assert main(words[1:]) == 0
    named = re.findall(r"`(results/[^`]+)`", (ROOT / "docs" / "guide.md").read_text("utf-8"))
    assert named and all(Path(path).exists() for path in named)


def test_the_audit_prints_what_the_guide_shows(checkout, capsys):
    checkout(step=1)
    assert main(commands()[1][1:]) == 0
    assert capsys.readouterr().out == blocks("guide.md", "text")[0]


@pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
def test_the_python_examples_run(checkout, spark):
    checkout(step=40)
    np.save("embeddings.npy", oracle.blobs(60, 70).astype(np.float32))
    names = {}
    for code in blocks("python.md", "python"):
        exec(code, names)
    assert names["labelled"].distance.max() == pytest.approx(names["result"].cost)
    assert names["predictions"].select("prediction").distinct().count() == 10
    assert len(set(names["exemplars"].tolist())) == 20
    assert names["plans"].region.value_counts().to_dict() == {"north": 3, "south": 3}


def test_the_check_by_hand_passes_beside_rows_of_weight_0_and_fails_for_a_higher_bound(checkout):
    checkout(step=20)
    towns = pd.read_csv("examples/towns.csv")
    towns.assign(population=towns.population * (towns.index % 3 > 0)).to_csv("examples/towns.csv", index=False)
    assert main(commands()[0][1:]) == 0
    (recipe,) = blocks("outputs.md", "python")
    exec(recipe, {})
    with pytest.raises(AssertionError):
        exec(recipe.replace('summary["cost_lower_bound"]', '1.01 * summary["cost"]'), {})


def resolves(page, anchor):
    text = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.M | re.S) if anchor and page.exists() else ""
    anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in re.findall("^#+ (.*)", text, re.M)]
    return page.exists() and (not anchor or anchor in anchors)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_link_within_the_manual_leads_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    assert [link for link in links if not resolves(page.parent / (link[0] or page.name), link[1])] == []


def test_every_page_that_the_code_names_is_there():
    folders = ("spark_fair", "benchmarks", "jobs", "scripts", "tests")
    files = [*(file for folder in folders for file in (ROOT / folder).rglob("*.py")), *(ROOT / "conf").glob("*.*")]
    named = {link for file in files for link in re.findall(r"(docs/[\w-]+\.md)#?([\w-]*)", file.read_text("utf-8"))}
    assert named and [link for link in named if not resolves(ROOT / link[0], link[1])] == []


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", (ROOT / "README.md").read_text("utf-8"), re.M))
    assert listed == {page.name for page in (ROOT / "docs").glob("*.md")}


def test_the_manual_names_every_flag_and_every_doubt():
    text = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    flags = [param for command in program.commands.values() for param in command.params]
    unnamed = {flag.opts[0] for flag in flags if not re.search(rf"{flag.opts[0]}(?![\w-])", text)}
    assert unnamed == set()
    assert [name for name in DOUBTS if f"`{name}`" not in text] == []


def test_each_question_of_the_goals_page_has_its_answer(checkout, capsys):
    checkout(step=40)
    shutil.copytree(ROOT / "examples" / "travel", "examples/travel")
    Path("region.toml").write_text(blocks("goals.md", "toml")[0], "utf-8")
    Path("existing.csv").write_text(blocks("goals.md", "csv")[0], "utf-8")
    Path("today.csv").write_text(blocks("goals.md", "csv")[1], "utf-8")
    printed = {}
    for words in commands("goals.md"):
        assert main(words[1:]) == 0
        printed[Path(words[-1]).name] = capsys.readouterr().out
    for name, shown in zip(("open", "slack", "moves", "move", "fewest"), blocks("goals.md", "text"), strict=True):
        assert [line for line in shown.splitlines() if line not in printed[name]] == []
    named = re.findall(r"`(results/[^`]+)`", (ROOT / "docs" / "goals.md").read_text("utf-8"))
    assert named and all(Path(path).exists() for path in named)

    found = {name: json.loads(Path("results", name, "summary.json").read_text("utf-8")) for name in printed}
    assert [found[name]["objective"] for name in ("close", "within", "squares")] == ["mean", "within", "squares"]
    described = "".join((ROOT / "docs" / page).read_text("utf-8") for page in ("outputs.md", "capacities.md"))
    assert {key for summary in found.values() for key in summary if f"`{key}`" not in described} == set()
    assert found["add"]["fixed_clusters"] == [0, 1]
    assert found["within"]["within_distance"]["30"] == pytest.approx(found["within"]["objective_value"])
    for name, proof in (("open", "objective_proof.csv"), ("fewest", "k_proof.csv")):
        assert proof in Path("results", name, "_manifest.json").read_text("utf-8")


@pytest.mark.parametrize("objective", ["mean", "squares", "within"])
def test_the_recipes_for_the_proofs_of_the_objective_and_of_k_give_the_bounds(objective, checkout):
    checkout(step=40)
    places = ["--lat=latitude", "--lon=longitude", "--weight=population", "--alpha=inf", "--output=out"]
    goal = ["--k=auto", "--distance-limit=200", f"--objective={objective}", "--within=80"]
    assert main(["fit", "examples/towns.csv", *places, *goal]) == 0
    summary = json.loads(Path("out/summary.json").read_text("utf-8"))
    towns = pd.read_csv("examples/towns.csv")

    def read(name):
        proof = pd.read_csv(f"out/{name}.csv")
        rows, sites = (table[["latitude", "longitude"]].to_numpy() for table in (proof, towns))
        return proof.weight.to_numpy(), proof.price.to_numpy(), oracle.distances(rows, sites, "haversine")

    _, prices, distances = read("k_proof")
    assert prices.sum() > (summary["k_lower_bound"] - 1) * (prices @ (distances <= 200)).max()

    weights, prices, distances = read("objective_proof")
    charges = {"mean": distances, "squares": distances**2, "within": distances > 80}[objective]
    loads = weights @ (np.maximum(prices[:, None] - charges, 0) * (distances <= 200))
    least = (weights @ prices - np.sort(loads)[-summary["k"] :].sum()) / towns.population.sum()
    assert summary["objective_bound"] == pytest.approx(1 - least if objective == "within" else least)
