"""Local evaluation, memory, precision and devices leave the answers unchanged."""

import os
import socket
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.estimation.objective import hessian, value_and_gradient
from secrjax.inference.resampling.batch import Frame, maximise_batch
from secrjax.inference.resampling.stacking import Stacker
from secrjax.runtime.devices import Compute
from secrjax.spatial.engine import kernel
from tests.surveys import grid_fit, grid_survey


@cache
def wide_survey():
    """An array 45 sigmas long, on which one animal was detected at both ends."""
    survey = sj.simulate(sj.make_grid(24, 10, 50, "proximity"), D=4, g0=0.2, sigma=25, occasions=5, seed=1)
    (session,) = survey.sessions
    wanderer = [[len(session.animals), 0, 1, 1], [len(session.animals), 3, 238, 1]]
    longer = replace(
        session, animals=(*session.animals, "far"), detections=[*session.detections, *wanderer], died=None
    )
    return sj.Capthist([longer]), sj.make_mask(survey, 120, 10)


def objective_at(model, coefficients, **compute):
    survey, mask = wide_survey()
    problem = make_problem(survey, model, Compute(**compute), mask)
    values = problem.parameters.working(coefficients)
    return problem.objective(values), values


@pytest.mark.parametrize(
    ("model", "coefficients", "local"),
    [
        (sj.Model("D ~ x", "g0 ~ bk"), [1.4, 0.5, -1.4, 0.5, 3.2], True),
        (sj.Model("sigma ~ h2", distribution="binomial"), [1.6, -1.4, 2.9, 0.9, -2], True),
        (sj.Model(detectfn="HR"), [1.4, -1.4, 3.2, 1.0], False),
    ],
    ids=["behaviour and a surface", "one wide class", "a heavy tail"],
)
def test_local_evaluation_is_within_its_bound_of_the_full_sum(model, coefficients, local):
    (near, values), (full, _) = (
        objective_at(model, coefficients),
        objective_at(model, coefficients, full_sum=True),
    )
    (value, gradient), (exact, exact_gradient) = (
        near.value_and_gradient(values),
        full.value_and_gradient(values),
    )
    assert (near.plan.cost < full.plan.cost) == local
    assert abs(value - exact) <= near.error(values) + 1e-9 <= 1e-4
    np.testing.assert_allclose(gradient, exact_gradient, atol=5e-3)
    np.testing.assert_allclose(near.hessian(values), full.hessian(values), rtol=1e-4, atol=0.05)


def test_the_bound_notices_when_sigma_outgrows_the_plan():
    model, coefficients = sj.Model("D ~ x", "g0 ~ bk"), [1.4, 0.5, -1.4, 0.5, 3.2]
    (near, values), (full, _) = (
        objective_at(model, coefficients),
        objective_at(model, coefficients, full_sum=True),
    )
    wider = values + np.array([0, 0, 0, 0, 1.0])
    error = abs(near.value_and_gradient(wider)[0] - full.value_and_gradient(wider)[0])
    assert 1e-4 < error <= near.error(wider)
    assert not near.holds_at(wider)


def test_a_fit_started_far_from_sigma_ends_at_the_maximum_of_the_full_sum():
    survey, mask = wide_survey()
    local, full = sj.fit(survey, mask=mask, start={"sigma": 10}), sj.fit(survey, mask=mask, full_sum=True)
    assert local.loglik == pytest.approx(full.loglik, abs=1e-4)
    np.testing.assert_allclose(local.coefficients, full.coefficients, atol=1e-4)
    np.testing.assert_allclose(local.activity_centres(), full.activity_centres(), atol=1e-2)


def test_a_fine_mask_searched_on_merged_cells_ends_at_its_own_maximum():
    survey, _ = grid_survey()
    mask = sj.make_mask(survey, 110, 0.8)
    fit = sj.fit(survey, mask=mask)
    assert fit.converged
    assert fit.loglik == pytest.approx(
        sj.likelihood(survey, mask=mask)(fit.coefficients["estimate"]), abs=1e-4
    )
    np.testing.assert_allclose(fit.coefficients, grid_fit().coefficients, atol=2e-3)


