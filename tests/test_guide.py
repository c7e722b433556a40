"""The commands and the code of the manual, as they are printed there."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_fair
from spark_fair.cli import main
from tests import oracle

ROOT = Path(__file__).parents[1]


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
    assert [words[:2] for words in commands()] == [["spark-fair", name] for name in ("fit", "audit", "sweep", "assign")]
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
    names = {}
    for code in blocks("python.md", "python"):
        exec(code, names)
    assert names["labelled"].distance.max() == pytest.approx(names["result"].cost)
    assert names["predictions"].select("prediction").distinct().count() == 10
    assert names["by_size"].select("prediction").distinct().count() == 6
    assert names["plans"].region.value_counts().to_dict() == {"north": 3, "south": 3}


def test_the_guide_to_handing_over_runs_and_writes_the_files_that_it_names(checkout):
    checkout(step=40)
    assert [main(words[1:]) for words in commands("handover.md")] == [0, 0, 0]
    named = re.findall(r"`(results/[^`]+)`", (ROOT / "docs" / "handover.md").read_text("utf-8"))
    assert named and all(Path(path).exists() for path in named)


def test_the_check_by_hand_passes_beside_rows_of_weight_0_and_fails_for_a_higher_bound(checkout):
    checkout(step=20)
    towns = pd.read_csv("examples/towns.csv")
    towns.assign(population=towns.population * (towns.index % 3 > 0)).to_csv("examples/towns.csv", index=False)
    assert main(commands()[0][1:]) == 0
    (recipe,) = blocks("outputs.md", "python")
    exec(recipe, {})
    with pytest.raises(AssertionError):
        exec(recipe.replace('summary["cost_lower_bound"]', '1.01 * summary["cost"]'), {})


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_every_link_within_the_manual_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        headings = re.findall("^#+ (.*)", linked.read_text("utf-8"), re.M) if anchor else []
        assert linked.exists(), target
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], (
            anchor
        )


def test_the_exemplar_guide_finds_the_same_rows_both_ways(checkout):
    checkout(step=999)
    np.save("embeddings.npy", oracle.blobs(60, 70).astype(np.float32))
    exec(blocks("exemplars.md", "python")[0], names := {})
    assert main(commands("exemplars.md")[0][1:]) == 0
    rows = names["vectors"][names["result"].center_indices]
    assert spark_fair.load_model("results/exemplars").centers.tolist() == rows.tolist()


def test_each_question_of_the_goals_page_has_its_answer(checkout, capsys):
    checkout(step=40)
    shutil.copytree(ROOT / "examples" / "travel", "examples/travel")
    Path("region.toml").write_text(blocks("goals.md", "toml")[0], "utf-8")
    Path("existing.csv").write_text(blocks("goals.md", "csv")[0], "utf-8")
    printed = {}
    for words in commands("goals.md"):
        assert main(words[1:]) == 0
        printed[Path(words[-1]).name] = capsys.readouterr().out
    assert [printed[name] for name in ("open", "slack", "fewest")] == blocks("goals.md", "text")
    named = re.findall(r"`(results/[^`]+)`", (ROOT / "docs" / "goals.md").read_text("utf-8"))
    assert named and all(Path(path).exists() for path in named)

    found = {name: json.loads(Path("results", name, "summary.json").read_text("utf-8")) for name in printed}
    assert [found[name]["objective"] for name in ("close", "within", "squares")] == ["mean", "within", "squares"]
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
