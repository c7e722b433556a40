"""Jobs that share their passes."""

import threading
from functools import partial
from operator import add

import numpy as np
import pytest

from spark_fair.core.stages import Stages
from spark_fair.engines.local import LocalBlocks
from spark_fair.engines.rows import Block, Rows


def blocks_of(*values):
    parts = [Block(Rows(np.array([[float(value)]]), np.ones(1))) for value in values]
    return LocalBlocks([], Stages(), parts)


def passes(blocks):
    return sum(stage.passes for stage in blocks.stages.records.values())


def powers(blocks, *exponents):
    return [blocks.fold(lambda block, power=power: block.rows.raw.sum() ** power, add) for power in exponents]


def test_jobs_take_as_many_passes_as_the_longest_and_each_gets_its_own_results():
    blocks = blocks_of(2, 3)
    highest = partial(blocks.fold, lambda block: block.rows.raw.max(), max)
    assert blocks.together(partial(powers, blocks, 1, 2, 3), highest, lambda: "none") == [[5, 13, 35], 3, "none"]
    assert passes(blocks) == 3


def test_jobs_within_a_job_share_the_passes_of_all():
    blocks = blocks_of(2, 3)
    inner = partial(blocks.together, partial(powers, blocks, 1), partial(powers, blocks, 2, 3))
    assert blocks.together(inner, partial(powers, blocks, 0, 4)) == [[[5], [13, 35]], [2, 97]]
    assert passes(blocks) == 2


def test_a_pass_over_other_blocks_is_not_shared():
    blocks, others = blocks_of(2, 3), blocks_of(10)
    assert blocks.together(partial(powers, blocks, 1), partial(powers, others, 1, 2)) == [[5], [10, 100]]
    assert (passes(blocks), passes(others)) == (1, 2)


def test_jobs_take_turns_in_the_order_given():
    blocks = blocks_of(1)
    turns = []

    def job(name):
        for _ in range(2):
            turns.append(name)
            powers(blocks, 1)
        turns.append(name)

    blocks.together(*(partial(job, name) for name in "abc"))
    assert "".join(turns) == "abcabcabc"


@pytest.mark.parametrize("where", ["job", "pass"])
def test_a_failure_reaches_the_caller_and_ends_the_other_jobs(where):
    blocks = blocks_of(1)
    threads = []

    def patient():
        threads.append(threading.current_thread())
        while True:
            powers(blocks, 1)

    def failing():
        powers(blocks, 1)
        return 1 // 0 if where == "job" else blocks.fold(lambda _: 1 // 0, add)

    with pytest.raises(ZeroDivisionError):
        blocks.together(patient, failing)
    threads[0].join(60)
    assert not threads[0].is_alive()
