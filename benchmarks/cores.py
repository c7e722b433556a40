"""How a fit on the local engine scales with the cores: measured on those there are, and estimated for more.

    python -m benchmarks.cores 1000000x2:1000

For an estimate the fit is cut up for those cores, but its pieces run one at a time, and the work of each is counted in
processor seconds. A set of pieces is then taken to last as long as its longest one, or as its total shared evenly among
the cores, whichever is more. That leaves out the waits for memory and for Python's lock, so it errs low. Linux only.
"""

import argparse
import os
import re
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from unittest import mock

import spark_fair
from benchmarks.mixture import mixture
from spark_fair.engines import threads

ESTIMATED = (2, 8, 32)


@dataclass
class Piece:
    """Some `work` in seconds. That includes its `forks`, each of which is a set of pieces that may run side by side."""

    work: float = 0.0
    forks: list[list["Piece"]] = field(default_factory=list)

    def seconds(self, cores: int) -> float:
        """Estimate how long it takes on so many cores."""
        seconds = self.work
        for pieces in self.forks:
            total = sum(piece.work for piece in pieces)
            seconds += max([total / cores, *(piece.seconds(cores) for piece in pieces)]) - total
        return seconds


class Recorder:
    """Stands in for the pools of threads. It runs their tasks in turn, and notes the work of each."""

    def __init__(self) -> None:
        self._running: list[Piece] = []

    def record(self, task: Callable[[], Any], piece: Piece) -> Any:
        self._running.append(piece)
        before = time.process_time()
        result = task()
        piece.work = time.process_time() - before
        self._running.pop()
        return result

    def map(self, task: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        pieces = [Piece() for _ in items]
        self._running[-1].forks.append(pieces)
        return iter([self.record(partial(task, item), piece) for item, piece in zip(items, pieces, strict=True)])

    def shutdown(self, **_: Any) -> None:
        pass


def estimate(fit: Callable[[], Any], cores: int) -> float:
    """Run `fit` cut up as for so many cores, and estimate the seconds that it would take on them."""
    recorder = Recorder()
    whole = Piece()
    with mock.patch.multiple(threads, ThreadPoolExecutor=lambda _: recorder, usable_cores=lambda: cores):
        recorder.record(fit, whole)
    return whole.seconds(cores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", help="ROWSxDIMENSIONS:K, for a seeded mixture")
    parser.add_argument("--alpha", type=float, default=1.3)
    given = parser.parse_args()
    warnings.simplefilter("ignore", spark_fair.SparkFairWarning)
    rows, dimensions, k = map(int, re.split("[x:]", given.case))
    points = mixture(rows, dimensions)
    spark_fair.fit(points[:3000], 5, given.alpha)  # This loads the kernels.
    fit = partial(spark_fair.fit, points, k, given.alpha, engine="local")

    present = sorted(os.sched_getaffinity(0))
    for count in (len(present), 1):
        os.sched_setaffinity(0, present[:count])
        threads.usable_cores.cache_clear()
        before = time.perf_counter()
        result = fit()
        seconds = time.perf_counter() - before
        print(f"measured on {count}: {seconds:.1f} s, cost {result.cost!r}, bound {result.cost_lower_bound!r}")

    for count in ESTIMATED:
        print(f"estimated for {count}: {estimate(fit, count):.1f} s")


if __name__ == "__main__":
    main()
