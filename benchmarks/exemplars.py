"""Which rows are worth labelling? A classifier learns from k rows of UCI Adult, chosen in several ways.

    python -m benchmarks.exemplars DATA [--k 200] [--seeds 3]

Each seed splits the rows afresh, into a pool to choose from and a third that tests the classifier. The choice sees no
label. It prints the accuracy, and the longest and the mean distance to a chosen row.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score, pairwise_distances_argmin_min, roc_auc_score
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import scale

import spark_fair

NUMBERS = ["age", "education-num", "capital-gain", "capital-loss", "hours-per-week"]
CATEGORIES = ["workclass", "marital-status", "occupation", "relationship", "sex"]
FITS: dict[str, dict[str, Any]] = {
    "the default, α = 1.3": {"alpha": 1.3},
    "`mean`, α = 1.3": {"alpha": 1.3, "objective": "mean"},
    "`mean`, α = inf": {"alpha": np.inf, "objective": "mean"},
    "`squares`, α = inf": {"alpha": np.inf, "objective": "squares"},
}
RANDOM_DRAWS = 20
"""Random rows are drawn this often for each seed, since one draw says little."""


class Split(NamedTuple):
    """The rows to choose from and the rows to test on, each with its labels."""

    pool: np.ndarray
    test: np.ndarray
    pool_labels: np.ndarray
    test_labels: np.ndarray


def read_adult(data: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return scaled numbers beside one column for each category, and whether each person earns over 50,000."""
    people = pd.read_csv(data / "uci/adult.csv", skipinitialspace=True)
    features = np.hstack([scale(people[NUMBERS]), pd.get_dummies(people[CATEGORIES]).to_numpy(float)])
    return features, people["income"].str.startswith(">").to_numpy()


def rate(split: Split, chosen: np.ndarray) -> dict[str, float]:
    """Train a logistic regression on the chosen rows, and measure it and how near they are to the pool."""
    classifier = LogisticRegression(max_iter=1000).fit(split.pool[chosen], split.pool_labels[chosen])
    distances = pairwise_distances_argmin_min(split.pool, split.pool[chosen])[1]
    return {
        "accuracy": accuracy_score(split.test_labels, classifier.predict(split.test)),
        "AUC": roc_auc_score(split.test_labels, classifier.decision_function(split.test)),
        "longest distance": distances.max(),
        "mean distance": distances.mean(),
    }


def trials(split: Split, k: int, seed: int) -> list[dict[str, Any]]:
    """Rate random rows and the centers of each fit, on one split."""
    generator = np.random.default_rng(seed)
    draws = [generator.choice(len(split.pool), k, replace=False) for _ in range(RANDOM_DRAWS)]
    lines: list[dict[str, Any]] = [{"rows": "random", **rate(split, draw)} for draw in draws]
    for name, settings in FITS.items():
        result = spark_fair.fit(split.pool, k, seed=seed, **settings)
        lines.append({"rows": name, **rate(split, np.asarray(result.center_indices))})
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--k", type=int, default=200)
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    warnings.simplefilter("ignore", spark_fair.SparkFairWarning)

    features, labels = read_adult(given.data)
    lines = []
    for seed in range(given.seeds):
        split = Split(*train_test_split(features, labels, test_size=1 / 3, random_state=seed))
        lines += trials(split, given.k, seed)
    table = pd.DataFrame(lines).groupby("rows", sort=False).agg(["mean", "std"])
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