def test_mixed_precision_gives_the_same_fit():
    mixed, double = grid_fit("g0 ~ b", precision="mixed"), grid_fit("g0 ~ b")
    assert mixed.loglik == pytest.approx(double.loglik, abs=1e-7)
    np.testing.assert_allclose(mixed.coefficients, double.coefficients, atol=1e-4)


def test_a_request_beyond_the_budget_is_refused_with_its_size():
    survey, mask = wide_survey()
    with pytest.raises(sj.LimitError, match=r"would take 0\.\d+ GB.*wider spacing"):
        sj.fit(survey, "D ~ s(x, y, k=200)", mask=mask, memory_gb=0.02)
    with pytest.raises(sj.LimitError, match="would take"):
        sj.fit(survey, mask=mask, memory_gb=1e-4)


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """The tile and batch sizes of a GPU, run on the CPU."""
    expected = grid_fit("D ~ x")
    monkeypatch.setattr(Compute, "on_cpu", False)
    return expected


def test_the_layout_for_a_gpu_gives_the_same_fit(as_on_a_gpu):
    survey, mask = grid_survey()
    fit = sj.fit(survey, "D ~ x", mask=mask)
    assert fit._problem.objective(fit._estimate.values).plan.batch > 1
    np.testing.assert_allclose(fit.coefficients, as_on_a_gpu.coefficients, atol=1e-8)


def test_every_program_exports_for_cuda_with_no_host_callback(as_on_a_gpu):
    survey, mask = grid_survey()
    problem, estimate = make_problem(survey, sj.Model("D ~ x"), Compute(), mask), as_on_a_gpu._estimate
    core, values = problem.core(), estimate.values
    point = kernel.Point((core.design @ values)[core.row].swapaxes(1, 2), core.density @ values)
    logs = np.zeros(core.target.shape)
    tiles = (core.kernel, core.chunks, core.work, point, logs)
    frame = Frame(values, estimate.root, estimate.penalty, together=True)
    programs = {
        kernel.integrate: tiles[:-1],
        kernel.pull_back: (*tiles, logs),
        kernel.push_forward: (*tiles, logs, point.linked),
        kernel.density_moments: (*tiles, logs),
        value_and_gradient: (core, values),
        hessian: (core, values),
        maximise_batch: (
            Stacker([core]).stack([core, core]),
            frame,
            np.zeros((2, len(values))),
            np.ones(2, bool),
        ),
    }
    with jax.enable_x64(True):
        for function, arguments in programs.items():
            exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
            assert exported.platforms == ("cuda",)
            assert (
                "custom_call" not in exported.mlir_module()
            )  # the only way in which a program calls the host


SHARDED_FIT = """
import sys
import jax
if len(sys.argv) > 1:
    address = f"127.0.0.1:{sys.argv[1]}"
    options = {"coordinator_bind_address": address, "cluster_detection_method": "deactivate"}
    jax.distributed.initialize(address, 2, int(sys.argv[2]), **options)
from tests.surveys import grid_fit
fit = grid_fit("D ~ x")
print("RESULT", jax.device_count(), fit.loglik, *fit.coefficients["se"])
"""


def sharded_results(commands, devices):
    environment = os.environ | {
        "JAX_NUM_CPU_DEVICES": str(devices),
        "JAX_PLATFORMS": "cpu",
        "GLOO_SOCKET_IFNAME": "lo",
    }
    environment = {name: value for name, value in environment.items() if not name.lower().endswith("_proxy")}
    options = {"env": environment, "cwd": Path(__file__).parents[3], "stdout": subprocess.PIPE, "text": True}
    processes = [
        subprocess.Popen([sys.executable, "-c", SHARDED_FIT, *command], **options) for command in commands
    ]
    try:
        outputs = [process.communicate(timeout=240)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    return [[float(word) for word in output.split("RESULT")[1].splitlines()[0].split()] for output in outputs]


def test_three_host_devices_give_the_single_device_result():
    fit = grid_fit("D ~ x")
    assert sharded_results([[]], 3) == [pytest.approx([3, fit.loglik, *fit.coefficients["se"]], abs=1e-8)]


def test_two_distributed_processes_give_the_single_device_result():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = str(free.getsockname()[1])
    fit = grid_fit("D ~ x")
    expected = pytest.approx([2, fit.loglik, *fit.coefficients["se"]], abs=1e-8)
    assert sharded_results([[port, "0"], [port, "1"]], 1) == [expected, expected]
