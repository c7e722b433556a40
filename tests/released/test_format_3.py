"""The models with capacities in format_3/ still give each row its stored center. The stored files are never changed."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_fair
from spark_fair.storage.model_format import model_from_json, model_to_json

STORED = Path(__file__).parent / "format_3"


@pytest.mark.parametrize("kind", ["points", "long", "wide"])
def test_a_stored_model_gives_the_fitted_rows_their_centers_and_is_written_as_it_was(kind):
    rows = pd.read_csv(STORED / "rows.csv")
    pairs = rows.melt("id", list("ABCDE")).set_axis(["from_id", "to_id", "travel_time"], axis=1)
    model = spark_fair.load_model(STORED / f"{kind}.json")
    labelled = spark_fair.assign(rows, model, distances=pairs if kind == "long" else None)
    assert labelled.cluster.tolist() == rows[kind].tolist()
    assert (labelled.distance > labelled.nearest_distance).any() and len(model.assignment.tolls.keys)
    assert (np.bincount(labelled.cluster, rows.need) <= model.capacities.most).all()
    assert json.loads(model_to_json(model)) == json.loads((STORED / f"{kind}.json").read_text("utf-8"))


@pytest.mark.parametrize(
    ("part", "key", "value"),
    [
        ("tolls", "amounts", [0.0]),
        ("tolls", "keys", "not base64"),
        ("tolls", "clusters", ""),
        ("tolls", "power", 3),
        ("capacities", "most", ["many", 1, 1]),
        ("capacities", "least", [-1, 0, 0]),
    ],
)
def test_damaged_tolls_and_capacities_are_refused(part, key, value):
    content = json.loads((STORED / "points.json").read_text("utf-8"))
    content[part][key] = value
    with pytest.raises(spark_fair.InputError, match=f'damaged: "{part}"'):
        model_from_json(json.dumps(content), "here")
