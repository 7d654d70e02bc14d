"""How the work is divided: among threads, into pieces that fit, and into few calls of a device."""

import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.runtime.devices import Compute
from secrjax.runtime.traffic import metered
from secrjax.spatial.engine.workers import fork
from secrjax.spatial.results import cells
from secrjax.spatial.terms.engine import Engine
from tests.spatial.engine.surveys import daily_survey
from tests.surveys import grid_survey


@pytest.mark.parametrize("threads", [1, 64])
def test_results_are_merged_in_order_however_few_the_threads(threads):
    with ThreadPoolExecutor(threads) as pool:
        assert fork(pool, lambda number: [number], list.__add__, 0, 64) == list(range(64))


def test_no_thread_merges_more_than_two_results_however_many_there_are():
    together, merges = threading.Barrier(64, timeout=60), Counter()

    def merge(first, second):
        merges[threading.get_ident()] += 1
        return first + second

    with ThreadPoolExecutor(64) as pool:
        assert fork(pool, lambda _: together.wait(), merge, 0, 64) == sum(range(64))
    assert max(merges.values()) == 2


def test_a_small_budget_gives_smaller_pieces_and_the_same_value():
    survey, mask = daily_survey()
    found = []
    for budget in (4, 0.008):
        problem = make_problem(
            survey, sj.Model("g0 ~ rain + bk"), Compute(memory_gb=budget, full_sum=True), mask
        )
        values = problem.parameters.working([2, -2, 0.1, 0.5, 3.2])
        objective = problem.objective(values)
        found.append((objective.value(values), objective.plan.shape.working(objective.plan.width, 5)))
    assert found[1][0] == pytest.approx(found[0][0], abs=1e-8)
    assert found[1][1] < 0.008 * 2**30 < found[0][1]


def test_a_fit_that_cannot_fit_is_refused_before_any_evaluation():
    """Its search on merged cells would fit."""
    survey, _ = grid_survey()
    with metered() as traffic, pytest.raises(sj.LimitError, match=r"The likelihood .* would take"):
        sj.fit(survey, mask=sj.make_mask(survey, 110, 0.8), memory_gb=0.005)
    assert traffic.calls == 0


def test_a_card_gets_few_calls_and_returns_little(monkeypatch):
    monkeypatch.setattr(Compute, "on_cpu", False)
    survey, _ = grid_survey()
    mask = sj.make_mask(survey, 110, 2.5)
    problem = make_problem(survey, sj.Model("sigma ~ h2"), Compute(full_sum=True), mask)
    engine, values = problem.engine, problem.parameters.working([2.3, -1.4, 3, 0.5, 0])
    with metered() as evaluation:
        engine.logs(values)
    assert evaluation.calls == 2
    assert evaluation.received < 8 * 4 * 256 < 8 * len(engine.objective(values).plan.items) * survey.n_animals
    with metered() as centres:
        quick = cells.activity_centres(engine, values)
    assert centres.calls == 2
    assert centres.received < 8 * len(mask) * survey.n_animals / 2
    monkeypatch.setattr(type(engine), "centres", Engine.centres)
    np.testing.assert_allclose(quick, cells.activity_centres(engine, values), atol=1e-8)
    weights = np.bincount(engine.assembly.seen.ravel()) / 2
    with metered() as surface:
        chance = engine.mean_chance(values, weights, np.zeros((len(weights), 5)), len(mask))[0]
    assert surface.calls == 3
    assert chance.sum() * mask.cell_area == pytest.approx(
        np.exp(engine.logs(values)[engine.assembly.seen]).mean()
    )
