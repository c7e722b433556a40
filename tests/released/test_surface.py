"""What the released manuals show still holds. surface.json records it as of commit 6d3c2dd."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import spark_fair
from spark_fair.cli import main
from spark_fair.sklearn import FairKCenter
from tests.released.surface import COMMANDS, INPUTS, shape_of, surface

RELEASED = json.loads((Path(__file__).parent / "surface.json").read_text())
NOW = json.loads(json.dumps(surface()))
# Each default that has changed on purpose, as it is now. CHANGELOG.md says what to do about it.
CHANGED = {
    "calls": {name: {"alpha": "None"} for name in ("fit", "run", "sweep", "sklearn.FairKCenter")},
    "flags": {"sweep": {"--alpha": None, "--slack": None}},  # a slack that is not given is still 0
    "params": {"alpha": "auto"},
}
# Rows may be people, so these flags now ask for what the released commands told of a row unasked.
NOW_ASKED_FOR = ["--name-rows", "--keep-columns=name,latitude,longitude,population,size"]
CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [10.0, 0.0], [11.0, 0.0]])


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_released_call_still_binds_with_the_same_defaults(name):
    old, new = RELEASED["calls"][name], NOW["calls"][name]
    defaults = old["defaults"] | CHANGED["calls"].get(name, {})
    assert new["positional"][: len(old["positional"])] == old["positional"]
    assert {argument: new["defaults"].get(argument) for argument in defaults} == defaults
    assert "required" not in [new["defaults"][argument] for argument in new["defaults"].keys() - defaults.keys()]


@pytest.mark.parametrize("name", RELEASED["members"])
def test_a_released_class_keeps_its_attributes(name):
    assert set(RELEASED["members"][name]) - set(NOW["members"][name]) == set()


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_released_flags_are_still_flags_and_config_keys(command, tmp_path, capsys):
    """A config file is refused at its first unknown key, so one that is refused at its last has no other."""
    old, new = RELEASED["flags"][command] | CHANGED["flags"].get(command, {}), NOW["flags"][command]
    assert {flag: new[flag] for flag in old} == old
    assert "required" not in [new[flag] for flag in new.keys() - old.keys()]
    for flag in old.keys() - {"--config"}:
        for key in {flag.lstrip("-"), flag.lstrip("-").replace("-", "_")}:
            (tmp_path / "job.toml").write_text(f"{key} = {'true' if old[flag] == 'switch' else 1}\nlast = 1")
            assert main([command, "--config", str(tmp_path / "job.toml")]) == 2
            assert "has the key 'last'" in capsys.readouterr().err


def test_released_params_keep_their_defaults():
    old = RELEASED["params"] | CHANGED["params"]
    assert {name: NOW["params"][name] for name in old} == old


@pytest.mark.parametrize("name", RELEASED["outputs"])
def test_a_released_command_still_writes_its_files_keys_and_columns(name, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(INPUTS, tmp_path / "inputs"))
    words = COMMANDS[name].split()
    asked = [flag for flag in NOW_ASKED_FOR if flag.partition("=")[0] in NOW["flags"][words[0]]]
    assert main([*words, *asked, "--output", "new"]) == 0
    old, new = RELEASED["outputs"][name], shape_of(Path("new"))
    assert set(old["files"]) - set(new["files"]) == set()
    assert set(old["summary"]) - set(new["summary"]) == set()
    for table, columns in old["columns"].items():
        assert [column for column in new["columns"][table] if column in columns] == columns


def test_the_fitted_scikit_learn_estimator_has_its_released_attributes():
    medoids = FairKCenter(n_clusters=2, alpha=1.5)
    labels = medoids.fit_predict(CORNERS, sample_weight=np.ones(4))
    assert labels[0] == labels[1] != labels[2] == labels[3]
    assert medoids.result_.centers.tolist() == CORNERS[medoids.medoid_indices_].tolist()
    assert medoids.transform(CORNERS).min(axis=1).max() == medoids.result_.cost == 1


def test_the_errors_say_what_would_work():
    with pytest.raises(spark_fair.LimitError) as limit:
        spark_fair.fit(CORNERS, 1, float("inf"), distance_limit=2)
    with pytest.raises(spark_fair.InfeasibleError) as unfair:
        spark_fair.fit(CORNERS, 2, 0.1, effort=0)
    assert limit.value.workable_k == 2
    assert spark_fair.fit(CORNERS, 2, unfair.value.workable_alpha).alpha_met
