import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_fair
from spark_fair import InputError, SparkFairWarning
from spark_fair.paper.choice import is_exact
from spark_fair.passes.counts import Counts
from spark_fair.settings import Settings
from tests import oracle

POINTS = oracle.blobs(200)
FRAME = pd.DataFrame(POINTS, columns=["a", "b"]).assign(w=np.arange(200) % 5)


def centers(data, **settings):
    return spark_fair.fit(data, 4, effort=0, **settings).centers.tolist()


def test_the_example_in_the_readme_runs(monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    exec(Path("README.md").read_text("utf-8").split("```python")[1].split("```")[0], names := {})
    assert names["result"].alpha_met and names["result"].cost <= 1.05 * names["result"].cost_lower_bound


def test_arrays_and_frames_start_no_jvm():
    script = "import sys, pandas, spark_fair as s; s.fit([1, 2, 4], 1); s.fit(pandas.DataFrame({'a': [1, 2]}), 1)"
    assert subprocess.run([sys.executable, "-c", script + "; sys.exit('pyspark' in sys.modules)"]).returncode == 0


def test_each_way_to_name_features_and_weights_gives_the_same_centers():
    expected = centers(FRAME, features=["a", "b"], weight="w")
    assert centers(FRAME, weight="w") == expected
    assert centers(POINTS, weight=FRAME.w.to_numpy()) == expected
    assert centers(np.asfortranarray(POINTS), weight=FRAME.w.tolist()) == expected
    assert centers(pd.DataFrame({"features": list(POINTS), "w": FRAME.w, "other": "text"}), weight="w") == expected
    assert centers(FRAME, lat="a", lon="b") == centers(POINTS, metric="haversine")


def test_the_input_is_not_changed():
    points, frame = POINTS.copy(), FRAME[["a", "b"]].copy()
    points.flags.writeable = False
    assert centers(points, scale="standard") == centers(frame, scale="standard", weight=np.ones(200))
    assert list(frame.columns) == ["a", "b"] and np.array_equal(frame, POINTS)


def test_standard_scaling_is_weighted_and_leaves_a_constant_column_alone():
    geometry = spark_fair.fit(FRAME.assign(c=0.1), 4, weight="w", scale="standard", effort=0).model.geometry
    mean = np.average(POINTS, axis=0, weights=FRAME.w)
    assert geometry.mean == pytest.approx([*mean, 0])
    assert geometry.spread == pytest.approx([*np.sqrt(np.average((POINTS - mean) ** 2, axis=0, weights=FRAME.w)), 1])


def test_assign_gives_each_row_its_nearest_center():
    result = spark_fair.fit(FRAME, 4, features=["a", "b"], effort=0)
    table = oracle.distances(POINTS, result.centers)
    for labelled in (spark_fair.assign(FRAME[["w", "b", "a"]], result), spark_fair.assign(POINTS, result.model)):
        assert labelled["cluster"].tolist() == table.argmin(axis=1).tolist()
        assert labelled["distance"].to_numpy() == pytest.approx(table.min(axis=1))


@pytest.mark.parametrize("algorithm", ["exact", "fast"])
def test_precomputed_distances_give_row_numbers(algorithm):
    table = oracle.distances(POINTS, POINTS, "manhattan")
    result = spark_fair.fit(table, 4, 1.5, metric="precomputed", algorithm=algorithm, fixed_centers=[7])
    cost, fairness = oracle.rate(POINTS, POINTS[result.centers], 4, metric="manhattan")
    assert result.centers[0] == 7 and result.cost == cost and fairness <= result.fairness <= 1.5
    assert result.model.nearest(table[:9])[0].tolist() == table[:9, result.centers].argmin(axis=1).tolist()


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (POINTS, {"k": 0}, "k must be a whole number"),
        (POINTS, {"alpha": math.nan}, "alpha must be a number above 0"),
        (POINTS, {"metric": "cosinus"}, "metric must be one of"),
        (POINTS, {"weight": [1, 2]}, "200 numbers"),
        (POINTS, {"weight": np.zeros(200)}, "Every row has weight 0"),
        (POINTS, {"fixed_centers": POINTS[:3]}, "3 fixed centers, and they count toward k=2"),
        (POINTS, {"fixed_centers": [[1.0, 2.0, 3.0]]}, "3 coordinates, and the rows have 2"),
        (POINTS, {"fixed_centers": [[1.0, math.nan]]}, "In the fixed centers: .*NaN"),
        (FRAME, {"lat": "a"}, "lat and lon go together"),
        (FRAME, {"metric": "haversine"}, "latitude and a longitude"),
        (np.empty((0, 2)), {}, "no rows"),
        (np.ones((2, 10_001)), {}, "10,001 dimensions, and the limit is 10,000"),
        (pd.DataFrame({"v": [np.ones(10_001)]}), {}, "10,001 dimensions"),
        ([[0, -1], [1, 0]], {"metric": "precomputed"}, "distance -1 is negative.*unreachable=-1"),
        ([[0, 1], [1, 0]], {"metric": "precomputed", "fixed_centers": [2]}, "match no destination.*'2'"),
    ],
)
def test_bad_arguments_name_their_cause(data, settings, message):
    with pytest.raises(InputError, match=message):
        spark_fair.fit(data, **{"k": 2} | settings)


