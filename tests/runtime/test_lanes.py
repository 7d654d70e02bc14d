"""Items run on threads, or side by side as on a card, within the budget."""

import jax.numpy as jnp
import numpy as np
import pytest

import secrjax as sj
from secrjax.runtime.devices import BYTES_PER_GB, Compute
from secrjax.runtime.lanes import Lanes
from secrjax.runtime.programs import OutOfMemoryError, Program

GRID, ITEMS = np.linspace(0, 1, 1000), np.arange(1.0, 38)


class AsACard(Compute):
    on_cpu = False


def waves(grid, item):
    return jnp.sin(grid * item)


def lanes(compute, **options):
    return Lanes(waves, GRID, ITEMS[0], compute, "One wave", most=32, **options)


@pytest.mark.parametrize("compute", [Compute(threads=1), Compute(threads=3), AsACard()])
def test_results_come_in_order_however_they_are_shared_out(compute):
    np.testing.assert_allclose(lanes(compute, in_turn=4)(ITEMS), np.sin(np.outer(ITEMS, GRID)), atol=1e-14)


def test_a_card_takes_as_many_at_once_as_the_budget_holds():
    roomy, tight = lanes(AsACard()), lanes(AsACard(memory_gb=50_000 / BYTES_PER_GB))
    assert (roomy.calls(37), roomy.width, tight.calls(37), tight.width) == (2, 32, 8, 5)
    with pytest.raises(sj.LimitError, match="One wave would take"):
        lanes(AsACard(memory_gb=1000 / BYTES_PER_GB))(ITEMS)


def test_a_card_that_runs_out_of_memory_takes_fewer(monkeypatch):
    call = Program.__call__

    def short_of_memory(program, job, items):
        if len(items) > 16:
            raise OutOfMemoryError("full")
        return call(program, job, items)

    monkeypatch.setattr(Program, "__call__", short_of_memory)
    np.testing.assert_allclose(lanes(AsACard())(ITEMS), np.sin(np.outer(ITEMS, GRID)), atol=1e-14)
