import html
import json
import logging
import pickle
import sys
from types import SimpleNamespace

import pandas as pd
import pytest

import spark_fair
from spark_fair import context as progress
from spark_fair.cli import main
from tests.cli.conftest import EXAMPLE, PLACES

TOWNS = pd.read_csv(EXAMPLE, keep_default_na=False)[::30]
GIVEN = {"lat": "latitude", "lon": "longitude", "weight": "population", "id": "name"}
OF_A_RUN_ALONE = {"application_id", "input", "run_date"}


def types_within(value):
    children = [*value, *value.values()] if isinstance(value, dict) else value if isinstance(value, list) else []
    return {type(value)}.union(*map(types_within, children))


@pytest.mark.parametrize("command", ["fit", "audit", "sweep"])
def test_a_result_has_the_summarys_figures_a_short_repr_and_the_report(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TOWNS.to_csv("towns.csv", index=False)
    TOWNS[:4].to_csv("few.csv", index=False)
    words, arguments = (["--centers", "few.csv"], [TOWNS[:4]]) if command == "audit" else (["--k", "4"], [4])
    assert main([command, "towns.csv", *PLACES, *words, "--within", "90", "--output", "out"]) == 0
    written = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))
    result = getattr(spark_fair, command)(TOWNS, *arguments, within=90, **GIVEN)

    found = pickle.loads(pickle.dumps(result)).to_dict()
    assert types_within(found) <= {dict, list, str, int, float, bool, type(None)}
    assert written.keys() - found.keys() == OF_A_RUN_ALONE
    for case in written.get("cases", ()):
        del case["folder"]
    figures = found.keys() - {"settings", "stages", "encodings"}
    assert {key: found[key] for key in figures} == {key: written[key] for key in figures}

    assert command == "sweep" or len(repr(result)) < 160
    view = result._repr_html_()
    assert view.startswith("<iframe") and view.count("<") == 2 and "<h2>Method</h2>" in html.unescape(view)


def test_progress_is_logged_and_a_notebook_gets_one_line(monkeypatch, caplog):
    shown = []

    def display(content, **options):
        shown.append(content["text/plain"])
        return SimpleNamespace(update=lambda content, **_: shown.append(f"again {content['text/plain']}"))

    notebook = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1), display=SimpleNamespace(display=display))
    monkeypatch.setitem(sys.modules, "IPython", notebook)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with caplog.at_level(logging.INFO, "spark_fair"):
        result = spark_fair.fit(TOWNS, 4, 1.5, **GIVEN)
    assert type(result.optimal) is bool and any("At effort" in message for message in caplog.messages)
    assert [line.startswith("again") for line in shown] == [False] + [True] * (len(shown) - 1)
    assert "longest distance" in shown[-1]