@pytest.mark.parametrize(
    ("rows", "width", "settings", "remedy"),
    [
        (3_000_000, 2, Settings(50, algorithm="exact"), "algorithm='fast'"),
        (10**8, 768, Settings(1000), "k of at most 749"),
    ],
)
def test_work_beyond_the_limits_is_refused_with_a_remedy(rows, width, settings, remedy):
    with pytest.raises(InputError, match=remedy):
        is_exact(Counts(rows, rows, width), settings)


@pytest.mark.parametrize("strays", [[[900, 40]], [[900, 40], [40, 950], [-800, 7], [7, -850], [600, 600], [-600, 600]]])
def test_stray_rows_are_counted_and_not_named(strays):
    with pytest.warns(SparkFairWarning, match=f"far outliers .*: {len(strays)} of the centers") as caught:
        spark_fair.fit(np.vstack([POINTS / 4 + 50, strays]), 4, 2.0)
    assert not any("900" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("strays", [[[0, 0]] * 30, [[-999, 50]]])
def test_placeholders_far_from_all_rows_are_a_doubt(strays):
    with pytest.raises(InputError, match="placeholder for a missing value"):
        spark_fair.fit(np.vstack([POINTS / 4 + 50, strays]), 4, 2.0)


def test_features_of_very_unequal_spread_are_named_unless_scaled():
    frame = FRAME.assign(income=FRAME.a * 1e4)[["b", "income"]]
    with pytest.warns(SparkFairWarning, match="for 'income' and .* for 'b'"):
        spark_fair.fit(frame, 4, effort=0)
    assert spark_fair.fit(frame, 4, np.inf, effort=0, scale="standard").warnings == ()


@pytest.mark.parametrize("k", [1, 5, 40])
def test_ordinary_data_draws_no_warning(k):
    assert spark_fair.fit(np.vstack([oracle.blobs(3000), [[0, 0]]]), k, np.inf, effort=0).warnings == ()


def test_two_fixed_centers_at_one_place_count_as_one():
    result = spark_fair.fit(POINTS, 2, np.inf, fixed_centers=POINTS[[0, 0]], effort=0)
    assert result.fixed_clusters == (0,) and len(np.unique(result.centers, axis=0)) == 2


def test_alpha_is_chosen_unless_it_is_given_or_there_is_no_search():
    chosen = spark_fair.fit(POINTS, 4)
    assert chosen.alpha_met and chosen.centers.tolist() == spark_fair.fit(POINTS, 4, "auto").centers.tolist()
    assert spark_fair.fit(POINTS, 4, effort=0).alpha == 1
    with pytest.warns(SparkFairWarning, match="miss alpha=0.9"):
        assert not spark_fair.fit(POINTS, 4, 0.9, effort=0).alpha_met
