"""The search on log likelihoods with kinks, whose maxima are known."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from secrjax.estimation.bfgs import TOLERANCE, maximise
from secrjax.estimation.objective import Objective


class Creased(Objective):
    """-½ |x - centre|² less `creases @ |normals @ x|`; a negative crease is a valley."""

    smooth = False

    def __init__(self, centre, normals, creases):
        self.centre, self.normals, self.creases, self.calls = np.array(centre), np.array(normals), creases, 0

    def value_and_gradient(self, values):
        self.calls += 1
        away, across = values - self.centre, self.normals @ values
        sides = np.where(across < 0, -1, 1) * self.creases
        return -away @ away / 2 - sides @ across, -away - sides @ self.normals

    def hessian(self, values):
        return -np.eye(len(values))


@pytest.mark.parametrize(
    ("centre", "best"),
    [([0.2, 3, -1], [0, 2.5, -1]), ([0.2, -0.4, 2], [0, 0, 2]), ([4, 3, 1], [3.5, 2.5, 1])],
)
def test_a_maximum_on_no_one_or_two_kinks_is_found_and_confirmed(centre, best):
    objective = Creased(centre, np.eye(3)[:2], np.array([0.5, 0.5]))
    found = maximise(objective, np.array([1.0, -2, 0.3]))
    np.testing.assert_allclose(found.values, best, atol=1e-3)
    assert found.scaled_gradient <= 10 * TOLERANCE
    assert objective.calls < 25


@pytest.mark.parametrize("seed", range(8))
def test_among_many_small_kinks_the_end_is_within_the_tolerance_of_the_maximum(seed):
    """The maximum is the value of the dual problem, a least-squares fit with bounds."""
    rng = np.random.default_rng(seed)
    centre, normals, creases = rng.normal(0, 0.05, 4), rng.normal(size=(40, 4)), rng.uniform(0, 0.004, 40)
    found = maximise(Creased(centre, normals, creases), rng.normal(0, 3, 4))
    dual = lsq_linear(normals.T, centre, (-creases, creases), "bvls", tol=1e-14)
    assert found.scaled_gradient <= 10 * TOLERANCE
    assert found.value == pytest.approx(dual.cost - centre @ centre / 2, abs=(10 * TOLERANCE) ** 2 / 2)


@pytest.mark.parametrize("seed", range(8))
def test_valleys_among_the_kinks_do_not_keep_it_from_a_maximum(seed):
    rng = np.random.default_rng(seed)
    objective = Creased(rng.normal(0, 0.05, 4), rng.normal(size=(40, 4)), rng.normal(0.002, 0.004, 40))
    assert maximise(objective, rng.normal(0, 3, 4)).scaled_gradient <= 10 * TOLERANCE


def test_a_search_that_is_held_up_on_a_slope_does_not_claim_a_maximum():
    class Walled(Creased):
        def value_and_gradient(self, values):
            value, gradient = super().value_and_gradient(values)
            return (value if values[0] < 1 else value - 10), gradient

    found = maximise(Walled([3.0, 0], np.zeros((1, 2)), np.zeros(1)), np.zeros(2))
    assert found.values[0] < 1
    assert found.scaled_gradient > 1
