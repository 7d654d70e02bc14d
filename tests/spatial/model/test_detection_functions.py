"""The detection functions against SciPy's distributions, with the derivatives that a fit needs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from secrjax.spatial.model.detection_functions import detection_function
from secrjax.spatial.model.gamma_tail import log_gamma_tail
from tests.spatial.detectors.literal import shape

REAL = {"sigma": 20.0, "z": 2.7, "w": 12.0}
DISTANCES = np.array([0, 0.5, 11, 13, 30, 60, 150, 1e6])


@pytest.mark.parametrize("name", ["CHN", "WEX", "ANN", "CLN", "CG", "HAN", "HCG", "HVP"])
def test_a_function_has_its_shape_and_finite_slopes_from_the_centre_to_far_away(name):
    function = detection_function(name)
    real = {key: REAL[key] for key in list(function.links)[1:]}

    def logs(values):
        return function.log_value(jnp.asarray(DISTANCES**2), 0.4, *values)

    with jax.enable_x64(True):
        point = np.array(list(real.values()))
        found, slopes = jax.jit(lambda at: jax.jvp(logs, (at,), (at,)))(point)
    with np.errstate(divide="ignore"):
        expected = np.log(0.4 * shape(name, DISTANCES[:-1], **real))
    np.testing.assert_allclose(found[:-1], expected, rtol=1e-9)
    assert function.intercept == ("lambda0" if name[0] == "H" else "g0")
    assert np.isfinite([found, slopes]).all()


def test_the_gamma_tail_has_two_derivatives_in_its_shape_and_its_argument():
    shapes = np.repeat([0.3, 1, 4.5, 80], 5)
    points = np.column_stack([shapes, np.log(shapes * np.tile([1e-6, 0.3, 0.95, 1.4, 6], 4))])

    def ours(point):
        return log_gamma_tail(*point)

    def theirs(*moves):
        moved = points + sum(moves)
        return stats.gamma.logsf(np.exp(moved[:, 1]), moved[:, 0])

    with jax.enable_x64(True):
        value, hessian = jax.jit(jax.vmap(lambda at: (ours(at), jax.hessian(ours)(at))))(points)
    steps = 1e-3 * np.eye(2)
    expected = [[theirs(a, b) - theirs(a, -b) - theirs(-a, b) + theirs(-a, -b) for a in steps] for b in steps]
    np.testing.assert_allclose(value, theirs(), rtol=1e-10, atol=1e-9)
    np.testing.assert_allclose(hessian, np.transpose(expected) / 4e-6, rtol=3e-4, atol=1e-6)
