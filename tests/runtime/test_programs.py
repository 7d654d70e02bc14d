"""How a program is compiled and called."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import secrjax as sj
from secrjax.inference.bayes.priors import Prior, make_prior
from secrjax.runtime import programs
from secrjax.runtime.devices import Compute
from secrjax.runtime.identity import Pinned
from secrjax.runtime.memory import shrinking
from secrjax.runtime.traffic import metered
from tests.surveys import grid_survey


def product(matrix, vector):
    return matrix @ vector


def run(function, *arguments):
    return programs.run(function, *arguments, device=jax.devices()[0], kind="slight")


def loose_products(text):
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products
    return [line for line in products if "precision = [HIGHEST, HIGHEST]" not in line]


def test_a_program_computes_in_float64_and_leaves_the_users_setting_alone():
    assert float(run(product, np.eye(2), np.array([1 + 1e-12, 0]))[0]) == 1 + 1e-12
    assert jnp.zeros(1).dtype == np.float32


def test_a_programs_float32_products_ask_for_full_precision():
    lowered = programs._lower(product, (np.eye(2, dtype=np.float32), np.ones(2, np.float32)))
    assert not loose_products(lowered.as_text())


def test_the_likelihoods_products_ask_for_full_precision_under_a_users_own_jit():
    survey, mask = grid_survey()
    likelihood = sj.likelihood(survey, mask=mask)
    lowered = jax.jit(jax.value_and_grad(likelihood)).lower(np.float32(likelihood.start))
    assert not loose_products(lowered.as_text())


def test_a_program_is_traced_once_and_the_least_recently_used_is_dropped(monkeypatch):
    obtained = []
    monkeypatch.setattr(programs, "_programs", type(programs._programs)())
    monkeypatch.setattr(programs, "MOST_IN_MEMORY", 2)
    monkeypatch.setattr(
        programs, "_obtain", lambda _, __, shapes, *rest: obtained.append(shapes[0].size) or abs
    )
    for size in (1, 2, 1, 3, 1, 2):
        run(product, np.zeros(size))
    assert obtained == [1, 2, 3, 2]


def test_a_compilation_that_failed_is_tried_again():
    faults = [RuntimeError("once")]

    def flaky(values):
        if faults:
            raise faults.pop()
        return values

    with pytest.raises(RuntimeError, match="once"):
        run(flaky, np.ones(1))
    assert run(flaky, np.ones(1)) == 1


def test_an_option_that_xla_no_longer_knows_is_dropped_and_the_rest_are_kept():
    lowered, given = programs._lower(product, (np.eye(2), np.ones(2))), []

    class Watched:
        def compile(self, compiler_options):
            given.append(set(compiler_options))
            return lowered.compile(compiler_options)

    options = {"xla_cpu_gone_for_good": True, "xla_backend_optimization_level": 0}
    for _ in range(2):
        programs._compile(Watched(), options)
    assert given == [set(options), *[{"xla_backend_optimization_level"}] * 2]


class Holder(eqx.Module):
    function: object = eqx.field(static=True)


def apply(holder, values):
    return holder.function(values)


@pytest.mark.parametrize("nested", [False, True])
def test_a_users_function_is_compiled_again_when_a_value_that_it_reads_has_changed(nested):
    table = np.zeros(5000)

    def lookup(values):
        def inner(own):
            return own + jnp.asarray(table.copy()).sum()

        return jax.lax.cond(values[0] < 1, jax.jit(inner), jnp.negative, values) if nested else inner(values)

    def afresh():
        return Holder(Pinned(lookup, np.zeros(1)))

    before = afresh()
    assert afresh().function == before.function
    assert run(apply, before, np.zeros(1)) == 0
    table[2500] = 1e-9
    assert run(apply, afresh(), np.zeros(1)) == 1e-9


def test_a_detection_function_is_not_taken_for_its_former_self():
    power = [2.0]

    def own(distance, g0, sigma):
        return g0 * jnp.exp(-((distance / sigma) ** power[0]) / 2)

    def detections():
        traps = sj.make_grid(3, 3, 30, "proximity")
        return sj.simulate(traps, detectfn=own, D=20, g0=0.3, sigma=10, occasions=3, seed=1).n_detections

    narrow, power[0] = detections(), 0.5
    assert detections() > 3 * narrow


def test_calls_and_bytes_are_counted():
    device = jax.devices()[0]
    with metered() as traffic:
        matrix = programs.place(np.ones((3, 5)), device)
        program = programs.Program(product, matrix, np.ones(5), device=device, kind="slight")
        program(matrix, np.ones(5))
        program.start(matrix, np.ones(5))
    program(matrix, np.ones(5))
    assert (traffic.calls, traffic.waits) == (2, 1)
    assert (traffic.sent, traffic.received) == (8 * (15 + 5 + 5), 8 * 3)
    assert program.memory >= 8 * (15 + 5 + 3)


def test_a_device_that_runs_out_is_given_a_smaller_budget(monkeypatch):
    budgets = []

    def exhausted(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 9 bytes.")

    def attempt(compute):
        budgets.append(compute.budget / 2**30)
        compute.require_memory(2**28, "A batch of one", "Use less")
        return run(exhausted, np.ones(1)) if budgets[-1] > free else "done"

    monkeypatch.setattr(programs, "_obtain", lambda function, *_: function)
    free = 1
    assert shrinking(attempt, Compute(memory_gb=16)) == "done"
    assert budgets == [16, 4, 1]
    free = 0.1
    with pytest.raises(sj.LimitError, match=r"ran out of memory.*allocating 9 bytes"):
        shrinking(attempt, Compute(memory_gb=16))


def test_each_kind_of_program_gets_its_own_options_on_a_cpu(monkeypatch):
    given = []
    monkeypatch.setattr(programs, "_compile", lambda lowered, options: given.append(options) or abs)
    for kind in programs.CPU_OPTIONS:
        programs.run(lambda values: values, np.ones(1), device=jax.devices()[0], kind=kind)
    assert given == list(programs.CPU_OPTIONS.values())


def test_a_prior_is_not_taken_for_its_former_self():
    fit = sj.fit(sj.simulate(family="closed", N=100, p=0.3, occasions=5, seed=1), family="closed")
    centre = [-1.0]

    def prior(values):
        return centre[0] + 0 * values[0]

    for centre[0] in (-1.0, -0.5):
        assert run(Prior.log_density, make_prior(fit._solution, prior), np.zeros(2)) == centre[0]
