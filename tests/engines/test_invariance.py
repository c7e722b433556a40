"""The answer depends on the rows and the seed, and not on where or in which order the rows are kept."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spark_fair
from spark_fair.engines import local, threads
from spark_fair.engines.rows import Rows
from spark_fair.passes.shortlist import Shortlist
from tests import oracle
from tests.solver.stages import loaded

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
FRAME = pd.DataFrame(np.round(oracle.blobs(3000), 1), columns=["x", "y"]).assign(w=np.arange(3000) % 7 / 3)
SETTINGS = {"k": 5, "alpha": 1.2, "weight": "w", "scale": "standard", "working_set": 250}


def answer(data, **settings):
    result = spark_fair.fit(data, **SETTINGS | settings)
    return result.centers.tolist(), result.cost, result.fairness, result.cost_lower_bound, result.fingerprint


@pytest.mark.parametrize("algorithm", ["exact", "fast"])
@pytest.mark.parametrize("alpha", [0.9, 1.2])
def test_blocks_and_row_order_have_no_say(monkeypatch, algorithm, alpha):
    expected = answer(FRAME, algorithm=algorithm, alpha=alpha)
    monkeypatch.setattr(local, "block_count", lambda *_: 7)
    assert answer(FRAME.sample(frac=1, random_state=1), algorithm=algorithm, alpha=alpha) == expected


def test_the_number_of_cores_has_no_say(monkeypatch):
    """The count is replaced at its source, which reaches every caller however it imported `cores`."""
    pools = []
    monkeypatch.setattr(threads, "ThreadPoolExecutor", lambda size: pools.append(size) or ThreadPoolExecutor(size))
    monkeypatch.setattr("spark_fair.engines.blocks._LEAST_ROWS", 100)  # so that the cores decide the blocks too
    answers = []
    for cores in (1, 5):
        pools.clear()
        monkeypatch.setattr(threads, "usable_cores", lambda cores=cores: cores)
        answers.append(answer(FRAME, alpha=0.9))
        assert set(pools) <= {cores}
    assert pools and answers[0] == answers[1]


@pytest.mark.parametrize(
    ("partitions", "blocks", "settings"),
    [
        (7, 2, {"algorithm": "fast"}),
        (1, 7, {"algorithm": "fast", "effort": 0}),
        (7, 1, {"algorithm": "exact", "working_set": None}),
    ],
)
def test_spark_agrees_with_the_local_engine(spark, monkeypatch, partitions, blocks, settings):
    monkeypatch.setattr("spark_fair.engines.cluster.block_count", lambda *_: blocks)
    frame = spark.createDataFrame(FRAME.sample(frac=1, random_state=2)).repartition(partitions)
    assert answer(frame, **settings) == answer(FRAME, **settings)


@pytest.mark.parametrize("algorithm", ["exact", "fast"])
def test_weights_equal_repeats(algorithm):
    frame = FRAME.assign(w=np.arange(3000) % 4)
    repeated = frame.loc[frame.index.repeat(frame.w), ["x", "y"]]
    assert answer(frame, algorithm=algorithm)[:4] == answer(repeated, algorithm=algorithm, weight=None)[:4]


def test_the_seed_has_a_say():
    assert answer(FRAME, algorithm="fast", effort=0, seed=1) != answer(FRAME, algorithm="fast", effort=0, seed=2)


@given(st.integers(1, 60), st.integers(1, 30), st.sampled_from([1, 2, np.inf]), st.integers(0, 99))
def test_shortlists_add_up_to_the_shortlist_of_all_rows(count, cap, depth, seed):
    random = np.random.default_rng(seed)
    rows, score, cell = (
        Rows.of(random.random((count, 2)), None),
        random.integers(5, size=count) + 0.0,
        random.integers(6, size=count),
    )
    first, *parts, whole = (
        Shortlist.of(rows, part, score[part], cap, cell[part], depth)
        for part in [*np.array_split(random.permutation(count), 3), np.arange(count)]
    )
    total = sum(parts, first)
    assert (total.rows.raw.tolist(), total.missed) == (whole.rows.raw.tolist(), whole.missed)


@pytest.mark.parametrize("metric", ["euclidean", "angular"])
def test_float32_stays_float32_and_gives_what_its_values_give_in_float64(metric):
    narrow = oracle.blobs(1500, 20).astype(np.float32)
    settings = {"weight": None, "metric": metric, "algorithm": "fast"}
    assert answer(narrow, **settings) == answer(narrow.astype(np.float64), **settings)
    assert loaded(narrow).blocks.fold(lambda block: block.rows.raw.dtype, min) == np.float32
