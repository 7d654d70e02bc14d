"""Tasks on an executor, their seeds, and the shapes that they share."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from secrjax.runtime.seeds import seeds_for
from secrjax.runtime.shapes import bucket
from secrjax.runtime.tasks import spread


@pytest.mark.parametrize("pooled", [False, True])
def test_one_failure_loses_no_other_task(pooled):
    with ThreadPoolExecutor(2) as pool:
        outcomes = dict(spread(divmod, [(7, 2), (1, 0), (9, 3)], pool if pooled else None, ""))
    assert isinstance(outcomes.pop(1), ZeroDivisionError)
    assert outcomes == {0: (3, 1), 2: (3, 0)}


def test_leaving_early_cancels_the_tasks_that_wait():
    started, release = [], threading.Event()

    def task(number):
        started.append(number)
        return number and release.wait(30)

    with ThreadPoolExecutor(1) as pool:
        outcomes = spread(task, [(number,) for number in range(5)], pool, "")
        next(outcomes)
        outcomes.close()
        release.set()
    assert started in ([0], [0, 1])


def test_a_replicates_stream_does_not_depend_on_how_many_there_are():
    few, many = ([one.generate_state(1)[0] for one in seeds_for(count, 1)] for count in (3, 6))
    assert few == many[:3]
    assert len(set(many)) == 6


def test_lengths_are_rounded_up_to_a_few_in_each_doubling():
    assert {bucket(size) for size in range(65, 129)} == {128}
    assert {bucket(size, steps=4) for size in range(65, 129)} == {80, 96, 112, 128}
    assert all(size <= bucket(size, steps=4) < 1.25 * size for size in range(1, 500))
